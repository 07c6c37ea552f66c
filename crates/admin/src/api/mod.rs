//! `/api/v1`. A route has a line in [`routes`] and one in [`Document`].

mod events;
mod explain;
mod groups;
mod members;
mod messages;
mod openapi;
mod page;
mod partners;
mod places;
mod record;
mod status;
mod traces;
mod users;
mod values;
mod verdict;

pub(crate) use page::USUAL as USUAL_PAGE;

use axum::{
    Json, Router,
    middleware::from_fn_with_state,
    routing::{MethodRouter, get, put},
};
use utoipa::OpenApi;

use crate::{problem::Problem, server::Server};

pub(crate) const BASE: &str = "/api/v1";

#[derive(OpenApi)]
#[openapi(
    info(title = "Muster", description = "Users, groups and history of one MC system."),
    servers((url = "/api/v1")),
    components(schemas(Problem, values::ServiceName, record::Kind)),
    paths(
        status::show,
        users::list,
        users::create,
        users::show,
        users::replace,
        users::change,
        users::delete,
        users::bindings,
        places::locate,
        places::forget,
        places::locations,
        places::areas,
        places::labels,
        explain::matches,
        explain::user,
        groups::live,
        groups::history,
        groups::show,
        groups::release,
        groups::events,
        members::list,
        members::never_asked,
        members::explain,
        traces::list,
        traces::pcapng,
        partners::list,
        partners::watches,
        messages::list,
        messages::show,
        messages::recipients,
        messages::dispositions,
        events::stream,
        describe,
    )
)]
struct Document;

fn routes() -> Vec<(&'static str, MethodRouter<Server>)> {
    vec![
        ("/status", get(status::show)),
        ("/users", get(users::list).post(users::create)),
        (
            "/users/{id}",
            get(users::show).put(users::replace).patch(users::change).delete(users::delete),
        ),
        ("/users/{id}/location", put(places::locate).delete(places::forget)),
        ("/bindings", get(users::bindings)),
        ("/locations", get(places::locations)),
        ("/areas", get(places::areas)),
        ("/labels", get(places::labels)),
        ("/matches", get(explain::matches)),
        ("/explain", get(explain::user)),
        ("/groups", get(groups::live)),
        ("/history/groups", get(groups::history)),
        ("/groups/{id}", get(groups::show).delete(groups::release)),
        ("/groups/{id}/events", get(groups::events)),
        ("/groups/{id}/members", get(members::list)),
        ("/groups/{id}/never-asked", get(members::never_asked)),
        ("/groups/{id}/explain", get(members::explain)),
        ("/groups/{id}/trace", get(traces::list)),
        ("/groups/{id}/trace.pcapng", get(traces::pcapng)),
        ("/partners", get(partners::list)),
        ("/partners/{domain}/watches", get(partners::watches)),
        ("/messages", get(messages::list)),
        ("/messages/{message}", get(messages::show)),
        ("/messages/{message}/recipients", get(messages::recipients)),
        ("/dispositions", get(messages::dispositions)),
        ("/events", get(events::stream)),
        ("/openapi.json", get(describe)),
    ]
}

pub(crate) fn router() -> Router<Server> {
    routes().into_iter().fold(Router::new(), |router, (path, methods)| {
        let check = from_fn_with_state(path, openapi::check_request);
        router.route(&[BASE, path].concat(), methods.route_layer(check))
    })
}

/// This description
#[utoipa::path(get, path = "/openapi.json", operation_id = "describe", tag = "system",
    responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn describe() -> Json<&'static serde_json::Value> {
    Json(&openapi::DESCRIPTION)
}
