//! Locations, areas and labels.

use std::time::Instant;

use axum::{
    Json,
    extract::{Path, Query, State},
    http::StatusCode,
};
use muster_bodies::{McId, Point};
use muster_directory::{LocationError, User};
use muster_engine::Engine;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    page::{MOST, MOST_ON_A_MAP, Page, Paged, Paging},
    users,
    values::{Shape, Time, parse},
};
use crate::{
    problem::{Problem, Result},
    server::Server,
};

/// What is fresh of a user's last reports.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Location {
    user: String,
    registered: bool,
    latitude: Option<f64>,
    longitude: Option<f64>,
    cell: Option<String>,
    /// When the point was reported, or without one the cell.
    reported_at: Time,
}

/// A point, a cell or both. What is left out stays as it was.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Report {
    latitude: Option<f64>,
    longitude: Option<f64>,
    cell: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Area {
    name: String,
    shape: Shape,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Label {
    name: String,
    criteria: String,
}

impl Location {
    pub(super) fn of(now: Instant, engine: &Engine, user: &User) -> Option<Self> {
        let age = engine.directory().location_age(now, user)?;
        let location = engine.directory().location(now, user.id())?;
        Some(Self {
            user: user.id().to_string(),
            registered: user.is_bound(),
            latitude: location.point.map(|point| point.latitude),
            longitude: location.point.map(|point| point.longitude),
            cell: location.cell.map(String::from),
            reported_at: Time(engine.clock().date(now.checked_sub(age).unwrap_or(now))),
        })
    }
}

/// The locations that are fresh
#[utoipa::path(get, path = "/locations", operation_id = "listLocations", tag = "places",
    params(Paging), responses((status = 200, description = "A page", body = Page<Location>)))]
pub(super) async fn locations(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Location> {
    paging.users(&server, MOST_ON_A_MAP, Box::new(Location::of)).await
}

/// Set where a user is
#[utoipa::path(put, path = "/users/{id}/location", operation_id = "setLocation", tag = "places",
    params(("id" = String, Path)), request_body = Report,
    responses((status = 200, description = "In force", body = Location)))]
pub(super) async fn locate(
    State(server): State<Server>,
    Path(id): Path<String>,
    Json(Report { latitude, longitude, cell }): Json<Report>,
) -> Result<Json<Option<Location>>> {
    let id: McId = parse("id", &id)?;
    let point = match (latitude, longitude) {
        (Some(latitude), Some(longitude)) => Some(Point { latitude, longitude }),
        (None, None) if cell.is_some() => None,
        _ => {
            return Err(Problem::invalid(
                "the body",
                "give latitude and longitude, a cell, or all",
            ));
        }
    };
    let job =
        move |now, engine: &mut Engine| match engine.set_location(now, &id, point, cell.as_deref())
        {
            Ok(()) => Ok(Json(Location::of(now, engine, users::find(engine, &id)?))),
            Err(LocationError::UnknownUser(error)) => Err(error.into()),
            Err(error) => Err(Problem::new(StatusCode::BAD_REQUEST, error)),
        };
    server.visit(job).await
}

/// Forget where a user is
#[utoipa::path(delete, path = "/users/{id}/location", operation_id = "forgetLocation",
    tag = "places", params(("id" = String, Path)),
    responses((status = 204, description = "Forgotten")))]
pub(super) async fn forget(
    State(server): State<Server>,
    Path(id): Path<String>,
) -> Result<StatusCode> {
    let id = parse("id", &id)?;
    server.visit(move |now, engine| Ok(engine.clear_location(now, &id)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The configured areas
#[utoipa::path(get, path = "/areas", operation_id = "listAreas", tag = "places",
    params(Paging), responses((status = 200, description = "A page", body = Page<Area>)))]
pub(super) async fn areas(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Area> {
    let limit = paging.limit(MOST)?;
    let job = move |_, engine: &mut Engine| {
        let areas = engine.directory().areas().filter(|(name, _)| paging.is_past(name));
        Ok(Vec::from_iter(areas.take(limit + 1).map(|(name, it)| (name.to_owned(), it.clone()))))
    };
    let places = server.visit(job).await?.into_iter();
    let areas = places.map(|(name, place)| Area { name, shape: place.outline().into() });
    Ok(Page::of(areas, limit, |area| area.name.clone()))
}

/// The configured labels
#[utoipa::path(get, path = "/labels", operation_id = "listLabels", tag = "places",
    params(Paging), responses((status = 200, description = "A page", body = Page<Label>)))]
pub(super) async fn labels(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Label> {
    let limit = paging.limit(MOST)?;
    let job = move |_, engine: &mut Engine| {
        let labels = engine.directory().labels().filter(|(name, _)| paging.is_past(name));
        let labels = labels.map(|(name, it)| Label { name: name.into(), criteria: it.to_string() });
        Ok(Page::of(labels, limit, |label| label.name.clone()))
    };
    server.visit(job).await
}
