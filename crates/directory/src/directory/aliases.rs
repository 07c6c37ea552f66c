//! Functional aliases: activation, deactivation and take-over (TS 24.379 clause 9A).

use std::time::Instant;

use muster_bodies::{Alias, McId, Service};

use crate::{
    Cause, ConfigError, Directory, Event, Right, UnknownUser,
    index::Trigger,
    pattern::alias_key,
    user::{ActiveAlias, UserNumber},
};

/// How an alias is shared, in each service separately. An alias with no rule has no limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AliasRule {
    /// The alias.
    pub id: Alias,
    /// How many users may hold it at once.
    pub max_holders: Option<usize>,
    /// Whether, at that limit, a user with [`Right::TakeOverAlias`] may take it from another.
    pub take_over: bool,
}

/// What became of one wanted alias.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AliasOutcome {
    /// The user holds it.
    Activated,
    /// It is at its limit, but the user would get it by asking for take-over.
    TakeOverPossible,
    /// It is at its limit.
    Refused,
}

/// Why a wanted set is refused as a whole. Nothing has changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AliasError {
    /// There is no such user.
    #[error(transparent)]
    UnknownUser(#[from] UnknownUser),
    /// The user has no client.
    #[error("only a registered user can hold a functional alias")]
    NotBound,
    /// None of the user's patterns covers this alias.
    #[error("the user may not activate {0}")]
    NotAllowed(Alias),
    /// The set is larger than this limit.
    #[error("a user holds at most {0} functional aliases")]
    TooMany(usize),
}

impl Directory {
    /// Sets the rule for an alias. Who may activate it is up to each user's patterns.
    pub fn add_alias(&mut self, rule: AliasRule) -> Result<(), ConfigError> {
        let key = alias_key(&rule.id);
        if self.alias_rules.contains_key(&key) {
            return Err(ConfigError::DuplicateAlias(rule.id));
        }
        self.alias_rules.insert(key, rule);
        Ok(())
    }

    /// Makes `wanted` the user's aliases in a service as far as the rules allow, and ends the rest.
    ///
    /// Take-over displaces whoever has held the alias longest.
    pub fn set_aliases(
        &mut self,
        now: Instant,
        id: &McId,
        service: Service,
        wanted: &[Alias],
        take_over: bool,
    ) -> Result<Vec<(Alias, AliasOutcome)>, AliasError> {
        self.replace_aliases(now, id, service, wanted, Some(take_over))
    }

    /// Makes `held` the user's aliases whoever else holds them, as another node has decided.
    pub fn copy_aliases(
        &mut self,
        now: Instant,
        id: &McId,
        service: Service,
        held: &[Alias],
    ) -> Result<(), AliasError> {
        self.replace_aliases(now, id, service, held, None).map(drop)
    }

    /// Without `take_over`, no rule applies.
    fn replace_aliases(
        &mut self,
        now: Instant,
        id: &McId,
        service: Service,
        wanted: &[Alias],
        take_over: Option<bool>,
    ) -> Result<Vec<(Alias, AliasOutcome)>, AliasError> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        self.check_wanted(number, wanted)?;

        let unwanted = |held: &ActiveAlias| {
            held.service == service && !wanted.iter().any(|alias| held.is(service, alias))
        };
        let mut changed = self.deactivate(number, unwanted);
        let mut outcomes = Vec::new();
        for alias in wanted {
            let mut outcome = AliasOutcome::Activated;
            if !self.users[number].holds(service, alias) {
                if let Some(take_over) = take_over {
                    outcome = self.make_room(now, number, service, alias, take_over);
                }
                if outcome == AliasOutcome::Activated {
                    self.user_index.add_holder(number, service, alias_key(alias));
                    let active = ActiveAlias { service, alias: alias.clone(), since: now };
                    self.users[number].active_aliases.push(active);
                    changed.push(alias.clone());
                }
            }
            outcomes.push((alias.clone(), outcome));
        }
        self.announce(now, number, service, &changed);
        Ok(outcomes)
    }

    /// The users who hold an alias, in an order that does not depend on hashing.
    pub fn holders<'a>(
        &'a self,
        service: Service,
        alias: &Alias,
    ) -> impl Iterator<Item = &'a McId> + use<'a> {
        let holders = self.user_index.holders(service, alias_key(alias));
        holders.into_iter().flatten().map(|number| &self.users[number].id)
    }

    /// For a user who is in no watch.
    pub(super) fn end_aliases(&mut self, number: UserNumber) {
        for service in Service::ALL {
            if !self.deactivate(number, |held| held.service == service).is_empty() {
                let user = self.users[number].id.clone();
                self.events.push_back(Event::Aliases { user, service });
            }
        }
    }

    fn check_wanted(&self, number: UserNumber, wanted: &[Alias]) -> Result<(), AliasError> {
        let user = &self.users[number];
        if !user.is_bound() && !wanted.is_empty() {
            return Err(AliasError::NotBound);
        }
        if wanted.len() > self.settings.max_aliases {
            return Err(AliasError::TooMany(self.settings.max_aliases));
        }
        let allowed = |alias| user.allowed_aliases.iter().any(|pattern| pattern.matches(alias));
        match wanted.iter().find(|alias| !allowed(alias)) {
            Some(alias) => Err(AliasError::NotAllowed(alias.clone())),
            None => Ok(()),
        }
    }

    /// Says whether the user gets the alias, having displaced a holder if that is what it takes.
    fn make_room(
        &mut self,
        now: Instant,
        number: UserNumber,
        service: Service,
        alias: &Alias,
        take_over: bool,
    ) -> AliasOutcome {
        let key = alias_key(alias);
        let Some(rule) = self.alias_rules.get(&key) else { return AliasOutcome::Activated };
        let holders = self.user_index.holders(service, key);
        let count = holders.map_or(0, |holders| holders.len() as usize);
        if rule.max_holders.is_none_or(|limit| count < limit) {
            return AliasOutcome::Activated;
        }
        let since = |&holder: &_| self.users[holder].active_alias(service, alias).map(|a| a.since);
        let longest = holders.into_iter().flatten().min_by_key(since);
        let may_take = rule.take_over && self.users[number].rights().has(Right::TakeOverAlias);
        match longest.filter(|_| may_take) {
            None => AliasOutcome::Refused,
            Some(_) if !take_over => AliasOutcome::TakeOverPossible,
            Some(holder) => {
                let lost = self.deactivate(holder, |held| held.is(service, alias));
                self.announce(now, holder, service, &lost);
                AliasOutcome::Activated
            }
        }
    }

    fn deactivate(
        &mut self,
        number: UserNumber,
        ends: impl Fn(&ActiveAlias) -> bool,
    ) -> Vec<Alias> {
        let mut ended = Vec::new();
        for held in self.users[number].active_aliases.extract_if(.., |held| ends(held)) {
            self.user_index.remove_holder(number, held.service, alias_key(&held.alias));
            ended.push(held.alias);
        }
        ended
    }

    fn announce(&mut self, now: Instant, number: UserNumber, service: Service, changed: &[Alias]) {
        if changed.is_empty() {
            return;
        }
        self.events.push_back(Event::Aliases { user: self.users[number].id.clone(), service });
        let mut triggers = Vec::new();
        for alias in changed {
            triggers.extend(Trigger::for_alias(service, &alias_key(alias)));
        }
        self.review(now, number, &triggers, Cause::Alias);
    }
}
