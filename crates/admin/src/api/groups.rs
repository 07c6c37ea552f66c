//! Live and past groups.

use std::ops::Bound;

use axum::{
    Json,
    extract::{Path, Query, State},
    http::StatusCode,
};
use muster_bodies::{GroupId, McId};
use muster_directory::{self as directory, Matcher};
use muster_engine::Engine;
use muster_net::media::Talkers;
use muster_session::GroupView;
use muster_store::{Line, Lines, Word};
use muster_system::{Happening, Priority, Serial};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    page::{MOST, Page, Paged, Paging},
    record::{self, Kind, Record},
    values::{ServiceName, Shape, Time, parse, parse_any, texts},
};
use crate::{
    problem::{Problem, Result},
    server::Server,
};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Group {
    id: String,
    /// Tells this group from others that had its ID.
    run: Option<String>,
    kind: Kind,
    service: ServiceName,
    initiator: Option<String>,
    /// Null for a list.
    criteria: Option<String>,
    /// The places that the criteria name.
    shapes: Vec<Shape>,
    started_at: Time,
    ended_at: Option<Time>,
    /// Why it ended.
    cause: Option<String>,
    /// Its message or data session, under `/messages`.
    message: Option<String>,
    /// Null once the group is over.
    pub(super) live: Option<Live>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Live {
    /// That of its call: `normal`, `imminent-peril` or `emergency`.
    priority: &'static str,
    broadcast: bool,
    has_call: bool,
    has_alert: bool,
    joined: usize,
    ringing: usize,
    /// Those who wait for a place.
    waiting: usize,
    alerted: usize,
    /// Who has the floor.
    talkers: Vec<String>,
}

/// A line of a group's record.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct GroupEvent {
    #[serde(skip)]
    serial: i64,
    group: String,
    service: ServiceName,
    event: &'static str,
    user: Option<String>,
    cause: String,
    at: Time,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Run {
    /// Which of the groups that have had this ID; the latest by default.
    run: Option<String>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// Only the groups that began like this.
    kind: Option<Kind>,
}

/// All that the engine and the store know of one group.
#[derive(Debug)]
pub(super) struct Case {
    pub(super) id: GroupId,
    pub(super) group: Group,
    pub(super) initiator: Option<McId>,
    pub(super) query: Option<directory::Query>,
    /// A live group lacks it only while the store fails.
    pub(super) record: Option<Record>,
}

/// A case as it leaves the engine, which is spared the drawing of shapes.
struct Draft(Case, Option<Matcher>);

/// The live groups that this system controls
#[utoipa::path(get, path = "/groups", operation_id = "listLiveGroups", tag = "groups",
    params(Paging), responses((status = 200, description = "A page", body = Page<Group>)))]
pub(super) async fn live(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Group> {
    let (limit, after) = (paging.limit(MOST)?, paging.cursor::<GroupId>()?);
    let talkers = server.sources.talkers.clone();
    let job = move |_, engine: &mut Engine| {
        let start = after.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        let views = engine.sessions().groups_from(start).take(limit + 1);
        Ok(Vec::from_iter(views.map(|view| Draft::live(engine, &talkers, view, None))))
    };
    let groups = server.visit(job).await?.into_iter().map(|draft| draft.finish().group);
    Ok(Page::of(groups, limit, |group| group.id.clone()))
}

/// The groups on record, newest first
#[utoipa::path(get, path = "/history/groups", operation_id = "listRecordedGroups", tag = "groups",
    params(Filter, Paging), responses((status = 200, description = "A page", body = Page<Group>)))]
pub(super) async fn history(
    State(server): State<Server>,
    Query(Filter { kind }): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Paged<Group> {
    let (limit, after) = (paging.limit(MOST)?, paging.cursor()?.map(Serial));
    let records = server.read(move |history| {
        let mut starts = Vec::new();
        let which = Lines { group: None, outline: true, backwards: true, after };
        record::walk(history, which, &mut |line| {
            if line.event.starts_group() && kind.is_none_or(|it| it == Kind::started_by(&line)) {
                starts.push(line);
            }
            starts.len() <= limit
        })?;
        starts.into_iter().map(|start| Record::read(history, start)).collect::<Result<Vec<_>>>()
    });
    let mut groups = Vec::new();
    for record in records.await? {
        let id = record.start.event.group.clone();
        groups.push(Case::complete(&server, id, Some(record), true).await?.group);
    }
    Ok(Page::of(groups, limit, |group| group.run.clone().unwrap_or_default()))
}

/// A group, live or past
#[utoipa::path(get, path = "/groups/{id}", operation_id = "showGroup", tag = "groups",
    params(("id" = String, Path), Run),
    responses((status = 200, description = "The group", body = Group)))]
pub(super) async fn show(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(run): Query<Run>,
) -> Result<Json<Group>> {
    Ok(Json(Case::open(&server, &id, run).await?.group))
}

/// Release a group's call and cancel its alert
#[utoipa::path(delete, path = "/groups/{id}", operation_id = "releaseGroup", tag = "groups",
    params(("id" = String, Path)), responses((status = 204, description = "Released")))]
pub(super) async fn release(
    State(server): State<Server>,
    Path(id): Path<String>,
) -> Result<StatusCode> {
    let group = parse("id", &id)?;
    if server.visit(move |now, engine| Ok(engine.release_group(now, &group))).await? {
        return Ok(StatusCode::NO_CONTENT);
    }
    let past = Case::open(&server, &id, Run { run: None }).await?;
    Err(Problem::conflict(format_args!("{} is over", past.id)))
}

/// A group's record, oldest first
#[utoipa::path(get, path = "/groups/{id}/events", operation_id = "listGroupEvents", tag = "groups",
    params(("id" = String, Path), Run, Paging),
    responses((status = 200, description = "A page", body = Page<GroupEvent>)))]
pub(super) async fn events(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(run): Query<Run>,
    Query(paging): Query<Paging>,
) -> Paged<GroupEvent> {
    let (limit, after) = (paging.limit(MOST)?, paging.cursor()?.map(Serial));
    let record = Case::open(&server, &id, run).await?.record;
    let lines = server.read(move |history| {
        let mut lines = Vec::new();
        if let Some(record) = record {
            record.lines(history, after, &mut |line| {
                lines.push(GroupEvent::from(&line));
                lines.len() <= limit
            })?;
        }
        Ok(lines)
    });
    Ok(Page::of(lines.await?, limit, |line| line.serial.to_string()))
}

impl Case {
    pub(super) async fn open(server: &Server, id: &str, Run { run }: Run) -> Result<Self> {
        let (id, run) =
            (parse::<GroupId>("id", id)?, parse_any("run", run.as_deref())?.map(Serial));
        let wanted = id.clone();
        let record = server.read(move |history| Record::find(history, &wanted, run)).await?;
        Self::complete(server, id, record, run.is_some()).await
    }

    /// Adds what the engine knows. Unless `only_this` record is meant, a live group comes first.
    async fn complete(
        server: &Server,
        id: GroupId,
        record: Option<Record>,
        only_this: bool,
    ) -> Result<Self> {
        let talkers = server.sources.talkers.clone();
        let query = record.as_ref().and_then(Record::query);
        let job = move |_, engine: &mut Engine| {
            let is_open = record.as_ref().is_some_and(Record::is_open);
            match (engine.sessions().group(&id).filter(|_| is_open || !only_this), record) {
                (Some(view), record) => {
                    Ok(Draft::live(engine, &talkers, view, record.filter(|_| is_open)))
                }
                (None, Some(record)) => Ok(Draft::past(engine, record, query)),
                (None, None) => Err(unknown(engine, &id)),
            }
        };
        Ok(server.visit(job).await?.finish())
    }
}

impl Draft {
    fn live(
        engine: &Engine,
        talkers: &Talkers,
        view: GroupView<'_>,
        record: Option<Record>,
    ) -> Self {
        let (call, selection) = (view.call(), view.selection());
        let live = Live {
            priority: match call.map(|call| call.priority) {
                Some(Priority::Emergency) => "emergency",
                Some(Priority::ImminentPeril) => "imminent-peril",
                Some(Priority::Normal) | None => "normal",
            },
            broadcast: call.is_some_and(|call| call.broadcast),
            has_call: call.is_some(),
            has_alert: view.alerted().is_some(),
            joined: call.map_or(0, |call| call.joined),
            ringing: call.map_or(0, |call| call.ringing),
            waiting: call.map_or(0, |call| call.waiting),
            alerted: view.alerted().unwrap_or(0),
            talkers: call.map(|call| texts(talkers.of(call.media))).unwrap_or_default(),
        };
        let group = Group {
            id: view.id().to_string(),
            run: record.as_ref().map(|record| record.start.serial.0.to_string()),
            kind: Kind::of(view.service(), view.began_as_alert()),
            service: view.service().into(),
            initiator: Some(view.initiator().to_string()),
            criteria: selection.map(|selection| selection.written.clone()),
            shapes: Vec::new(),
            started_at: Time(engine.clock().date(view.started())),
            ended_at: None,
            cause: None,
            message: record.as_ref().and_then(|record| Some(record.message?.0.to_string())),
            live: Some(live),
        };
        let (id, initiator) = (view.id().clone(), Some(view.initiator().clone()));
        let query = selection.map(|selection| selection.query.clone());
        Self::new(engine, Case { id, group, initiator, query, record })
    }

    fn past(engine: &Engine, record: Record, query: Option<directory::Query>) -> Self {
        let cause = |end: &Line| match (end.event.what, &end.event.user) {
            (Happening::AlertCancelled, Some(by)) => format!("the alert was cancelled by {by}"),
            (Happening::AlertCancelled, None) => "the alert was cancelled by the server".into(),
            _ => end.event.cause.clone(),
        };
        let is_unsent = record.kind() == Kind::Message && record.message.is_none();
        let unsent =
            is_unsent.then(|| "no message went out: it found nobody, or never came".into());
        let (id, initiator) = (record.start.event.group.clone(), record.initiator().cloned());
        let group = Group {
            id: id.to_string(),
            run: Some(record.start.serial.0.to_string()),
            kind: record.kind(),
            service: record.start.event.service.into(),
            initiator: initiator.as_ref().map(McId::to_string),
            criteria: record.criteria.clone(),
            shapes: Vec::new(),
            started_at: Time(record.start.date),
            ended_at: record.end.as_ref().map(|end| Time(end.date)),
            cause: record.end.as_ref().map(cause).or(unsent),
            message: record.message.map(|serial| serial.0.to_string()),
            live: None,
        };
        Self::new(engine, Case { id, group, initiator, query, record: Some(record) })
    }

    fn new(engine: &Engine, case: Case) -> Self {
        let matcher = case.query.as_ref().map(|query| engine.directory().matcher(query));
        Self(case, matcher)
    }

    fn finish(self) -> Case {
        let Self(mut case, matcher) = self;
        case.group.shapes = matcher.as_ref().map(Shape::all_of).unwrap_or_default();
        case
    }
}

impl From<&Line> for GroupEvent {
    fn from(Line { serial, date, event }: &Line) -> Self {
        Self {
            serial: serial.0,
            group: event.group.to_string(),
            service: event.service.into(),
            event: event.what.word(),
            user: event.user.as_ref().map(McId::to_string),
            cause: event.cause.clone(),
            at: Time(*date),
        }
    }
}

fn unknown(engine: &Engine, id: &GroupId) -> Problem {
    let Some(partner) = engine.system().partner_for(id.domain()) else {
        return Problem::not_found(format_args!("there is no record of such a group {id}"));
    };
    let domain = &engine.system().partner(partner).domain;
    let watch = engine.watches().of_partner(partner).find(|watch| watch.group == id);
    let criteria = watch.map_or("its criteria", |watch| watch.criteria.as_str());
    Problem::not_found(format_args!(
        "{domain} controls {id}; for our part in it, explain {criteria} with the partner {domain}"
    ))
}
