//! The side that receives: an INVITE, its CANCEL, PRACK and ACK, and requests inside a call.

use std::time::Instant;

use super::{
    Agent, CallEvent, CallKey, End, Incoming, Usage,
    call::Call,
    screening::{no_dialog, not_in_this_dialog, out_of_order},
    session_timer::Agreement,
};
use crate::{
    Contact, Content, Flow, Method, Reply, Request, ServerKey, StatusCode, dialog::Dialog, writer,
};

/// An INVITE or UPDATE that waits for its final response.
#[derive(Debug)]
pub(super) struct ReceivedOffer {
    pub(super) key: ServerKey,
    flow: Flow,
    request: Request,
    /// The last RSeq sent, if the peer requires reliable provisional responses (RFC 3262).
    rseq: Option<u32>,
}

impl Agent {
    /// Takes on an INVITE as a call and says 100 Trying. [`Agent::answer`] does the rest.
    pub fn take_call(&mut self, now: Instant, incoming: &Incoming, contact: Contact) -> CallKey {
        let tag = self.core.servers.tag(incoming.key).unwrap_or(self.core.stateless_tag);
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
        let Some(mut offer) = call.received.take() else { return };
        let is_first = call.timer.is_none();
        if reply.status >= 300 {
            self.core.respond(now, offer.key, reply);
            if is_first {
                self.remove_call(now, key);
            }
            return;
        }
        let contact = writer::contact_value(&call.contact, offer.flow);
        let mut reply = (reply.header("Contact", contact))
            .with(|content| content.copy_headers(&offer.request, &["Record-Route"]));

        if reply.status < 200 {
            // RFC 3262 §3: only one may wait for its PRACK. The final response makes up for the rest.
            if call.awaiting_prack.is_none() {
                if let Some(rseq) = &mut offer.rseq {
                    *rseq += 1;
                    call.awaiting_prack = Some(*rseq);
                    reply = reply.header("Require", "100rel").header("RSeq", rseq);
                    self.core.servers.await_prack(now, &self.core.settings.timing, offer.key, true);
                }
                self.core.respond(now, offer.key, reply);
            }
            call.received = Some(offer);
            return;
        }

        let agreement = Agreement::answering(&offer.request, self.core.settings.session_expires);
        call.timer = Some(agreement.start(now));
        call.local_sdp = reply.content.sdp.clone().or(call.local_sdp.take());
        call.peer_allows_update |= offer.request.has("Allow", "UPDATE");
        if let Some(dialog) = &mut call.dialog {
            dialog.refresh_target(&offer.request, Some(offer.flow));
        }
        if offer.request.method() == Method::INVITE {
            call.unacknowledged = Some(offer.key);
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
        } else if let Some(sdp) = ack.sdp() {
            self.tell(key, CallEvent::Description(sdp));
        }
    }

    /// RFC 3261 §13.3.1.4 and RFC 3262 §3.
    pub(super) fn handle_unacknowledged(&mut self, now: Instant, key: CallKey, invite: ServerKey) {
        let Some(call) = self.calls.get_mut(key) else { return };
        if call.unacknowledged == Some(invite) {
            self.give_up(now, key, End::Unacknowledged);
        } else if call.timer.is_none() {
            self.tell(key, CallEvent::Ended(End::Unacknowledged));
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
        let unanswered =
            |key: &CallKey| self.calls.get(*key).is_some_and(|call| call.timer.is_none());
        if let Some(key) = self.core.servers.owner(invite).filter(unanswered) {
            self.tell(key, CallEvent::Ended(End::HungUp(cancel.request)));
            self.remove_call(now, key);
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
            Method::PRACK => {
                let rseq = request
                    .get("RAck")
                    .and_then(|rack| rack.split_whitespace().next()?.parse().ok());
                call.awaiting_prack.take_if(|awaited| Some(*awaited) == rseq).ok_or_else(|| {
                    Reply::new(StatusCode::CallTransactionDoesNotExist)
                        .warning("no response waits for this PRACK")
                })?;
                if let Some(offer) = &call.received {
                    self.core.servers.await_prack(
                        now,
                        &self.core.settings.timing,
                        offer.key,
                        false,
                    );
                }
                self.core.respond(now, incoming.key, Reply::new(StatusCode::OK));
            }
            _ => return Err(not_in_this_dialog(request)),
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
        // RFC 3261 §14.2, RFC 3311 §5.2.
        if call.received.is_some() {
            return Err(Reply::new(StatusCode::ServerInternalError)
                .warning("an earlier request is not answered yet")
                .header("Retry-After", self.core.tokens.number() % 11));
        }
        let offering = call.sent.as_ref().is_some_and(|sent| sent.method == Method::INVITE);
        if offering && (is_invite || !request.body().is_empty()) {
            return Err(
                Reply::new(StatusCode::RequestPending).warning("our own offer is still open")
            );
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
        let rseq =
            request.has("Require", "100rel").then(|| (self.core.tokens.number() >> 34) as u32);
        if let Some(call) = self.calls.get_mut(key) {
            call.received = Some(Box::new(ReceivedOffer { key: server, flow, request, rseq }));
        }
    }
}
