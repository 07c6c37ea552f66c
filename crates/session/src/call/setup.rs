//! Those who call in: the initiator, who waits for the invitees, and members who rejoin.

use std::collections::BTreeSet;

use muster_bodies::{Info, McId, Warning, media_type};
use muster_media::{AnswerOptions, LegId, LegKey, Remote};
use muster_sip::{Reply, StatusCode};
use muster_system::{Happening, McRequest, Role, warn};

use super::{
    Call, Ending,
    roster::{Joined, Leg},
};
use crate::{
    MissingRequired,
    hub::{Step, Timer},
    matching::Matching,
};

/// A user who has sent us an INVITE.
#[derive(Debug)]
pub(crate) struct Caller<'a> {
    pub(crate) user: &'a McId,
    pub(crate) request: &'a McRequest,
    pub(crate) remote: Remote,
}

/// What is known until the initiator is answered.
#[derive(Debug)]
pub(super) struct Setup {
    pub(super) leg: Leg,
    /// Those who must acknowledge before the group proceeds, and have not yet.
    pub(super) required: BTreeSet<McId>,
    returned: bool,
    /// Whether an invitee is expected to answer automatically.
    pub(super) unconfirmed: bool,
    /// Whether every failure so far was a time-out, and the last of them.
    failure: Option<(bool, String)>,
}

impl Setup {
    pub(super) fn new(leg: Leg, required: BTreeSet<McId>) -> Self {
        Self { leg, required, returned: false, unconfirmed: false, failure: None }
    }

    pub(super) fn note_failure(&mut self, timed_out: bool, cause: String) {
        let only_time_outs = self.failure.as_ref().is_none_or(|(earlier, _)| *earlier);
        self.failure = Some((timed_out && only_time_outs, cause));
    }
}

impl Call {
    /// A member's INVITE to the session identity (TS 24.379 §17.4.4.1.1). It replaces any leg
    /// that the user has, since the client behind that one may be gone.
    pub(crate) fn rejoin(
        &mut self,
        step: &mut Step<'_, '_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let remote = crate::requests::read_sdp(request, |sdp| self.profile.read_offer(sdp))?;
        let member = self.roster.get(user).filter(|member| member.belongs());
        let member = member.ok_or_else(|| {
            request.refuse(
                Warning::NotAllowedToParticipate,
                format_args!("{user} is no member of this group"),
            )
        })?;
        let is_initiator = user == self.initiator();
        if self.local.is_none() || (is_initiator && self.setup.is_some()) {
            let starting = Reply::new(StatusCode::ServerInternalError)
                .warning("the call is still being set up");
            return Err(starting.header("Retry-After", 1));
        }
        if member.leg().is_none() && !is_initiator && self.free_places(step) == 0 {
            return Err(request.refuse(Warning::TooManyParticipants, "the group is full"));
        }
        if member.leg().is_some() {
            self.dismiss(step, user, None, "replaced by a new call from the same user");
        }
        let leg = self.take_caller(step, Caller { user, request, remote });
        self.roster.update(user, |member| member.absence.take_if(|_| !is_initiator));
        self.answer_caller(step, user, leg, false, |reply, _| match request.info.on_alert_group {
            true => warn(reply, request.service, Warning::SessionExists),
            false => reply,
        });
        self.handle_joined(step, user);
        Ok(())
    }

    pub(super) fn take_caller(
        &self,
        step: &mut Step<'_, '_>,
        Caller { user, request, remote }: Caller<'_>,
    ) -> Leg {
        let call = step.cx.sip.take_call(step.cx.now, &request.incoming, self.contact.clone());
        step.hub.by_leg.insert(call, (step.key, user.clone()));
        let is_direct =
            request.incoming.request.list("Via").count() == 1 && step.cx.partner_of(user).is_none();
        let alias = step.cx.verified_alias(request.service, user, &request.info);
        Leg {
            call,
            bundle: None,
            id: LegId(step.hub.serial()),
            key: LegKey::new(step.cx.sip.tokens()),
            criteria: request
                .info
                .criteria
                .as_deref()
                .map(Into::into)
                .or_else(|| self.criteria.clone()),
            ring_deadline: None,
            has_rung: false,
            joined: Some(Joined {
                remote,
                alias,
                address: is_direct.then_some(request.incoming.flow.remote.ip()),
            }),
        }
    }

    /// Answers the initiator as soon as the group can proceed, or says why it never will.
    pub(super) fn advance_setup(
        &mut self,
        step: &mut Step<'_, '_>,
        matching: &Matching,
    ) -> Option<Ending> {
        let (settings, roster) = (&step.hub.settings, &self.roster);
        let setup = self.setup.as_mut()?;
        let open = matching.awaits_partners();
        if roster.joined() + roster.ringing() == 0 && !open {
            return Some(match (setup.failure.take(), matching.nobody(step.cx)) {
                (Some((timed_out, last)), _) => Ending::AllFailed { timed_out, last },
                (None, Some(cause)) => {
                    Ending::Undetermined(Warning::CannotDetermineParticipants, cause)
                }
                (None, None) => Ending::Undetermined(
                    Warning::CannotDetermineCalledParty,
                    "nobody holds a listed alias".into(),
                ),
            });
        }
        let may_come =
            |user: &McId| roster.leg(user).is_some() || (open && roster.get(user).is_none());
        let abandon = settings.missing_required == MissingRequired::Abandon;
        if abandon && !setup.required.iter().all(may_come) {
            return Some(Ending::RequiredMissing(
                setup.required.iter().filter(|user| !may_come(user)).cloned().collect(),
            ));
        }
        let has_audience = roster.joined() > 0
            || (settings.early_answer && setup.unconfirmed && roster.ringing() > 0);
        let proceeds = has_audience && !setup.required.iter().any(may_come);

        if settings.request_return && !std::mem::replace(&mut setup.returned, true) {
            let (call, service) = (setup.leg.call, self.service());
            let info = self.announcement.receipt().write(service);
            let reply = Reply::new(StatusCode::SessionProgress)
                .with(|content| content.parts(&[(service.info_type(), &info)]));
            step.cx.sip.answer(step.cx.now, call, self.warn_of_overflow(step, reply));
        }
        if proceeds {
            self.proceed(step);
        }
        None
    }

    fn proceed(&mut self, step: &mut Step<'_, '_>) {
        let Some(Setup { leg, required, .. }) = self.setup.take().map(|setup| *setup) else {
            return;
        };
        let early: Vec<McId> = self
            .roster
            .legs()
            .filter(|(_, leg)| leg.joined.is_some())
            .map(|(user, _)| user.clone())
            .collect();
        let initiator = self.initiator().clone();
        self.answer_caller(step, &initiator, leg, true, |reply, info| {
            info.non_acknowledged = required.into_iter().collect();
            reply.with(|content| {
                content.optional_header("P-Answer-State", early.is_empty().then_some("Unconfirmed"))
            })
        });
        // Until now nobody was in the media plane, so nobody could talk before the group proceeded.
        self.connect(step, &initiator, true);
        early.iter().for_each(|user| self.connect(step, user, false));
        self.watchers.note(&initiator);
        self.note(Happening::Joined, Some(&initiator), &"");
        let deadline =
            step.hub.settings.release.max_duration.map(|duration| step.cx.now + duration);
        step.set_timer(Timer::MaxDuration, &mut self.deadline, deadline);
    }

    /// Sends a caller its 200, and puts its leg on the roster.
    fn answer_caller(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        mut leg: Leg,
        accept_implicit_request: bool,
        amend: impl FnOnce(Reply, &mut Info) -> Reply,
    ) {
        let (Some(local), Some(joined)) = (&self.local, &leg.joined) else { return };
        let options = AnswerOptions {
            max_priority: super::legs::floor_priority(step, user),
            accept_implicit_request,
        };
        let sdp = self.profile.answer(local, &mut leg.key, &joined.remote, options);
        let (service, mut info) = (self.service(), self.announcement.receipt());
        let psi = step.cx.system.psis().get(
            service,
            if step.cx.partner_of(user).is_some() {
                Role::Controlling
            } else {
                Role::Participating
            },
        );
        let reply = amend(Reply::new(StatusCode::OK), &mut info)
            .header("P-Asserted-Identity", format_args!("<{psi}>"))
            .with(|content| {
                content
                    .parts(&[(media_type::SDP, &sdp), (service.info_type(), &info.write(service))])
            });
        step.cx.sip.answer(step.cx.now, leg.call, self.warn_of_overflow(step, reply));
        self.roster.put_leg(user, leg);
    }

    /// Tells an initiator or modifier that the criteria match more users than there are places.
    pub(crate) fn warn_of_overflow(&self, step: &Step<'_, '_>, reply: Reply) -> Reply {
        match self.roster.queued().saturating_sub(self.free_places(step)) {
            0 => reply,
            waiting => warn(reply, self.service(), Warning::TooManyParticipants)
                .warning(format_args!("users who wait for a free place: {waiting}")),
        }
    }
}
