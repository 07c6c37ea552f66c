//! The dialog with each member: inviting, joining, failing and leaving.

use std::{fmt::Display, time::Duration};

use bytes::Bytes;
use muster_bodies::{Alias, BundleChange, McId, Warning};
use muster_directory::{Right, User};
use muster_media::{Command, LegId, LegKey, MediaKind, Participant, Remote};
use muster_sip::{CallEvent, CallKey, Content, End, Request, Response, split_params};
use muster_system::{Happening, McRequest, PartnerId, Route, answer_mode, warning_in};

use super::{
    Call, Ending,
    ending::USER_RELEASE,
    roster::{Absence, Joined, Leg},
};
use crate::{backoff::Backoff, hub::Step};

/// How soon a member who was not reached is first invited again.
const FIRST_RETRY: Duration = Duration::from_secs(5);

/// How a member left.
#[derive(Debug)]
pub(super) struct Departure<'a> {
    /// A server on the way has lost the client or is shutting down.
    is_loss: bool,
    /// The client has given up on its MSRP connection.
    is_failure: bool,
    asks_release: bool,
    call_id: Option<&'a str>,
    cause: String,
}

impl<'a> Departure<'a> {
    /// That of a bundled user, from the Reason that its system reports.
    pub(super) fn with_reason(cause: u16, text: &str) -> Self {
        Self {
            is_loss: matches!(cause, 408 | 503),
            is_failure: false,
            asks_release: is_release(text),
            call_id: None,
            cause: text.replace(char::is_control, " "),
        }
    }

    fn of(end: &'a End) -> Self {
        let bye = match end {
            End::HungUp(bye) => Some(bye),
            End::Unacknowledged | End::Expired => None,
        };
        Self {
            is_loss: bye.is_none_or(|bye| has_cause(bye, &["408", "503"])),
            is_failure: bye.is_some_and(|bye| has_cause(bye, &["480"])),
            asks_release: bye.is_some_and(asks_release),
            call_id: bye.map(|bye| bye.call_id()),
            cause: end.to_string(),
        }
    }
}

impl Call {
    pub(crate) fn handle_leg_event(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        event: CallEvent,
    ) {
        match event {
            CallEvent::Progress(response) => {
                // These two come from a server on the way, whether or not the client is there.
                let unconfirmed = response.has("P-Answer-State", "Unconfirmed");
                let rings = response.status() > 100 && !unconfirmed;
                self.roster.update_leg(user, |leg| leg.has_rung |= rings);
                if let Some(setup) = &mut self.setup {
                    setup.unconfirmed |= unconfirmed;
                }
            }
            CallEvent::Answered { response, sdp } => self.handle_answer(step, user, &response, sdp),
            CallEvent::Failed(outcome) => {
                let warning = outcome.response().and_then(|it| warning_in(it, self.service()));
                self.handle_failure(step, user, outcome.status(), warning, &outcome);
            }
            CallEvent::Description(sdp) => match self.profile.read_answer(&sdp) {
                Ok(remote) => self.move_media(step, user, remote),
                Err(error) if user == self.initiator() => {
                    self.dismiss(step, user, None, &format!("unusable SDP: {error}"));
                    self.handle_initiator_gone(step);
                }
                Err(error) => self.dismiss(
                    step,
                    user,
                    Some(Absence::Failed),
                    &format!("unusable SDP: {error}"),
                ),
            },
            CallEvent::Ended(_) if self.setup.is_some() && user == self.initiator() => {
                self.release(Ending::Cancelled)
            }
            CallEvent::Ended(end) => self.handle_departure(step, user, &Departure::of(&end)),
            CallEvent::Offer(_) | CallEvent::Updated(_) => {}
        }
    }

    pub(crate) fn handle_no_answer(&mut self, step: &mut Step<'_, '_>, call: CallKey) {
        if let Some((_, user)) = step.hub.by_leg.get(&call).cloned() {
            self.stop_ringing(step, &user);
        }
    }

    pub(super) fn stop_ringing(&mut self, step: &mut Step<'_, '_>, user: &McId) {
        let absence = self.unanswered(step, user);
        self.hang_up(step, user, Some(absence), 408, "no answer");
        self.note_failure(user, true, &"no answer");
    }

    pub(super) fn handle_failure(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        status: u16,
        warning: Option<Warning>,
        cause: &dyn Display,
    ) {
        let absence = match (status, warning) {
            (486 | 600 | 603, _) | (_, Some(Warning::Declined | Warning::Deferred)) => {
                Absence::ByChoice
            }
            (408 | 480, _) => self.unanswered(step, user),
            (500 | 502..=504, _) => self.unreached(step, user),
            // Only a registered user matches. So the news of a log-off is on its way, or the user
            // is back already and a partner has nothing new to tell.
            (404, _) if self.roster.get(user).is_some_and(|it| it.matches && it.is_foreign) => {
                self.unreached(step, user)
            }
            _ => Absence::Failed,
        };
        self.drop_leg(step, user, Some(absence));
        self.note_failure(user, status == 408, cause);
    }

    pub(crate) fn handle_retry(&mut self, step: &Step<'_, '_>) {
        self.retry_deadline = None;
        self.roster.requeue(step.cx.now);
    }

    pub(super) fn free_places(&self, step: &Step<'_, '_>) -> usize {
        step.cx
            .system
            .service(self.service())
            .max_participants
            .saturating_sub(self.roster.places_taken())
    }

    /// Invites whoever should be in the call, as far as there are places.
    pub(super) fn invite_queued(&mut self, step: &mut Step<'_, '_>) {
        while self.free_places(step) > 0
            && let Some(user) = self.roster.next_in_queue().cloned()
        {
            match self.bundler_of(step, &user) {
                Some(partner) => self.invite_bundled(step, partner),
                None => self.invite(step, &user),
            }
        }
        let waiting = self.roster.queued();
        if waiting > std::mem::replace(&mut self.reported_waiting, waiting) {
            tracing::warn!(group = %self.group, call_id = &*self.call_id, waiting, "the group is full, so users wait for a free place");
            self.note(Happening::Full, None, &format_args!("users who wait: {waiting}"));
        }
    }

    /// Sends the stage-2 "leave request": BYE, or CANCEL if the leg still rings.
    pub(super) fn dismiss(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        absence: Option<Absence>,
        reason: &str,
    ) {
        let call = self.roster.leg(user).map(|leg| leg.call);
        if let Some(call) = call {
            tracing::info!(group = %self.group, call_id = step.cx.sip.call_id(call), %user, cause = reason, "removed");
            self.note(Happening::Removed, Some(user), &reason);
        }
        self.hang_up(step, user, absence, 200, reason);
    }

    pub(super) fn handle_joined(&mut self, step: &mut Step<'_, '_>, user: &McId) {
        let call_id = self.roster.leg(user).and_then(|leg| step.cx.sip.call_id(leg.call));
        tracing::debug!(group = %self.group, call_id, %user, "joined");
        self.note(Happening::Joined, Some(user), &"");
        self.had_company = true;
        self.roster.update(user, |member| member.backoff = Backoff::default());
        self.watchers.note(user);
        match &mut self.setup {
            Some(setup) => drop(setup.required.remove(user)),
            None => self.connect(step, user, false),
        }
    }

    /// Puts a leg that has answered into the media plane.
    pub(super) fn connect(&self, step: &mut Step<'_, '_>, user: &McId, implicit_request: bool) {
        let Some(Leg { id, key, joined: Some(joined), .. }) = self.roster.leg(user) else { return };
        let participant = Participant {
            user: user.clone(),
            alias: joined.alias.clone(),
            max_priority: floor_priority(step, user),
            initiator: user == self.initiator(),
            signalling_address: joined.address,
            implicit_request,
        };
        let (key, remote) = (key.clone(), joined.remote.clone());
        step.hub.media.push_back(Command::Join {
            group: self.media,
            leg: *id,
            participant,
            key,
            remote,
        });
    }

    pub(super) fn move_media(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        remote: muster_media::Remote,
    ) {
        let group = self.media;
        self.roster.update_leg(user, |leg| {
            if let Some(joined) = leg.joined.as_mut().filter(|joined| joined.remote != remote) {
                joined.remote = remote.clone();
                step.hub.media.push_back(Command::Update { group, leg: leg.id, remote });
            }
        });
    }

    /// TS 24.379 §17.4.2.1.1, and for our own users §17.3.2.1.2 as well.
    fn invite(&mut self, step: &mut Step<'_, '_>, user: &McId) {
        let (Step { cx, hub, key: group }, service) = (&mut *step, self.service());
        let (route, local) = match (Route::to(cx.system, cx.directory, service, user), &self.local)
        {
            (Ok(route), Some(local)) => (route, local),
            (unroutable, _) => {
                self.roster.take_leg(user, Some(Absence::Failed));
                return unroutable
                    .err()
                    .into_iter()
                    .for_each(|why| self.note_failure(user, false, &why));
            }
        };
        let key = LegKey::new(cx.sip.tokens());
        let sdp = self.profile.offer(local, &key);
        let mode = match route {
            Route::Local(user) => answer_mode(service, user, None),
            Route::Partner(_) => None,
        };
        let called_as = self.roster.get(user).and_then(|member| member.called_as.as_ref());
        let referrer =
            (self.profile.kind() == MediaKind::File).then(|| format!("<{}>", self.initiator()));
        let requests = self.announcement.requests(
            cx.system,
            route,
            (user, called_as),
            Some(&sdp),
            |content| {
                content
                    .optional_header("Answer-Mode", mode)
                    .optional_header("Referred-By", referrer)
            },
        );
        let call = cx.sip.invite(cx.now, self.contact.clone(), requests);
        hub.by_leg.insert(call, (*group, user.clone()));
        self.add_leg(step, user, call, key, None);
        if let Some(setup) = &mut self.setup {
            setup.unconfirmed |= mode == Some("Auto");
        }
    }

    /// Puts a member who has been sent an invitation on the roster, and starts the ring time.
    pub(super) fn add_leg(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        call: CallKey,
        key: LegKey,
        bundle: Option<PartnerId>,
    ) {
        let (id, criteria) = (LegId(step.hub.serial()), self.criteria.clone());
        if self.profile.kind() != MediaKind::Voice {
            step.hub.media.push_back(Command::Invite {
                group: self.media,
                leg: id,
                key: key.clone(),
            });
        }
        let mut leg = Leg {
            call,
            bundle,
            id,
            key,
            criteria,
            ring_deadline: None,
            has_rung: false,
            joined: None,
        };
        step.set_timer(
            leg.ring_timer(),
            &mut leg.ring_deadline,
            Some(step.cx.now + step.hub.settings.ring_time),
        );
        self.roster.put_leg(user, leg);
        let is_listed = self.roster.get(user).is_some_and(|member| member.by_hand.is_some());
        self.note(
            Happening::Invited,
            Some(user),
            &if is_listed { "listed" } else { "meets the criteria" },
        );
    }

    fn handle_answer(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        response: &Response,
        sdp: Option<Bytes>,
    ) {
        let remote = match self.profile.read_answer(&sdp.unwrap_or_default()) {
            Ok(remote) => remote,
            Err(error) => {
                let cause = format!("unusable SDP answer: {error}");
                self.hang_up(step, user, Some(Absence::Failed), 488, &cause);
                return self.note_failure(user, false, &cause);
            }
        };
        let info =
            response.parts().ok().and_then(|parts| McRequest::info_in(&parts, self.service()).ok());
        let alias = info.and_then(|info| step.cx.verified_alias(self.service(), user, &info));
        self.admit(step, user, remote, alias);
    }

    /// Takes in an invitee under the alias that it answered with, else the one it was called by.
    pub(super) fn admit(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        remote: Remote,
        alias: Option<Alias>,
    ) {
        let alias = alias.or_else(|| self.roster.get(user)?.called_as.clone());
        self.roster.update_leg(user, |leg| {
            step.set_timer(leg.ring_timer(), &mut leg.ring_deadline, None);
            leg.joined = Some(Joined {
                remote,
                alias,
                address: step
                    .cx
                    .sip
                    .peer_address(leg.call)
                    .filter(|_| step.cx.partner_of(user).is_none()),
            });
        });
        self.handle_joined(step, user);
    }

    pub(super) fn handle_departure(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        departure: &Departure<'_>,
    ) {
        let Departure { is_loss, is_failure, asks_release, call_id, cause } = departure;
        let is_loss = *is_loss || (*is_failure && self.is_conversation());
        let absence = if is_loss { self.unreached(step, user) } else { Absence::ByChoice };
        let is_initiator = user == self.initiator();
        tracing::info!(group = %self.group, call_id, %user, %cause, "left");
        self.note(Happening::Left, Some(user), cause);
        self.drop_leg(step, user, (!is_initiator).then_some(absence));
        if *asks_release && (is_initiator || step.cx.rights_of(user).has(Right::ReleaseAny)) {
            self.release(Ending::UserRequest);
        } else if is_initiator {
            self.handle_initiator_gone(step);
        }
    }

    /// A data session first delivers what has been sent, so the sender's BYE cuts nobody off.
    pub(super) fn handle_initiator_gone(&mut self, step: &mut Step<'_, '_>) {
        match self.profile.kind() {
            _ if !step.hub.settings.release.initiator_leaves => {}
            MediaKind::Voice => self.release(Ending::InitiatorLeft),
            MediaKind::Sds | MediaKind::File => {
                step.hub.media.push_back(Command::Drain { group: self.media })
            }
        }
    }

    /// Someone who let it ring is left in peace.
    fn unanswered(&mut self, step: &Step<'_, '_>, user: &McId) -> Absence {
        match self.roster.leg(user).is_some_and(|leg| leg.has_rung) {
            true => Absence::Failed,
            false => self.unreached(step, user),
        }
    }

    pub(super) fn unreached(&mut self, step: &Step<'_, '_>, user: &McId) -> Absence {
        let wait = self.roster.update(user, |member| member.backoff.next(FIRST_RETRY));
        Absence::Unreached(step.cx.now + wait)
    }

    /// Forgets a member's leg and ends it with this Reason.
    fn hang_up(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        absence: Option<Absence>,
        cause: u16,
        text: &str,
    ) {
        let bundled = self.roster.leg(user).and_then(|leg| Some((leg.bundle?, leg.key.number())));
        let Some(call) = self.drop_leg(step, user, absence) else { return };
        match bundled.and_then(|(partner, leg)| Some((self.bundles.get_mut(&partner)?, leg))) {
            Some((bundle, leg)) => {
                bundle.trunk.push(BundleChange::Remove { leg, cause, text: text.into() })
            }
            None if step.hub.answering == Some(call) => {
                step.hub.goodbyes.push_back((call, Content::default().reason(cause, text)))
            }
            None => step.cx.sip.hang_up(step.cx.now, call, Content::default().reason(cause, text)),
        }
    }

    /// Forgets a member's leg, and returns the dialog that it was.
    pub(super) fn drop_leg(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        absence: Option<Absence>,
    ) -> Option<CallKey> {
        let mut leg = self.roster.take_leg(user, absence)?;
        step.set_timer(leg.ring_timer(), &mut leg.ring_deadline, None);
        match leg.bundle.and_then(|partner| self.bundles.get_mut(&partner)) {
            Some(bundle) => drop(bundle.users.remove(&leg.key.number())),
            None => drop(step.hub.by_leg.remove(&leg.call)),
        }
        step.hub.media.push_back(Command::Leave { group: self.media, leg: leg.id });
        if leg.joined.is_some() {
            self.watchers.note(user);
            self.had_departure = true;
        }
        Some(leg.call)
    }

    fn note_failure(&mut self, user: &McId, timed_out: bool, cause: &dyn Display) {
        tracing::info!(group = %self.group, call_id = &*self.call_id, %user, %cause, "did not join");
        self.note(Happening::DidNotJoin, Some(user), cause);
        if let Some(setup) = &mut self.setup {
            setup.note_failure(timed_out, format!("{user}: {cause}"));
        }
    }
}

/// A partner's user has the lowest.
pub(super) fn floor_priority(step: &Step<'_, '_>, user: &McId) -> u8 {
    step.cx.directory.user(user).map_or(0, User::floor_priority)
}

fn has_cause(bye: &Request, causes: &[&str]) -> bool {
    bye.list("Reason").map(split_params).any(|(protocol, params)| {
        protocol.eq_ignore_ascii_case("SIP")
            && params.get("cause").is_some_and(|cause| causes.contains(&cause))
    })
}

fn asks_release(bye: &Request) -> bool {
    let text = |reason| split_params(reason).1.text("text");
    bye.list("Reason").filter_map(text).any(|text| is_release(&text))
}

fn is_release(text: &str) -> bool {
    text.trim().eq_ignore_ascii_case(USER_RELEASE)
}
