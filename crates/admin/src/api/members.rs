//! Why each user was invited to a group, refused, dropped or never asked.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Bound,
    time::Instant,
};

use axum::{
    Json,
    extract::{Path, Query, State},
};
use muster_bodies::{GroupId, McId};
use muster_directory::User;
use muster_engine::Engine;
use muster_session::Presence;
use muster_store::{History, Line};
use muster_system::{Clock, Happening, Partner, Progress, SavedRecipient, Unroutable};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    groups::{Case, Group, GroupEvent, Run},
    page::{MOST, Page, Paged, Paging},
    record::{CHUNK, Kind, Record},
    values::{Time, parse_any},
    verdict::{PartnerOutcome, PartnerState, Question, Verdict, home_of},
};
use crate::{problem::Result, server::Server};

/// What became of one user in a group.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Member {
    user: String,
    state: MemberState,
    reason: String,
    /// Why the user was last invited or alerted.
    asked_because: Option<String>,
    since: Option<Time>,
    /// When a user who was not reached is invited again.
    retry_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum MemberState {
    Initiator,
    Waiting,
    Ringing,
    Joined,
    Refused,
    Left,
    Dropped,
    Released,
    Alerted,
    NoLongerAlerted,
    Delivered,
    HandedOver,
    Failed,
    NeverAsked,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Explanation {
    group: Group,
    partners: Vec<PartnerOutcome>,
    member: Option<Member>,
    /// The user's last lines in the group's record.
    events: Vec<GroupEvent>,
    /// The user under the group's last criteria, by their data as it is now.
    verdict: Option<Verdict>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct About {
    /// The ID of a user, of this system or another.
    user: Option<String>,
}

type Members = BTreeMap<McId, Member>;

/// What it takes to say why someone is missing from a group's record.
#[derive(Debug)]
struct Inquest {
    /// The group's ID, if it is live.
    live: Option<GroupId>,
    question: Option<Question>,
    partners: Vec<PartnerOutcome>,
    was_full: bool,
    asked_anyone: bool,
}

/// Everyone who was asked, by ID
#[utoipa::path(get, path = "/groups/{id}/members", operation_id = "listMembers", tag = "groups",
    params(("id" = String, Path), Run, Paging),
    responses((status = 200, description = "A page", body = Page<Member>)))]
pub(super) async fn list(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(run): Query<Run>,
    Query(paging): Query<Paging>,
) -> Paged<Member> {
    let (limit, after) = (paging.limit(MOST)?, paging.cursor::<McId>()?);
    let case = Case::open(&server, &id, run).await?;
    let (mut members, _) = recorded(&server, &case, None).await?;
    members.retain(|user, _| after.as_ref() < Some(user));
    if case.group.live.is_some() {
        let job = move |_, engine: &mut Engine| {
            let start = after.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
            let present = engine.sessions().group(&case.id).map(|it| it.members(start, limit + 1));
            Ok((present.unwrap_or_default(), engine.clock()))
        };
        let (present, clock) = server.visit(job).await?;
        for (user, presence) in present {
            let member = Member::present(&user, members.remove(&user), presence, clock);
            members.insert(user, member);
        }
    }
    Ok(Page::of(members.into_values(), limit, |member| member.user.clone()))
}

/// Our users who were never asked
#[utoipa::path(get, path = "/groups/{id}/never-asked", operation_id = "listNeverAsked",
    tag = "explain", params(("id" = String, Path), Run, Paging),
    responses((status = 200, description = "A page", body = Page<Member>)))]
pub(super) async fn never_asked(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(run): Query<Run>,
    Query(paging): Query<Paging>,
) -> Paged<Member> {
    let case = Case::open(&server, &id, run).await?;
    let (members, _) = recorded(&server, &case, None).await?;
    let inquest = Inquest::new(&case, &members);
    let pick = move |now, engine: &Engine, user: &User| {
        let id = user.id();
        let is_member = members.contains_key(id) || inquest.presence(engine, id).is_some();
        (!is_member).then(|| inquest.never_asked(now, engine, id))
    };
    paging.users(&server, MOST, Box::new(pick)).await
}

/// What came of each partner, and of one user
#[utoipa::path(get, path = "/groups/{id}/explain", operation_id = "explainGroup", tag = "explain",
    params(("id" = String, Path), Run, About),
    responses((status = 200, description = "The explanation", body = Explanation)))]
pub(super) async fn explain(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(run): Query<Run>,
    Query(about): Query<About>,
) -> Result<Json<Explanation>> {
    let user: Option<McId> = parse_any("user", about.user.as_deref())?;
    let case = Case::open(&server, &id, run).await?;
    let (mut members, events) = match &user {
        Some(user) => recorded(&server, &case, Some(user.clone())).await?,
        None => Default::default(),
    };
    let inquest = Inquest::new(&case, &members);
    let on_record = user.as_ref().and_then(|user| members.remove(user));
    let job = move |now, engine: &mut Engine| {
        let member = user.as_ref().map(|user| match inquest.presence(engine, user) {
            Some(presence) => Member::present(user, on_record, presence, engine.clock()),
            None => on_record.unwrap_or_else(|| inquest.never_asked(now, engine, user)),
        });
        let verdict = user.zip(inquest.question).map(|(user, it)| it.verdict(now, engine, &user));
        let mut partners = inquest.partners;
        if case.query.is_none() {
            for (_, Partner { domain, .. }) in engine.system().partners() {
                if partners.iter().all(|known| known.domain != *domain) {
                    let (state, reason) = (PartnerState::NotAsked, "the group has a list".into());
                    partners.push(PartnerOutcome { domain: domain.clone(), state, reason });
                }
            }
        }
        Ok(Json(Explanation { group: case.group, partners, member, events, verdict }))
    };
    server.visit(job).await
}

/// Everyone in the group's record, and the last lines about `user`.
async fn recorded(
    server: &Server,
    case: &Case,
    user: Option<McId>,
) -> Result<(Members, Vec<GroupEvent>)> {
    let Some(record) = case.record.clone() else { return Ok(Default::default()) };
    let job = move |history: &History| {
        let (mut members, mut lines) = (Members::new(), VecDeque::new());
        record.lines(history, None, &mut |line| {
            follow(&mut members, &line);
            if user.is_some() && line.event.user == user {
                lines.truncate(MOST - 1);
                lines.push_front(GroupEvent::from(&line));
            }
            true
        })?;
        add_recipients(history, &record, &mut members)?;
        Ok((members, lines.into_iter().rev().collect()))
    };
    server.read(job).await
}

/// Takes the next line of a record.
fn follow(members: &mut Members, Line { date, event, .. }: &Line) {
    use MemberState::{Alerted, Joined, NoLongerAlerted, Released, Ringing};
    let (since, cause) = (Some(Time(*date)), &event.cause);
    if let Some((user, state)) = event.user.as_ref().zip(MemberState::after(event)) {
        let earlier = members.remove(user).and_then(|member| member.asked_because);
        let is_asked = matches!(state, Ringing | Alerted);
        let reason = Some(cause.as_str()).filter(|_| !is_asked && !event.starts_group());
        let asked_because = is_asked.then(|| cause.clone()).or(earlier);
        members.insert(
            user.clone(),
            Member { asked_because, since, ..Member::new(user, state, reason) },
        );
        return;
    }
    let is_lost = event.what == Happening::Lost;
    let ends_call = is_lost || event.what == Happening::CallEnded;
    let ends_alert = is_lost || event.what == Happening::AlertCancelled;
    for member in members.values_mut().take_while(|_| ends_call || ends_alert) {
        (member.state, member.reason) = match member.state {
            Joined if ends_call => (Released, format!("the call ended: {cause}")),
            Ringing if ends_call => {
                (Released, format!("had not answered when the call ended: {cause}"))
            }
            Alerted if ends_alert => (NoLongerAlerted, "the alert ended".into()),
            _ => continue,
        };
        member.since = since;
    }
}

fn add_recipients(history: &History, record: &Record, members: &mut Members) -> Result<()> {
    let Some(message) = record.message.filter(|_| record.kind() == Kind::Message) else {
        return Ok(());
    };
    let asked_because = if record.criteria.is_some() { "meets the criteria" } else { "listed" };
    let mut after = None;
    loop {
        let recipients = history.recipients(message, after.as_ref(), CHUNK)?;
        let Some((last, _)) = recipients.last() else { return Ok(()) };
        after = Some(last.clone());
        for (user, SavedRecipient { progress, updated, .. }) in recipients {
            let (state, cause) = MemberState::of_message(&progress);
            let waits = (progress == Progress::Waiting).then_some("the message waits for them");
            let member = Member {
                asked_because: Some(asked_because.into()),
                since: Some(Time(updated)),
                ..Member::new(&user, state, cause.or(waits))
            };
            members.insert(user, member);
        }
    }
}

impl Inquest {
    fn new(case: &Case, members: &Members) -> Self {
        let record = case.record.as_ref();
        Self {
            live: case.group.live.as_ref().map(|_| case.id.clone()),
            question: case.query.clone().map(|query| Question::own(query, case.initiator.clone())),
            partners: record.iter().flat_map(|it| it.partners.values()).cloned().collect(),
            was_full: record.is_some_and(|record| record.was_full),
            asked_anyone: members.len() > 1,
        }
    }

    fn presence(&self, engine: &Engine, user: &McId) -> Option<Presence> {
        engine.sessions().group(self.live.as_ref()?)?.presence(user)
    }

    fn never_asked(&self, now: Instant, engine: &Engine, user: &McId) -> Member {
        let reason = match (&self.question, engine.directory().user(user)) {
            (None, _) if self.asked_anyone => "is not on the list".into(),
            (None, _) => "the group had a list, and reached nobody on it".into(),
            (Some(question), Some(_)) => self.of_ours(question.verdict(now, engine, user)),
            (Some(_), None) => self.of_stranger(engine, user),
        };
        Member::new(user, MemberState::NeverAsked, Some(&reason))
    }

    fn of_ours(&self, verdict: Verdict) -> String {
        match (verdict.selected, self.live.is_some()) {
            (false, true) => verdict.reason,
            (false, false) => format!("by their data as it is now: {}", verdict.reason),
            (true, _) if self.was_full => "meets the criteria now, and the group was full".into(),
            (true, true) => "meets the criteria, and has not been asked yet".into(),
            (true, false) => "meets the criteria now, but was not found then: their registration, \
                              location, aliases or attributes may have changed since"
                .into(),
        }
    }

    fn of_stranger(&self, engine: &Engine, user: &McId) -> String {
        let Some(Partner { domain, .. }) = home_of(engine, user) else {
            return Unroutable::Unknown.to_string();
        };
        let outcome = self.partners.iter().find(|outcome| outcome.domain == *domain);
        let what = match outcome.map(|outcome| (outcome.state, &outcome.reason)) {
            Some((PartnerState::Answered, _)) if self.was_full => {
                "did not name them, or else the group was full".into()
            }
            Some((PartnerState::Answered, _)) => "did not name them, and alone knows why".into(),
            Some((PartnerState::Asked, _)) => "was asked, and sent no list".into(),
            Some((PartnerState::Failed, reason)) => format!("was asked in vain: {reason}"),
            Some((_, reason)) => format!("was not asked: {reason}"),
            None => "was not asked".into(),
        };
        format!("belongs to {domain}, which {what}")
    }
}

impl Member {
    /// Without a `cause`, the state speaks for itself.
    fn new(user: &McId, state: MemberState, cause: Option<&str>) -> Self {
        let plain = match state {
            MemberState::Initiator => "started the group",
            MemberState::Waiting => "the group is full",
            MemberState::Ringing => "is being invited",
            MemberState::Joined => "takes part",
            MemberState::Refused => "was not reached",
            MemberState::Alerted => "has the alert",
            MemberState::Delivered => "has the message",
            MemberState::HandedOver => "their own system keeps the message for them",
            _ => "gave no reason",
        };
        let reason = cause.filter(|cause| !cause.is_empty()).unwrap_or(plain).into();
        Self {
            user: user.to_string(),
            state,
            reason,
            asked_because: None,
            since: None,
            retry_at: None,
        }
    }

    /// The engine's word on a live call's member, with the record's reasons where they still hold.
    fn present(user: &McId, on_record: Option<Self>, presence: Presence, clock: Clock) -> Self {
        let (state, retry_at) = match presence {
            Presence::Joined => (MemberState::Joined, None),
            Presence::Ringing => (MemberState::Ringing, None),
            Presence::Waiting => (MemberState::Waiting, None),
            Presence::Retry(at) => (MemberState::Refused, Some(Time(clock.date(at)))),
        };
        match on_record {
            Some(member) if member.state == state || retry_at.is_some() => {
                Self { retry_at, ..member }
            }
            other => Self {
                asked_because: other.and_then(|member| member.asked_because),
                retry_at,
                ..Self::new(user, state, None)
            },
        }
    }
}

impl MemberState {
    /// That of the user whom a line names, if the line changes it.
    pub(super) fn after(event: &muster_system::GroupEvent) -> Option<Self> {
        Some(match event.what {
            Happening::Invited => Self::Ringing,
            Happening::Joined => Self::Joined,
            Happening::DidNotJoin => Self::Refused,
            Happening::Left => Self::Left,
            Happening::Removed => Self::Dropped,
            Happening::Alerted => Self::Alerted,
            Happening::NoLongerAlerted => Self::NoLongerAlerted,
            _ => return event.starts_group().then_some(Self::Initiator),
        })
    }

    /// That of a recipient, with the cause of a failure.
    pub(super) fn of_message(progress: &Progress) -> (Self, Option<&str>) {
        match progress {
            Progress::Waiting => (Self::Waiting, None),
            Progress::Delivered => (Self::Delivered, None),
            Progress::HandedOver => (Self::HandedOver, None),
            Progress::Failed(cause) => (Self::Failed, Some(cause)),
        }
    }
}
