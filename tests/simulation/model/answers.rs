//! Every request that reaches a system gets exactly one final answer.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use bytes::Bytes;

use super::{Broken, Promise, Verdict};
use crate::setting::{Host, name};

/// A limit (RFC 3261 §17.2): a copy that comes this long after the answer is a new request.
const MEMORY: Duration = Duration::from_secs(32);

/// All that is read of most SIP messages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Head {
    pub(super) status: Option<u16>,
    /// A hash of Call-ID and CSeq, which a request keeps when it falls back from TCP to UDP.
    pub(super) request: u64,
    /// A hash of those and the branch.
    transaction: u64,
}

/// By the system that is asked, and the transaction.
#[derive(Default)]
pub(super) struct Answers(BTreeMap<(Host, u64), Exchange>);

struct Exchange {
    from: Host,
    request: Bytes,
    answer: Option<(Instant, Bytes)>,
}

impl Head {
    pub(crate) fn of(message: &[u8]) -> Self {
        let status = message.strip_prefix(b"SIP/2.0 ");
        let status = status.map(|rest| str::from_utf8(&rest[..3]).unwrap().parse().unwrap());
        let [via, call_id, cseq] = header_values(message, ["Via: ", "Call-ID: ", "CSeq: "]);
        let branch = via.split(';').find(|param| param.starts_with("branch=")).unwrap();
        let request = hash(hash(0, call_id), cseq);
        Self { status, request, transaction: hash(request, branch) }
    }
}

impl Answers {
    /// Returns whether it is a request that the system has not seen.
    pub(super) fn arrived(
        &mut self,
        now: Instant,
        from: Host,
        system: Host,
        head: Head,
        bytes: &Bytes,
    ) -> bool {
        let is_forgotten =
            |it: &Exchange| it.answer.as_ref().is_some_and(|it| it.0 + MEMORY <= now);
        let is_new = head.status.is_none()
            && !bytes.starts_with(b"ACK")
            && self.0.get(&(system, head.transaction)).is_none_or(is_forgotten);
        if is_new {
            let exchange = Exchange { from, request: bytes.clone(), answer: None };
            self.0.insert((system, head.transaction), exchange);
        }
        is_new
    }

    /// Takes a final response. Returns whether it is the answer, rather than a copy of it.
    pub(super) fn answered(
        &mut self,
        now: Instant,
        system: Host,
        to: Host,
        head: Head,
        bytes: &Bytes,
    ) -> Result<bool, Broken> {
        match self.0.get_mut(&(system, head.transaction)).map(|exchange| &mut exchange.answer) {
            None => Err(broken("an answer has no request", system, to, bytes)),
            Some(Some((_, first))) if first == bytes => Ok(false),
            Some(Some(_)) => Err(broken("a request has two answers", system, to, bytes)),
            Some(answer) => {
                *answer = Some((now, bytes.clone()));
                Ok(true)
            }
        }
    }

    /// A limit: a system owes no answer to what it was asked before it crashed.
    pub(super) fn crashed(&mut self, system: Host) {
        self.0.retain(|(asked, _), _| *asked != system);
    }

    pub(super) fn check_all_are_answered(&self) -> Verdict {
        self.0.iter().find(|(_, it)| it.answer.is_none()).map_or(Ok(()), |((system, _), it)| {
            Err(broken("a request has no answer", *system, it.from, &it.request))
        })
    }
}

/// FNV-1a.
fn hash(start: u64, text: &str) -> u64 {
    text.bytes().fold(start, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

fn broken(kind: &'static str, system: Host, asker: Host, message: &[u8]) -> Broken {
    let [call_id, cseq] = header_values(message, ["Call-ID: ", "CSeq: "]);
    let detail = format_args!("{cseq} at {}", name(system));
    Broken::new(Promise::Answers, kind).about(call_id).of(asker).since(detail)
}

/// Bodies may be binary; headers are not.
fn header_values<'a, const N: usize>(message: &'a [u8], names: [&str; N]) -> [&'a str; N] {
    let (mut values, mut missing) = ([""; N], N);
    for line in text_of(message).split('\n') {
        if let Some(index) = names.iter().position(|name| line.starts_with(name)) {
            values[index] = line[names[index].len()..].trim_end();
            missing -= 1;
        }
        if missing == 0 {
            break;
        }
    }
    values
}

/// As much of a message as is text.
pub(super) fn text_of(message: &[u8]) -> &str {
    str::from_utf8(message)
        .unwrap_or_else(|it| str::from_utf8(&message[..it.valid_up_to()]).unwrap())
}
