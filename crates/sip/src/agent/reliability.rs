//! Reliable provisional responses, on the side that sends them (RFC 3262 §3).

use std::collections::VecDeque;

use crate::{Reply, Request};

/// The responses to one INVITE that requires `100rel`. Only one at a time may wait for its PRACK.
#[derive(Debug)]
pub(super) struct Reliability {
    cseq: u32,
    rseq: u32,
    awaiting_prack: bool,
    /// Whether the one that waits has a session description, which no 2xx may overtake.
    carries_sdp: bool,
    held: VecDeque<Reply>,
}

impl Reliability {
    pub(super) fn new(invite: &Request, random: u64) -> Self {
        // The first RSeq must be below 2^31.
        let (cseq, rseq) = (invite.cseq(), (random >> 34) as u32);
        Self { cseq, rseq, awaiting_prack: false, carries_sdp: false, held: VecDeque::new() }
    }

    /// Returns the response as it may go out now, or holds it until a PRACK has come.
    pub(super) fn admit(&mut self, reply: Reply) -> Option<Reply> {
        let has_sdp = |reply: &Reply| reply.content.sdp.is_some();
        let must_wait = match reply.status {
            101..200 => true,
            200..300 => self.carries_sdp || self.held.iter().any(has_sdp),
            _ => false,
        };
        if must_wait && self.awaiting_prack {
            self.held.push_back(reply);
            return None;
        }
        if !matches!(reply.status, 101..200) {
            return Some(reply);
        }
        (self.awaiting_prack, self.carries_sdp) = (true, has_sdp(&reply));
        self.rseq += 1;
        Some(reply.header("Require", "100rel").header("RSeq", self.rseq))
    }

    /// Returns what was held, unless `prack` is for no response that waits.
    pub(super) fn handle_prack(&mut self, prack: &Request) -> Option<VecDeque<Reply>> {
        let mut words = prack.get("RAck")?.split_ascii_whitespace();
        let mut number = || words.next()?.parse::<u32>().ok();
        let named = (number()?, number()?, words.next()?);
        if !self.awaiting_prack || named != (self.rseq, self.cseq, "INVITE") {
            return None;
        }
        self.awaiting_prack = false;
        Some(std::mem::take(&mut self.held))
    }
}
