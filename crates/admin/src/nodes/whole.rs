//! Joins this node's answer with those of the others, or leaves it to the node that runs the group.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Json, Router,
    body::{Body, to_bytes},
    extract::{Path, Query, Request, State},
    http::{Method, StatusCode},
    middleware::Next,
    response::{IntoResponse, Response},
    routing::get,
};
use bytes::Bytes;
use futures_util::future::join_all;
use muster_bodies::GroupId;
use muster_system::NodeId;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{Relay, relay::Answer, stream::Others};
use crate::{
    api::{BASE, USUAL_PAGE},
    problem::{Problem, Result},
    segment,
    server::Server,
};

/// Only nodes can ask this: whether a group is live here.
const RUNS: &str = "/runs";

/// Adds the other nodes' answers to this node's, up to a number of items.
type Join = fn(&mut Value, Vec<(NodeId, Option<Value>)>, usize);

pub(crate) fn own_routes() -> Router<Server> {
    let runs = |State(server): State<Server>, Path(id): Path<String>| async move {
        runs_here(&server, &id).await.map(Json)
    };
    Router::new().route(&format!("{RUNS}/{{id}}"), get(runs))
}

pub(crate) async fn widen(
    State(server): State<Server>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let Some(relay) = &server.relay else { return Ok(next.run(request).await) };
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let target = uri.path_and_query().map_or("", |target| target.as_str());
    let path = Vec::from_iter(uri.path().trim_start_matches(BASE).split('/').skip(1));
    let Query(query) = Query::<HashMap<String, String>>::try_from_uri(&uri).unwrap_or_default();
    let limit = query.get("limit").and_then(|limit| limit.parse().ok()).unwrap_or(USUAL_PAGE);

    let join: Join = match (&method, &path[..]) {
        (&Method::GET, ["events"]) => {
            let others = Others::listen(relay, query.get("types").map(String::as_str)).await;
            let own = next.run(request).await;
            return Ok(match others.filter(|_| own.status().is_success()) {
                Some(others) => own.map(|body| others.add_to(body)),
                None => own,
            });
        }
        _ if relay.post.others().is_empty() => return Ok(next.run(request).await),
        (_, ["groups", id, rest @ ..]) => {
            if !runs_here(&server, &percent_decode_str(id).decode_utf8_lossy()).await?
                && let Some(node) = keeper(relay, id).await?
            {
                let answer = relay.ask(node, (&method, target), Bytes::new()).await;
                return answer.and_then(Answer::into_response).ok_or_else(|| silent(node));
            }
            let own = next.run(request).await;
            return match rest {
                ["trace" | "trace.pcapng"] => fullest(relay, target, own).await,
                _ => Ok(own),
            };
        }
        (&Method::PUT | &Method::PATCH | &Method::DELETE, ["users", _])
            if query.get("temporary").is_some_and(|it| it == "true") =>
        {
            return everywhere(relay, request, next).await;
        }
        (&Method::GET, ["history", "groups"]) => {
            return with_live(relay, next.run(request).await).await;
        }
        (&Method::GET, ["status"]) => join_status,
        (&Method::GET, ["partners"]) => join_partners,
        (&Method::GET, ["groups"]) => |own, others, limit| join_pages(own, others, limit, &["id"]),
        (&Method::GET, ["partners", _, "watches"]) => {
            |own, others, limit| join_pages(own, others, limit, &["service", "group"])
        }
        _ => return Ok(next.run(request).await),
    };
    let own = next.run(request).await;
    if !own.status().is_success() {
        return Ok(own);
    }
    let (mut whole, others) = (json_of(own).await?, relay.get_all(target).await);
    let others = others.into_iter().map(|(node, answer)| (node, answer.and_then(|it| it.json())));
    join(&mut whole, others.collect(), limit);
    Ok(Json(whole).into_response())
}

async fn runs_here(server: &Server, id: &str) -> Result<bool> {
    let Ok(id) = id.parse::<GroupId>() else { return Ok(false) };
    server.visit(move |_, engine| Ok(engine.sessions().group(&id).is_some())).await
}

/// The other node on which a group is live. `id` is as in a path.
async fn keeper(relay: &Arc<Relay>, id: &str) -> Result<Option<NodeId>> {
    let mut outcome = Ok(None);
    for (node, answer) in relay.get_all(&format!("{RUNS}/{id}")).await {
        match answer {
            Some(answer) if answer.json().is_some_and(|it| it == true) => return Ok(Some(node)),
            Some(_) => {}
            None => outcome = Err(silent(node)),
        }
    }
    outcome
}

fn silent(node: NodeId) -> Problem {
    Problem::unavailable(format_args!("node {node} does not answer"))
}

/// A past group's trace is on the node that ran it. Others have at most what they handed over.
async fn fullest(relay: &Arc<Relay>, target: &str, own: Response) -> Result<Response> {
    let size = |body: &Bytes| {
        let page = serde_json::from_slice::<Value>(body).ok();
        page.and_then(|page| page["total"].as_u64()).unwrap_or(body.len() as u64)
    };
    let (head, body) = own.into_parts();
    let body = bytes_of(body).await?;
    let own_size = head.status.is_success().then(|| size(&body));
    let others = relay.get_all(target).await.into_iter().filter_map(|(_, answer)| answer);
    let best = others.filter(Answer::is_success).max_by_key(|answer| size(&answer.body));
    let better =
        best.filter(|best| Some(size(&best.body)) > own_size).and_then(Answer::into_response);
    Ok(better.unwrap_or_else(|| Response::from_parts(head, body.into())))
}

/// A change that is not stored reaches the other nodes only like this.
async fn everywhere(relay: &Arc<Relay>, request: Request, next: Next) -> Result<Response> {
    let (head, body) = request.into_parts();
    let body = bytes_of(body).await?;
    let (method, target) =
        (head.method.clone(), head.uri.path_and_query().map(ToString::to_string));
    let own = next.run(Request::from_parts(head, Body::from(body.clone()))).await;
    let (target, nodes) = (target.unwrap_or_default(), relay.post.others());
    let nodes = if own.status().is_success() { &nodes[..] } else { &[] };
    let answers =
        join_all(nodes.iter().map(|node| relay.ask(node.id, (&method, &target), body.clone())));
    let is_done = |answer: &Answer| answer.is_success() || answer.status == StatusCode::NOT_FOUND;
    match nodes.iter().zip(answers.await).find(|(_, answer)| !answer.as_ref().is_some_and(is_done))
    {
        Some((node, _)) => Err(Problem::unavailable(format_args!(
            "the change is in force here, but node {} has not confirmed it",
            node.id
        ))),
        None => Ok(own),
    }
}

/// Fills in the groups of a page of history that have not ended, and are not live here.
async fn with_live(relay: &Arc<Relay>, own: Response) -> Result<Response> {
    if !own.status().is_success() {
        return Ok(own);
    }
    let mut page = json_of(own).await?;
    let is_open = |group: &&mut Value| {
        group["live"].is_null() && group["ended_at"].is_null() && group["kind"] != "message"
    };
    let complete = |group: &Value| {
        let [id, run] =
            ["id", "run"].map(|field| segment(group[field].as_str().unwrap_or_default()));
        async move {
            let answers = relay.get_all(&format!("{BASE}/groups/{id}?run={run}")).await;
            answers.into_iter().filter_map(|(_, it)| it?.json()).find(|it| !it["live"].is_null())
        }
    };
    let open = Vec::from_iter(items_of(&mut page).filter(is_open));
    let found = join_all(Vec::from_iter(open.iter().map(|group| complete(group)))).await;
    for (group, live) in open.into_iter().zip(found) {
        *group = live.unwrap_or_else(|| group.take());
    }
    Ok(Json(page).into_response())
}

fn join_status(own: &mut Value, others: Vec<(NodeId, Option<Value>)>, _: usize) {
    let mut nodes = vec![own["nodes"][0].take()];
    for (node, status) in others {
        let Some(mut status) = status else {
            nodes.push(json!({"node": node.0, "state": "silent", "groups": 0}));
            continue;
        };
        ["groups", "watches"].into_iter().for_each(|count| add(&mut own[count], &status[count]));
        nodes.push(status["nodes"][0].take());
    }
    nodes.sort_by_key(|node| node["node"].as_i64());
    own["nodes"] = nodes.into();
}

fn join_partners(own: &mut Value, others: Vec<(NodeId, Option<Value>)>, _: usize) {
    for mut page in others.into_iter().filter_map(|(_, page)| page) {
        for theirs in items_of(&mut page) {
            let ours = items_of(own).find(|ours| ours["domain"] == theirs["domain"]);
            ours.into_iter().for_each(|ours| add(&mut ours["watches"], &theirs["watches"]));
        }
    }
}

/// For lists that are sorted by `fields`, and whose cursor is those between colons.
fn join_pages(
    own: &mut Value,
    others: Vec<(NodeId, Option<Value>)>,
    limit: usize,
    fields: &[&str],
) {
    let cursor = |item: &Value| {
        Vec::from_iter(fields.iter().filter_map(|field| item[field].as_str())).join(":")
    };

    let (mut items, mut has_more) = (Vec::new(), false);
    for mut page in [own.take()].into_iter().chain(others.into_iter().filter_map(|(_, page)| page))
    {
        has_more |= !page["next"].is_null();
        items.extend(items_of(&mut page).map(Value::take));
    }
    items.sort_by_cached_key(cursor);
    has_more |= items.len() > limit;
    items.truncate(limit);
    *own = json!({"next": items.last().filter(|_| has_more).map(cursor), "items": items});
}

fn items_of(page: &mut Value) -> impl Iterator<Item = &mut Value> {
    page.get_mut("items").and_then(Value::as_array_mut).into_iter().flatten()
}

fn add(sum: &mut Value, count: &Value) {
    *sum = (sum.as_u64().unwrap_or(0) + count.as_u64().unwrap_or(0)).into();
}

async fn bytes_of(body: Body) -> Result<Bytes> {
    to_bytes(body, usize::MAX).await.map_err(Problem::unavailable)
}

async fn json_of(response: Response) -> Result<Value> {
    let body = bytes_of(response.into_body()).await?;
    serde_json::from_slice(&body).map_err(Problem::unavailable)
}
