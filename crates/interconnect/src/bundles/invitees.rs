//! The dialog with each user of a bundle, and what the primary is told of it.

use muster_bodies::{Abilities, Alias, BundleChange, McId, Service, media_type};
use muster_media::{AnswerOptions, Command, LegId, LegKey, Participant, Remote};
use muster_sip::{
    CallEvent, CallKey, Content, End, Method, Reply, Request, Response, StatusCode, split_params,
};
use muster_system::{Context, McRequest, Route, answer_mode, not_acceptable, parts_of, warning_in};

use super::{Shared, bundle::Bundle};
use crate::forwarding::{partner_s_referrer, pass_on};

const SERVICE: Service = Service::Mcptt;

#[derive(Debug)]
pub(super) struct Invitee {
    pub(super) call: CallKey,
    pub(super) is_automatic: bool,
    user: McId,
    key: LegKey,
    /// The criteria in its invitation, which a refresh may repeat.
    criteria: Option<String>,
    has_rung: bool,
    /// What the primary was last told; present once the user has answered.
    abilities: Option<Abilities>,
}

impl Invitee {
    pub(super) fn has_joined(&self) -> bool {
        self.abilities.is_some()
    }
}

impl Bundle {
    pub(super) fn invite(
        &mut self,
        cx: &mut Context<'_>,
        shared: &mut Shared,
        leg: u32,
        user: McId,
        alias: Option<Alias>,
    ) {
        if self.invitees.contains_key(&leg) {
            return;
        }
        self.request.info.request_uri = Some(user.clone());
        self.request.info.called_functional_alias = alias;
        match self.call_user(cx) {
            Ok(invitee) => {
                shared.by_call.insert(invitee.call, (self.key, Some(leg)));
                self.users.insert(user);
                self.invitees.insert(leg, invitee);
            }
            Err(refusal) => {
                let status = refusal.status();
                let text = format!("{status} (refused by the user's own system)");
                self.trunk.push(BundleChange::Failed { leg, status, warning: None, text });
            }
        }
    }

    pub(super) fn handle_user_event(
        &mut self,
        cx: &mut Context<'_>,
        shared: &mut Shared,
        leg: u32,
        event: CallEvent,
    ) {
        let Some(invitee) = self.invitees.get_mut(&leg) else { return };
        let call = invitee.call;
        match event {
            CallEvent::Progress(response) => {
                let rings =
                    response.status() > 100 && !response.has("P-Answer-State", "Unconfirmed");
                if rings && !std::mem::replace(&mut invitee.has_rung, true) {
                    self.trunk.push(BundleChange::Ringing { leg });
                }
            }
            CallEvent::Answered { response, sdp } => {
                match self.profile.read_answer(&sdp.unwrap_or_default()) {
                    Ok(remote) => self.join(cx, shared, leg, &response, remote),
                    Err(error) => {
                        self.reject(cx, shared, leg, format!("unusable SDP answer: {error}"))
                    }
                }
            }
            CallEvent::Description(sdp) => match self.profile.read_answer(&sdp) {
                Ok(remote) => self.move_media(shared, leg, remote),
                Err(error) => self.reject(cx, shared, leg, format!("unusable SDP: {error}")),
            },
            CallEvent::Failed(outcome) => {
                let warning =
                    outcome.response().and_then(|it| warning_in(it, SERVICE)?.code(SERVICE));
                let (status, text) = (outcome.status(), outcome.to_string());
                self.forget(shared, leg);
                self.trunk.push(BundleChange::Failed { leg, status, warning, text });
            }
            CallEvent::Offer(request) => {
                let reply = self.handle_offer(shared, leg, &request);
                cx.sip.answer(cx.now, call, reply.unwrap_or_else(|refusal| refusal));
            }
            CallEvent::Ended(end) => {
                let (cause, text) = reason_of(&end);
                self.forget(shared, leg);
                self.trunk.push(BundleChange::Left { leg, cause, text });
            }
            CallEvent::Updated(_) => {}
        }
    }

    /// Forgets a leg, and returns the dialog that it was.
    pub(super) fn forget(&mut self, shared: &mut Shared, leg: u32) -> Option<CallKey> {
        let invitee = self.invitees.remove(&leg)?;
        self.users.remove(&invitee.user);
        shared.by_call.remove(&invitee.call);
        shared.media.push_back(Command::Leave { group: self.key, leg: LegId(leg.into()) });
        Some(invitee.call)
    }

    /// Checks and invites the user that the request now names, as if it were for that user alone.
    fn call_user(&self, cx: &mut Context<'_>) -> Result<Invitee, Reply> {
        let request = &self.request;
        let user = cx.addressee(request, self.partner, false)?;
        let route = Route::to(cx.system, cx.directory, SERVICE, &user)
            .map_err(|why| why.refusal(SERVICE, &user))?;
        // One leg for each user is what bounds a bundle.
        let local = self.local.filter(|_| !self.users.contains(&user));
        let local = local.ok_or_else(|| Reply::new(StatusCode::LoopDetected))?;

        let (invite, key) = (&request.incoming.request, LegKey::new(cx.sip.tokens()));
        let mode = cx.directory.user(&user).and_then(|it| answer_mode(SERVICE, it, Some(invite)));
        let (sdp, info) = (self.profile.offer(&local, &key), request.info.write(SERVICE));
        let replaced = [media_type::SDP, SERVICE.info_type(), media_type::BUNDLE];
        let others = request.parts.iter().filter(|part| !replaced.iter().any(|kind| part.is(kind)));
        let mut parts = vec![(media_type::SDP, &sdp[..]), (SERVICE.info_type(), &info[..])];
        parts.extend(others.map(|part| (&*part.media_type, &part.body[..])));
        let referrer = partner_s_referrer(cx, invite, |named| {
            self.users.contains(named) || request.info.calling_user_id.as_ref() == Some(named)
        });
        let requests = route.requests(cx.system, request.icsi(), self.hops, |content| {
            pass_on(invite, referrer, content).optional_header("Answer-Mode", mode).parts(&parts)
        });
        Ok(Invitee {
            call: cx.sip.invite(cx.now, self.contact.clone(), requests),
            is_automatic: mode == Some("Auto"),
            user,
            key,
            criteria: request.info.criteria.clone(),
            has_rung: false,
            abilities: None,
        })
    }

    fn join(
        &mut self,
        cx: &Context<'_>,
        shared: &mut Shared,
        leg: u32,
        response: &Response,
        remote: Remote,
    ) {
        let Some(invitee) = self.invitees.get_mut(&leg) else { return };
        let info = response.parts().ok().and_then(|parts| McRequest::info_in(&parts, SERVICE).ok());
        let alias = info.and_then(|info| cx.verified_alias(SERVICE, &invitee.user, &info));
        let abilities = *invitee.abilities.insert(remote.abilities());
        self.trunk.push(BundleChange::Joined { leg, alias, abilities });
        let participant = Participant {
            user: invitee.user.clone(),
            alias: None,
            max_priority: 0,
            initiator: false,
            signalling_address: cx.sip.peer_address(invitee.call),
            implicit_request: false,
        };
        let (group, leg, key) = (self.key, LegId(leg.into()), invitee.key.clone());
        shared.media.push_back(Command::Join { group, leg, participant, key, remote });
    }

    fn reject(&mut self, cx: &mut Context<'_>, shared: &mut Shared, leg: u32, text: String) {
        if let Some(call) = self.forget(shared, leg) {
            cx.sip.hang_up(cx.now, call, Content::default().reason(488, &text));
            self.trunk.push(BundleChange::Failed { leg, status: 488, warning: None, text });
        }
    }

    fn move_media(&mut self, shared: &mut Shared, leg: u32, remote: Remote) {
        let Some(invitee) = self.invitees.get_mut(&leg) else { return };
        let abilities = remote.abilities();
        if invitee.abilities.replace(abilities) != Some(abilities) {
            self.trunk.push(BundleChange::Changed { leg, abilities });
        }
        shared.media.push_back(Command::Update { group: self.key, leg: LegId(leg.into()), remote });
    }

    /// A user's re-INVITE or UPDATE may move its media, and change nothing of the group.
    fn handle_offer(
        &mut self,
        shared: &mut Shared,
        leg: u32,
        request: &Request,
    ) -> Result<Reply, Reply> {
        let gone = || Reply::new(StatusCode::CallTransactionDoesNotExist);
        let (invitee, local) = self.invitees.get_mut(&leg).zip(self.local).ok_or_else(gone)?;
        let parts = parts_of(request)?;
        let (asked, current) = (McRequest::info_in(&parts, SERVICE)?, &self.request.info);
        let differs = |asked: Option<bool>, now: Option<bool>| {
            asked.is_some_and(|asked| asked != now.unwrap_or(false))
        };
        if parts.get(media_type::RESOURCE_LISTS).is_some()
            || ![&None, &invitee.criteria, &current.criteria].contains(&&asked.criteria)
            || differs(asked.emergency, current.emergency)
            || differs(asked.imminent_peril, current.imminent_peril)
        {
            return Err(Reply::new(StatusCode::Forbidden)
                .warning("a user invited in a bundle must rejoin the group to modify it"));
        }
        let ok = Reply::new(StatusCode::OK);
        let Some(offer) = parts.get(media_type::SDP) else {
            let sdp = self.profile.offer(&local, &invitee.key);
            let is_invite = request.method() == Method::INVITE;
            return Ok(if is_invite { ok.with(|content| content.sdp(&sdp)) } else { ok });
        };
        let remote = self.profile.read_offer(offer).map_err(not_acceptable)?;
        let sdp = self.profile.answer(&local, &mut invitee.key, &remote, AnswerOptions::default());
        self.move_media(shared, leg, remote);
        Ok(ok.with(|content| content.sdp(&sdp)))
    }
}

/// The SIP cause and the text with which a user's dialog ended.
fn reason_of(end: &End) -> (u16, String) {
    let End::HungUp(bye) = end else { return (408, end.to_string()) };
    let reasons = || bye.list("Reason").map(split_params);
    let mut of_sip = reasons().filter(|(protocol, _)| protocol.eq_ignore_ascii_case("SIP"));
    let cause = of_sip.find_map(|(_, params)| params.get("cause")?.parse().ok());
    let text = reasons().find_map(|(_, params)| Some(params.text("text")?.to_string()));
    (cause.unwrap_or(200), text.unwrap_or_else(|| end.to_string()))
}
