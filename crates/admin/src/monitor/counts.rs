//! What the run loop counts: plain numbers that only it writes.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::LazyLock,
    time::Instant,
};

use memchr::memmem::Finder;
use muster_bodies::{Service, Warning};
use muster_net::Latencies;
use muster_system::{Batch, Change, Happening, Position};

use super::ring::Way;
use crate::scan::{self, CALL_ID, CSEQ, Start, TO};

/// The most frequent come first. The last stands for all others.
pub(super) const METHODS: [&str; 13] = [
    "MESSAGE",
    "INVITE",
    "ACK",
    "BYE",
    "CANCEL",
    "NOTIFY",
    "OPTIONS",
    "PRACK",
    "PUBLISH",
    "REGISTER",
    "SUBSCRIBE",
    "UPDATE",
    "other",
];
pub(super) const LEG_EVENTS: [Happening; 5] = [
    Happening::Invited,
    Happening::Joined,
    Happening::DidNotJoin,
    Happening::Left,
    Happening::Removed,
];
/// A relayed refusal has whatever status the other side chose.
const MAX_REFUSAL_KINDS: usize = 256;
/// How many INVITEs, and how many other requests, are remembered.
const REQUESTS: usize = 4096;
const MAX_BATCHES: usize = 4096;

static LOCATION: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new("-location-info+xml"));
/// Part of the name of every request type and indicator that is about an ad hoc group.
static AD_HOC: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new("hoc"));

/// Counters since the start. Those of messages have one row for received and one for sent.
#[derive(Clone, Debug, Default)]
pub(super) struct Counts {
    pub(super) requests: [[u64; METHODS.len()]; 2],
    pub(super) responses: [[u64; 6]; 2],
    pub(super) repeats: u64,
    pub(super) undelivered: u64,
    /// By status and numbered warning. Status 0 stands for those that found no room.
    pub(super) refusals: BTreeMap<(u16, Option<u16>), u64>,
    pub(super) groups: u64,
    /// By service.
    pub(super) legs: [[u64; LEG_EVENTS.len()]; 2],
    pub(super) changes: u64,
    pub(super) committed_changes: u64,
    pub(super) commits: u64,
    pub(super) failed_commits: u64,
}

#[derive(Debug)]
pub(super) struct Counter {
    pub(super) counts: Counts,
    pub(super) call_setup: Latencies,
    pub(super) message_setup: Latencies,
    pub(super) commit: Latencies,
    /// Recent requests, by their hash. A newer one takes the place of an older.
    requests: Box<[Option<Request>]>,
    /// The batches that are not committed: the count of changes so far, and since when someone waits.
    batches: VecDeque<(Position, u64, Option<Instant>)>,
}

#[derive(Clone, Copy, Debug)]
struct Request {
    hash: u64,
    came: Instant,
    purpose: Purpose,
    is_answered: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Call,
    Message,
    /// Registration, aliases, location and probes, which are of no group.
    Routine,
    Other,
}

impl Counter {
    pub(super) fn new() -> Self {
        Self {
            counts: Counts::default(),
            call_setup: Latencies::default(),
            message_setup: Latencies::default(),
            commit: Latencies::default(),
            requests: vec![None; 2 * REQUESTS].into(),
            batches: VecDeque::new(),
        }
    }

    /// Counts a message, and returns whether it may be of a group. The legs of a fan-out and their
    /// answers are read no further than their first word.
    pub(super) fn message(&mut self, now: Instant, way: Way, message: &[u8]) -> bool {
        let row = usize::from(way == Way::Out);
        match Start::of(message) {
            _ if way == Way::Back => {
                self.counts.undelivered += 1;
                true
            }
            Start::Request(method) => {
                let known = METHODS.iter().position(|known| known.as_bytes() == method);
                self.counts.requests[row][known.unwrap_or(METHODS.len() - 1)] += 1;
                way == Way::Out || self.request(now, method, message) != Purpose::Routine
            }
            Start::Response(status) => {
                self.counts.responses[row][usize::from(status / 100).clamp(1, 6) - 1] += 1;
                way == Way::In || self.answer(now, status, message) != Purpose::Routine
            }
        }
    }

    pub(super) fn batch(&mut self, now: Instant, batch: &Batch) {
        for change in &batch.changes {
            if let Change::GroupEvent(_, _, event) = change
                && let Some(index) = LEG_EVENTS.iter().position(|what| *what == event.what)
            {
                self.counts.legs[event.service as usize][index] += 1;
            }
        }
        self.counts.changes += batch.changes.len() as u64;
        if self.batches.len() == MAX_BATCHES {
            self.batches.pop_back();
        }
        self.batches.push_back((batch.position, self.counts.changes, batch.urgent.then_some(now)));
    }

    pub(super) fn commit(&mut self, now: Instant, result: &Result<Position, String>) {
        let Ok(committed) = result else { return self.counts.failed_commits += 1 };
        self.counts.commits += 1;
        while let Some((_, changes, since)) = self.batches.pop_front_if(|it| it.0 <= *committed) {
            self.counts.committed_changes = changes;
            since.inspect(|&since| self.commit.record(now - since));
        }
    }

    fn request(&mut self, now: Instant, method: &[u8], message: &[u8]) -> Purpose {
        if method == b"ACK" {
            return Purpose::Other;
        }
        let [call_id, cseq, to] = scan::pick(scan::head(message), [CALL_ID, CSEQ, TO]);
        let is_location = || LOCATION.find(message).is_some() && AD_HOC.find(message).is_none();
        let purpose = match method {
            _ if scan::has_tag(to) => Purpose::Other,
            b"INVITE" => Purpose::Call,
            b"MESSAGE" if !is_location() => Purpose::Message,
            b"MESSAGE" | b"REGISTER" | b"PUBLISH" | b"OPTIONS" => Purpose::Routine,
            _ => Purpose::Other,
        };
        match self.place(call_id, cseq) {
            (hash, Some(known)) if known.hash == hash => self.counts.repeats += 1,
            (hash, place) => {
                *place = Some(Request { hash, came: now, purpose, is_answered: false })
            }
        }
        purpose
    }

    fn answer(&mut self, now: Instant, status: u16, message: &[u8]) -> Purpose {
        let head = scan::head(message);
        let [call_id, cseq] = scan::pick(head, [CALL_ID, CSEQ]);
        let (hash, place) = self.place(call_id, cseq);
        let request = place.as_mut().filter(|request| request.hash == hash).map(|request| {
            let before = *request;
            request.is_answered |= status >= 200;
            before
        });
        match (status, request) {
            (_, Some(Request { is_answered: true, .. })) => {}
            (200..300, Some(Request { purpose: Purpose::Call, came, .. })) => {
                self.call_setup.record(now - came);
            }
            (200..300, Some(Request { purpose: Purpose::Message, came, .. })) => {
                self.message_setup.record(now - came);
            }
            (400.., _) => self.refusal(status, head),
            _ => {}
        }
        request.map_or(Purpose::Other, |request| request.purpose)
    }

    fn refusal(&mut self, status: u16, head: &[u8]) {
        let number = |warning: &[u8]| {
            let code = scan::three_digits(warning.splitn(2, |&byte| byte == b'"').nth(1)?)?;
            let is_known = |service| Warning::from_code(service, code).is_some();
            Service::ALL.into_iter().any(is_known).then_some(code)
        };
        let kind = (status, scan::all(head, &["Warning"]).filter_map(number).last());
        let refusals = &mut self.counts.refusals;
        let has_room = refusals.len() < MAX_REFUSAL_KINDS || refusals.contains_key(&kind);
        *refusals.entry(if has_room { kind } else { (0, None) }).or_default() += 1;
    }

    /// INVITEs have a half to themselves, since they wait longest for their answer.
    fn place(&mut self, call_id: &[u8], cseq: &[u8]) -> (u64, &mut Option<Request>) {
        // FNV-1a: a collision costs a sample and nothing else.
        let step = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        let hash = call_id.iter().chain(cseq).fold(0xcbf2_9ce4_8422_2325, step);
        let half = if cseq.ends_with(b"INVITE") { REQUESTS } else { 0 };
        (hash, &mut self.requests[half + (hash ^ hash >> 32) as usize % REQUESTS])
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn message(start: &str, cseq: &str, rest: &str) -> Vec<u8> {
        format!("{start}\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: {cseq}\r\n{rest}\r\n").into()
    }

    #[test]
    fn set_up_runs_from_the_first_invite_to_the_first_2xx() {
        let (mut counter, start) = (Counter::new(), Instant::now());
        for (millisecond, way, line) in [
            (0, Way::In, "INVITE sip:a@b SIP/2.0"),
            (500, Way::In, "INVITE sip:a@b SIP/2.0"),
            (600, Way::Out, "SIP/2.0 183 Session Progress"),
            (700, Way::Out, "SIP/2.0 200 OK"),
            (1200, Way::Out, "SIP/2.0 200 OK"),
        ] {
            let now = start + Duration::from_millis(millisecond);
            assert!(counter.message(now, way, &message(line, "1 INVITE", "")));
        }
        let (buckets, sum) = counter.call_setup.read();
        let filled: Vec<_> = buckets.into_iter().filter(|(_, count)| *count > 0).collect();
        assert_eq!((filled, sum), (vec![(1.0, 1)], 0.7));
        assert_eq!((counter.counts.repeats, counter.counts.requests[0][1]), (1, 2));
        assert_eq!(counter.counts.responses[1], [1, 2, 0, 0, 0, 0]);
    }

    #[test]
    fn a_refusal_counts_once_and_no_peer_can_grow_the_labels() {
        let (mut counter, now) = (Counter::new(), Instant::now());
        let mut refuse = |number: u16, status: u16, warning: u16| {
            let cseq = format!("{number} MESSAGE");
            let warning = format!("Warning: 399 a \"{warning} x\"\r\nWarning: 399 a \"why\"\r\n");
            counter.message(now, Way::In, &message("MESSAGE sip:a@b SIP/2.0", &cseq, ""));
            counter.message(
                now,
                Way::Out,
                &message(&format!("SIP/2.0 {status} No"), &cseq, &warning),
            );
        };
        [(1, 187), (1, 187), (2, 187), (3, 999)].into_iter().for_each(|(n, w)| refuse(n, 403, w));
        (404..700).for_each(|status| refuse(status, status, 187));
        let refusals = &counter.counts.refusals;
        assert_eq!([refusals[&(403, Some(187))], refusals[&(403, None)]], [2, 1]);
        assert_eq!((refusals.len(), refusals.values().sum()), (MAX_REFUSAL_KINDS + 1, 299_u64));
    }

    #[test]
    fn a_location_report_and_its_answer_are_of_no_group_but_an_alert_is() {
        let (mut counter, now) = (Counter::new(), Instant::now());
        let location = "c: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n";
        for (cseq, more, expected) in
            [("1 MESSAGE", "", false), ("2 MESSAGE", "<adhoc-alert-ind>", true)]
        {
            let request = message("MESSAGE sip:a@b SIP/2.0", cseq, &[location, more].concat());
            assert_eq!(counter.message(now, Way::In, &request), expected);
            assert_eq!(
                counter.message(now, Way::Out, &message("SIP/2.0 200 OK", cseq, "")),
                expected
            );
        }
    }
}
