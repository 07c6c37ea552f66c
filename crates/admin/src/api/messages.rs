//! The history of messages and dispositions.

use axum::{
    Extension, Json,
    extract::{Path, Query, State},
};
use muster_bodies::{self as bodies, McId};
use muster_store::{History, Word};
use muster_system::{Date, Origin, SavedMessage, SavedRecipient, Serial};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    members::MemberState,
    page::{MOST, Page, Paged, Paging, bad_cursor},
    record::{CHUNK, just_after},
    values::{Time, parse, parse_any},
};
use crate::{
    guard::Caller,
    problem::{Problem, Result},
    server::Server,
};

/// A message or data session, without its content.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Message {
    /// Its name in this API.
    message: String,
    /// `own`, `relayed` or `session`.
    origin: &'static str,
    group: String,
    sender: String,
    conversation_id: Option<String>,
    message_id: Option<String>,
    accepted_at: Time,
    takes_reports: bool,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Recipient {
    message: String,
    user: String,
    /// The alias by which the user was addressed.
    alias: Option<String>,
    state: MemberState,
    /// Why it failed.
    cause: Option<String>,
    reported: Vec<&'static str>,
    updated_at: Time,
}

/// What one recipient reported.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Disposition {
    message: String,
    user: String,
    disposition: &'static str,
    reported_at: Time,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct BySender {
    /// Only the messages of this user.
    sender: Option<String>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct ByMessage {
    /// Only this message.
    message: Option<String>,
}

/// The messages that a caller asks for and may see.
#[derive(Debug)]
struct Scope {
    sender: Option<McId>,
    caller: Caller,
}

/// Messages, newest first
#[utoipa::path(get, path = "/messages", operation_id = "listMessages", tag = "messages",
    params(BySender, Paging), responses((status = 200, description = "A page", body = Page<Message>)))]
pub(super) async fn list(
    State(server): State<Server>,
    Extension(caller): Extension<Caller>,
    Query(by): Query<BySender>,
    Query(paging): Query<Paging>,
) -> Paged<Message> {
    let (limit, before) = (paging.limit(MOST)?, paging.cursor()?.map(Serial));
    let scope = Scope::new(caller, by.sender.as_deref())?;
    let messages = server.read(move |history| {
        let mut messages = Vec::new();
        scope.walk(history, before, &mut |serial, message| {
            messages.push(Message::new(serial, message));
            Ok(messages.len() <= limit)
        })?;
        Ok(messages)
    });
    Ok(Page::of(messages.await?, limit, |message| message.message.clone()))
}

/// A message
#[utoipa::path(get, path = "/messages/{message}", operation_id = "showMessage", tag = "messages",
    params(("message" = String, Path)),
    responses((status = 200, description = "The message", body = Message)))]
pub(super) async fn show(
    State(server): State<Server>,
    Extension(caller): Extension<Caller>,
    Path(message): Path<String>,
) -> Result<Json<Message>> {
    let (scope, serial) = (Scope::new(caller, None)?, Serial(parse("message", &message)?));
    server.read(move |history| Ok(Json(Message::new(serial, &scope.find(history, serial)?)))).await
}

/// What became of a message at each recipient
#[utoipa::path(get, path = "/messages/{message}/recipients", operation_id = "listRecipients",
    tag = "messages", params(("message" = String, Path), Paging),
    responses((status = 200, description = "A page", body = Page<Recipient>)))]
pub(super) async fn recipients(
    State(server): State<Server>,
    Extension(caller): Extension<Caller>,
    Path(message): Path<String>,
    Query(paging): Query<Paging>,
) -> Paged<Recipient> {
    let (scope, serial) = (Scope::new(caller, None)?, Serial(parse("message", &message)?));
    let (limit, after) = (paging.limit(MOST)?, paging.cursor::<McId>()?);
    let rows = server.read(move |history| {
        scope.find(history, serial)?;
        Ok(history.recipients(serial, after.as_ref(), limit + 1)?)
    });
    let recipients = rows.await?.into_iter().map(|(user, it)| Recipient::new(serial, &user, &it));
    Ok(Page::of(recipients, limit, |recipient| recipient.user.clone()))
}

/// Reported dispositions, newest message first
#[utoipa::path(get, path = "/dispositions", operation_id = "listDispositions", tag = "messages",
    params(BySender, ByMessage, Paging),
    responses((status = 200, description = "A page", body = Page<Disposition>)))]
pub(super) async fn dispositions(
    State(server): State<Server>,
    Extension(caller): Extension<Caller>,
    Query(by): Query<BySender>,
    Query(only): Query<ByMessage>,
    Query(paging): Query<Paging>,
) -> Paged<Disposition> {
    let (scope, limit) = (Scope::new(caller, by.sender.as_deref())?, paging.limit(MOST)?);
    let only = parse_any("message", only.message.as_deref())?.map(Serial);
    let last = paging.cursor.as_deref().map(|text| last_report(text).ok_or_else(bad_cursor));
    let last = last.transpose()?;
    let reports = server.read(move |history| {
        let mut found = Vec::new();
        let mut gather = |serial, _: &SavedMessage| {
            let here = last.as_ref().filter(|(message, ..)| *message == serial);
            let after = here.map(|(_, word, user)| (user, word.as_str()));
            let reports = history.reports(serial, after, limit + 1 - found.len())?;
            found.extend(reports.iter().map(|(by, it, at)| Disposition::new(serial, by, *it, *at)));
            Ok(found.len() <= limit)
        };
        match only {
            Some(serial) => _ = gather(serial, &scope.find(history, serial)?)?,
            None => {
                let before = last.as_ref().map(|(message, ..)| just_after(*message));
                scope.walk(history, before, &mut |serial, message| match message.takes_reports {
                    true => gather(serial, message),
                    false => Ok(true),
                })?
            }
        }
        Ok(found)
    });
    Ok(Page::of(reports.await?, limit, |it| {
        format!("{}:{}:{}", it.message, it.disposition, it.user)
    }))
}

fn last_report(cursor: &str) -> Option<(Serial, String, McId)> {
    let (message, rest) = cursor.split_once(':')?;
    let (word, user) = rest.split_once(':')?;
    Some((Serial(message.parse().ok()?), word.into(), user.parse().ok()?))
}

impl Scope {
    fn new(caller: Caller, sender: Option<&str>) -> Result<Self> {
        let sender = match (&caller, parse_any::<McId>("sender", sender)?) {
            (Caller::User(user), Some(other)) if other != *user => {
                let detail = format_args!("this token opens only the messages of {user}");
                return Err(Problem::new(axum::http::StatusCode::FORBIDDEN, detail));
            }
            (Caller::User(user), _) => Some(user.clone()),
            (Caller::Operator, sender) => sender,
        };
        Ok(Self { sender, caller })
    }

    /// The server's own notices are no messages to anyone, and a partner names the sender of a
    /// relayed one, so that is nobody's own.
    fn holds(&self, message: &SavedMessage) -> bool {
        self.sender.as_ref().is_none_or(|sender| *sender == message.sender)
            && match message.origin {
                Origin::Own | Origin::Session => true,
                Origin::Relayed => matches!(self.caller, Caller::Operator),
                Origin::Notice => false,
            }
    }

    fn find(&self, history: &History, serial: Serial) -> Result<SavedMessage> {
        let found = history.messages(None, Some(just_after(serial)), 1)?.pop();
        let found = found.filter(|(found, message)| *found == serial && self.holds(message));
        let unknown = || Problem::not_found(format_args!("there is no message {}", serial.0));
        found.map(|(_, message)| message).ok_or_else(unknown)
    }

    /// Hands over messages, newest first, while `each` returns true.
    fn walk(
        &self,
        history: &History,
        mut before: Option<Serial>,
        each: &mut dyn FnMut(Serial, &SavedMessage) -> Result<bool>,
    ) -> Result<()> {
        loop {
            let messages = history.messages(self.sender.as_ref(), before, CHUNK / 4)?;
            let Some((last, _)) = messages.last() else { return Ok(()) };
            before = Some(*last);
            for (serial, message) in messages.iter().filter(|(_, message)| self.holds(message)) {
                if !each(*serial, message)? {
                    return Ok(());
                }
            }
        }
    }
}

impl Message {
    pub(super) fn new(serial: Serial, message: &SavedMessage) -> Self {
        Self {
            message: serial.0.to_string(),
            origin: message.origin.word(),
            group: message.group.to_string(),
            sender: message.sender.to_string(),
            conversation_id: message.ids.map(|(conversation, _)| conversation.to_string()),
            message_id: message.ids.map(|(_, message)| message.to_string()),
            accepted_at: Time(message.accepted),
            takes_reports: message.takes_reports,
        }
    }
}

impl Recipient {
    pub(super) fn new(message: Serial, user: &McId, recipient: &SavedRecipient) -> Self {
        let (state, cause) = MemberState::of_message(&recipient.progress);
        Self {
            message: message.0.to_string(),
            user: user.to_string(),
            alias: recipient.alias.as_ref().map(ToString::to_string),
            state,
            cause: cause.map(String::from),
            reported: recipient.reported.iter().map(Word::word).collect(),
            updated_at: Time(recipient.updated),
        }
    }
}

impl Disposition {
    pub(super) fn new(message: Serial, user: &McId, what: bodies::Disposition, at: Date) -> Self {
        Self {
            message: message.0.to_string(),
            user: user.to_string(),
            disposition: what.word(),
            reported_at: Time(at),
        }
    }
}
