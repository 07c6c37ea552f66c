//! Reads a group out of the lines that the store has under its ID. Every function here blocks.

use std::collections::BTreeMap;

use muster_bodies::{GroupId, McId, Point, Service};
use muster_directory::{Criteria, CriteriaLimits, Query};
use muster_store::{History, Line, Lines};
use muster_system::{Happening, Origin, Serial};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::verdict::{PartnerOutcome, PartnerState};
use crate::problem::Result;

/// The most rows that one read holds the store's reader for.
pub(super) const CHUNK: usize = 1024;

/// How a group began.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Call,
    Session,
    Alert,
    Message,
}

/// One use of a group ID.
#[derive(Clone, Debug)]
pub(super) struct Record {
    pub(super) start: Line,
    pub(super) end: Option<Line>,
    /// The start of the next group with this ID.
    pub(super) successor: Option<Serial>,
    /// The last that it had; none for a list.
    pub(super) criteria: Option<String>,
    anchor: Option<Point>,
    pub(super) partners: BTreeMap<String, PartnerOutcome>,
    pub(super) was_full: bool,
    /// Its row among the messages.
    pub(super) message: Option<Serial>,
}

impl Kind {
    pub(super) fn of(service: Service, is_alert: bool) -> Self {
        match (is_alert, service) {
            (true, _) => Self::Alert,
            (false, Service::Mcptt) => Self::Call,
            (false, Service::Mcdata) => Self::Session,
        }
    }

    pub(super) fn started_by(line: &Line) -> Self {
        match line.event.what {
            Happening::MessageAddressed => Self::Message,
            what => Self::of(line.event.service, what == Happening::AlertRaised),
        }
    }
}

impl Record {
    /// The group with this ID that started at `run`, or else the latest.
    pub(super) fn find(
        history: &History,
        id: &GroupId,
        run: Option<Serial>,
    ) -> Result<Option<Self>> {
        let after = run.map(just_after);
        let mut start = None;
        walk(
            history,
            Lines { group: Some(id), outline: true, backwards: true, after },
            &mut |line| {
                start = line.event.starts_group().then_some(line);
                start.is_none()
            },
        )?;
        let start = start.filter(|start| run.is_none_or(|run| run == start.serial));
        start.map(|start| Self::read(history, start)).transpose()
    }

    pub(super) fn read(history: &History, start: Line) -> Result<Self> {
        let (id, kind) = (start.event.group.clone(), Kind::started_by(&start));
        let which =
            Lines { group: Some(&id), outline: true, backwards: false, after: Some(start.serial) };
        let mut record = Self {
            end: None,
            successor: None,
            criteria: Some(start.event.cause.clone()).filter(|criteria| !criteria.is_empty()),
            anchor: None,
            partners: BTreeMap::new(),
            was_full: false,
            message: None,
            start,
        };
        if matches!(kind, Kind::Message | Kind::Session) {
            // A message takes its serial just before the first line of its group does.
            let mut before = history.messages(None, Some(record.start.serial), 1)?.into_iter();
            let origin = if kind == Kind::Message { Origin::Own } else { Origin::Session };
            record.message = before
                .find(|(_, it)| {
                    it.group == id && it.origin == origin && it.accepted >= record.start.date
                })
                .map(|(serial, _)| serial);
        }
        let (mut has_call, mut has_alert) = (kind != Kind::Alert, kind == Kind::Alert);
        walk(history, which, &mut |line| {
            if line.event.starts_group() {
                record.successor = Some(line.serial);
                return false;
            }
            match line.event.what {
                Happening::CallStarted => has_call = true,
                Happening::CallEnded => has_call = false,
                Happening::AlertCancelled => has_alert = false,
                Happening::Lost => (has_call, has_alert) = (false, false),
                _ => record.note(&line),
            }
            if !has_call && !has_alert {
                record.end.get_or_insert(line);
            }
            true
        })?;
        Ok(record)
    }

    pub(super) fn kind(&self) -> Kind {
        Kind::started_by(&self.start)
    }

    pub(super) fn initiator(&self) -> Option<&McId> {
        self.start.event.user.as_ref()
    }

    /// Whether, as far as the store knows, the group has not ended.
    pub(super) fn is_open(&self) -> bool {
        self.end.is_none() && self.successor.is_none() && self.kind() != Kind::Message
    }

    /// What the directory was last asked for it.
    pub(super) fn query(&self) -> Option<Query> {
        // They were within the limits of their day.
        let limits = CriteriaLimits { max_length: usize::MAX, max_polygon_points: usize::MAX };
        let criteria = Criteria::parse_within(self.criteria.as_ref()?, limits).ok()?;
        Some(Query { origin: self.anchor, ..Query::new(self.start.event.service, criteria) })
    }

    /// Hands over its lines, from the first or from beyond `after`, while `each` returns true.
    pub(super) fn lines(
        &self,
        history: &History,
        after: Option<Serial>,
        each: &mut dyn FnMut(Line) -> bool,
    ) -> Result<()> {
        let after = after.max(Some(Serial(self.start.serial.0.saturating_sub(1))));
        let which = Lines { group: Some(&self.start.event.group), after, ..Lines::default() };
        walk(history, which, &mut |line| {
            self.successor.is_none_or(|successor| line.serial < successor) && each(line)
        })
    }

    fn note(&mut self, line: &Line) {
        let event = &line.event;
        let state = match event.what {
            Happening::CriteriaChanged => return self.criteria = Some(event.cause.clone()),
            Happening::Anchored => return self.anchor = event.anchor(),
            Happening::Full => return self.was_full = true,
            Happening::PartnerAsked => PartnerState::Asked,
            Happening::PartnerNotAsked => PartnerState::NotAsked,
            Happening::PartnerAnswered => PartnerState::Answered,
            Happening::PartnerFailed => PartnerState::Failed,
            _ => return,
        };
        if let Some((domain, reason)) = event.partner() {
            let outcome = PartnerOutcome { domain: domain.into(), state, reason: reason.into() };
            self.partners.insert(domain.into(), outcome);
        }
    }
}

pub(super) fn just_after(serial: Serial) -> Serial {
    Serial(serial.0.saturating_add(1))
}

/// Hands over lines while `each` returns true. Most walks are short, so the first reads are.
pub(super) fn walk(
    history: &History,
    mut which: Lines<'_>,
    each: &mut dyn FnMut(Line) -> bool,
) -> Result<()> {
    let mut chunk = 16;
    loop {
        let lines = history.lines(which, chunk)?;
        let is_last = lines.len() < chunk;
        which.after = lines.last().map(|line| line.serial);
        if !lines.into_iter().all(&mut *each) || is_last {
            return Ok(());
        }
        chunk = CHUNK.min(chunk * 4);
    }
}
