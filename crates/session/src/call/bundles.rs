//! The users of a partner who share one dialog. Each is an ordinary leg of the roster and of the
//! media plane; only what is said to it and heard of it goes through the [`Trunk`].

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use bytes::Bytes;
use muster_bodies::{BundleChange, McId, Warning, media_type};
use muster_media::{LegKey, MediaKind, Remote};
use muster_sip::{CallEvent, CallKey, Content, Outcome, Response};
use muster_system::{OutOfStep, PartnerId, Route, Trunk};

use super::{Call, legs::Departure};
use crate::hub::{Step, Timer};

#[derive(Debug)]
pub(super) struct Bundle {
    call: CallKey,
    pub(super) trunk: Trunk,
    offer: Bytes,
    /// The partner's media, once it has answered.
    remote: Option<Remote>,
    /// By the number of the leg. The partner can speak of nobody else.
    pub(super) users: BTreeMap<u32, McId>,
    /// The criteria that the partner was last told.
    criteria: Option<Arc<str>>,
    deadline: Option<Instant>,
}

impl Call {
    /// The partner in whose bundle `user` is to be invited, if any.
    pub(super) fn bundler_of(&self, step: &Step<'_, '_>, user: &McId) -> Option<PartnerId> {
        step.cx.partner_of(user).filter(|id| {
            let partner = step.cx.system.partner(*id);
            partner.policy.bundle
                && partner.shares(self.service())
                && self.profile.kind() == MediaKind::Voice
                && !self.unbundled.contains(id)
        })
    }

    /// Invites all of a partner's users who are due a place.
    pub(super) fn invite_bundled(&mut self, step: &mut Step<'_, '_>, partner: PartnerId) {
        let due = self.roster.queue().take(self.free_places(step));
        let due = due.filter(|user| step.cx.partner_of(user) == Some(partner));
        let due = Vec::from_iter(due.cloned());
        let mut bundle = self.bundles.remove(&partner).unwrap_or_else(|| self.new_bundle(step));
        if bundle.criteria != self.criteria {
            bundle.criteria = self.criteria.clone();
            let criteria = self.criteria.iter().map(|it| BundleChange::Criteria(it.to_string()));
            criteria.for_each(|change| bundle.trunk.push(change));
        }
        let mut legs = Vec::new();
        for user in due {
            let mut key = LegKey::new(step.cx.sip.tokens());
            while bundle.users.contains_key(&key.number()) {
                key = LegKey::new(step.cx.sip.tokens());
            }
            let alias = self.roster.get(&user).and_then(|member| member.called_as.clone());
            bundle.users.insert(key.number(), user.clone());
            bundle.trunk.push(BundleChange::Invite {
                leg: key.number(),
                user: user.clone(),
                alias,
            });
            legs.push((user, key));
        }
        if !step.hub.by_trunk.contains_key(&bundle.call) {
            bundle.call = self.call_partner(step, partner, &mut bundle);
            step.hub.by_trunk.insert(bundle.call, (step.key, partner));
        }
        for (user, key) in legs {
            self.add_leg(step, &user, bundle.call, key, Some(partner));
        }
        self.bundles.insert(partner, bundle);
    }

    pub(crate) fn handle_trunk_event(
        &mut self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        event: CallEvent,
    ) {
        let Some(bundle) = self.bundles.get_mut(&partner) else { return };
        match event {
            CallEvent::Progress(response) => {
                if let Some(setup) = &mut self.setup {
                    setup.unconfirmed |= response.has("P-Answer-State", "Unconfirmed");
                }
            }
            CallEvent::Answered { response, sdp } => {
                match (self.profile.read_answer(&sdp.unwrap_or_default()), results_in(&response)) {
                    (Ok(remote), Some(results)) => {
                        bundle.remote = Some(remote);
                        bundle.trunk.establish(bundle.offer.clone(), true);
                        self.apply_results(step, partner, results);
                    }
                    _ => self.unbundle(step, partner, "the answer is not that to a bundle"),
                }
            }
            CallEvent::Failed(outcome) => self.handle_refusal(step, partner, &outcome),
            CallEvent::Offer(request) => {
                let results = bundle.trunk.handle_offer(step.cx, bundle.call, &request);
                self.apply_results(step, partner, results);
            }
            CallEvent::Updated(outcome) => match bundle.trunk.handle_outcome(step.cx, &outcome) {
                Ok(results) => self.apply_results(step, partner, results),
                Err(error) => self.lose_bundle(step, partner, &error.to_string()),
            },
            CallEvent::Ended(end) => {
                self.lose_bundle(step, partner, &format!("the user's own system: {end}"))
            }
            CallEvent::Description(_) => {}
        }
    }

    pub(crate) fn handle_bundled_no_answer(
        &mut self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        leg: u32,
    ) {
        if let Some(user) = self.bundled_user(partner, leg) {
            self.stop_ringing(step, &user);
        }
    }

    /// Sends each partner its changes, and ends the dialogs that nobody is left in.
    pub(super) fn flush_bundles(&mut self, step: &mut Step<'_, '_>) -> Result<(), OutOfStep> {
        for partner in Vec::from_iter(self.bundles.keys().copied()) {
            let Some(bundle) = self.bundles.get_mut(&partner) else { continue };
            if bundle.users.is_empty() && (bundle.trunk.is_idle() || !bundle.trunk.is_established())
            {
                let (cause, text) = match bundle.trunk.waiting().next_back() {
                    Some(BundleChange::Remove { cause, text, .. }) => (*cause, text.clone()),
                    _ => (200, "no user is left in the bundle".into()),
                };
                self.end_bundle(step, partner, cause, &text);
                continue;
            }
            match bundle.trunk.flush(step.cx, bundle.call) {
                Ok(retry) => step.set_timer(Timer::Trunk(partner), &mut bundle.deadline, retry),
                Err(error) => {
                    self.lose_bundle(step, partner, &error.to_string());
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// One BYE releases all of a partner's users.
    pub(super) fn close_bundles(&mut self, step: &mut Step<'_, '_>, goodbye: &Content) {
        while let Some(bundle) =
            self.bundles.keys().next().copied().and_then(|partner| self.take_bundle(step, partner))
        {
            step.hub.goodbyes.push_back((bundle.call, goodbye.clone()));
        }
    }

    /// A bundle whose INVITE is still to be sent.
    fn new_bundle(&self, step: &mut Step<'_, '_>) -> Bundle {
        let key = LegKey::new(step.cx.sip.tokens());
        Bundle {
            call: CallKey::default(),
            trunk: Trunk::default(),
            offer: self.local.map(|local| self.profile.offer(&local, &key)).unwrap_or_default(),
            remote: None,
            users: BTreeMap::new(),
            criteria: self.criteria.clone(),
            deadline: None,
        }
    }

    fn call_partner(
        &self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        bundle: &mut Bundle,
    ) -> CallKey {
        let (system, announcement) = (step.cx.system, &self.announcement);
        let (info, list) = (announcement.info().write(self.service()), bundle.trunk.take_body());
        let mut parts = vec![
            (media_type::SDP, &bundle.offer[..]),
            (self.service().info_type(), &info[..]),
            (media_type::BUNDLE, &list[..]),
        ];
        parts.extend(announcement.parts().iter().map(|(kind, body)| (*kind, &body[..])));
        let priority = system.priorities.of(announcement.priority());
        let requests = Route::Partner(system.partner(partner)).requests(
            system,
            announcement.icsi(),
            announcement.max_forwards(),
            |content| {
                content
                    .charged_to(announcement.icid())
                    .optional_header("Resource-Priority", priority)
                    .parts(&parts)
            },
        );
        step.cx.sip.invite(step.cx.now, self.contact.clone(), requests)
    }

    fn bundled_user(&self, partner: PartnerId, leg: u32) -> Option<McId> {
        self.bundles.get(&partner)?.users.get(&leg).cloned()
    }

    fn apply_results(
        &mut self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        results: Vec<BundleChange>,
    ) {
        for result in results {
            self.apply_result(step, partner, result);
        }
    }

    /// `None` if the result has no effect, as when its leg was removed while it was on its way.
    fn apply_result(
        &mut self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        result: BundleChange,
    ) -> Option<()> {
        let media = |user: &McId, abilities| {
            let trunk = self.bundles.get(&partner)?.remote.as_ref()?;
            Some(trunk.bundled(&self.roster.leg(user)?.key, abilities))
        };
        match result {
            BundleChange::Ringing { leg } => {
                self.roster
                    .update_leg(&self.bundled_user(partner, leg)?, |leg| leg.has_rung = true);
            }
            BundleChange::Joined { leg, alias, abilities } => {
                let user = self.bundled_user(partner, leg)?;
                let rings = self.roster.leg(&user)?.joined.is_none();
                let remote = media(&user, abilities).filter(|_| rings)?;
                self.admit(step, &user, remote, alias);
            }
            BundleChange::Changed { leg, abilities } => {
                let user = self.bundled_user(partner, leg)?;
                let remote = media(&user, abilities)?;
                self.move_media(step, &user, remote);
            }
            BundleChange::Failed { leg, status, warning, text } => {
                let warning = warning.and_then(|code| Warning::from_code(self.service(), code));
                let cause = text.replace(char::is_control, " ");
                self.handle_failure(
                    step,
                    &self.bundled_user(partner, leg)?,
                    status,
                    warning,
                    &cause,
                );
            }
            BundleChange::Left { leg, cause, text } => {
                let departure = Departure::with_reason(cause, &text);
                self.handle_departure(step, &self.bundled_user(partner, leg)?, &departure);
            }
            BundleChange::Invite { .. }
            | BundleChange::Remove { .. }
            | BundleChange::Criteria(_) => {}
        }
        Some(())
    }

    fn handle_refusal(&mut self, step: &mut Step<'_, '_>, partner: PartnerId, outcome: &Outcome) {
        match (outcome.response().and_then(results_in), outcome.status()) {
            (Some(results), _) => self.apply_results(step, partner, results),
            (None, 408 | 480 | 500 | 502..=504) => {}
            // A server that knows no bundles misses the recipient, and each says so in its own way.
            (None, _) => return self.unbundle(step, partner, &outcome.to_string()),
        }
        let Some(mut bundle) = self.take_bundle(step, partner) else { return };
        // Those whom the partner never heard of go into the next bundle, if it is there at all.
        for change in bundle.trunk.waiting().filter(|_| outcome.response().is_some()) {
            if let BundleChange::Invite { leg, .. } = change
                && let Some(user) = bundle.users.remove(leg)
            {
                self.drop_leg(step, &user, None);
            }
        }
        for user in bundle.users.values() {
            self.handle_failure(step, user, outcome.status(), None, outcome);
        }
    }

    /// Has a partner's users invited one by one, for the rest of the call.
    fn unbundle(&mut self, step: &mut Step<'_, '_>, partner: PartnerId, cause: &str) {
        let domain = &step.cx.system.partner(partner).domain;
        tracing::warn!(group = %self.group, partner = domain, cause, "the bundle was not understood, so each user is invited alone");
        self.unbundled.insert(partner);
        for user in self.end_bundle(step, partner, 488, cause) {
            self.drop_leg(step, &user, None);
        }
    }

    /// The users did not choose to go, so they are invited again.
    fn lose_bundle(&mut self, step: &mut Step<'_, '_>, partner: PartnerId, cause: &str) {
        for user in self.end_bundle(step, partner, 503, cause) {
            match self.roster.leg(&user).is_some_and(|leg| leg.joined.is_some()) {
                true => self.handle_departure(step, &user, &Departure::with_reason(503, cause)),
                false => self.handle_failure(step, &user, 503, None, &cause),
            }
        }
    }

    /// Ends the dialog, and returns who was in it.
    fn end_bundle(
        &mut self,
        step: &mut Step<'_, '_>,
        partner: PartnerId,
        cause: u16,
        text: &str,
    ) -> Vec<McId> {
        let Some(bundle) = self.take_bundle(step, partner) else { return Vec::new() };
        step.cx.sip.hang_up(step.cx.now, bundle.call, Content::default().reason(cause, text));
        bundle.users.into_values().collect()
    }

    fn take_bundle(&mut self, step: &mut Step<'_, '_>, partner: PartnerId) -> Option<Bundle> {
        let mut bundle = self.bundles.remove(&partner)?;
        step.set_timer(Timer::Trunk(partner), &mut bundle.deadline, None);
        step.hub.by_trunk.remove(&bundle.call);
        Some(bundle)
    }
}

fn results_in(response: &Response) -> Option<Vec<BundleChange>> {
    Trunk::changes_in(&response.parts().ok()?).ok()?
}
