//! A call's state, and what both its sides do alike: change it, refresh it and end it.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{
    Agent, CallEvent, CallKey, End, Event, Owner, Usage,
    answering::ReceivedOffer,
    calling::SentInvite,
    reliability::Reliability,
    session_timer::{self, Agreement, SessionTimer},
};
use crate::{
    ClientKey, Contact, Content, Flow, Method, Outcome, Reply, Request, ServerKey, Settings,
    StatusCode, dialog::Dialog, writer,
};

#[derive(Debug)]
pub(super) struct Call {
    pub(super) contact: Contact,
    /// Absent while our INVITEs are out.
    pub(super) dialog: Option<Dialog>,
    /// Our INVITEs that still ring, and the best failure among the others.
    pub(super) attempts: Vec<ClientKey>,
    pub(super) failure: Option<Box<Outcome>>,
    /// The request that the application has to answer.
    pub(super) received: Option<Box<ReceivedOffer>>,
    /// Our re-INVITE or UPDATE in progress.
    pub(super) sent: Option<SentOffer>,
    /// The INVITE whose 2xx waits for its ACK.
    pub(super) unacknowledged: Option<ServerKey>,
    /// The BYE that waits for that ACK (RFC 3261 §15).
    pub(super) closing: Option<Box<Content>>,
    /// Runs from the first 2xx on.
    pub(super) timer: Option<SessionTimer>,
    pub(super) deadline: Option<Instant>,
    pub(super) local_sdp: Option<Bytes>,
    pub(super) peer_allows_update: bool,
    pub(super) is_caller: bool,
    /// Whether the awaited ACK brings the answer to an offer in our 2xx.
    pub(super) answer_in_ack: bool,
    /// Present if the peer's last INVITE required reliable provisional responses.
    pub(super) reliability: Option<Box<Reliability>>,
    /// The largest Min-SE seen in the dialog, which our refreshes repeat (RFC 4028 §7.4).
    pub(super) min_se: Option<u32>,
}

#[derive(Debug)]
pub(super) struct SentOffer {
    key: ClientKey,
    pub(super) method: Method,
    /// Whether the agent sent it by itself, as a session refresh.
    refresh: bool,
    sdp: Option<Bytes>,
}

impl Call {
    pub(super) fn new(contact: Contact, dialog: Option<Dialog>) -> Self {
        Self {
            contact,
            is_caller: dialog.is_none(),
            dialog,
            attempts: Vec::new(),
            failure: None,
            received: None,
            sent: None,
            unacknowledged: None,
            closing: None,
            timer: None,
            deadline: None,
            local_sdp: None,
            peer_allows_update: false,
            answer_in_ack: false,
            reliability: None,
            min_se: None,
        }
    }

    /// Adds our Contact to a response to `request`, which came on `flow`.
    pub(super) fn reply(
        &self,
        reply: Reply,
        request: &Request,
        flow: Flow,
        settings: &Settings,
    ) -> Reply {
        reply.header("Contact", writer::answering_contact(&self.contact, request, flow, settings))
    }

    fn is_busy(&self) -> bool {
        self.sent.is_some() || self.received.is_some() || self.unacknowledged.is_some()
    }
}

impl Agent {
    /// Ends a call in whatever way its state allows: CANCEL, BYE, or 480 to an unanswered INVITE.
    /// The key is dead at once, and the agent settles what is still under way.
    pub fn hang_up(&mut self, now: Instant, key: CallKey, content: Content) {
        let Some(call) = self.calls.get_mut(key) else { return };
        if call.timer.is_none() {
            for attempt in std::mem::take(&mut call.attempts) {
                self.abandon(now, attempt, content.clone());
            }
            self.answer(now, key, Reply::new(StatusCode::TemporarilyUnavailable).with(|_| content));
        } else if call.unacknowledged.is_some() {
            call.closing = Some(Box::new(content));
            return;
        } else if let Some(dialog) = &mut call.dialog {
            self.core.send(now, None, &dialog.next(Method::BYE, None), &content);
        }
        self.remove_call(now, key);
    }

    /// Sends a re-INVITE, whose end comes as [`CallEvent::Updated`]. Returns false, and sends
    /// nothing, while another offer is open.
    pub fn reinvite(&mut self, now: Instant, key: CallKey, content: Content) -> bool {
        let free = self.calls.get(key).is_some_and(|call| call.timer.is_some() && !call.is_busy());
        if free {
            self.send_offer(now, key, Method::INVITE, content, false);
        }
        free
    }

    /// The Call-ID, once there is a dialog.
    pub fn call_id(&self, key: CallKey) -> Option<&str> {
        Some(self.calls.get(key)?.dialog.as_ref()?.call_id())
    }

    /// The peer's address, once there is a dialog and if no proxy is in it.
    pub fn peer_address(&self, key: CallKey) -> Option<std::net::IpAddr> {
        let target = self.calls.get(key)?.dialog.as_ref()?.target();
        let flow = target.resolve(&self.core.settings.listeners)?.flow;
        target.route.is_empty().then_some(flow.remote.ip())
    }

    /// Changes the Contact in what the call sends from now on.
    pub fn set_contact(&mut self, key: CallKey, contact: Contact) {
        if let Some(call) = self.calls.get_mut(key) {
            call.contact = contact;
        }
    }

    pub(super) fn handle_session_timer(&mut self, now: Instant, key: CallKey) {
        let Some(call) = self.calls.get_mut(key) else { return };
        call.deadline = None;
        let busy = call.is_busy();
        let Some(timer) = &mut call.timer else { return };
        if now >= timer.expiry {
            return self.give_up(now, key, End::Expired);
        }
        timer.refresh = busy.then(|| now + Duration::from_secs(2));
        if !busy {
            // RFC 4028 §7.4: UPDATE needs no offer; a re-INVITE repeats ours unchanged.
            let (method, content) = match &call.local_sdp {
                Some(sdp) if !call.peer_allows_update => {
                    (Method::INVITE, Content::default().sdp(sdp))
                }
                _ => (Method::UPDATE, Content::default()),
            };
            self.send_offer(now, key, method, content, true);
        }
        self.arm(key);
    }

    /// Takes the end of our re-INVITE or UPDATE.
    pub(super) fn handle_update_outcome(&mut self, now: Instant, key: CallKey, outcome: Outcome) {
        let Some(call) = self.calls.get_mut(key) else { return };
        let (Some(sent), Some(timer), Some(dialog)) =
            (call.sent.take(), &mut call.timer, &mut call.dialog)
        else {
            return;
        };
        let mut event = None;
        match outcome.response() {
            Some(response) if outcome.is_success() => {
                dialog.refresh_target(response, None);
                *timer = Agreement::answered(response, timer.agreement.interval).start(now);
                call.local_sdp = sent.sdp.or(call.local_sdp.take());
                event = response.sdp().map(CallEvent::Description);
            }
            // RFC 3261 §12.2.1.2.
            None => return self.give_up(now, key, End::Expired),
            Some(_) if matches!(outcome.status(), 408 | 481) => {
                return self.give_up(now, key, End::Expired);
            }
            Some(response)
                if let Some(interval) = session_timer::demanded(response)
                    && interval > timer.agreement.interval =>
            {
                (timer.agreement.interval, call.min_se) = (interval, Some(interval));
                if sent.refresh {
                    timer.refresh = Some(now);
                }
            }
            Some(_) if !sent.refresh => {}
            Some(response) => match (response.status(), response.retry_after()) {
                (405 | 501, _) if sent.method == Method::UPDATE && call.peer_allows_update => {
                    call.peer_allows_update = false;
                    timer.refresh = Some(now);
                }
                (491, _) => {
                    // RFC 3261 §14.1: the owner of the Call-ID waits longer, in steps of 10 ms.
                    let (least, spread) = if call.is_caller { (210, 191) } else { (1, 200) };
                    let steps = least + self.core.tokens.number() % spread;
                    timer.refresh = Some(now + Duration::from_millis(10 * steps));
                }
                // RFC 3261 §14.2: the peer is busy with an earlier request of ours.
                (500, Some(wait)) if now + wait < timer.expiry => {
                    timer.refresh = Some(now + wait.max(Duration::from_secs(1)));
                }
                _ => timer.handle_refusal(now),
            },
        }
        let event = if sent.refresh { event } else { Some(CallEvent::Updated(outcome)) };
        event.into_iter().for_each(|event| self.tell(key, event));
        self.arm(key);
    }

    /// Ends an established call from our side, and tells the application why.
    pub(super) fn give_up(&mut self, now: Instant, key: CallKey, end: End) {
        let Some(call) = self.calls.get_mut(key) else { return };
        call.unacknowledged = None;
        let bye = match call.closing.take() {
            Some(bye) => *bye,
            None => {
                let bye = Content::default().reason(408, &end.to_string());
                self.tell(key, CallEvent::Ended(end));
                bye
            }
        };
        self.hang_up(now, key, bye);
    }

    /// Queues an event, unless the application has hung up already.
    pub(super) fn tell(&mut self, key: CallKey, event: CallEvent) {
        if self.calls.get(key).is_some_and(|call| call.closing.is_none()) {
            self.core.events.push_back(Event::Call(key, event));
        }
    }

    /// Follows every change of an established call's timer or target.
    pub(super) fn arm(&mut self, key: CallKey) {
        if let Some(call) = self.calls.get_mut(key) {
            let deadline = call.timer.as_ref().map(SessionTimer::deadline);
            self.timers.set(Usage::Call(key), &mut call.deadline, deadline);
            let dialog = call.dialog.as_ref().filter(|_| self.core.settings.report_dialogs);
            self.changed_dialogs
                .extend(dialog.map(|dialog| (dialog.local_tag, Some(dialog.save()))));
        }
    }

    pub(super) fn remove_call(&mut self, now: Instant, key: CallKey) {
        let Some(mut call) = self.calls.remove(key) else { return };
        self.timers.set(Usage::Call(key), &mut call.deadline, None);
        if let Some(dialog) = call.dialog {
            self.dialogs.remove(&dialog.local_tag);
            if call.timer.is_some() && self.core.settings.report_dialogs {
                self.changed_dialogs.push_back((dialog.local_tag, None));
            }
        }
        if let Some(invite) = call.unacknowledged {
            self.core.servers.handle_ack(now, &self.core.settings.timing, invite);
        }
        if let Some(offer) = call.sent {
            self.abandon(now, offer.key, Content::default());
        }
        // RFC 3261 §15.1.2: a request that is still open gets its answer all the same.
        if let Some(offer) = call.received {
            let reply = Reply::new(StatusCode::RequestTerminated).warning("the call has ended");
            self.core.respond(now, offer.key, reply);
        }
    }

    fn send_offer(
        &mut self,
        now: Instant,
        key: CallKey,
        method: Method,
        content: Content,
        refresh: bool,
    ) {
        let Some(call) = self.calls.get_mut(key) else { return };
        let (Some(dialog), Some(timer)) = (&mut call.dialog, &call.timer) else { return };
        let interval = timer.agreement.interval;
        let content = (self.core.advertise(timer.agreement.write_in_request(content)))
            .optional_header("Min-SE", call.min_se.map(|least| least.min(interval)));
        let owner = if method == Method::INVITE { Owner::Invite } else { Owner::Update(key) };
        let client =
            self.core.send(now, Some(owner), &dialog.next(method, Some(&call.contact)), &content);
        if method == Method::INVITE {
            self.invites.insert(client, SentInvite::new(key, dialog.clone(), None));
        }
        call.sent = Some(SentOffer { key: client, method, refresh, sdp: content.sdp });
    }
}
