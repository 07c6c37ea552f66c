//! A call as an operator sees it, and what an operator's change to a user means for it.

use std::ops::Bound;

use muster_bodies::McId;

use super::{
    Call, Ending,
    roster::{Absence, Member},
};
use crate::{CallView, Presence, hub::Step};

impl Call {
    pub(crate) fn view(&self) -> CallView {
        CallView {
            media: self.media,
            priority: self.announcement.priority(),
            broadcast: self.announcement.info().broadcast,
            joined: self.roster.joined(),
            ringing: self.roster.ringing(),
            waiting: self.roster.queued(),
        }
    }

    pub(crate) fn members(&self, start: Bound<&McId>, limit: usize) -> Vec<(McId, Presence)> {
        let members = self.roster.members_from(start);
        members.filter_map(|(user, it)| Some((user.clone(), presence(it)?))).take(limit).collect()
    }

    pub(crate) fn presence(&self, user: &McId) -> Option<Presence> {
        presence(self.roster.get(user)?)
    }

    pub(crate) fn knows(&self, user: &McId) -> bool {
        self.roster.get(user).is_some()
    }

    pub(crate) fn handle_admission(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        barred: Option<&str>,
    ) {
        let has_leg = self.roster.leg(user).is_some();
        match (barred, user == self.initiator()) {
            (None, _) => {
                self.roster.update(user, |it| it.absence.take_if(|it| *it == Absence::Failed));
            }
            (Some(_), true) if self.setup.is_some() => self.release(Ending::Operator),
            (Some(cause), true) if has_leg => {
                self.dismiss(step, user, None, cause);
                self.handle_initiator_gone(step);
            }
            (Some(cause), false) if has_leg => {
                self.dismiss(step, user, Some(Absence::Failed), cause)
            }
            (Some(_), _) => {}
        }
    }
}

fn presence(member: &Member) -> Option<Presence> {
    match (member.leg(), member.absence) {
        (Some(leg), _) if leg.joined.is_some() => Some(Presence::Joined),
        (Some(_), _) => Some(Presence::Ringing),
        _ if !member.belongs() => None,
        (None, None) => Some(Presence::Waiting),
        (None, Some(Absence::Unreached(retry))) => Some(Presence::Retry(retry)),
        (None, Some(_)) => None,
    }
}
