//! Stands back to back between our user's client and a partner's controlling function
//! (TS 24.379 §17.3.2.1, TS 24.282 §24.3.2.1). Bodies pass untouched, so media flows directly.

use std::time::{Duration, Instant};

use bytes::Bytes;
use muster_bodies::{GroupId, Icsi, Info, McId, Service, media_type};
use muster_media::{MsrpPeer, MsrpTls};
use muster_sip::{
    CallEvent, CallKey, Contact, Content, End, Reply, Request, Response, StatusCode, TimerQueue,
};
use muster_system::{Context, McRequest, PartnerId, Role, Route, answer_mode, not_acceptable};
use slotmap::SparseSecondaryMap;

use crate::{
    Forwarding, RemoteSession,
    forwarding::{own_contact, partner_s_referrer, pass_on, referrer, relayed},
    members::{Group, Members},
};

/// Timer C of a proxy (RFC 3261 §16.6): the caller may vanish without a CANCEL.
const LONGEST_RINGING: Duration = Duration::from_secs(185);
const MAX_RELAYS: usize = 200_000;
const ANSWER_STATE: &str = "P-Answer-State";

/// The calls that pass through this system.
#[derive(Debug, Default)]
pub struct CallRelay {
    sides: SparseSecondaryMap<CallKey, Side>,
    members: Members,
    timers: TimerQueue<CallKey>,
    requires_tls: bool,
}

/// One of the two calls of a relay.
#[derive(Debug)]
struct Side {
    other: CallKey,
    icsi: Icsi,
    /// Whom this side talks to; `None` for our user's client.
    partner: Option<PartnerId>,
    /// Whose client that is.
    user: Option<McId>,
    /// The partner's group, if the first INVITE named it.
    group: Option<Group>,
    /// In whose name that INVITE came.
    caller: Option<McId>,
    /// What that peer last said about its media.
    sdp: Option<Bytes>,
    deadline: Option<Instant>,
}

impl CallRelay {
    /// A relay that lets only those data sessions pass which `media` allows.
    pub fn new(media: &muster_media::Settings) -> Self {
        Self { requires_tls: media.data.tls == MsrpTls::Required, ..Self::default() }
    }

    /// Invites the user that a partner's INVITE names.
    pub fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        let (invite, icsi) = (&request.incoming.request, request.icsi());
        let session = RemoteSession::inviting(request, partner)?;
        cx.check_support(request)?;
        let id = cx.addressee(request, partner, false)?;
        let route = Route::to(cx.system, cx.directory, request.service, &id)
            .map_err(|why| why.refusal(request.service, &id))?;
        let hops = request.hops_left()?;
        self.check_offer(request)?;
        self.check_room()?;

        let mode = cx
            .directory
            .user(&id)
            .and_then(|user| answer_mode(request.service, user, Some(invite)));
        let inbound = cx.sip.take_call(cx.now, &request.incoming, own_contact(icsi));
        if mode == Some("Auto") {
            cx.sip.answer(
                cx.now,
                inbound,
                Reply::new(StatusCode::SessionProgress).header(ANSWER_STATE, "Unconfirmed"),
            );
        }
        let referrer = partner_s_referrer(cx, invite, |user| {
            let group = request.info.calling_group_id.clone().map(|group| (partner, group));
            request.info.calling_user_id.as_ref() == Some(user)
                || self.members.has(group.as_ref(), user)
        });
        let requests = route.requests(cx.system, icsi, hops, |content| {
            pass_on(invite, referrer, content)
                .optional_header("Answer-Mode", mode)
                .copy_body(invite)
        });
        let outbound = cx.sip.invite(cx.now, session.contact(cx, icsi), requests);
        let group = request.info.calling_group_id.as_ref().map(tracing::field::display);
        tracing::debug!(group, call_id = invite.call_id(), user = %id, "relaying an invitation");
        self.pair(cx.now, request, &id, [(inbound, Some(partner)), (outbound, None)]);
        Ok(())
    }

    /// Hands our user's INVITE to a partner.
    pub fn forward(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        forwarding: &Forwarding,
    ) -> Result<(), Reply> {
        self.check_offer(request)?;
        self.check_room()?;
        let inbound = cx.sip.take_call(cx.now, &request.incoming, own_contact(forwarding.icsi));
        let outbound =
            cx.sip.invite(cx.now, own_contact(forwarding.icsi), [forwarding.outgoing(cx.system)]);
        self.pair(
            cx.now,
            request,
            &forwarding.user,
            [(inbound, None), (outbound, Some(forwarding.partner))],
        );
        Ok(())
    }

    /// Whether a call is one side of a relay.
    pub fn owns(&self, key: CallKey) -> bool {
        self.sides.contains_key(key)
    }

    /// Whether a call in this group of the partner's passes through.
    pub fn serves(&self, partner: PartnerId, group: &GroupId) -> bool {
        self.members.has_any(&(partner, group.clone()))
    }

    /// Does on the other side what happened on this one.
    pub fn handle_event(&mut self, cx: &mut Context<'_>, key: CallKey, event: CallEvent) {
        let Some(side) = self.sides.get_mut(key) else { return };
        let other = side.other;
        match event {
            CallEvent::Progress(response) if response.status() > 100 => {
                // Early media is not relayed: the answer goes in the 200.
                let reply = if response.sdp().is_some() {
                    Reply::new(response.status())
                } else {
                    Reply::relaying(&response)
                };
                side.answer(cx, &response, reply);
            }
            CallEvent::Progress(_) => {}
            CallEvent::Answered { response, sdp } => {
                self.timers.set(key, &mut side.deadline, None);
                let confirmed = side.partner.is_none().then_some("Confirmed");
                let reply = Reply::relaying(&response).with(|content| match &sdp {
                    Some(sdp)
                        if response.sdp().is_none() || side.claims_unheld_alias(cx, &response) =>
                    {
                        content.sdp(sdp)
                    }
                    _ => content,
                });
                side.sdp = sdp;
                side.answer(
                    cx,
                    &response,
                    reply.with(|content| content.optional_header(ANSWER_STATE, confirmed)),
                );
            }
            CallEvent::Failed(outcome) => {
                cx.sip.answer(cx.now, other, relayed(&outcome));
                self.unpair(key);
            }
            CallEvent::Offer(request)
                if self.requires_tls
                    && let Some(sdp) = request.sdp()
                    && let Err(refusal) = check_tls(side.icsi, &sdp) =>
            {
                cx.sip.answer(cx.now, key, refusal);
            }
            CallEvent::Offer(request) => side.relay_offer(cx, &self.members, key, &request),
            CallEvent::Updated(outcome) => {
                if let Some(sdp) =
                    outcome.response().filter(|_| outcome.is_success()).and_then(|ok| ok.sdp())
                {
                    side.sdp = Some(sdp);
                }
                cx.sip.answer(cx.now, other, relayed(&outcome));
            }
            CallEvent::Description(sdp) => {
                if side.sdp.as_ref() != Some(&sdp)
                    && (!self.requires_tls || check_tls(side.icsi, &sdp).is_ok())
                    && cx.sip.reinvite(cx.now, other, Content::default().sdp(&sdp))
                {
                    side.sdp = Some(sdp);
                }
            }
            CallEvent::Ended(end) => {
                let content = match &end {
                    End::HungUp(request) => side.pass_on(cx, &self.members, request),
                    End::Unacknowledged | End::Expired => {
                        Content::default().reason(408, &end.to_string())
                    }
                };
                cx.sip.hang_up(cx.now, other, content);
                self.unpair(key);
            }
        }
    }

    /// Ends the calls that have rung for too long.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(key) = self.timers.pop_due(cx.now) {
            self.end(cx, key, 408, "no answer");
        }
    }

    /// Ends every call.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        let mut keys: Vec<_> = self.sides.keys().collect();
        keys.sort();
        keys.into_iter().for_each(|key| self.end(cx, key, 503, "the server is shutting down"));
    }

    /// When a call will have rung for too long.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// How many calls pass through.
    pub fn count(&self) -> usize {
        self.sides.len().div_ceil(2)
    }

    fn check_offer(&self, request: &McRequest) -> Result<(), Reply> {
        let sdp = request.parts.get(media_type::SDP).ok_or_else(no_offer)?;
        if self.requires_tls { check_tls(request.icsi(), sdp) } else { Ok(()) }
    }

    fn check_room(&self) -> Result<(), Reply> {
        let full = || {
            Reply::new(StatusCode::ServerInternalError)
                .warning("too many calls")
                .header("Retry-After", 30)
        };
        if self.count() < MAX_RELAYS { Ok(()) } else { Err(full()) }
    }

    /// Takes the inbound call, then the outbound one.
    fn pair(
        &mut self,
        now: Instant,
        request: &McRequest,
        user: &McId,
        calls: [(CallKey, Option<PartnerId>); 2],
    ) {
        let [(inbound, caller), (outbound, callee)] = calls;
        let info = &request.info;
        let (group, named) = match caller {
            Some(_) => (caller.zip(info.calling_group_id.clone()), info.calling_user_id.as_ref()),
            None => (callee.zip(request.group()), Some(user)),
        };
        group.iter().for_each(|group| self.members.add(group, user));
        let side = |other, partner: Option<PartnerId>, sdp| Side {
            other,
            icsi: request.icsi(),
            partner,
            user: partner.is_none().then(|| user.clone()),
            group: group.clone(),
            caller: named.cloned(),
            sdp,
            deadline: None,
        };
        let offer = request.parts.get(media_type::SDP).map(|sdp| Bytes::copy_from_slice(sdp));
        let mut ringing = side(inbound, callee, None);
        self.timers.set(outbound, &mut ringing.deadline, Some(now + LONGEST_RINGING));
        self.sides.insert(inbound, side(outbound, caller, offer));
        self.sides.insert(outbound, ringing);
    }

    fn unpair(&mut self, key: CallKey) {
        if let Some(mut side) = self.sides.remove(key) {
            self.timers.set(key, &mut side.deadline, None);
            if let (Some(group), Some(user)) = (&side.group, &side.user) {
                self.members.remove(group, user);
            }
            self.unpair(side.other);
        }
    }

    fn end(&mut self, cx: &mut Context<'_>, key: CallKey, cause: u16, text: &str) {
        let Some(side) = self.sides.get(key) else { return };
        // While the callee rings, the caller is told the cause in a refusal.
        let unanswered = [(key, side.other), (side.other, key)].into_iter().find(|(callee, _)| {
            self.sides.get(*callee).is_some_and(|callee| callee.deadline.is_some())
        });
        if let Some((_, caller)) = unanswered {
            cx.sip.answer(
                cx.now,
                caller,
                Reply::new(StatusCode::TemporarilyUnavailable).warning(text),
            );
        }
        for call in [key, side.other] {
            cx.sip.hang_up(cx.now, call, Content::default().reason(cause, text));
        }
        self.unpair(key);
    }
}

impl Side {
    /// Answers the caller with what this side's peer answered. A partner's Contact is mapped.
    fn answer(&self, cx: &mut Context<'_>, response: &Response, reply: Reply) {
        let session = self
            .partner
            .and_then(|partner| RemoteSession::named_by(partner, self.icsi.service(), response));
        let contact: Option<Contact> = session.map(|session| session.contact(cx, self.icsi));
        contact.into_iter().for_each(|contact| cx.sip.set_contact(self.other, contact));
        let psi = cx.system.psis().get(self.icsi.service(), Role::Participating);
        let reply =
            reply.header("P-Asserted-Identity", format_args!("<{psi}>")).with(|content| match self
                .partner
            {
                Some(_) => content.copy_headers(response, &[ANSWER_STATE]),
                None => content,
            });
        cx.sip.answer(cx.now, self.other, reply);
    }

    /// The primary takes our word on our user's alias, so an answer under a false one loses its info.
    fn claims_unheld_alias(&self, cx: &Context<'_>, response: &Response) -> bool {
        let service = self.icsi.service();
        let info = response.parts().ok().and_then(|parts| McRequest::info_in(&parts, service).ok());
        self.user.as_ref().zip(info).is_some_and(|(user, info)| {
            info.functional_alias != cx.verified_alias(service, user, &info)
        })
    }

    /// Whether one of our users is known to be in this call's group.
    fn knows(&self, members: &Members, user: &McId) -> bool {
        self.caller.as_ref() == Some(user) || members.has(self.group.as_ref(), user)
    }

    /// Whether a body that would pass untouched names a caller for whom this side cannot speak.
    fn names_another(&self, cx: &Context<'_>, members: &Members, request: &Request) -> bool {
        if self.partner.is_none() && !request.is_direct() {
            return false;
        }
        let may_name = |named: McId| match &self.user {
            Some(user) => named == *user,
            None => !cx.is_own_user(&named) || self.knows(members, &named),
        };
        let parts = request.parts().unwrap_or_default();
        let is_true = |service: Service| {
            parts.iter().filter(|part| part.is(service.info_type())).all(|part| {
                let info = Info::parse(service, &part.body);
                info.is_ok_and(|info| info.calling_user_id.is_none_or(may_name))
            })
        };
        !(Service::ALL.into_iter().all(is_true) && McRequest::senders_in(&parts).all(may_name))
    }

    /// The headers of this side's request that go to the other side.
    fn pass_on(&self, cx: &Context<'_>, members: &Members, request: &Request) -> Content {
        let referrer = match self.partner {
            Some(_) => partner_s_referrer(cx, request, |user| self.knows(members, user)),
            None => referrer(request),
        };
        pass_on(request, referrer, Content::default())
    }

    fn relay_offer(
        &mut self,
        cx: &mut Context<'_>,
        members: &Members,
        key: CallKey,
        request: &Request,
    ) {
        let content = self.pass_on(cx, members, request).copy_body(request);
        match request.sdp() {
            _ if self.names_another(cx, members, request) => {
                let cause = "the info body is unreadable, or names another user as the caller";
                cx.sip.answer(cx.now, key, Reply::new(StatusCode::Forbidden).warning(cause));
            }
            None => cx.sip.answer(cx.now, key, no_offer()),
            Some(sdp) if cx.sip.reinvite(cx.now, self.other, content) => self.sdp = Some(sdp),
            Some(_) => {
                let busy =
                    Reply::new(StatusCode::RequestPending).warning("another offer is still open");
                cx.sip.answer(cx.now, key, busy);
            }
        }
    }
}

fn check_tls(icsi: Icsi, offer: &[u8]) -> Result<(), Reply> {
    match icsi.service() {
        Service::Mcptt => Ok(()),
        Service::Mcdata => MsrpPeer::check_tls(offer).map_err(not_acceptable),
    }
}

fn no_offer() -> Reply {
    not_acceptable("there is no SDP offer")
}
