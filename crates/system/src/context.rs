//! What the engine lends a procedure for one step.

use std::{collections::HashSet, time::Instant};

use muster_bodies::{GroupId, McId, Service, Warning};
use muster_directory::{Directory, Query, Rights};
use muster_sip::{Agent, Method, Reply, StatusCode};

use crate::{Journal, McRequest, PartnerId, Route, System, Unroutable};

/// What the engine lends a procedure for one step.
#[derive(Debug)]
pub struct Context<'a> {
    /// The time of this step.
    pub now: Instant,
    /// The configuration.
    pub system: &'a System,
    /// The SIP agent.
    pub sip: &'a mut Agent,
    /// Our users.
    pub directory: &'a mut Directory,
    /// The ad hoc group IDs in use.
    pub group_ids: &'a mut GroupIds,
    /// What is to be stored.
    pub journal: &'a mut Journal,
}

/// The ad hoc group IDs in use, by either service. Partners know a group by nothing else.
#[derive(Debug, Default)]
pub struct GroupIds {
    used: HashSet<GroupId>,
    newest: Option<GroupId>,
}

impl GroupIds {
    /// Takes the ID of a group that was stored.
    pub fn reclaim(&mut self, id: &GroupId) {
        self.used.insert(id.clone());
    }

    /// Whether an ID is in use.
    pub fn contains(&self, id: &GroupId) -> bool {
        self.used.contains(id)
    }

    /// Frees an ID.
    pub fn release(&mut self, id: &GroupId) {
        self.used.remove(id);
    }

    /// How many are in use.
    pub fn count(&self) -> usize {
        self.used.len()
    }

    /// The one that was claimed last, unless it has been taken before.
    pub fn take_newest(&mut self) -> Option<GroupId> {
        self.newest.take()
    }
}

impl Context<'_> {
    /// Takes the proposed ID if it is in our domain and names nothing else, or mints one that
    /// cannot be guessed.
    pub fn claim_group_id(&mut self, proposed: Option<&McId>) -> GroupId {
        let id = match proposed.filter(|id| self.is_free(id)) {
            Some(id) => id.clone().into(),
            None => {
                // IDs that rise with the time share the pages of the store's indexes.
                let (time, token) =
                    ((self.journal.date(self.now).0 >> 6) as u32, self.sip.tokens().token());
                format!("sip:adhoc-{time:08x}{token}@{}", self.system.domain)
                    .parse::<GroupId>()
                    .expect("the configuration checks that the domain fits an identity")
            }
        };
        self.group_ids.used.insert(id.clone());
        self.group_ids.newest = Some(id.clone());
        id
    }

    /// The partner that serves `user`; `None` for our own users and for strangers.
    pub fn partner_of(&self, user: &McId) -> Option<PartnerId> {
        self.system.partner_for(user.domain()).filter(|_| self.directory.user(user).is_none())
    }

    /// Whether `domain` is ours or lies below it.
    pub fn is_own_domain(&self, domain: Option<&str>) -> bool {
        let below = domain.and_then(|domain| domain.strip_suffix(&self.system.domain));
        below.is_some_and(|below| below.is_empty() || below.ends_with('.'))
    }

    /// Whether `user` is one of our users, or would pass for one.
    pub fn is_own_user(&self, user: &McId) -> bool {
        self.directory.user(user).is_some()
            || self.is_own_domain(user.domain()) && self.partner_of(user).is_none()
    }

    /// What `user` may do in our groups. A partner's user may take part, which its own system
    /// checks, and what we have granted.
    pub fn rights_of(&self, user: &McId) -> Rights {
        match (self.directory.user(user), self.system.partner_for(user.domain())) {
            (Some(user), _) => user.rights(),
            (None, Some(partner)) => {
                self.system.partner(partner).policy.grants.get(user).copied().unwrap_or_default()
            }
            (None, None) => Rights::NONE,
        }
    }

    /// The terminating participating function's checks on the user that a partner's request is for.
    pub fn addressee(
        &self,
        request: &McRequest,
        partner: PartnerId,
        may_be_offline: bool,
    ) -> Result<McId, Reply> {
        let (service, id) = (request.service, request.info.request_uri.as_ref());
        let id = id.ok_or_else(|| {
            request.refuse(Warning::CannotDetermineCalledParty, "no recipient is named")
        })?;
        // A user hidden from the partner, or of a third system, looks like one who does not exist.
        // The end of an alert is the exception: leaving the exposed area is what causes it.
        let ends_alert = request.info.adhoc_alert == Some(false)
            && request.incoming.request.method() == Method::MESSAGE
            && request.parts.iter().all(|part| part.is(service.info_type()));
        let filter = self.system.partner(partner).policy.expose.as_ref().filter(|_| !ends_alert);
        let exposed = filter.is_none_or(|filter| {
            self.directory.matches(self.now, id, &Query::new(service, filter.clone()))
        });
        match Route::to(self.system, self.directory, service, id) {
            Ok(Route::Local(_)) if exposed => Ok(id.clone()),
            Err(Unroutable::NotBound) if exposed && may_be_offline => Ok(id.clone()),
            Err(why @ (Unroutable::NotBound | Unroutable::MayNotParticipate)) if exposed => {
                Err(why.refusal(service, id))
            }
            _ => Err(Reply::new(StatusCode::NotFound)
                .warning(format_args!("{id} is no user of this system"))),
        }
    }

    fn is_free(&self, id: &McId) -> bool {
        let group = GroupId::from(id.clone());
        let preconfigured =
            |service| self.system.service(service).preconfigured_groups.contains(&group);
        id.domain() == Some(&self.system.domain)
            && !self.group_ids.used.contains(&group)
            && self.directory.user(id).is_none()
            && self.system.psis().service_of(id.as_str()).is_none()
            && !Service::ALL.into_iter().any(preconfigured)
    }
}
