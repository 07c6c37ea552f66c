//! Whom a request names: a list of users and aliases, or criteria.

use std::collections::{BTreeMap, HashSet};

use muster_bodies::{Alias, Entry, McId, Service, Warning};
use muster_directory::{Criteria, Query};
use muster_sip::Reply;

use crate::{Context, McRequest, PartnerId, refuse};

/// Whom a request names.
#[derive(Clone, Debug)]
pub enum Recipients {
    /// The users of a list.
    List {
        /// Each user once, in the list's order, without the initiator.
        users: Vec<Listed>,
        /// For aliases that partners own: the criteria that find their holders.
        questions: Vec<(PartnerId, String)>,
    },
    /// Whoever matches.
    Criteria(Selection),
}

/// One user of a list.
#[derive(Clone, Debug)]
pub struct Listed {
    /// The user.
    pub id: McId,
    /// The alias by which the list reached them.
    pub alias: Option<Alias>,
}

/// Criteria, ready to be asked here and of partners.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The text as the initiator wrote it.
    pub written: String,
    /// The question for our directory; in its criteria `near` has become `circle`.
    pub query: Query,
    /// The partners to ask.
    pub partners: Vec<PartnerId>,
}

impl Recipients {
    /// Reads the list or the criteria of `request` (TS 24.379 §17.4.2.2 steps 6, 7 and 12).
    pub fn read(cx: &Context<'_>, request: &McRequest, initiator: &McId) -> Result<Self, Reply> {
        let service = request.service;
        let limit = cx.system.service(service).max_participants;
        let undetermined = |cause| request.refuse(Warning::CannotDetermineParticipants, cause);
        let Some(list) = McRequest::list_in(&request.parts, service)? else {
            let criteria = request.info.criteria.as_deref();
            let criteria =
                criteria.ok_or_else(|| undetermined("there is neither a list nor criteria"))?;
            return Selection::read(cx, service, criteria, initiator).map(Self::Criteria);
        };

        let only_aliases = request.info.call_to_functional_alias;
        let (mut users, foreign) = Listed::resolve(cx, service, &list.entries, only_aliases);
        users.retain(|user| user.id != *initiator);
        if users.len() > limit {
            let cause =
                format_args!("the list names {} users and the limit is {limit}", users.len());
            return Err(request.refuse(Warning::TooManyParticipants, cause));
        }
        if request.info.criteria.is_some() {
            return Err(undetermined("there is both a list and criteria"));
        }
        let questions = alias_questions(cx, service, foreign);
        match (users.is_empty() && questions.is_empty(), only_aliases) {
            (true, true) => Err(request
                .refuse(Warning::CannotDetermineCalledParty, "nobody else holds a listed alias")),
            (true, false) => Err(undetermined("the list names nobody but the sender")),
            (false, _) => Ok(Self::List { users, questions }),
        }
    }

    /// The criteria to send to each partner that is asked.
    pub fn questions(&self) -> Vec<(PartnerId, String)> {
        match self {
            Self::List { questions, .. } => questions.clone(),
            Self::Criteria(selection) => selection.questions(),
        }
    }
}

impl Listed {
    /// Turns aliases into their holders here, and returns too the aliases that nobody holds here.
    /// Without `only_aliases`, an entry is an alias only if it has holders and is no user.
    pub fn resolve<'a>(
        cx: &Context<'_>,
        service: Service,
        entries: impl IntoIterator<Item = &'a Entry>,
        only_aliases: bool,
    ) -> (Vec<Self>, Vec<Alias>) {
        let (mut users, mut unheld) = (Vec::new(), Vec::new());
        for entry in entries {
            let alias = Alias::from(entry.id.clone());
            let mut holders = Vec::new();
            if only_aliases || cx.directory.user(&entry.id).is_none() {
                holders.extend(cx.directory.holders(service, &alias).cloned());
            }
            match (holders.is_empty(), only_aliases) {
                (true, true) => unheld.push(alias),
                (true, false) => {
                    users.push(Self { id: entry.id.clone(), alias: entry.alias.clone() })
                }
                (false, _) => users
                    .extend(holders.into_iter().map(|id| Self { id, alias: Some(alias.clone()) })),
            }
        }
        let mut seen = HashSet::with_capacity(users.len());
        users.retain(|user| seen.insert(user.id.clone()));
        (users, unheld)
    }
}

impl Selection {
    /// Parses `written`, and fixes `near` where `initiator` is now.
    pub fn read(
        cx: &Context<'_>,
        service: Service,
        written: &str,
        initiator: &McId,
    ) -> Result<Self, Reply> {
        let undetermined = |cause: &dyn std::fmt::Display| {
            refuse(service, Warning::CannotDetermineParticipants, cause)
        };
        let origin = cx.directory.location(cx.now, initiator).and_then(|location| location.point);
        let criteria = Criteria::parse_within(written, cx.system.criteria_limits)
            .and_then(|criteria| criteria.anchored(origin));
        let criteria = criteria.map_err(|error| undetermined(&error))?;
        if origin.is_none() && cx.directory.needs_origin(&criteria) {
            return Err(undetermined(
                &"a label uses near, and the initiator's location is not known",
            ));
        }
        let partners = cx.system.partners().filter(|(_, partner)| {
            partner.why_not_asked(cx.directory, service, &criteria).is_none()
        });
        let partners = partners.map(|(id, _)| id).collect();
        Ok(Self {
            written: written.into(),
            query: Query { origin, ..Query::new(service, criteria) },
            partners,
        })
    }

    /// The criteria to send to each partner that is asked.
    pub fn questions(&self) -> Vec<(PartnerId, String)> {
        self.partners
            .iter()
            .map(|&partner| (partner, self.query.criteria.as_str().into()))
            .collect()
    }

    /// Why nobody was found, with the names that mean nothing here: they are the usual cause.
    pub fn nobody(&self, cx: &Context<'_>) -> String {
        match &cx.directory.unknown_names(&self.query.criteria)[..] {
            [] => "nobody who can take part matches the criteria".into(),
            names => {
                format!("nobody matches the criteria; unknown in this system: {}", names.join(", "))
            }
        }
    }
}

/// Stage 3 has no request for the holders of a partner's alias, but get userlist can ask it.
fn alias_questions(
    cx: &Context<'_>,
    service: Service,
    aliases: Vec<Alias>,
) -> Vec<(PartnerId, String)> {
    let mut questions = BTreeMap::<PartnerId, String>::new();
    for alias in aliases.iter().filter(|alias| !alias.as_str().contains([',', '*'])) {
        let Some(id) = cx.system.partner_for(alias.domain()) else { continue };
        let partner = cx.system.partner(id);
        if partner.policy.ask && partner.shares(service) {
            let criteria = questions.entry(id).or_default();
            criteria.extend([if criteria.is_empty() { "alias=" } else { "|" }, alias.as_str()]);
        }
    }
    questions.into_iter().collect()
}
