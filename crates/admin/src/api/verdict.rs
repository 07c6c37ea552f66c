//! Whether criteria lead to a user, and every obstacle if they do not.

use std::time::Instant;

use muster_bodies::McId;
use muster_directory::{Query, Right, TermVerdict, User};
use muster_engine::Engine;
use muster_system::{Adhoc, Partner, Unroutable};
use serde::Serialize;
use utoipa::ToSchema;

use super::values::rounded;

/// Criteria, and who asks.
#[derive(Clone, Debug)]
pub(super) struct Question {
    /// Its filter is the partner's `expose`.
    pub(super) query: Query,
    pub(super) initiator: Option<McId>,
    /// The domain of the partner that asks, if one does.
    pub(super) partner: Option<String>,
    /// Why the question gets no answer at all.
    pub(super) refusal: Option<&'static str>,
}

/// One user under some criteria, by the user's data as it is now.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Verdict {
    user: String,
    /// Whether this system would have the user invited.
    pub(super) selected: bool,
    /// Every obstacle.
    pub(super) reason: String,
    /// Null for someone who is no user of this system.
    registered: Option<bool>,
    may_participate: Option<bool>,
    terms: Vec<Term>,
    /// The terms of the partner's filter.
    expose: Vec<Term>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Term {
    term: String,
    /// The label that the term is part of.
    label: Option<String>,
    holds: bool,
    /// The user's data that decide it.
    because: String,
    /// Metres to the nearest edge of the place.
    distance: Option<f64>,
    /// Seconds since the location was reported, even if it is too old to count.
    location_age: Option<f64>,
}

/// What comes, or came, of criteria at one partner.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(super) struct PartnerOutcome {
    pub(super) domain: String,
    pub(super) state: PartnerState,
    pub(super) reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum PartnerState {
    WouldBeAsked,
    NotAsked,
    Asked,
    Answered,
    Failed,
}

impl Question {
    /// The question of one of our own groups.
    pub(super) fn own(query: Query, initiator: Option<McId>) -> Self {
        Self { query, initiator, partner: None, refusal: None }
    }

    /// Applies the policy of this system, and that for `partner` if it is the one that asks.
    pub(super) fn under_policy(mut self, engine: &Engine, partner: Option<&Partner>) -> Self {
        let service = self.query.service;
        self.refusal = match (engine.system().service(service).adhoc, partner) {
            (Adhoc::Unsupported, _) => Some("ad hoc groups are turned off in this service"),
            (Adhoc::Barred, None) => Some("ad hoc groups are barred in this service"),
            (_, Some(it)) if !it.shares(service) => Some("the partner does not share this service"),
            (_, Some(it)) if !it.policy.answer => Some("the partner's policy has answer = false"),
            _ => None,
        };
        self.query.filter = partner.and_then(|partner| partner.policy.expose.clone());
        Self { partner: partner.map(|partner| partner.domain.clone()), ..self }
    }

    /// Whether `partner` would be sent the question.
    pub(super) fn outcome_at(&self, engine: &Engine, partner: &Partner) -> PartnerOutcome {
        let Query { service, criteria, .. } = &self.query;
        let why_not = (self.refusal)
            .or(self.partner.as_ref().map(|_| "a partner's question is not passed on"))
            .or_else(|| partner.why_not_asked(engine.directory(), *service, criteria));
        PartnerOutcome {
            domain: partner.domain.clone(),
            state: why_not.map_or(PartnerState::WouldBeAsked, |_| PartnerState::NotAsked),
            reason: why_not.unwrap_or("would be asked").into(),
        }
    }

    pub(super) fn verdict(&self, now: Instant, engine: &Engine, id: &McId) -> Verdict {
        if let Some(user) = engine.directory().user(id) {
            return self.verdict_on_ours(now, engine, user);
        }
        let reason = match home_of(engine, id).map(|partner| self.outcome_at(engine, partner)) {
            Some(PartnerOutcome { domain, state: PartnerState::NotAsked, reason }) => {
                format!("belongs to {domain}, which is not asked: {reason}")
            }
            Some(home) => format!("belongs to {}, which alone can judge", home.domain),
            None => Unroutable::Unknown.to_string(),
        };
        Verdict {
            user: id.to_string(),
            selected: false,
            reason,
            registered: None,
            may_participate: None,
            terms: Vec::new(),
            expose: Vec::new(),
        }
    }

    fn verdict_on_ours(&self, now: Instant, engine: &Engine, user: &User) -> Verdict {
        let explain = |query: &Query| {
            Vec::from_iter(engine.directory().explain(now, user, query).into_iter().map(Term::from))
        };
        let filter = self.query.filter.clone().map(|it| Query::new(self.query.service, it));
        let (terms, expose) =
            (explain(&self.query), filter.as_ref().map(explain).unwrap_or_default());
        let may_participate = user.rights().has(Right::Participate);

        let mut obstacles = Vec::from_iter(self.refusal.map(String::from));
        if self.initiator.as_ref() == Some(user.id()) {
            obstacles.push("is the initiator".into());
        }
        let service = self.query.service;
        if !user.is_bound() {
            obstacles.push(Unroutable::NotBound.to_string());
        } else if !user.bindings().iter().any(|client| client.serves(service)) {
            obstacles.push(format!("has no client that is authorised for {service}"));
        }
        obstacles.extend((!may_participate).then(|| Unroutable::MayNotParticipate.to_string()));
        obstacles.extend(terms.iter().filter_map(Term::failure));
        let partner = self.partner.as_deref().unwrap_or_default();
        let hidden = |failure| format!("is hidden from {partner} by expose, where {failure}");
        obstacles.extend(expose.iter().filter_map(Term::failure).map(hidden));
        Verdict {
            user: user.id().to_string(),
            selected: obstacles.is_empty(),
            reason: if obstacles.is_empty() {
                "meets the criteria".into()
            } else {
                obstacles.join("; ")
            },
            registered: Some(user.is_bound()),
            may_participate: Some(may_participate),
            terms,
            expose,
        }
    }
}

/// The partner that serves an ID.
pub(super) fn home_of<'a>(engine: &'a Engine, id: &McId) -> Option<&'a Partner> {
    engine.system().partner_for(id.domain()).map(|partner| engine.system().partner(partner))
}

impl Term {
    /// A label's own verdict speaks for the terms inside it.
    fn failure(&self) -> Option<String> {
        (!self.holds && self.label.is_none())
            .then(|| format!("{} fails: {}", self.term, self.because))
    }
}

impl From<TermVerdict> for Term {
    fn from(verdict: TermVerdict) -> Self {
        Self {
            term: verdict.term,
            label: verdict.label,
            holds: verdict.holds,
            because: verdict.because,
            distance: verdict.distance.map(|metres| rounded(metres, 1)),
            location_age: verdict.location_age.map(|age| rounded(age.as_secs_f64(), 3)),
        }
    }
}
