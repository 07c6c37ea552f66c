//! One bundled call, and its dialog with the primary.

use std::{
    collections::{BTreeMap, HashSet},
    time::{Duration, Instant},
};

use muster_bodies::{BundleChange, Kind, McId, Service, Warning, media_type};
use muster_media::{
    AnswerOptions, Command, Event, GroupKey, LegKey, Local, MediaKind, Profile, Remote, Settings,
};
use muster_sip::{CallEvent, CallKey, Contact, Content, End, Reply, StatusCode};
use muster_system::{Context, McRequest, PartnerId, Role, Trunk, not_acceptable};

use super::{Shared, invitees::Invitee};
use crate::{
    RemoteSession,
    forwarding::{own_contact, partner_s_referrer, pass_on},
};

/// How long the answer waits for users who have not answered. It cannot wait for all: until it is
/// sent, nobody is in the call and the primary can change nothing.
const ANSWER_WAIT: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Bundle {
    pub(super) key: GroupKey,
    pub(super) partner: PartnerId,
    /// The primary's INVITE, whose info body is amended for each user.
    pub(super) request: McRequest,
    pub(super) hops: u8,
    /// Our Contact towards the users.
    pub(super) contact: Contact,
    pub(super) profile: Profile,
    pub(super) local: Option<Local>,
    pub(super) invitees: BTreeMap<u32, Invitee>,
    pub(super) users: HashSet<McId>,
    pub(super) trunk: Trunk,
    pub(super) deadline: Option<Instant>,
    call: CallKey,
    /// Present until the primary has been answered.
    setup: Option<Setup>,
    /// What the users are told, once the bundle is to end.
    goodbye: Option<Content>,
}

#[derive(Debug)]
struct Setup {
    key: LegKey,
    offer: Remote,
    /// The first changes, until there are media ports to offer.
    changes: Vec<BundleChange>,
    answer_by: Instant,
}

impl Bundle {
    pub(super) fn start(
        cx: &mut Context<'_>,
        shared: &mut Shared,
        key: GroupKey,
        request: &McRequest,
        partner: PartnerId,
        settings: &Settings,
    ) -> Result<Self, Reply> {
        let is_call =
            request.service == Service::Mcptt && request.info.kind == Some(Kind::AdhocCall);
        if !is_call || !cx.system.partner(partner).policy.bundle {
            return Err(Reply::new(StatusCode::UnsupportedMediaType)
                .warning("a bundled invitation is not agreed for this system and service"));
        }
        let session = RemoteSession::inviting(request, partner)?;
        cx.check_support(request)?;
        let (hops, changes) = (request.hops_left()?, Trunk::changes_in(&request.parts)?);
        let changes = changes.filter(|changes| !changes.is_empty()).ok_or_else(|| {
            request.refuse(Warning::CannotDetermineCalledParty, "no recipient is named")
        })?;
        let sdp = request.require(media_type::SDP)?;
        let (profile, offer) =
            Profile::from_offer(MediaKind::Voice, sdp, settings).map_err(not_acceptable)?;

        let call = cx.sip.take_call(cx.now, &request.incoming, own_contact(request.icsi()));
        let setup = Setup {
            key: LegKey::new(cx.sip.tokens()),
            offer,
            changes,
            answer_by: cx.now + ANSWER_WAIT,
        };
        shared.by_call.insert(call, (key, None));
        shared.media.push_back(Command::OpenRelay {
            group: key,
            profile: profile.clone(),
            key: setup.key.clone(),
            trunk: setup.offer.clone(),
        });
        Ok(Self {
            key,
            partner,
            request: request.clone(),
            hops,
            contact: session.contact(cx, request.icsi()),
            profile,
            local: None,
            invitees: BTreeMap::new(),
            users: HashSet::new(),
            trunk: Trunk::default(),
            deadline: None,
            call,
            setup: Some(setup),
            goodbye: None,
        })
    }

    pub(super) fn handle_media(
        &mut self,
        cx: &mut Context<'_>,
        shared: &mut Shared,
        event: &Event,
    ) {
        match (event, &mut self.setup) {
            (Event::Opened { local, .. }, Some(setup)) => {
                self.local = Some(*local);
                let changes = std::mem::take(&mut setup.changes);
                self.apply(cx, shared, changes);
                if self.invitees.values().any(|invitee| invitee.is_automatic) {
                    let progress = Reply::new(StatusCode::SessionProgress);
                    cx.sip.answer(
                        cx.now,
                        self.call,
                        progress.header("P-Answer-State", "Unconfirmed"),
                    );
                }
            }
            (Event::Refused { reason, .. }, _) => self.give_up(cx, &reason.to_string()),
            _ => {}
        }
    }

    pub(super) fn handle_trunk_event(
        &mut self,
        cx: &mut Context<'_>,
        shared: &mut Shared,
        event: CallEvent,
    ) {
        match event {
            CallEvent::Offer(request) => {
                let changes = self.trunk.handle_offer(cx, self.call, &request);
                self.apply(cx, shared, changes);
            }
            CallEvent::Updated(outcome) => match self.trunk.handle_outcome(cx, &outcome) {
                Ok(changes) => self.apply(cx, shared, changes),
                Err(error) => self.give_up(cx, &error.to_string()),
            },
            CallEvent::Ended(End::HungUp(request)) => {
                let referrer = partner_s_referrer(cx, &request, |it| self.users.contains(it));
                self.goodbye = Some(pass_on(&request, referrer, Content::default()));
            }
            CallEvent::Ended(end) => {
                self.goodbye = Some(Content::default().reason(408, &end.to_string()));
            }
            _ => {}
        }
    }

    /// Ends the bundle for a cause of our own, after which the primary may invite again.
    pub(super) fn give_up(&mut self, cx: &mut Context<'_>, cause: &str) {
        let goodbye = Content::default().reason(503, cause);
        if self.setup.is_some() {
            cx.sip.answer(
                cx.now,
                self.call,
                Reply::new(StatusCode::ServerInternalError).warning(cause),
            );
        }
        cx.sip.hang_up(cx.now, self.call, goodbye.clone());
        self.goodbye = Some(goodbye);
    }

    /// Tells the primary what is due. Returns whether the bundle lives on.
    pub(super) fn settle(&mut self, cx: &mut Context<'_>, shared: &mut Shared) -> bool {
        let mut deadline = None;
        if self.goodbye.is_none() {
            self.answer_if_due(cx);
            match self.trunk.flush(cx, self.call) {
                Ok(retry) => {
                    let awaited = self.local.and(self.setup.as_ref());
                    deadline = awaited.map(|setup| setup.answer_by).or(retry);
                }
                Err(error) => self.give_up(cx, &error.to_string()),
            }
        }
        shared.timers.set(self.key, &mut self.deadline, deadline);
        let Some(goodbye) = &self.goodbye else { return true };
        for invitee in self.invitees.values() {
            shared.by_call.remove(&invitee.call);
            cx.sip.hang_up(cx.now, invitee.call, goodbye.clone());
        }
        shared.by_call.remove(&self.call);
        shared.media.push_back(Command::Close { group: self.key });
        false
    }

    fn apply(&mut self, cx: &mut Context<'_>, shared: &mut Shared, changes: Vec<BundleChange>) {
        for change in changes {
            match change {
                BundleChange::Invite { leg, user, alias } => {
                    self.invite(cx, shared, leg, user, alias)
                }
                BundleChange::Remove { leg, cause, text } => {
                    if let Some(call) = self.forget(shared, leg) {
                        cx.sip.hang_up(cx.now, call, Content::default().reason(cause, &text));
                    }
                }
                BundleChange::Criteria(criteria) => self.request.info.criteria = Some(criteria),
                _ => {}
            }
        }
    }

    fn answer_if_due(&mut self, cx: &mut Context<'_>) {
        let Some(local) = self.local else { return };
        let is_due = |setup: &mut Setup| {
            setup.answer_by <= cx.now || self.invitees.values().all(Invitee::has_joined)
        };
        let Some(Setup { mut key, offer, .. }) = self.setup.take_if(is_due) else { return };
        let results = self.trunk.take_body();
        let results = (media_type::BUNDLE, &results[..]);
        let reply = if self.invitees.is_empty() && self.trunk.is_idle() {
            self.goodbye = Some(Content::default());
            let refusal =
                Reply::new(StatusCode::TemporarilyUnavailable).warning("no invitee joined");
            refusal.with(|content| content.parts(&[results]))
        } else {
            let sdp = self.profile.answer(&local, &mut key, &offer, AnswerOptions::default());
            let psi = cx.system.psis().get(Service::Mcptt, Role::Participating);
            self.trunk.establish(sdp.clone(), false);
            Reply::new(StatusCode::OK)
                .header("P-Asserted-Identity", format_args!("<{psi}>"))
                .with(|content| content.parts(&[(media_type::SDP, &sdp), results]))
        };
        cx.sip.answer(cx.now, self.call, reply);
    }
}
