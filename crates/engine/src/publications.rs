//! The service settings that clients have published, for as long as they last (RFC 3903 §6).

use std::{collections::HashMap, time::Instant};

use muster_bodies::{AnswerMode, McId, Service};
use muster_directory::{User, UserProfile};
use muster_sip::TimerQueue;
use muster_system::{Change, Context, Publication};

/// A user's oldest publication gives way to one beyond this, as a lost client leaves its own behind.
const MAX_PUBLICATIONS: usize = 32;

#[derive(Debug, Default)]
pub(crate) struct Publications {
    by_user: HashMap<McId, Published>,
    timers: TimerQueue<McId>,
    /// Those whom the core still has registered, and whom its refreshes must not bring back.
    /// Each has a timer for the end of that registration.
    logged_off: HashMap<McId, Option<Instant>>,
}

#[derive(Debug)]
struct Published {
    all: Vec<Publication>,
    /// The answer mode that returns when no client names one.
    configured: AnswerMode,
    timer: Option<Instant>,
}

impl Publications {
    pub(crate) fn of(&self, user: &McId) -> &[Publication] {
        self.by_user.get(user).map_or(&[], |published| &published.all)
    }

    /// Replaces all of a user's publications, oldest first.
    pub(crate) fn set(&mut self, cx: &mut Context<'_>, user: &McId, mut all: Vec<Publication>) {
        let (clock, found) = (cx.journal.clock, cx.directory.user(user));
        let is_bound = found.is_some_and(|found| found.is_bound());
        all.retain(|it| is_bound && clock.instant(it.expires) > cx.now);
        all.drain(..all.len().saturating_sub(MAX_PUBLICATIONS));

        let (configured, mut timer) = match self.by_user.remove(user) {
            Some(published) => (published.configured, published.timer),
            None => (found.map_or(AnswerMode::Automatic, |found| found.answer_mode()), None),
        };
        // All of a user's clients get the same invitation, so one that wants to ring decides.
        let is_asked = |mode: &AnswerMode| {
            all.iter().any(|it| it.service == Service::Mcptt && it.answer_mode == Some(*mode))
        };
        let mode = [AnswerMode::Manual, AnswerMode::Automatic].into_iter().find(is_asked);
        // It fails only for a user who has been removed.
        let _ = cx.directory.set_answer_mode(user, mode.unwrap_or(configured));

        let deadline = all.iter().map(|it| clock.instant(it.expires)).min();
        self.unmark(user);
        self.timers.set(user.clone(), &mut timer, deadline);
        cx.journal.record(Change::Publications(user.clone(), deadline.map(|_| all.clone())));
        if deadline.is_some() {
            self.by_user.insert(user.clone(), Published { all, configured, timer });
        }
    }

    /// A user's profile, without what their clients have published.
    pub(crate) fn configured(&self, user: &User) -> UserProfile {
        let published = self.by_user.get(user.id());
        let answer_mode = published.map_or(user.answer_mode(), |it| it.configured);
        UserProfile { answer_mode, ..user.profile() }
    }

    /// Takes note of a user's new profile. What their clients have published still goes first.
    pub(crate) fn handle_profile(&mut self, cx: &mut Context<'_>, user: &McId) {
        if let Some((published, found)) = self.by_user.get_mut(user).zip(cx.directory.user(user)) {
            published.configured = found.answer_mode();
            let all = published.all.clone();
            self.set(cx, user, all);
        }
    }

    /// The user has logged off, and the core's registration runs `until` then.
    pub(crate) fn note_log_off(&mut self, cx: &mut Context<'_>, user: &McId, until: Instant) {
        self.set(cx, user, Vec::new());
        self.timers.set(
            user.clone(),
            self.logged_off.entry(user.clone()).or_default(),
            Some(until),
        );
        cx.journal.record(Change::Publications(user.clone(), Some(Vec::new())));
    }

    /// Takes the core's refresh of a registration. Returns whether the user has logged off.
    pub(crate) fn prolong_log_off(&mut self, user: &McId, until: Instant) -> bool {
        let timer = self.logged_off.get_mut(user);
        timer.map(|timer| self.timers.set(user.clone(), timer, Some(until))).is_some()
    }

    /// The user has been authorised anew, or the registration is over.
    pub(crate) fn forget_log_off(&mut self, cx: &mut Context<'_>, user: &McId) {
        if self.unmark(user) {
            cx.journal.record(Change::Publications(user.clone(), None));
        }
    }

    fn unmark(&mut self, user: &McId) -> bool {
        let timer = self.logged_off.remove(user);
        timer.map(|mut timer| self.timers.set(user.clone(), &mut timer, None)).is_some()
    }

    /// Takes a stored row, after the user's bindings. A log-off is stored without its end, so it
    /// lasts until `latest`, when any registration must have been refreshed.
    pub(crate) fn restore(
        &mut self,
        cx: &mut Context<'_>,
        user: &McId,
        all: Vec<Publication>,
        latest: Instant,
    ) {
        match all.is_empty() && cx.directory.user(user).is_some() {
            true => self.note_log_off(cx, user, latest),
            false => self.set(cx, user, all),
        }
    }

    /// Drops what has expired, and everything of a user who has no client left.
    pub(crate) fn review(&mut self, cx: &mut Context<'_>, user: &McId) {
        if let Some(published) = self.by_user.get(user) {
            let all = published.all.clone();
            self.set(cx, user, all);
        }
    }

    /// Stores what holds now, even if that is nothing.
    pub(crate) fn save_again(&mut self, cx: &mut Context<'_>, user: &McId) {
        self.set(cx, user, self.of(user).to_vec());
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(user) = self.timers.pop_due(cx.now) {
            self.forget_log_off(cx, &user);
            self.review(cx, &user);
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }
}
