//! The record of a replayed seed, and the part of it that bears on a failure, as a ladder.

use std::{
    collections::{BTreeMap, HashSet},
    env,
    fmt::Write,
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_media::FloorMessage;
use muster_system::GroupEvent;
use muster_tests::Packet;

use crate::{
    model::{Broken, Promise},
    setting::{Host, SYSTEMS, host_at, id, name, user_with},
};

const COLUMN: usize = 6;

pub(crate) struct Record {
    start: Instant,
    /// Absent unless the seed is being replayed.
    lines: Option<Vec<(Duration, Line)>>,
}

enum Line {
    /// With the delay of each copy that the network let through.
    Packet(Packet, Vec<Duration>),
    Stream(Host, Host, Bytes),
    /// With the group that it is about.
    Note(Host, Option<String>, String),
}

impl Record {
    pub(crate) fn new(start: Instant, is_kept: bool) -> Self {
        Self { start, lines: is_kept.then(Vec::new) }
    }

    pub(crate) fn packet(&mut self, packet: &Packet, arrivals: &[Instant]) {
        let delays = arrivals.iter().map(|arrival| *arrival - packet.sent);
        self.add(packet.sent, || Line::Packet(packet.clone(), delays.collect()));
    }

    pub(crate) fn stream(&mut self, now: Instant, from: Host, to: Host, bytes: &Bytes) {
        self.add(now, || Line::Stream(from, to, bytes.clone()));
    }

    pub(crate) fn note(
        &mut self,
        now: Instant,
        host: Host,
        group: Option<&str>,
        text: impl FnOnce() -> String,
    ) {
        self.add(now, || Line::Note(host, group.map(String::from), text()));
    }

    pub(crate) fn group_event(&mut self, now: Instant, system: Host, event: &GroupEvent) {
        let GroupEvent { group, what, user, cause, .. } = event;
        let user = user.as_ref().map(|user| user_with(user.as_str()));
        let is_of_user = *what != muster_system::Happening::CallStarted;
        self.note(now, user.filter(|_| is_of_user).unwrap_or(system), Some(group.as_str()), || {
            let user = user.map(name).unwrap_or_default();
            format!("{} records {what:?} {user} ({cause}) in {group}", name(system))
        });
    }

    /// All that was sent: when, from whom, to whom, and the bytes.
    pub(crate) fn traffic(&self) -> Vec<(Duration, Host, Host, Bytes)> {
        let sent = self.lines.iter().flatten().filter_map(|(time, line)| match line {
            Line::Packet(it, _) => {
                Some((*time, host_at(it.from), host_at(it.to), it.bytes.clone()))
            }
            Line::Stream(from, to, bytes) => Some((*time, *from, *to, bytes.clone())),
            Line::Note(..) => None,
        });
        sent.collect()
    }

    /// `MUSTER_LADDER=all` leaves nothing out, and `MUSTER_LADDER=text` shows whole messages.
    pub(crate) fn ladder(&self, broken: &Broken) -> String {
        let detail = env::var("MUSTER_LADDER").unwrap_or_default();
        let shows_all = detail == "all" || (broken.subject.is_none() && broken.users.is_empty());
        let subject = broken.subject.as_deref().filter(|_| !shows_all);
        let mut hosts = Vec::from_iter(SYSTEMS.chain(broken.users.iter().copied()));
        hosts.extend(self.traffic().iter().filter(|_| shows_all).map(|(_, from, ..)| from));
        hosts.sort();
        hosts.dedup();
        let column = |host| hosts.iter().position(|&other| other == host);
        let calls = subject.map(|subject| self.calls_about(subject, &broken.users));
        let shows_media = shows_all || broken.promise == Promise::Media;

        let heading = String::from_iter(hosts.iter().map(|&it| format!("{:COLUMN$}", name(it))));
        let (mut ladder, mut shown) = (format!("{:>9}  {heading}\n", "seconds"), HashSet::new());
        for (time, line) in self.lines.iter().flatten() {
            let (from, to, label) = match line {
                Line::Note(_, Some(group), _) if subject.is_some_and(|it| it != group) => continue,
                Line::Note(host, _, text) => (*host, *host, text.clone()),
                Line::Stream(from, to, bytes) if shows_media => (*from, *to, first_line(bytes)),
                Line::Stream(..) => continue,
                Line::Packet(packet, delays) => {
                    let is_relevant = match call_id(packet) {
                        Some(call) => calls.as_ref().is_none_or(|calls| calls.contains(&call)),
                        None => shows_media,
                    };
                    // Of retransmissions, only the first to be lost and the first to get through.
                    let is_new = shown.insert((packet.to, &packet.bytes, delays.is_empty()));
                    if !is_relevant || !(is_new || detail == "all") {
                        continue;
                    }
                    let what = if detail == "text" { packet.text() } else { label(packet) };
                    let fate =
                        if delays.is_empty() { "LOST".into() } else { format!("{delays:.1?}") };
                    (host_at(packet.from), host_at(packet.to), format!("{what} {fate}"))
                }
            };
            if let Some((from, to)) = column(from).zip(column(to)) {
                let (seconds, rung) = (time.as_secs_f64(), rung(hosts.len(), from, to));
                writeln!(ladder, "{seconds:>9.3}  {rung}{label}").unwrap();
            }
        }
        ladder
    }

    /// The Call-IDs of registrations and locations, and of what names the subject. Between
    /// systems, that which is for one user counts only if the user is among `users`.
    fn calls_about(&self, subject: &str, users: &[Host]) -> HashSet<String> {
        let mut calls = BTreeMap::<String, String>::new();
        for (_, line) in self.lines.iter().flatten() {
            if let Line::Packet(packet, _) = line
                && let Some(call) = call_id(packet)
            {
                calls.entry(call).or_default().push_str(&packet.text());
            }
        }
        let is_relevant = |text: &str| {
            let names_user = users.iter().any(|&user| text.contains(id(user).as_str()));
            let is_for_all = users.is_empty() || text.contains("-request<");
            text.starts_with("REGISTER")
                || text.contains("location-info")
                || (text.contains(subject)
                    && (names_user || is_for_all || text.contains("-response<")))
        };
        calls.into_iter().filter(|(_, text)| is_relevant(text)).map(|(call, _)| call).collect()
    }

    fn add(&mut self, now: Instant, line: impl FnOnce() -> Line) {
        if let Some(lines) = &mut self.lines {
            lines.push((now - self.start, line()));
        }
    }
}

fn call_id(packet: &Packet) -> Option<String> {
    packet.sip().map(|message| message.call_id().into())
}

fn first_line(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).lines().next().unwrap_or_default().into()
}

fn label(packet: &Packet) -> String {
    let Some(message) = packet.sip() else {
        let ports = format!("{}>{}", packet.from.port(), packet.to.port());
        return match FloorMessage::parse(&packet.bytes) {
            Ok(floor) => format!("Floor {:?} {:?} {ports}", floor.kind, floor.granted_party),
            Err(_) => format!("RTP {} {ports}", first_line(&packet.bytes[12..])),
        };
    };
    let (text, start) = (packet.text(), message.start_line());
    let cseq = message.get("CSeq").unwrap_or_default();
    let mut label = match start.strip_prefix("SIP/2.0 ") {
        Some(status) => format!("{} ({cseq})", &status[..3]),
        None => cseq.split(' ').rev().collect::<Vec<_>>().join(" "),
    };
    write!(label, " #{:.4} {}", message.call_id(), packet.transport.name()).unwrap();
    // The kind of a request between systems, and the entries of a list or a bundle.
    let words = text.split(['<', '>']).filter(|word| {
        let starts = ["entry ", "invite ", "remove ", "ringing ", "joined ", "failed ", "left "];
        word.ends_with("-request")
            || word.ends_with("-response")
            || starts.iter().any(|start| word.starts_with(start))
    });
    let causes = message.all("Reason").chain(message.all("Warning"));
    words.chain(causes).for_each(|word| label.extend([" ", word]));
    label
}

/// The lifelines of `count` hosts, with an arrow between two of them or a mark on one.
fn rung(count: usize, from: usize, to: usize) -> String {
    let mut rung = Vec::from_iter(format!("{:COLUMN$}", "|").repeat(count).chars());
    let (left, right) = (from.min(to) * COLUMN, from.max(to) * COLUMN);
    if from == to {
        rung[left] = '*';
    } else {
        rung[left + 1..right].fill('-');
        let (tip, head) = if from < to { (right - 1, '>') } else { (left + 1, '<') };
        rung[tip] = head;
    }
    rung.into_iter().collect()
}
