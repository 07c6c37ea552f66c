//! The side that receives: an INVITE, its CANCEL, PRACK and ACK, and requests inside a call.

use std::time::Instant;

use super::{
    Agent, CallEvent, CallKey, End, Event, Incoming, Usage,
    call::Call,
    reliability::Reliability,
    screening::{glare, no_dialog, not_in_this_dialog, out_of_order},
    session_timer::{self, Agreement},
};
use crate::{
    Contact, Content, Flow, Method, Reply, Request, ServerKey, StatusCode, dialog::Dialog,
};

/// An INVITE or UPDATE that waits for its final response.
#[derive(Debug)]
pub(super) struct ReceivedOffer {
    pub(super) key: ServerKey,
    flow: Flow,
    request: Request,
}

impl Agent {
    /// Takes on an INVITE as a call and says 100 Trying. [`Agent::answer`] does the rest.
    pub fn take_call(&mut self, now: Instant, incoming: &Incoming, contact: Contact) -> CallKey {
        let servers = &self.core.servers;
        let Some(tag) = servers.tag(incoming.key).filter(|_| servers.is_open(incoming.key)) else {
            let key = self.calls.insert(Call::new(contact, None));
            self.tell(key, CallEvent::Ended(End::HungUp(incoming.request.clone())));
            self.remove_call(now, key);
            return key;
        };
        let dialog = Dialog::answering(&incoming.request, incoming.flow, tag);
        let key = self.calls.insert(Call::new(contact, Some(dialog)));
        self.dialogs.insert(tag, Usage::Call(key));
        self.hold(key, incoming.clone());
        self.core.respond(now, incoming.key, Reply::new(StatusCode::Trying));
        key
    }

    /// Responds to the call's open INVITE or UPDATE. Refusing the first INVITE ends the call.
    pub fn answer(&mut self, now: Instant, key: CallKey, reply: Reply) {
        let Some(call) = self.calls.get_mut(key) else { return };
        let Some(offer) = &call.received else { return };
        let (server, is_invite) = (offer.key, offer.request.method() == Method::INVITE);
        let reliability = call.reliability.as_mut().filter(|_| is_invite);
        let is_reliable = reliability.is_some();
        let admitted = match reliability {
            Some(reliability) => reliability.admit(reply),
            None => Some(reply),
        };
        let Some(mut reply) = admitted else { return };
        let status = reply.status;
        if let 101..300 = status {
            reply = (call.reply(reply, &offer.request, offer.flow, &self.core.settings))
                .with(|content| content.copy_headers(&offer.request, &["Record-Route"]));
        }
        match status {
            // The transaction sends its own 100.
            ..=100 => {}
            101..200 => {
                if call.timer.is_none() {
                    call.local_sdp = reply.content.sdp.clone().or(call.local_sdp.take());
                }
                self.core.respond(now, server, reply);
                self.core.servers.await_prack(now, &self.core.settings.timing, server, is_reliable);
            }
            200..300 => self.accept_offer(now, key, reply),
            _ => {
                call.received = None;
                self.core.respond(now, server, reply);
                if call.timer.is_none() {
                    self.remove_call(now, key);
                }
            }
        }
    }

    fn accept_offer(&mut self, now: Instant, key: CallKey, reply: Reply) {
        let Some(call) = self.calls.get_mut(key) else { return };
        let Some(offer) = call.received.take() else { return };
        let agreement = Agreement::answering(&offer.request, self.core.settings.session_expires);
        call.timer = Some(agreement.start(now));
        call.local_sdp = reply.content.sdp.clone().or(call.local_sdp.take());
        call.min_se = call.min_se.max(session_timer::min_se(&offer.request));
        call.peer_allows_update |= offer.request.has("Allow", "UPDATE");
        if let Some(dialog) = &mut call.dialog {
            dialog.refresh_target(&offer.request, Some(offer.flow));
        }
        if offer.request.method() == Method::INVITE {
            call.unacknowledged = Some(offer.key);
            call.answer_in_ack = offer.request.sdp().is_none();
        }
        let reply = reply.with(|content| self.core.advertise(agreement.write_in_response(content)));
        self.core.respond(now, offer.key, reply);
        self.arm(key);
    }

    pub(super) fn handle_ack(&mut self, now: Instant, ack: &Request) {
        let Some(invite) = self.core.servers.invite_of(ack) else { return };
        let Some(key) = self.core.servers.handle_ack(now, &self.core.settings.timing, invite)
        else {
            return;
        };
        let Some(call) = self.calls.get_mut(key) else { return };
        call.unacknowledged = None;
        if let Some(bye) = call.closing.take() {
            self.hang_up(now, key, *bye);
        } else if call.answer_in_ack
            && let Some(sdp) = ack.sdp()
        {
            self.tell(key, CallEvent::Description(sdp));
        }
    }

    /// RFC 3261 §13.3.1.4 and RFC 3262 §3.
    pub(super) fn handle_unacknowledged(&mut self, now: Instant, key: CallKey, invite: ServerKey) {
        let Some(call) = self.calls.get_mut(key) else { return };
        if call.unacknowledged == Some(invite) {
            self.give_up(now, key, End::Unacknowledged);
        } else if call.received.as_ref().is_some_and(|offer| offer.key == invite) {
            if call.timer.is_none() {
                self.tell(key, CallEvent::Ended(End::Unacknowledged));
            }
            self.answer(now, key, Reply::new(StatusCode::ServerTimeOut).warning("no PRACK came"));
        }
    }

    /// RFC 3261 §9.2. After the final response, and on a re-INVITE, a CANCEL changes nothing.
    pub(super) fn handle_cancel(
        &mut self,
        now: Instant,
        invite: Option<ServerKey>,
        cancel: Incoming,
    ) -> Result<(), Reply> {
        let invite = invite.ok_or_else(|| {
            Reply::new(StatusCode::CallTransactionDoesNotExist).warning("no such INVITE to cancel")
        })?;
        self.core.respond(now, cancel.key, Reply::new(StatusCode::OK));
        match self.core.servers.owner(invite) {
            Some(key) if self.calls.get(key).is_some_and(|call| call.timer.is_none()) => {
                self.tell(key, CallEvent::Ended(End::HungUp(cancel.request)));
                self.remove_call(now, key);
            }
            Some(_) => {}
            // Not taken as a call so far; an application that has not seen it never will.
            None => {
                let reply = Reply::new(StatusCode::RequestTerminated).warning("cancelled");
                self.core.respond(now, invite, reply);
                let is_it = |event: &Event| matches!(event, Event::Request(r) if r.key == invite);
                self.core.events.retain(|event| !is_it(event));
            }
        }
        Ok(())
    }

    pub(super) fn handle_call_request(
        &mut self,
        now: Instant,
        key: CallKey,
        incoming: Incoming,
    ) -> Result<(), Reply> {
        let request = &incoming.request;
        let call = self.calls.get_mut(key).ok_or_else(no_dialog)?;
        let dialog =
            call.dialog.as_mut().filter(|dialog| dialog.matches(request)).ok_or_else(no_dialog)?;
        if !dialog.accept_cseq(request) {
            return Err(out_of_order());
        }
        match request.method() {
            Method::INVITE | Method::UPDATE => return self.handle_offer(now, key, incoming),
            Method::OPTIONS => self.core.respond(now, incoming.key, self.core.capabilities()),
            Method::BYE => {
                self.core.respond(now, incoming.key, Reply::new(StatusCode::OK));
                self.tell(key, CallEvent::Ended(End::HungUp(incoming.request)));
                self.remove_call(now, key);
            }
            Method::PRACK => return self.handle_prack(now, key, &incoming),
            _ => return Err(not_in_this_dialog(request)),
        }
        Ok(())
    }

    fn handle_prack(&mut self, now: Instant, key: CallKey, prack: &Incoming) -> Result<(), Reply> {
        let call = self.calls.get_mut(key).ok_or_else(no_dialog)?;
        let held = call.reliability.as_mut().and_then(|sent| sent.handle_prack(&prack.request));
        let held = held.ok_or_else(|| {
            Reply::new(StatusCode::CallTransactionDoesNotExist)
                .warning("no response waits for this PRACK")
        })?;
        self.core.respond(now, prack.key, Reply::new(StatusCode::OK));
        if let Some(offer) =
            call.received.as_ref().filter(|offer| offer.request.method() == Method::INVITE)
        {
            self.core.servers.await_prack(now, &self.core.settings.timing, offer.key, false);
            held.into_iter().for_each(|reply| self.answer(now, key, reply));
        }
        Ok(())
    }

    fn handle_offer(
        &mut self,
        now: Instant,
        key: CallKey,
        incoming: Incoming,
    ) -> Result<(), Reply> {
        let call = self.calls.get_mut(key).ok_or_else(no_dialog)?;
        let request = incoming.request.clone();
        let is_invite = request.method() == Method::INVITE;
        let negotiates = is_invite || !request.body().is_empty();
        // RFC 3261 §14.2, RFC 3311 §5.2.
        match &call.received {
            Some(open) if open.request.method() == Method::INVITE && !negotiates => {
                let reply = call.reply(
                    Reply::new(StatusCode::OK),
                    &request,
                    incoming.flow,
                    &self.core.settings,
                );
                self.core.respond(now, incoming.key, reply);
                return Ok(());
            }
            Some(_) => {
                return Err(Reply::new(StatusCode::ServerInternalError)
                    .warning("an earlier request is not answered yet")
                    .header("Retry-After", self.core.tokens.number() % 11));
            }
            None => {}
        }
        let offering = call.sent.as_ref().is_some_and(|sent| sent.method == Method::INVITE)
            || call.unacknowledged.is_some() && call.answer_in_ack;
        if offering && negotiates {
            return Err(glare());
        }
        // RFC 5407 §3.1.4: a new INVITE shows that our 2xx arrived, even if its ACK did not.
        if let Some(earlier) = call.unacknowledged.take_if(|_| is_invite) {
            self.core.servers.handle_ack(now, &self.core.settings.timing, earlier);
        }
        if call.closing.is_some() {
            if let Some(bye) = call.closing.take_if(|_| is_invite) {
                self.hang_up(now, key, *bye);
            }
            return Err(no_dialog());
        }
        let offer = call.local_sdp.clone().filter(|_| is_invite);
        self.hold(key, incoming);
        if request.body().is_empty() {
            // A bare refresh. To a re-INVITE without an offer, ours goes in the 200.
            let content = offer.map_or_else(Content::default, |sdp| Content::default().sdp(&sdp));
            self.answer(now, key, Reply::new(StatusCode::OK).with(|_| content));
        } else {
            self.tell(key, CallEvent::Offer(request));
        }
        Ok(())
    }

    fn hold(&mut self, key: CallKey, Incoming { key: server, flow, request }: Incoming) {
        self.core.servers.set_owner(server, key);
        let Some(call) = self.calls.get_mut(key) else { return };
        if request.method() == Method::INVITE {
            let reliability = || Box::new(Reliability::new(&request, self.core.tokens.number()));
            call.reliability = request.has("Require", "100rel").then(reliability);
        }
        call.received = Some(Box::new(ReceivedOffer { key: server, flow, request }));
    }
}
