//! Users and their clients.

use std::{collections::BTreeMap, time::Instant};

use axum::{
    Json,
    extract::{Path, Query, State},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use muster_bodies::{AnswerMode, McId, Service};
use muster_directory::{self as directory, Right, UnknownUser, UserError, UserProfile};
use muster_engine::Engine;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    BASE,
    page::{MOST, Page, Paged, Paging},
    places::Location,
    values::{Time, parse, parse_any, texts},
};
use crate::{
    feed::Notice,
    problem::{Problem, Result},
    segment,
    server::Server,
};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct User {
    id: String,
    source: Source,
    impu: String,
    attributes: BTreeMap<String, Vec<String>>,
    rights: Vec<String>,
    floor_priority: u8,
    answer: Answer,
    /// Patterns for the aliases that the user may activate.
    aliases: Vec<String>,
    active_aliases: ActiveAliases,
    registered: bool,
    bindings: Vec<Binding>,
    location: Option<Location>,
}

/// Where a user is defined.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Source {
    File,
    Api,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Answer {
    Automatic,
    Manual,
}

#[derive(Debug, Serialize, ToSchema)]
struct ActiveAliases {
    mcptt: Vec<String>,
    mcdata: Vec<String>,
}

/// One client of a user.
#[derive(Debug, Serialize, ToSchema)]
struct Binding {
    contact: String,
    /// The proxies on the way to it.
    route: Vec<String>,
    client_id: Option<String>,
    expires_at: Time,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Clients {
    user: String,
    bindings: Vec<Binding>,
}

/// What to set. With POST and PUT, an absent field takes its default.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UserFields {
    id: Option<String>,
    impu: Option<String>,
    attributes: Option<BTreeMap<String, Values>>,
    /// The whole set.
    rights: Option<Vec<String>>,
    floor_priority: Option<u8>,
    answer: Option<Answer>,
    aliases: Option<Vec<String>>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
enum Values {
    One(String),
    Several(Vec<String>),
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// Text in the ID, the IMPU or an attribute's `name=value`, in any letter case.
    search: Option<String>,
    /// Only those with a client, or only those without.
    registered: Option<bool>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Lasting {
    /// Allows a change to a user of the configuration file, which lasts until the next start or reload.
    temporary: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Write {
    Create,
    Replace,
    Change,
}

/// Users
#[utoipa::path(get, path = "/users", operation_id = "listUsers", tag = "users",
    params(Filter, Paging), responses((status = 200, description = "A page", body = Page<User>)))]
pub(super) async fn list(
    State(server): State<Server>,
    Query(Filter { search, registered }): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Paged<User> {
    let search = search.unwrap_or_default().trim().to_lowercase();
    let pick = move |now, engine: &Engine, user: &directory::User| {
        let has_text = |text: &str| text.to_lowercase().contains(&search);
        let is_wanted = registered.is_none_or(|wanted| wanted == user.is_bound())
            && (has_text(user.id().as_str())
                || has_text(user.impu())
                || user
                    .attributes()
                    .any(|(name, value)| [name, value].join("=").contains(&search)));
        is_wanted.then(|| User::of(now, engine, user))
    };
    paging.users(&server, MOST, Box::new(pick)).await
}

/// Registered users with their clients
#[utoipa::path(get, path = "/bindings", operation_id = "listBindings", tag = "users",
    params(Paging), responses((status = 200, description = "A page", body = Page<Clients>)))]
pub(super) async fn bindings(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Clients> {
    let pick = |_, engine: &Engine, user: &directory::User| {
        let clients =
            || Clients { user: user.id().to_string(), bindings: Binding::all(engine, user) };
        user.is_bound().then(clients)
    };
    paging.users(&server, MOST, Box::new(pick)).await
}

/// A user
#[utoipa::path(get, path = "/users/{id}", operation_id = "showUser", tag = "users",
    params(("id" = String, Path)), responses((status = 200, description = "The user", body = User)))]
pub(super) async fn show(
    State(server): State<Server>,
    Path(id): Path<String>,
) -> Result<Json<User>> {
    let id = parse("id", &id)?;
    server.visit(move |now, engine| Ok(Json(User::of(now, engine, find(engine, &id)?)))).await
}

/// Create a user
#[utoipa::path(post, path = "/users", operation_id = "createUser", tag = "users",
    request_body = UserFields, responses((status = 201, description = "Stored", body = User)))]
pub(super) async fn create(
    State(server): State<Server>,
    Json(fields): Json<UserFields>,
) -> Result<Response> {
    let id = fields.id.clone().ok_or_else(|| Problem::invalid("id", "it is missing"))?;
    write(server, Write::Create, id, Lasting { temporary: None }, fields).await
}

/// Create or replace a user
#[utoipa::path(put, path = "/users/{id}", operation_id = "replaceUser", tag = "users",
    params(("id" = String, Path), Lasting), request_body = UserFields,
    responses((status = 200, description = "Replaced", body = User),
        (status = 201, description = "Created", body = User)))]
pub(super) async fn replace(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(lasting): Query<Lasting>,
    Json(fields): Json<UserFields>,
) -> Result<Response> {
    write(server, Write::Replace, id, lasting, fields).await
}

/// Change some fields of a user
#[utoipa::path(patch, path = "/users/{id}", operation_id = "changeUser", tag = "users",
    params(("id" = String, Path), Lasting), request_body = UserFields,
    responses((status = 200, description = "Changed", body = User)))]
pub(super) async fn change(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(lasting): Query<Lasting>,
    Json(fields): Json<UserFields>,
) -> Result<Response> {
    write(server, Write::Change, id, lasting, fields).await
}

/// Log a user off and remove them
#[utoipa::path(delete, path = "/users/{id}", operation_id = "deleteUser", tag = "users",
    params(("id" = String, Path), Lasting), responses((status = 204, description = "Removed")))]
pub(super) async fn delete(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(lasting): Query<Lasting>,
) -> Result<StatusCode> {
    let id = parse("id", &id)?;
    let job = move |now, engine: &mut Engine| {
        lasting.check(find(engine, &id)?)?;
        engine.remove_user(now, &id)?;
        tracing::info!(user = %id, "deleted through the API");
        Ok(StatusCode::NO_CONTENT)
    };
    server.change(job).await
}

async fn write(
    server: Server,
    how: Write,
    id: String,
    lasting: Lasting,
    fields: UserFields,
) -> Result<Response> {
    let id: McId = parse("id", &id)?;
    if parse_any::<McId>("id", fields.id.as_deref())?.is_some_and(|named| named != id) {
        return Err(Problem::invalid("id", "the body names another user than the path"));
    }
    let feed = server.sources.feed.clone();
    let job = move |now, engine: &mut Engine| {
        let base = match (how, engine.directory().user(&id)) {
            (Write::Change, None) => return Err(UnknownUser(id).into()),
            (Write::Create, Some(_)) => return Err(Problem::conflict(format_args!("{id} exists"))),
            (_, None) => None,
            (Write::Replace, Some(user)) => lasting.check(user).map(|()| None)?,
            (Write::Change, Some(user)) => lasting.check(user).map(|()| Some(user.profile()))?,
        };
        let impu = fields.impu.as_deref().or(base.as_ref().map(|base| base.impu.as_str()));
        let impu =
            engine.system().check_user(&id, impu).map_err(|it| Problem::invalid(it.key(), it))?;
        let profile = UserProfile { impu, ..base.unwrap_or_else(|| UserProfile::new(id.clone())) };
        let (profile, is_new) = (fields.apply(profile)?, engine.directory().user(&id).is_none());
        match is_new {
            true => engine.provision_user(now, profile)?,
            false => engine.change_user(now, profile)?,
        }
        tracing::info!(user = %id, "{} through the API", if is_new { "created" } else { "changed" });
        let user = find(engine, &id)?;
        if !user.is_provisioned() {
            // The feed hears only of what is stored.
            feed.publish([Notice::User(id, false)].into());
        }
        Ok((is_new, User::of(now, engine, user)))
    };
    Ok(match server.change(job).await? {
        (true, user) => {
            let location = [(header::LOCATION, format!("{BASE}/users/{}", segment(&user.id)))];
            (StatusCode::CREATED, location, Json(user)).into_response()
        }
        (false, user) => Json(user).into_response(),
    })
}

pub(super) fn find<'a>(engine: &'a Engine, id: &McId) -> Result<&'a directory::User> {
    Ok(engine.directory().user(id).ok_or_else(|| UnknownUser(id.clone()))?)
}

impl Lasting {
    fn check(&self, user: &directory::User) -> Result<()> {
        if user.is_provisioned() || self.temporary == Some(true) {
            return Ok(());
        }
        Err(Problem::conflict(format_args!(
            "{} is defined by the configuration; change it there, or add ?temporary=true for a \
             change that lasts until the next start or reload",
            user.id()
        )))
    }
}

impl UserFields {
    fn apply(self, mut profile: UserProfile) -> Result<UserProfile> {
        if let Some(attributes) = self.attributes {
            let pair = |(name, values)| match values {
                Values::One(value) => (name, vec![value]),
                Values::Several(values) => (name, values),
            };
            profile.attributes = attributes.into_iter().map(pair).collect();
        }
        if let Some(rights) = self.rights {
            profile.rights =
                rights.iter().map(|name| parse::<Right>("rights", name)).collect::<Result<_>>()?;
        }
        if let Some(aliases) = self.aliases {
            profile.aliases =
                aliases.iter().map(|it| parse("aliases", it)).collect::<Result<_>>()?;
        }
        profile.floor_priority = self.floor_priority.unwrap_or(profile.floor_priority);
        profile.answer_mode = match self.answer {
            Some(Answer::Automatic) => AnswerMode::Automatic,
            Some(Answer::Manual) => AnswerMode::Manual,
            None => profile.answer_mode,
        };
        Ok(profile)
    }
}

impl User {
    fn of(now: Instant, engine: &Engine, user: &directory::User) -> Self {
        let profile = user.profile();
        let [mcptt, mcdata] = Service::ALL.map(|service| texts(user.aliases(service)));
        Self {
            id: profile.id.to_string(),
            source: if user.is_provisioned() { Source::Api } else { Source::File },
            impu: profile.impu,
            attributes: profile.attributes.into_iter().collect(),
            rights: texts(profile.rights.iter()),
            floor_priority: profile.floor_priority,
            answer: match profile.answer_mode {
                AnswerMode::Automatic => Answer::Automatic,
                AnswerMode::Manual => Answer::Manual,
            },
            aliases: texts(profile.aliases),
            active_aliases: ActiveAliases { mcptt, mcdata },
            registered: user.is_bound(),
            bindings: Binding::all(engine, user),
            location: Location::of(now, engine, user),
        }
    }
}

impl Binding {
    fn all(engine: &Engine, user: &directory::User) -> Vec<Self> {
        let view = |binding: &directory::Binding| Self {
            contact: binding.target.uri.to_string(),
            route: texts(&*binding.target.route),
            client_id: binding.client_id.as_deref().map(String::from),
            expires_at: Time(engine.clock().date(binding.expires)),
        };
        user.bindings().iter().map(view).collect()
    }
}

impl From<UnknownUser> for Problem {
    fn from(error: UnknownUser) -> Self {
        Self::not_found(error)
    }
}

impl From<UserError> for Problem {
    fn from(error: UserError) -> Self {
        match error {
            UserError::UnknownUser(error) => error.into(),
            UserError::Attribute(..) => Self::new(StatusCode::BAD_REQUEST, error),
            UserError::DuplicateId(_) | UserError::DuplicateImpu { .. } => Self::conflict(error),
        }
    }
}
