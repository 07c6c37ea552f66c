//! Who is registered and where, as far as their system has been told.

use std::time::Instant;

use super::{
    Criteria, Model, Place,
    timeline::{Span, Timeline},
};
use crate::setting::{Host, home};

#[derive(Clone, Copy, Default)]
pub(super) struct Presence {
    pub(super) is_registered: bool,
    pub(super) place: Option<Place>,
}

pub(super) struct User {
    pub(super) presence: Timeline<Presence>,
    told: Told,
    committed: Told,
}

#[derive(Clone, Copy, Default)]
struct Told {
    is_registered: bool,
    report: Option<(Place, Instant)>,
}

impl User {
    pub(super) fn new(now: Instant) -> Self {
        let (told, committed) = Default::default();
        Self { presence: Timeline::new(now, Presence::default()), told, committed }
    }
}

impl Model {
    pub(crate) fn is_registered(&self, user: Host) -> bool {
        self.users[user].told.is_registered
    }

    /// Whether the user met the criteria, for each state that the user was in during `span`.
    pub(super) fn matches(
        &self,
        user: Host,
        criteria: &Criteria,
        span: Span,
    ) -> impl Iterator<Item = bool> {
        let states = self.users[user].presence.during(span);
        states.map(move |presence| criteria.admit(user, self.setting.roles[user], presence))
    }

    pub(super) fn register(&mut self, user: Host) {
        self.tell(user, Told { is_registered: true, ..self.users[user].told });
    }

    pub(super) fn log_off(&mut self, user: Host) {
        self.tell(user, Told::default());
    }

    pub(super) fn relocate(&mut self, user: Host, place: Place) {
        self.tell(user, Told { report: Some((place, self.now)), ..self.users[user].told });
    }

    pub(super) fn commit_users(&mut self, system: Host) {
        for user in self.setting.users().filter(|&user| home(user) == system) {
            self.users[user].committed = self.users[user].told;
        }
    }

    /// A limit (store.md): a crash loses what was not committed, acknowledged or not.
    pub(super) fn roll_back_users(&mut self, system: Host) {
        for user in self.setting.users().filter(|&user| home(user) == system) {
            self.tell(user, self.users[user].committed);
        }
    }

    fn tell(&mut self, user: Host, told: Told) {
        let (user, is_registered) = (&mut self.users[user], told.is_registered);
        user.told = told;
        let report = told.report.map(|(place, time)| (place, time + self.setting.location_age));
        let fresh = report.filter(|(_, expiry)| *expiry > self.now);
        user.presence.set(self.now, Presence { is_registered, place: fresh.map(|it| it.0) });
        if let Some((_, expiry)) = fresh {
            user.presence.set(expiry, Presence { is_registered, place: None });
        }
    }
}
