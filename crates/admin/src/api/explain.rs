//! Trying criteria without forming a group.

use std::sync::Arc;

use axum::{
    Json,
    extract::{Query, State},
};
use muster_bodies::{McId, Point, Service};
use muster_directory::{self as directory, Criteria, Place, Right, User};
use muster_engine::Engine;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    page::{MOST_ON_A_MAP, Page, Paging},
    partners,
    values::{ServiceName, Shape, parse, parse_any},
    verdict::{PartnerOutcome, Question, Verdict},
};
use crate::{
    problem::{Problem, Result},
    server::Server,
};

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Asked {
    /// Such as `role=medic,area=harbour`.
    criteria: String,
    /// Whose aliases count, and which partners share it; mcptt by default.
    service: Option<ServiceName>,
    /// Who would ask. They are no invitee, and `near` starts from their location.
    initiator: Option<String>,
    /// `latitude,longitude` for `near` to start from instead.
    near: Option<String>,
    /// Judge as if the partner with this domain asked.
    partner: Option<String>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct About {
    /// The ID of the user to judge.
    user: String,
}

/// A page of those who match.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Matches {
    items: Vec<Match>,
    /// The `cursor` of the next page; null on the last.
    next: Option<String>,
    /// How many match; counted on the first page only.
    total: Option<usize>,
    /// Why policy lets nobody match, if it does.
    refusal: Option<&'static str>,
    /// The labels, areas and attributes that mean nothing in this system.
    unknown_names: Vec<String>,
    shapes: Vec<Shape>,
    partners: Vec<PartnerOutcome>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Match {
    user: String,
    /// Without this right, or a client that is authorised for the service, a user who matches is not
    /// invited.
    may_participate: bool,
}

/// Who matches now
#[utoipa::path(get, path = "/matches", operation_id = "listMatches", tag = "explain",
    params(Asked, Paging), responses((status = 200, description = "A page", body = Matches)))]
pub(super) async fn matches(
    State(server): State<Server>,
    Query(asked): Query<Asked>,
    Query(paging): Query<Paging>,
) -> Result<Json<Matches>> {
    let question = asked.resolve(&server).await?;
    let job = move |_, engine: &mut Engine| {
        let (directory, partners) = (engine.directory(), engine.system().partners());
        let partners = Vec::from_iter(partners.map(|(_, it)| question.outcome_at(engine, it)));
        let unknown_names = directory.unknown_names(&question.query.criteria);
        Ok((directory.matcher(&question.query), question, partners, unknown_names))
    };
    let (matcher, Question { initiator, refusal, query, .. }, partners, unknown_names) =
        server.visit(job).await?;
    let shapes = Shape::all_of(&matcher);
    let is_found = Arc::new(move |now, user: &User| {
        refusal.is_none() && matcher.matches(now, user) && initiator.as_ref() != Some(user.id())
    });
    let is_counted = is_found.clone();
    let pick = move |now, _: &Engine, user: &User| {
        let may_participate = user.rights().has(Right::Participate)
            && user.bindings().iter().any(|client| client.serves(query.service));
        is_found(now, user).then(|| Match { user: user.id().to_string(), may_participate })
    };
    let Json(Page { items, next }) = paging.users(&server, MOST_ON_A_MAP, Box::new(pick)).await?;
    let total = match (&paging.cursor, next.as_deref().and_then(|next| next.parse().ok())) {
        (Some(_), _) => None,
        (None, None) => Some(items.len()),
        (None, Some(rest)) => {
            let count = move |now, _: &Engine, user: &User| is_counted(now, user).then_some(());
            Some(items.len() + server.search(rest, usize::MAX, Box::new(count)).await?.0.len())
        }
    };
    Ok(Json(Matches { items, next, total, refusal, unknown_names, shapes, partners }))
}

/// Each term's outcome for one user
#[utoipa::path(get, path = "/explain", operation_id = "explainUser", tag = "explain",
    params(Asked, About), responses((status = 200, description = "The verdict", body = Verdict)))]
pub(super) async fn user(
    State(server): State<Server>,
    Query(asked): Query<Asked>,
    Query(about): Query<About>,
) -> Result<Json<Verdict>> {
    let (user, question) = (parse("user", &about.user)?, asked.resolve(&server).await?);
    server.visit(move |now, engine| Ok(Json(question.verdict(now, engine, &user)))).await
}

impl Asked {
    async fn resolve(self, server: &Server) -> Result<Question> {
        let limits = server.visit(|_, engine| Ok(engine.system().criteria_limits)).await?;
        let criteria = Criteria::parse_within(&self.criteria, limits);
        let criteria = criteria.map_err(|cause| Problem::invalid("criteria", cause))?;
        let initiator: Option<McId> = parse_any("initiator", self.initiator.as_deref())?;
        let near = self.near.as_deref().map(point).transpose()?;
        let service = self.service.map_or(Service::Mcptt, Service::from);
        let job = move |now, engine: &mut Engine| {
            let located = |id| engine.directory().location(now, id)?.point;
            let origin = near.or_else(|| located(initiator.as_ref()?));
            if origin.is_none() && engine.directory().needs_origin(&criteria) {
                let cause =
                    "near needs an initiator whose location is known, or the parameter near";
                return Err(Problem::invalid("criteria", cause));
            }
            let partner = self.partner.map(|domain| partners::find(engine, &domain)).transpose()?;
            let query = directory::Query { origin, ..directory::Query::new(service, criteria) };
            let partner = partner.map(|id| engine.system().partner(id));
            Ok(Question::own(query, initiator).under_policy(engine, partner))
        };
        server.visit(job).await
    }
}

fn point(text: &str) -> Result<Point> {
    let number = |text: &str| text.trim().parse().ok();
    let pair = text.split_once(',').and_then(|(first, second)| number(first).zip(number(second)));
    let (latitude, longitude) =
        pair.ok_or_else(|| Problem::invalid("near", "expected latitude,longitude"))?;
    let point = Point { latitude, longitude };
    Place::circle(point, 1.0).map(|_| point).map_err(|cause| Problem::invalid("near", cause))
}
