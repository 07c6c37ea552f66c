//! A call or data session on a group. Every input changes the [`Roster`]; [`Call::settle`] then
//! invites, answers and releases as the roster demands.

mod bundles;
mod ending;
mod legs;
mod media;
mod modify;
mod oversight;
mod roster;
mod setup;
mod watchers;

pub(crate) use ending::Ending;
pub(crate) use setup::Caller;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Display,
    sync::Arc,
    time::Instant,
};

use muster_bodies::{Alias, GroupId, McId, Service, media_type};
use muster_media::{Command, Local, Mode, Profile};
use muster_sip::{Contact, Content, Token};
use muster_system::{Announcement, GroupEvent, Happening, PartnerId, Priority, Selection};

use crate::{
    hub::{Step, Timer},
    matching::Matching,
};
use bundles::Bundle;
use roster::{Absence, ByHand, Roster};
use setup::Setup;
use watchers::Watchers;

#[derive(Debug)]
pub(crate) struct Call {
    group: GroupId,
    /// That of the initiator's INVITE, for the log.
    call_id: Box<str>,
    /// The secret in the session identity.
    identity: Token,
    contact: Contact,
    announcement: Announcement,
    criteria: Option<Arc<str>>,
    media: muster_media::GroupKey,
    profile: Profile,
    /// Where the media is, once the media plane has said.
    local: Option<Local>,
    roster: Roster,
    bundles: BTreeMap<PartnerId, Bundle>,
    /// The partners that did not understand a bundle.
    unbundled: BTreeSet<PartnerId>,
    /// Present until the initiator has been answered.
    setup: Option<Box<Setup>>,
    watchers: Watchers,
    /// Whether any invitee has joined, and whether one has left during this step.
    had_company: bool,
    had_departure: bool,
    /// How many users were last logged as waiting for a place.
    reported_waiting: usize,
    /// What has happened during this step.
    history: Vec<GroupEvent>,
    ending: Option<Ending>,
    deadline: Option<Instant>,
    retry_deadline: Option<Instant>,
}

/// The user part of a session identity is this and a token.
pub(crate) const IDENTITY_PREFIX: &str = "session-";

impl Call {
    /// Takes on the initiator's INVITE and asks the media plane for ports.
    pub(crate) fn start(
        step: &mut Step<'_, '_>,
        group: GroupId,
        mut announcement: Announcement,
        profile: Profile,
        caller: Caller<'_>,
    ) -> Self {
        if profile
            .file_size()
            .zip(step.hub.settings.auto_receive)
            .is_some_and(|(size, limit)| size <= limit)
        {
            announcement.amend_part(media_type::MCDATA_SIGNALLING, media::make_mandatory);
        }
        let identity = step.cx.sip.tokens().token();
        let media = muster_media::GroupKey(step.hub.serial());
        let mode = Mode {
            broadcast: announcement.info().broadcast,
            emergency: announcement.priority() == Priority::Emergency,
            imminent_peril: announcement.priority() == Priority::ImminentPeril,
        };
        let hang_time = step.hub.settings.release.hang_time;
        step.hub.media.push_back(Command::Open {
            group: media,
            profile: profile.clone(),
            mode,
            hang_time,
        });
        step.hub.by_media.insert(media, step.key);
        step.hub.by_identity.insert(identity, step.key);
        step.hub.count_start(caller.user);

        let mut call = Self {
            group,
            call_id: caller.request.incoming.request.call_id().into(),
            identity,
            contact: Contact {
                user: [IDENTITY_PREFIX, identity.as_str()].concat().into(),
                params: [announcement.icsi().contact_params(), ";isfocus"].concat().into(),
            },
            announcement,
            criteria: None,
            media,
            profile,
            local: None,
            roster: Roster::new(caller.user.clone()),
            bundles: BTreeMap::new(),
            unbundled: BTreeSet::new(),
            setup: None,
            watchers: Watchers::default(),
            had_company: false,
            had_departure: false,
            reported_waiting: 0,
            history: Vec::new(),
            ending: None,
            deadline: None,
            retry_deadline: None,
        };
        let criteria = match caller.request.info.on_alert_group {
            true => GroupEvent::ON_ALERT,
            false => caller.request.info.criteria.as_deref().unwrap_or_default(),
        };
        call.note(Happening::CallStarted, Some(caller.user), &criteria);
        // It must be the first line of the group's record.
        step.hub.history.extend(call.history.drain(..));
        let required = caller
            .request
            .info
            .required
            .iter()
            .filter(|&user| user != caller.user)
            .cloned()
            .collect();
        call.setup = Some(Box::new(Setup::new(call.take_caller(step, caller), required)));
        call
    }

    pub(crate) fn initiator(&self) -> &McId {
        &self.roster.initiator
    }

    /// Tells later invitees which criteria they meet.
    pub(crate) fn announce_criteria(&mut self, selection: &Selection) {
        let criteria = selection.query.criteria.as_str();
        self.announcement.amend(|info| info.criteria = Some(criteria.into()));
        if self.criteria.replace(criteria.into()).is_some() {
            self.note(Happening::CriteriaChanged, None, &criteria);
        }
    }

    /// Adds a user whom a list names, or who is added by hand; earlier refusals are forgotten.
    pub(crate) fn enlist(&mut self, step: &Step<'_, '_>, user: McId, called_as: Option<Alias>) {
        if user != self.roster.initiator {
            let is_foreign = step.cx.partner_of(&user).is_some();
            self.roster.update(&user, |member| {
                (member.by_hand, member.absence) = (Some(ByHand::Added), None);
                (member.called_as, member.is_foreign) = (called_as, is_foreign);
            });
        }
    }

    pub(crate) fn handle_match(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        matches: bool,
        cause: &dyn Display,
    ) {
        if self.roster.known() >= roster::MAX_KNOWN && self.roster.get(user).is_none() {
            return;
        }
        let is_foreign = step.cx.partner_of(user).is_some();
        let must_leave = self.roster.update(user, |member| {
            (member.matches, member.is_foreign) = (matches, is_foreign);
            member.absence.take_if(|absence| matches && *absence != Absence::ByChoice);
            member.leg().is_some() && !member.belongs()
        });
        if must_leave {
            self.dismiss(step, user, None, &format!("no longer meets the criteria: {cause}"));
        }
    }

    /// Marks the call for release at the end of this step.
    pub(crate) fn release(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
    }

    /// Brings the wire into line with the roster. Returns why the call must end, if it must.
    pub(crate) fn settle(
        &mut self,
        step: &mut Step<'_, '_>,
        matching: &Matching,
    ) -> Option<Ending> {
        if self.ending.is_none() && self.local.is_some() {
            self.invite_queued(step);
            while self.flush_bundles(step).is_err() {
                // The bundle that was lost has freed its places.
                self.invite_queued(step);
            }
            self.ending = self
                .advance_setup(step, matching)
                .or_else(|| self.release_condition(step, matching));
        }
        if self.ending.is_none() {
            self.watchers.schedule(step);
            step.set_timer(Timer::Retry, &mut self.retry_deadline, self.roster.next_retry());
        }
        step.hub.history.extend(self.history.drain(..));
        self.ending.take()
    }

    /// Ends every leg and subscription, and gives back what the call held.
    pub(crate) fn close(mut self, step: &mut Step<'_, '_>, ending: &Ending) {
        let goodbye = match ending {
            Ending::Broken(cause) => media::transmission_failed(step, cause),
            _ => Content::default().reason(200, &ending.to_string()),
        };
        if let Some(setup) = self.setup.take() {
            step.hub.by_leg.remove(&setup.leg.call);
            step.cx.sip.answer(step.cx.now, setup.leg.call, ending.refusal(self.service()));
        }
        tracing::info!(group = %self.group, call_id = &*self.call_id, cause = ending.to_string(), "released");
        self.note(Happening::CallEnded, None, ending);
        step.hub.history.extend(self.history.drain(..));
        self.end_subscriptions(step);
        step.set_timer(Timer::MaxDuration, &mut self.deadline, None);
        step.set_timer(Timer::Retry, &mut self.retry_deadline, None);
        step.hub.media.push_back(Command::Close { group: self.media });
        step.hub.by_media.remove(&self.media);
        step.hub.by_identity.remove(&self.identity);
        step.hub.count_end(&self.roster.initiator);
        self.close_bundles(step, &goodbye);
        for mut leg in self.roster.into_legs() {
            step.set_timer(leg.ring_timer(), &mut leg.ring_deadline, None);
            if leg.bundle.is_none() {
                step.hub.by_leg.remove(&leg.call);
                step.hub.goodbyes.push_back((leg.call, goodbye.clone()));
            }
        }
    }

    fn note(&mut self, what: Happening, user: Option<&McId>, cause: &dyn Display) {
        let (group, service) = (self.group.clone(), self.service());
        self.history.push(GroupEvent {
            group,
            service,
            what,
            user: user.cloned(),
            cause: cause.to_string(),
        });
    }

    fn service(&self) -> Service {
        self.announcement.icsi().service()
    }

    /// The conditions of TS 23.379 §10.19.3.2.3 step 2 that depend on who is present.
    fn release_condition(&mut self, step: &Step<'_, '_>, matching: &Matching) -> Option<Ending> {
        let policy = &step.hub.settings.release;
        let had_departure = std::mem::take(&mut self.had_departure);
        let in_setup = self.setup.is_some();
        let present = self.roster.joined() + usize::from(in_setup);
        let expected = present + self.roster.ringing();
        if self.profile.is_one_way() && self.had_company {
            // Receivers leave as they finish, and one who is slow to answer still gets it all.
            (expected == 0 && !matching.awaits_partners()).then_some(Ending::LastLeft)
        } else if present == 0 {
            Some(Ending::LastLeft)
        } else if matching.awaits_partners() && !had_departure {
            None
        } else if expected == 1 && !self.had_company {
            Some(Ending::NobodyJoined)
        } else if expected == 1 && policy.second_last_leaves {
            Some(Ending::SecondLastLeft)
        } else if expected < policy.min_participants && !matching.awaits_partners() {
            Some(Ending::TooFew)
        } else {
            None
        }
    }
}
