//! The side that sends an INVITE: several targets at once, forks, PRACK, ACK and CANCEL races.

use std::time::Instant;

use bytes::Bytes;

use super::{
    Agent, CallEvent, CallKey, Core, Incoming, Owner, Usage,
    call::Call,
    screening::{glare, no_dialog, not_in_this_dialog},
    session_timer::{self, Agreement},
};
use crate::{
    ClientKey, Contact, Content, Flow, Method, Outcome, Outgoing, Reply, Response, StatusCode,
    Transmit, dialog::Dialog, digest::Authorization, transaction::ClientSignal, transport::Way,
};

/// The most dialogs that one INVITE may fork into. Early ones leave room for those that answer.
const MAX_FORKS: usize = 32;
const MAX_EARLY_FORKS: usize = 16;
/// Each proxy on the way may ask for a longer session interval (RFC 4028 §7.3).
const MAX_RETRIES: u8 = 4;

/// An INVITE of ours. It lives as long as its transaction, which may be longer than its call.
#[derive(Debug)]
pub(super) struct SentInvite {
    /// Nobody wants an answer once this is empty.
    call: Option<CallKey>,
    pub(super) dialog: Dialog,
    cseq: u32,
    /// RFC 3261 §13.2.2.4: the ACK repeats it.
    authorization: Option<Box<Authorization>>,
    /// What a first INVITE needs to be sent again after a 422.
    proposal: Option<Box<Proposal>>,
    forks: Vec<Fork>,
    /// The headers of its CANCEL, for the BYE that an answer crossing it gets.
    farewell: Option<Box<Content>>,
}

#[derive(Debug)]
pub(super) struct Proposal {
    content: Content,
    interval: u32,
    retries: u8,
}

/// One callee that responded, known by its tag.
#[derive(Debug, Default)]
struct Fork {
    tag: Box<str>,
    rseq: Option<u32>,
    early_sdp: Option<Bytes>,
    has_answered: bool,
    ack: Option<Transmit>,
}

impl SentInvite {
    pub(super) fn new(call: CallKey, dialog: Dialog, proposal: Option<Box<Proposal>>) -> Self {
        Self {
            call: Some(call),
            farewell: None,
            cseq: dialog.local_cseq,
            dialog,
            authorization: None,
            proposal,
            forks: Vec::new(),
        }
    }

    /// The INVITE goes out again with this CSeq, as the answer to a challenge.
    pub(super) fn renew(&mut self, cseq: u32, authorization: Option<Authorization>) {
        (self.cseq, self.dialog.local_cseq) = (cseq, cseq);
        self.authorization = authorization.map(Box::new);
        self.forks.clear();
    }
}

fn fork<'a>(forks: &'a mut Vec<Fork>, tag: &str, limit: usize) -> Option<&'a mut Fork> {
    let index = forks.iter().position(|fork| *fork.tag == *tag).unwrap_or(forks.len());
    if index == forks.len() && index < limit {
        forks.reserve_exact(1);
        forks.push(Fork { tag: tag.into(), ..Fork::default() });
    }
    forks.get_mut(index)
}

impl Agent {
    /// Invites every target at once. The first to answer gets the call; the others are cancelled.
    pub fn invite<'a>(
        &mut self,
        now: Instant,
        contact: Contact,
        targets: impl IntoIterator<Item = Outgoing<'a>>,
    ) -> CallKey {
        let key = self.calls.insert(Call::new(contact, None));
        let interval = session_timer::seconds(self.core.settings.session_expires);
        for outgoing in targets {
            let dialog = Dialog::proposed(&outgoing, &self.core.settings, &mut self.core.tokens);
            let content = self.core.advertise(outgoing.content);
            self.attempt(now, key, dialog, Box::new(Proposal { content, interval, retries: 0 }));
        }
        self.settle_failure(now, key);
        key
    }

    /// Cancels an INVITE, and ends the call that it may still lead to (RFC 3261 §9.1, §15).
    pub(super) fn abandon(&mut self, now: Instant, attempt: ClientKey, content: Content) {
        if let Some(invite) = self.invites.get_mut(&attempt) {
            (invite.call, invite.proposal) = (None, None);
            invite.farewell = content.has_headers().then(|| Box::new(content.clone()));
        }
        self.core.clients.cancel(now, &self.core.settings.timing, attempt, content);
    }

    pub(super) fn handle_invite_signal(
        &mut self,
        now: Instant,
        key: ClientKey,
        signal: ClientSignal,
    ) {
        match signal {
            ClientSignal::Response(response, way) => match response.status() {
                ..200 => self.handle_provisional(now, key, response, way.flow),
                200..300 => self.handle_acceptance(now, key, response, way),
                _ => self.handle_failure(now, key, Outcome::Response(response)),
            },
            ClientSignal::Failed(outcome) => self.handle_failure(now, key, outcome),
            ClientSignal::Overdue => {
                if let Some(call) = self.invites.get(&key).and_then(|invite| invite.call) {
                    self.abandon(now, key, Content::default().reason(408, "no answer in time"));
                    self.note_failure(now, call, key, Outcome::Timeout);
                }
            }
            ClientSignal::Terminated => drop(self.remove_invite(key)),
        }
    }

    /// RFC 3311 §5.2: a callee may send UPDATE while it rings, and a 481 would end the call.
    pub(super) fn handle_early_request(
        &mut self,
        now: Instant,
        invite: ClientKey,
        Incoming { key, flow, request }: Incoming,
    ) -> Result<(), Reply> {
        let invite = self.invites.get(&invite);
        let call = invite
            .filter(|invite| invite.dialog.call_id() == request.call_id())
            .and_then(|invite| self.calls.get(invite.call?))
            .ok_or_else(no_dialog)?;
        match request.method() {
            Method::UPDATE if request.body().is_empty() => {
                let ok =
                    call.reply(Reply::new(StatusCode::OK), &request, flow, &self.core.settings);
                self.core.respond(now, key, ok);
                Ok(())
            }
            Method::UPDATE | Method::INVITE => Err(glare()),
            _ => Err(not_in_this_dialog(&request)),
        }
    }

    fn remove_invite(&mut self, key: ClientKey) -> Option<SentInvite> {
        let invite = self.invites.remove(&key)?;
        self.early_dialogs.remove(&invite.dialog.local_tag);
        Some(invite)
    }

    fn attempt(&mut self, now: Instant, key: CallKey, mut dialog: Dialog, proposal: Box<Proposal>) {
        let Some(call) = self.calls.get_mut(key) else { return };
        let content = (proposal.content.clone().header("Session-Expires", proposal.interval))
            .optional_header("Min-SE", (proposal.retries > 0).then_some(proposal.interval));
        let envelope = dialog.next(Method::INVITE, Some(&call.contact));
        let client = self.core.send(now, Some(Owner::Invite), &envelope, &content);
        call.attempts.push(client);
        self.invites.insert(client, SentInvite::new(key, dialog, Some(proposal)));
    }

    fn handle_provisional(&mut self, now: Instant, key: ClientKey, response: Response, flow: Flow) {
        let Some(invite) = self.invites.get_mut(&key) else { return };
        if invite.proposal.is_some() && !response.to_tag().is_empty() {
            self.early_dialogs.insert(invite.dialog.local_tag, key);
        }
        let rseq = response.get("RSeq").and_then(|rseq| rseq.parse::<u32>().ok());
        if let Some(rseq) = rseq.filter(|_| response.has("Require", "100rel")) {
            let Some(fork) = fork(&mut invite.forks, response.to_tag(), MAX_EARLY_FORKS) else {
                return;
            };
            // RFC 3262 §4: neither a repeat nor one that overtook another is acknowledged.
            if fork.rseq.is_some_and(|last| last.checked_add(1) != Some(rseq)) {
                return;
            }
            fork.rseq = Some(rseq);
            fork.early_sdp = fork.early_sdp.take().or_else(|| response.sdp());
            let content =
                Content::default().header("RAck", format_args!("{rseq} {} INVITE", invite.cseq));
            let confirmed = invite.call.and_then(|call| self.calls.get_mut(call)?.dialog.as_mut());
            let mut early = invite.dialog.answered_by(&response, flow);
            invite.dialog.local_cseq += 1;
            self.core.send(
                now,
                None,
                &confirmed.unwrap_or(&mut early).next(Method::PRACK, None),
                &content,
            );
        }
        if let Some(call) = invite.call.filter(|_| invite.proposal.is_some()) {
            self.tell(call, CallEvent::Progress(response));
        }
    }

    /// RFC 3261 §13.2.2.4: every 2xx gets an ACK; one that nobody wants then gets a BYE.
    fn handle_acceptance(&mut self, now: Instant, key: ClientKey, response: Response, used: Way) {
        let Some(invite) = self.invites.get_mut(&key) else { return };
        let Some(fork) = fork(&mut invite.forks, response.to_tag(), MAX_FORKS) else { return };
        if let Some(ack) = &fork.ack {
            return self.core.clients.transmit(ack.clone());
        }
        self.early_dialogs.remove(&invite.dialog.local_tag);
        let is_reinvite = invite.dialog.is_established();
        let mut dialog = match is_reinvite {
            true => invite.dialog.clone(),
            false => invite.dialog.answered_by(&response, used.flow),
        };
        dialog.refresh_target(&response, None);
        let (Core { clients, settings, tokens, .. }, target) = (&mut self.core, dialog.target());
        let used = Some(used).filter(|used| used.flow.is_secure() || !target.needs_tls());
        let way = match settings.dns.and_then(|_| target.name()) {
            // Another address of the name may know nothing of this call. If the ACK cannot go the
            // INVITE's way, the answer of the name server is in when the 2xx is repeated.
            Some(name) => {
                used.or_else(|| clients.known_way(now, (settings, tokens), target, &name))
            }
            // A Contact that we cannot reach still leaves the way that the INVITE took.
            None => target.resolve(&settings.listeners).or(used),
        };
        if let Some(way) = way {
            let content = Authorization::add(invite.authorization.as_deref(), Content::default());
            let ack = dialog.envelope(Method::ACK, invite.cseq);
            let bytes = ack.write(settings, way.flow, tokens.token(), &content);
            clients.transmit(fork.ack.insert(way.carry(bytes)).clone());
        }
        if std::mem::replace(&mut fork.has_answered, true) {
            return;
        }

        let sdp = response.sdp().or(fork.early_sdp.take());
        match (invite.call.take(), invite.proposal.take()) {
            (Some(call), Some(proposal)) => {
                self.confirm(now, call, key, dialog, &proposal, &response);
                self.tell(call, CallEvent::Answered { response, sdp });
            }
            (Some(call), None) => {
                self.handle_update_outcome(now, call, Outcome::Response(response))
            }
            (None, _) if is_reinvite => {}
            (None, _) => {
                let unwanted = || Content::default().reason(487, "the call is no longer wanted");
                let content = invite.farewell.as_deref().cloned().unwrap_or_else(unwanted);
                self.core.send(now, None, &dialog.next(Method::BYE, None), &content);
            }
        }
    }

    fn confirm(
        &mut self,
        now: Instant,
        key: CallKey,
        winner: ClientKey,
        dialog: Dialog,
        proposal: &Proposal,
        response: &Response,
    ) {
        let Some(call) = self.calls.get_mut(key) else { return };
        self.dialogs.insert(dialog.local_tag, Usage::Call(key));
        call.dialog = Some(dialog);
        call.failure = None;
        call.local_sdp = proposal.content.sdp.clone();
        call.peer_allows_update = response.has("Allow", "UPDATE");
        call.timer = Some(Agreement::answered(response, proposal.interval).start(now));
        for other in std::mem::take(&mut call.attempts).into_iter().filter(|&other| other != winner)
        {
            self.abandon(now, other, Content::default().reason(200, "Call completed elsewhere"));
        }
        self.arm(key);
    }

    fn handle_failure(&mut self, now: Instant, client: ClientKey, outcome: Outcome) {
        let Some(SentInvite { call: Some(key), dialog, proposal, .. }) = self.remove_invite(client)
        else {
            return;
        };
        let Some(mut proposal) = proposal else {
            return self.handle_update_outcome(now, key, outcome);
        };
        let Some(call) = self.calls.get_mut(key) else { return };
        match outcome.response().and_then(session_timer::demanded) {
            Some(interval) if interval > proposal.interval && proposal.retries < MAX_RETRIES => {
                proposal.interval = interval;
                proposal.retries += 1;
                call.attempts.retain(|&attempt| attempt != client);
                self.attempt(now, key, dialog, proposal);
            }
            _ => self.note_failure(now, key, client, outcome),
        }
    }

    fn note_failure(&mut self, now: Instant, key: CallKey, client: ClientKey, outcome: Outcome) {
        let Some(call) = self.calls.get_mut(key) else { return };
        call.attempts.retain(|&attempt| attempt != client);
        if call.failure.as_ref().is_none_or(|best| rank(&outcome) < rank(best)) {
            call.failure = Some(Box::new(outcome));
        }
        self.settle_failure(now, key);
    }

    fn settle_failure(&mut self, now: Instant, key: CallKey) {
        let Some(call) = self.calls.get_mut(key).filter(|call| call.attempts.is_empty()) else {
            return;
        };
        let outcome = call.failure.take().map_or(Outcome::Unreachable, |best| *best);
        self.tell(key, CallEvent::Failed(outcome));
        self.remove_call(now, key);
    }
}

/// RFC 3261 §16.7 step 6: a 6xx, then the lowest class; any response before none.
fn rank(outcome: &Outcome) -> u16 {
    outcome.response().map_or(u16::MAX, |response| response.status() / 100 % 6)
}
