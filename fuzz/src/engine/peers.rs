//! Supplies what a fuzzer cannot guess: the headers that tie a message to a transaction or dialog.

use std::{collections::VecDeque, net::SocketAddr};

use muster_bodies::{Icsi, Info, Service};
use muster_sip::{Common, Message, Method, Request};

use super::lab::{CORE, Datagram, PARTNER};

#[derive(Default)]
pub(super) struct Peers {
    serial: u32,
    unanswered: VecDeque<(SocketAddr, Request)>,
    branches: Vec<String>,
    dialogs: Vec<Dialog>,
    group: String,
    session: String,
    accepted: usize,
    refused: usize,
}

#[derive(Clone, PartialEq)]
struct Dialog {
    source: SocketAddr,
    target: String,
    /// From, To and Call-ID.
    headers: String,
    invite_cseq: u32,
}

impl Peers {
    pub(super) fn request(
        &mut self,
        sender: &str,
        method: &str,
        uri: &str,
        rest: &[u8],
    ) -> Datagram {
        let source = if sender.ends_with("b.example") { PARTNER } else { CORE };
        let to = if method == "REGISTER" { format!("sip:{sender}") } else { uri.into() };
        let headers =
            format!("From: <sip:{sender}>;tag=peer\r\nTo: <{to}>\r\nCall-ID: {}", self.serial);
        let icsi = if uri.contains("mcdata") { Icsi::McdataSds } else { Icsi::Mcptt };
        let tags = format!("a: {}\r\n", icsi.accept_contact().join(","));
        let dialog = Dialog { source, target: uri.into(), headers, invite_cseq: 0 };
        self.write(&dialog, method, &[tags.as_bytes(), rest].concat())
    }

    pub(super) fn within(&mut self, dialog: usize, method: &str, rest: &[u8]) -> Option<Datagram> {
        let dialog = self.dialogs.get(dialog)?.clone();
        Some(self.write(&dialog, method, rest))
    }

    pub(super) fn answer(&mut self, status: &str, rest: &[u8]) -> Option<Datagram> {
        let (source, request) = match status.starts_with('1') {
            true => self.unanswered.front()?.clone(),
            false => self.unanswered.pop_front()?,
        };
        let [via, from, to, cseq] =
            ["Via", "From", "To", "CSeq"].map(|name| request.get(name).unwrap());
        let to = if request.to_tag().is_empty() { format!("{to};tag=peer") } else { to.into() };
        if status.starts_with('2') && request.method() == Method::INVITE {
            self.add_dialog(source, &request, &to, from);
        }
        let head = format!(
            "SIP/2.0 {status} Answer\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}\r\n\
             Call-ID: {}\r\nCSeq: {cseq}\r\n",
            request.call_id()
        );
        Some(self.finish(source, &head, rest))
    }

    pub(super) fn receive(&mut self, at: SocketAddr, message: Message) {
        #[cfg(test)]
        println!("{} {:?}", message.start_line(), message.get("Warning"));
        self.note_names(&message);
        match message {
            Message::Request(request) => {
                let branch = format!("{} {}", request.branch(), request.method_name());
                if request.method() != Method::ACK && !self.branches.contains(&branch) {
                    self.branches.push(branch);
                    self.unanswered.push_back((at, request));
                }
            }
            Message::Response(response) => match response.status() {
                ..200 => {}
                200..300 => {
                    self.accepted += 1;
                    if [Method::INVITE, Method::SUBSCRIBE].contains(&response.method()) {
                        let [from, to] = ["From", "To"].map(|name| response.get(name).unwrap());
                        self.add_dialog(at, &response, from, to);
                    }
                }
                _ => self.refused += 1,
            },
        }
    }

    pub(super) fn were_all_accepted(&self) -> bool {
        self.accepted > 0 && self.refused == 0
    }

    fn note_names(&mut self, message: &Common) {
        let Ok(parts) = message.parts() else { return };
        for service in Service::ALL {
            let info = parts.get(service.info_type()).and_then(|it| Info::parse(service, it).ok());
            let Some(info) = info else { continue };
            let asked_about = info.request_uri.filter(|id| id.as_str().contains("adhoc"));
            if let Some(group) = info.calling_group_id.or(asked_about.map(Into::into)) {
                self.group = group.to_string();
            }
            if let Some(contact) = message.addresses("Contact").next() {
                self.session = contact.uri().to_string();
            }
        }
    }

    fn add_dialog(&mut self, source: SocketAddr, message: &Common, from: &str, to: &str) {
        let Some(contact) = message.addresses("Contact").next() else { return };
        let headers = format!("From: {from}\r\nTo: {to}\r\nCall-ID: {}", message.call_id());
        let dialog = Dialog {
            source,
            target: contact.uri().to_string(),
            headers,
            invite_cseq: message.cseq(),
        };
        match self.dialogs.iter_mut().find(|known| known.headers == dialog.headers) {
            Some(known) => *known = dialog,
            None => self.dialogs.push(dialog),
        }
    }

    fn write(&mut self, dialog: &Dialog, method: &str, rest: &[u8]) -> Datagram {
        self.serial += 1;
        let (Dialog { source, target, headers, invite_cseq }, serial) = (dialog, self.serial);
        let cseq = if method == "ACK" { *invite_cseq } else { serial };
        let head = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/UDP {source};branch=z9hG4bK{serial}\r\n\
             Max-Forwards: 70\r\n{headers}\r\nCSeq: {cseq} {method}\r\n"
        );
        self.finish(*source, &head, rest)
    }

    /// A datagram needs no Content-Length, which spares the fuzzer from keeping it right.
    fn finish(&self, source: SocketAddr, head: &str, rest: &[u8]) -> Datagram {
        let focus = if source == PARTNER && head.starts_with("INVITE") { ";isfocus" } else { "" };
        let mut message = format!("{head}Contact: <sip:peer@{source}>{focus}\r\n").into_bytes();
        message.extend(rest);
        if !message.windows(4).any(|window| window == b"\r\n\r\n") {
            message.extend(if message.ends_with(b"\r\n") { "\r\n" } else { "\r\n\r\n" }.bytes());
        }
        let mut pieces = message.split(|&byte| byte == b'$');
        let mut filled = pieces.next().unwrap_or_default().to_vec();
        for piece in pieces {
            let names = [("group", &*self.group), ("session", &self.session), ("", "$")];
            let found = names.into_iter().find_map(|(name, value)| {
                Some([value.as_bytes(), piece.strip_prefix(name.as_bytes())?].concat())
            });
            filled.extend(found.unwrap());
        }
        (source, filled)
    }
}
