//! The event stream (server-sent events).

use std::{
    collections::{BTreeMap, VecDeque},
    convert::Infallible,
    sync::Arc,
    time::Duration,
};

use axum::{
    extract::{Query, State},
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
};
use futures_util::stream::unfold;
use muster_media::{GroupKey, Talking};
use muster_store::{Line, Word};
use muster_system::{Change, Origin, Serial};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{
    sync::{OwnedSemaphorePermit, broadcast::Receiver},
    time::{Interval, MissedTickBehavior, interval},
};
use utoipa::IntoParams;

use super::{
    groups::GroupEvent,
    members::MemberState,
    messages::{Disposition, Message, Recipient},
    partners::Partner,
    values::{Time, texts},
};
use crate::{
    feed::Notice,
    problem::{Problem, Result},
    server::Server,
};

const TYPES: [&str; 14] = [
    "user",
    "binding",
    "alias",
    "location",
    "cell",
    "group",
    "member",
    "record",
    "talker",
    "message",
    "recipient",
    "disposition",
    "partner",
    "watch",
];
/// Health is not stored, so the feed does not carry it. It is looked at this often instead.
const HEALTH_INTERVAL: Duration = Duration::from_secs(1);
/// How many of the server's own notices are remembered, to leave their recipients out.
const NOTICES: usize = 4096;

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// The types of event that are wanted, between commas; all by default.
    types: Option<String>,
}

struct Listener {
    server: Server,
    wanted: Vec<&'static str>,
    changes: Receiver<Arc<[Notice]>>,
    talkers: Receiver<(GroupKey, Talking)>,
    health: BTreeMap<String, &'static str>,
    health_check: Interval,
    notices: VecDeque<Serial>,
    ready: VecDeque<Event>,
    _place: OwnedSemaphorePermit,
}

/// Changes as they happen
#[utoipa::path(get, path = "/events", operation_id = "streamEvents", tag = "system", params(Filter),
    responses((status = 200, description = "`ready`, then an event for each change. After `lagged`, \
        events were dropped.", content_type = "text/event-stream", body = String)))]
pub(super) async fn stream(
    State(server): State<Server>,
    Query(filter): Query<Filter>,
) -> Result<Response> {
    let known = |name: &str| {
        let unknown =
            || Problem::invalid("types", format_args!("{name:?} is none of {}", TYPES.join(", ")));
        TYPES.into_iter().find(|known| *known == name.trim()).ok_or_else(unknown)
    };
    let wanted = match &filter.types {
        Some(names) => names.split(',').map(known).collect::<Result<_>>()?,
        None => TYPES.into(),
    };
    let place = server.streams.clone().try_acquire_owned().map_err(|_| {
        Problem::unavailable("event streams have half of admin.max_connections already")
    })?;
    let mut listener = Listener {
        changes: server.sources.feed.listen(),
        talkers: server.sources.talkers.changes(),
        server,
        wanted,
        health: BTreeMap::new(),
        health_check: interval(HEALTH_INTERVAL),
        notices: VecDeque::new(),
        ready: VecDeque::new(),
        _place: place,
    };
    listener.health_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
    listener.check_health().await?;
    listener.ready = [event("ready", &json!({}))].into();
    let events = unfold(listener, |mut listener| async {
        Some((Ok::<_, Infallible>(listener.next().await.ok()?), listener))
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::new()).into_response())
}

impl Listener {
    /// Fails once the server is shutting down.
    async fn next(&mut self) -> Result<Event> {
        loop {
            if let Some(event) = self.ready.pop_front() {
                return Ok(event);
            }
            let (talkers, health) = (self.wants("talker"), self.wants("partner"));
            // Neither channel closes while the server's state, which has its sender, is held here.
            tokio::select! {
                notices = self.changes.recv() => match notices {
                    Ok(notices) => notices.iter().for_each(|notice| self.take(notice)),
                    Err(_) => self.catch_up(),
                },
                change = self.talkers.recv(), if talkers => match change {
                    Ok((media, talking)) => self.take_talkers(media, talking).await?,
                    Err(_) => self.catch_up(),
                },
                _ = self.health_check.tick(), if health => self.check_health().await?,
            }
        }
    }

    /// The reader starts afresh, so older events would only undo what it loads.
    fn catch_up(&mut self) {
        (self.changes, self.talkers) = (self.changes.resubscribe(), self.talkers.resubscribe());
        self.ready.push_back(event("lagged", &json!({})));
    }

    fn take(&mut self, notice: &Notice) {
        let (name, data) = match notice {
            Notice::User(user, removed) => {
                ("user", json!({"user": user.as_str(), "removed": removed}))
            }
            Notice::Watch(partner, group, service, live) => (
                "watch",
                json!({"partner": partner, "group": group.as_str(), "service": service.word(), "live": live}),
            ),
            Notice::Stored(Change::Message(serial, message))
                if message.origin == Origin::Notice =>
            {
                self.notices.truncate(NOTICES - 1);
                return self.notices.push_front(*serial);
            }
            Notice::Stored(Change::Recipient(serial, ..)) if self.notices.contains(serial) => {
                return;
            }
            Notice::Stored(change) => match describe(change) {
                Some(described) => described,
                None => return,
            },
        };
        self.tell(name, &data);
    }

    async fn take_talkers(&mut self, media: GroupKey, talking: Talking) -> Result<()> {
        let group = self.server.visit(move |_, engine| {
            Ok(engine.sessions().group_of_media(media).map(|group| group.id().clone()))
        });
        if let Some(group) = group.await? {
            self.tell("talker", &json!({"group": group.as_str(), "talkers": texts(talking)}));
        }
        Ok(())
    }

    async fn check_health(&mut self) -> Result<()> {
        for partner in self.server.visit(|_, engine| Ok(Partner::all(engine))).await? {
            if self.health.insert(partner.domain.clone(), partner.health) != Some(partner.health) {
                self.tell("partner", &json!(partner));
            }
        }
        Ok(())
    }

    fn wants(&self, name: &str) -> bool {
        self.wanted.contains(&name)
    }

    fn tell(&mut self, name: &str, data: &Value) {
        if self.wants(name) {
            self.ready.push_back(event(name, data));
        }
    }
}

fn describe(change: &Change) -> Option<(&'static str, Value)> {
    Some(match change {
        Change::Bindings(user, all) => {
            ("binding", json!({"user": user.as_str(), "registered": !all.is_empty()}))
        }
        Change::Aliases(user, service, all) => (
            "alias",
            json!({"user": user.as_str(), "service": service.word(), "aliases": texts(all)}),
        ),
        Change::Point(user, report) => {
            let (point, date) = report.unzip();
            let (latitude, longitude) = point.map(|it| (it.latitude, it.longitude)).unzip();
            let (user, at) = (user.as_str(), date.map(Time));
            (
                "location",
                json!({"user": user, "latitude": latitude, "longitude": longitude, "reported_at": at}),
            )
        }
        Change::Cell(user, report) => {
            let (cell, date) = report.clone().unzip();
            ("cell", json!({"user": user.as_str(), "cell": cell, "reported_at": date.map(Time)}))
        }
        Change::LiveGroup(group, service) => {
            ("group", json!({"group": group.as_str(), "live": service.is_some()}))
        }
        Change::GroupEvent(serial, date, event) => {
            let line = Line { serial: *serial, date: *date, event: (**event).clone() };
            let mut data = json!(GroupEvent::from(&line));
            let Some(state) = MemberState::after(event).filter(|_| !event.starts_group()) else {
                return Some(("record", data));
            };
            data["state"] = json!(state);
            ("member", data)
        }
        Change::Message(serial, message) => ("message", json!(Message::new(*serial, message))),
        Change::Recipient(serial, user, it) => {
            ("recipient", json!(Recipient::new(*serial, user, it)))
        }
        Change::Report(serial, user, what, at) => {
            ("disposition", json!(Disposition::new(*serial, user, *what, *at)))
        }
        _ => return None,
    })
}

fn event(name: &str, data: &Value) -> Event {
    Event::default().event(name).data(data.to_string())
}
