//! A participant's re-INVITE or UPDATE: new media, a changed list or new criteria
//! (TS 24.379 §17.4.5.1.1, TS 24.282 §24.4.5.1.1).

use muster_bodies::{Entry, Info, ListMethod, McId, Warning, media_type};
use muster_directory::Right;
use muster_media::{AnswerOptions, Remote};
use muster_sip::{Method, Reply, Request, StatusCode};
use muster_system::{Listed, McRequest, Priority, Selection, not_acceptable, refuse};

use super::{Call, legs::floor_priority, roster::ByHand};
use crate::hub::Step;

/// What a request asks for, all of it checked and none of it done.
#[derive(Debug, Default)]
pub(crate) struct Offer {
    pub(crate) remote: Option<Remote>,
    pub(crate) added: Vec<Listed>,
    pub(crate) removed: Vec<McId>,
    pub(crate) criteria: Option<Selection>,
}

impl Call {
    pub(crate) fn read_offer(
        &self,
        step: &Step<'_, '_>,
        user: &McId,
        request: &Request,
        current: Option<&Selection>,
    ) -> Result<Offer, Reply> {
        let service = self.service();
        let undetermined = |cause| refuse(service, Warning::CannotDetermineParticipants, cause);
        let parts = muster_system::parts_of(request)?;
        let remote = parts.get(media_type::SDP).map(|sdp| self.profile.read_offer(sdp)).transpose();
        let mut offer = Offer { remote: remote.map_err(not_acceptable)?, ..Offer::default() };
        let info = McRequest::info_in(&parts, service)?;
        self.check_priority_stays(&info)?;

        // A refresh may repeat the first request's list and criteria, and that is no change.
        let is_repeat = |entry: &Entry| {
            let held =
                step.cx.directory.holders(service, &entry.id.clone().into()).next().is_some();
            entry.method.is_none()
                && (info.call_to_functional_alias || held || self.roster.get(&entry.id).is_some())
        };
        let list = McRequest::list_in(&parts, service)?.map(|list| list.entries);
        let list = list.filter(|entries| entries.is_empty() || !entries.iter().all(is_repeat));
        let seen = self.roster.leg(user).and_then(|leg| leg.criteria.as_deref());
        let known = [seen, self.criteria.as_deref(), current.map(|current| &*current.written)];
        let criteria =
            info.criteria.as_deref().filter(|&criteria| !known.contains(&Some(criteria)));

        if (list.is_some() || criteria.is_some()) && user != self.initiator() {
            step.cx.check_right(service, user, Right::ModifyAny, Warning::NotAuthorisedToModify)?;
        }
        match (list, criteria) {
            (None, None) => {}
            (Some(_), Some(_)) => {
                return Err(undetermined("there is both a list and new criteria"));
            }
            (None, Some(_)) if current.is_none() => {
                return Err(undetermined("a group begun with a list takes no criteria"));
            }
            (None, Some(criteria)) => {
                offer.criteria = Some(Selection::read(step.cx, service, criteria, user)?)
            }
            (Some(entries), None)
                if entries.is_empty() || entries.iter().any(|entry| entry.method.is_none()) =>
            {
                return Err(undetermined(
                    "the list needs entries, each with method=INVITE or method=BYE",
                ));
            }
            (Some(entries), None) => {
                self.read_list(step, &entries, info.call_to_functional_alias, &mut offer)?
            }
        }
        Ok(offer)
    }

    pub(crate) fn change_by_hand(
        &mut self,
        step: &mut Step<'_, '_>,
        added: Vec<Listed>,
        removed: Vec<McId>,
    ) {
        for user in removed {
            self.roster.update(&user, |member| member.by_hand = Some(ByHand::Removed));
            self.dismiss(step, &user, None, "removed by an authorised user");
        }
        added.into_iter().for_each(|user| self.enlist(step, user.id, user.alias));
    }

    pub(crate) fn note_criteria_of(&mut self, user: &McId, criteria: &str) {
        self.roster.update_leg(user, |leg| leg.criteria = Some(criteria.into()));
    }

    /// The 200. It does not wait for the changes that the request caused.
    pub(crate) fn accept_offer(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        request: &Request,
        remote: Option<Remote>,
    ) -> Reply {
        let options = AnswerOptions {
            max_priority: floor_priority(step, user),
            accept_implicit_request: false,
        };
        let describe = |leg: &mut super::roster::Leg| match (&self.local, &remote) {
            (Some(local), Some(remote)) => {
                Some(self.profile.answer(local, &mut leg.key, remote, options))
            }
            (Some(local), None) if request.method() == Method::INVITE => {
                Some(self.profile.offer(local, &leg.key))
            }
            _ => None,
        };
        let sdp = self.roster.update_leg(user, describe).flatten();
        if let Some(remote) = remote {
            self.move_media(step, user, remote);
        }
        Reply::new(StatusCode::OK)
            .with(|content| sdp.iter().fold(content, |content, sdp| content.sdp(sdp)))
    }

    fn read_list(
        &self,
        step: &Step<'_, '_>,
        entries: &[Entry],
        only_aliases: bool,
        offer: &mut Offer,
    ) -> Result<(), Reply> {
        let service = self.service();
        let resolve = |method| {
            let entries = entries.iter().filter(|entry| entry.method == Some(method));
            Listed::resolve(step.cx, service, entries, only_aliases).0
        };
        offer.added = resolve(ListMethod::Invite);
        offer.removed = resolve(ListMethod::Bye).into_iter().map(|user| user.id).collect();
        if offer.added.is_empty() && offer.removed.is_empty() {
            return Err(refuse(
                service,
                Warning::CannotDetermineCalledParty,
                "nobody in this system holds a listed alias",
            ));
        }
        if offer.removed.contains(self.initiator()) {
            return Err(refuse(
                service,
                Warning::CannotDetermineParticipants,
                "the initiator cannot be removed",
            ));
        }
        let has_leg = |user: &McId| self.roster.leg(user).is_some();
        let coming = offer
            .added
            .iter()
            .filter(|user| !has_leg(&user.id) && user.id != *self.initiator())
            .count();
        let places =
            self.free_places(step) + offer.removed.iter().filter(|user| has_leg(user)).count();
        if coming > places || self.roster.known() + entries.len() > super::roster::MAX_KNOWN {
            let cause = format_args!("{coming} would be added and there is room for {places}");
            return Err(refuse(service, Warning::TooManyParticipants, cause));
        }
        Ok(())
    }

    /// Stage 3 leaves open how an ad hoc call changes priority; saying no beats ignoring it.
    fn check_priority_stays(&self, info: &Info) -> Result<(), Reply> {
        let current = self.announcement.priority();
        let indicators =
            [(info.emergency, Priority::Emergency), (info.imminent_peril, Priority::ImminentPeril)];
        if indicators
            .iter()
            .any(|(asked, priority)| asked.is_some_and(|asked| asked != (current == *priority)))
        {
            return Err(Reply::new(StatusCode::Forbidden)
                .warning("the priority of a running ad hoc group cannot be changed"));
        }
        Ok(())
    }
}
