//! Functional aliases (TS 24.379 §9A, TS 24.282 §22): PUBLISH sets them, NOTIFY reports them.

use std::collections::{BTreeMap, HashMap};

use muster_bodies::{Alias, AliasDocument, AliasStatus, Kind, McId, Service, Warning, media_type};
use muster_directory::{AliasError, AliasOutcome};
use muster_sip::{Contact, Content, Reply, StatusCode, SubscriptionEvent, SubscriptionKey};
use muster_system::{Context, McRequest, Role, bad_body};

/// A PUBLISH that activates must ask for this.
const FOREVER: u32 = u32::MAX;
/// A user's oldest subscription gives way to one beyond this, as a restarted client leaves its own behind.
const MAX_SUBSCRIPTIONS: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Aliases {
    subscriptions: HashMap<SubscriptionKey, (McId, Service)>,
    by_user: BTreeMap<McId, Vec<SubscriptionKey>>,
    /// The PUBLISH whose outcome the directory's next event for this user is.
    published: Option<Publication>,
}

/// What a NOTIFY says about the PUBLISH that caused it.
#[derive(Debug)]
struct Publication {
    document: AliasDocument,
    service: Service,
    could_take_over: Vec<Alias>,
}

impl Aliases {
    /// The 200 only acknowledges; the outcome goes to the user's subscriptions.
    pub(crate) fn handle_publish(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let (service, publish) = (request.service, &request.incoming.request);
        let expires = publish
            .expires()
            .filter(|expires| [0, FOREVER].contains(expires))
            .ok_or_else(|| {
                let cause = format_args!("Expires must be {FOREVER}, or 0 to deactivate");
                Reply::new(StatusCode::IntervalTooBrief)
                    .warning(cause)
                    .header("Min-Expires", FOREVER)
            })?;
        let mut document = match request.parts.get(media_type::PIDF) {
            Some(body) if expires == FOREVER && !AliasDocument::is_one(service, body) => {
                return Err(Reply::new(StatusCode::Forbidden)
                    .warning("the PIDF body is not about functional aliases"));
            }
            Some(body) => AliasDocument::parse(service, body)
                .map_err(|error| bad_body(service, media_type::PIDF, &error))?,
            None if expires == 0 => blank(user),
            None => return request.require(media_type::PIDF).map(drop),
        };
        if document.user != *user
            || request.info.request_uri.as_ref().is_some_and(|named| named != user)
        {
            return Err(request.refuse(
                Warning::NotAuthorisedToChangeAlias,
                "users change only their own aliases",
            ));
        }
        let wanted: Vec<Alias> =
            document.aliases.drain(..).map(|(alias, _)| alias).filter(|_| expires != 0).collect();
        let before = active(cx, user, service);
        let outcomes = cx.directory.set_aliases(cx.now, user, service, &wanted, document.take_over);
        let outcomes = outcomes.map_err(|error| match error {
            AliasError::NotBound | AliasError::UnknownUser(_) => {
                request.refuse(Warning::UserUnknown, error)
            }
            _ => request.refuse(Warning::NotAuthorisedToChangeAlias, error),
        })?;
        let reply = Reply::new(StatusCode::OK)
            .header("Expires", expires)
            .header("SIP-ETag", cx.sip.tokens().token());
        cx.sip.respond(cx.now, request.incoming.key, reply);

        let contested =
            outcomes.into_iter().filter(|(_, outcome)| *outcome == AliasOutcome::TakeOverPossible);
        self.published = Some(Publication {
            document,
            service,
            could_take_over: contested.map(|(alias, _)| alias).collect(),
        });
        if active(cx, user, service) == before {
            self.handle_change(cx, user, service);
        }
        Ok(())
    }

    pub(crate) fn handle_subscribe(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let forbidden = |cause| Reply::new(StatusCode::Forbidden).warning(cause);
        if request.info.kind != Some(Kind::AliasStatus) {
            return Err(forbidden(
                "presence is offered for functional-alias-status-determination only",
            ));
        }
        if request.info.request_uri.as_ref().is_some_and(|named| named != user) {
            return Err(forbidden("users subscribe only to their own aliases"));
        }
        let contact =
            Contact { user: "pf".into(), params: request.service.icsi().contact_params().into() };
        let key = cx.sip.take_subscription(cx.now, &request.incoming, contact);
        self.subscriptions.insert(key, (user.clone(), request.service));
        let keys = self.by_user.entry(user.clone()).or_default();
        keys.push(key);
        if let Some(&oldest) = keys.first().filter(|_| keys.len() > MAX_SUBSCRIPTIONS) {
            self.terminate(cx, oldest, "rejected");
        }
        cx.sip.notify(cx.now, key, status(cx, user, request.service, None));
        Ok(())
    }

    pub(crate) fn is_watched(&self, user: &McId, service: Service) -> bool {
        let mut keys = self.by_user.get(user).into_iter().flatten();
        keys.any(|key| self.subscriptions.get(key).is_some_and(|(_, watched)| *watched == service))
    }

    pub(crate) fn owns(&self, key: SubscriptionKey) -> bool {
        self.subscriptions.contains_key(&key)
    }

    pub(crate) fn handle_event(
        &mut self,
        cx: &mut Context<'_>,
        key: SubscriptionKey,
        event: &SubscriptionEvent,
    ) {
        match (event, self.subscriptions.get(&key)) {
            (SubscriptionEvent::Ready, _) | (_, None) => {}
            (SubscriptionEvent::Refreshed(_), Some((user, service))) => {
                cx.sip.notify(cx.now, key, status(cx, user, *service, None))
            }
            _ => self.terminate(cx, key, "timeout"),
        }
    }

    /// Reports a user's aliases, whoever changed them.
    pub(crate) fn handle_change(&mut self, cx: &mut Context<'_>, user: &McId, service: Service) {
        let cause = self
            .published
            .take_if(|published| published.document.user == *user && published.service == service);
        for &key in self.by_user.get(user).into_iter().flatten() {
            if self.subscriptions.get(&key).is_some_and(|(_, subscribed)| *subscribed == service) {
                cx.sip.notify(cx.now, key, status(cx, user, service, cause.as_ref()));
            }
        }
    }

    pub(crate) fn handle_log_off(&mut self, cx: &mut Context<'_>, user: &McId) {
        for key in self.by_user.remove(user).unwrap_or_default() {
            self.terminate(cx, key, "noresource");
        }
    }

    pub(crate) fn shut_down(&mut self, cx: &mut Context<'_>) {
        for key in std::mem::take(&mut self.by_user).into_values().flatten() {
            self.terminate(cx, key, "deactivated");
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.subscriptions.len() + self.by_user.len()
    }

    fn terminate(&mut self, cx: &mut Context<'_>, key: SubscriptionKey, reason: &str) {
        let Some((user, service)) = self.subscriptions.remove(&key) else { return };
        if let Some(keys) = self.by_user.get_mut(&user) {
            keys.retain(|&other| other != key);
            if keys.is_empty() {
                self.by_user.remove(&user);
            }
        }
        cx.sip.terminate(cx.now, key, reason, status(cx, &user, service, None));
    }
}

fn active(cx: &Context<'_>, user: &McId, service: Service) -> Vec<Alias> {
    let mut aliases: Vec<Alias> = cx
        .directory
        .user(user)
        .into_iter()
        .flat_map(|user| user.aliases(service))
        .cloned()
        .collect();
    aliases.sort();
    aliases
}

fn blank(user: &McId) -> AliasDocument {
    AliasDocument {
        user: user.clone(),
        client_id: None,
        request_id: None,
        take_over: false,
        aliases: Vec::new(),
    }
}

/// The body of a NOTIFY. An alias that was refused is left out.
fn status(cx: &Context<'_>, user: &McId, service: Service, cause: Option<&Publication>) -> Content {
    let activated =
        active(cx, user, service).into_iter().map(|alias| (alias, Some(AliasStatus::Activated)));
    let contested = cause.into_iter().flat_map(|cause| &cause.could_take_over);
    let aliases = activated
        .chain(contested.map(|alias| (alias.clone(), Some(AliasStatus::TakeOverPossible))))
        .collect();
    let document = AliasDocument {
        aliases,
        take_over: false,
        ..cause.map_or_else(|| blank(user), |cause| cause.document.clone())
    };
    let psi = cx.system.psis().get(service, Role::Participating);
    Content::default()
        .header("P-Asserted-Identity", format_args!("<{psi}>"))
        .parts(&[(media_type::PIDF, &document.write(service))])
}
