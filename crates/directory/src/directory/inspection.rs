//! Looking into the directory, a little at a time, and explaining its answers.

use std::time::{Duration, Instant};

use crate::{
    Criteria, Directory, Outline, Place, Query, Settings, TermVerdict, User,
    criteria::{Condition, Hearing, Subject},
};

/// A query with its names resolved, to be tried on one user after another.
#[derive(Debug)]
pub struct Matcher(Vec<Condition>);

impl Matcher {
    /// Whether [`Directory::find`] would find `user`.
    pub fn matches(&self, now: Instant, user: &User) -> bool {
        user.is_bound_at(now) && Subject { user, now, margin: None }.meets_all(&self.0)
    }

    /// The places that the query names, labels included.
    pub fn outlines(&self) -> Vec<Outline> {
        let (mut open, mut all) = (Vec::from_iter(self.0.iter().rev()), Vec::<&Place>::new());
        while let Some(condition) = open.pop() {
            match condition {
                Condition::Place { places, .. } => all.extend(places),
                Condition::Labels(labels) => open.extend(labels.iter().flatten().rev()),
                _ => {}
            }
        }
        all.into_iter().map(Place::outline).collect()
    }
}

impl Directory {
    /// Its settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The areas, sorted by their names in lower case.
    pub fn areas(&self) -> impl Iterator<Item = (&str, &Place)> {
        self.vocabulary.areas.iter().map(|(name, place)| (name.as_str(), place))
    }

    /// The labels, sorted by their names in lower case.
    pub fn labels(&self) -> impl Iterator<Item = (&str, &Criteria)> {
        self.vocabulary.labels.iter().map(|(name, criteria)| (name.as_str(), criteria))
    }

    /// The users from place `first` on, each with their place, which is theirs until removed.
    pub fn users_from(&self, first: usize) -> impl Iterator<Item = (usize, &User)> {
        self.users.iter_from(first)
    }

    /// Resolves a query.
    pub fn matcher(&self, query: &Query) -> Matcher {
        Matcher(self.vocabulary.resolve(query))
    }

    /// The outcome of each term of the query's criteria, bound or not. Its filter plays no part.
    pub fn explain(&self, now: Instant, user: &User, query: &Query) -> Vec<TermVerdict> {
        let (vocabulary, max_age) = (&self.vocabulary, self.settings.location_max_age);
        let mut verdicts = Vec::new();
        Hearing { vocabulary, query, user, now, max_age }.judge(
            &query.criteria,
            None,
            &mut verdicts,
        );
        verdicts
    }

    /// The age of the user's point if that is fresh, and else of their cell if that is.
    pub fn location_age(&self, now: Instant, user: &User) -> Option<Duration> {
        let mut parts = [user.position_until(), user.cell_until()].into_iter().flatten();
        let until = parts.find(|until| now < *until)?;
        Some((now + self.settings.location_max_age).saturating_duration_since(until))
    }
}
