//! The content of a message, as each recipient is sent it.

use std::{collections::BTreeSet, sync::Arc};

use bytes::Bytes;
use muster_bodies::{
    Alias, DataMessage, Icsi, Info, InfoTemplate, McId, Service, SignallingKind, media_type,
};
use muster_directory::Query;
use muster_system::{Context, Requests, Route, SavedContent, System};

use crate::{MessageKind, Rule, content};

const INFO: &str = Service::Mcdata.info_type();

#[derive(Debug)]
pub(crate) struct Letter {
    pub(crate) content: SavedContent,
    /// Writes the info body for each recipient. A partner's letter has its own, which stays as it is.
    template: Option<InfoTemplate>,
    max_forwards: u8,
    icid: Option<Arc<str>>,
    pub(crate) sender_alias: Option<Alias>,
    asks_disposition: bool,
    must_report: BTreeSet<McId>,
    /// The signalling part without its disposition request, for those who need not report.
    quiet_signalling: Option<Bytes>,
    /// What a local recipient must match.
    conditions: Vec<Query>,
}

impl Letter {
    /// A letter of our own: `info` and further parts.
    pub(crate) fn compose(
        icsi: Icsi,
        info: &Info,
        parts: impl IntoIterator<Item = (&'static str, Bytes)>,
    ) -> SavedContent {
        let parts = [(INFO, info.write(Service::Mcdata))].into_iter().chain(parts);
        let parts = parts.map(|(kind, body)| (kind.to_owned(), body)).collect();
        SavedContent { icsi, resource_priority: None, parts, must_report: Vec::new() }
    }

    /// `info` is the one among the parts; `is_own` says whether it is addressed anew to each recipient.
    pub(crate) fn new(content: SavedContent, info: &Info, is_own: bool, rules: &[Rule]) -> Self {
        let read = |media_type| DataMessage::parse(part(&content, media_type)?).ok();
        let signalling = match read(media_type::MCDATA_SIGNALLING) {
            Some(DataMessage::Signalling(signalling)) => Some(signalling),
            _ => None,
        };
        let mut conditions = Vec::new();
        if !rules.is_empty() && part(&content, media_type::MCDATA_PAYLOAD).is_some() {
            let payload = match read(media_type::MCDATA_PAYLOAD) {
                Some(DataMessage::Payload(payload)) => Some(payload),
                _ => None,
            };
            let kinds = MessageKind::all_of(info, signalling.as_ref(), payload.as_ref());
            let apply =
                rules.iter().filter(|rule| rule.kinds.iter().any(|kind| kinds.contains(kind)));
            conditions.extend(apply.map(|rule| Query::new(Service::Mcdata, rule.only.clone())));
        }
        let asks_disposition = content::asks_disposition(signalling.as_ref());
        let quiet_signalling =
            signalling.filter(|_| !content.must_report.is_empty()).and_then(|mut signalling| {
                signalling.kind = SignallingKind::Sds { disposition: None };
                signalling.write().ok()
            });
        Self {
            template: is_own.then(|| info.template(Service::Mcdata)),
            max_forwards: 70,
            icid: None,
            sender_alias: info.functional_alias.clone(),
            asks_disposition,
            must_report: content.must_report.iter().cloned().collect(),
            quiet_signalling,
            conditions,
            content,
        }
    }

    /// Passes on the hop count and the charging identifier of the request that brought it.
    pub(crate) fn continuing(self, max_forwards: u8, icid: Option<Arc<str>>) -> Self {
        Self { max_forwards, icid, ..self }
    }

    /// A letter from the store.
    pub(crate) fn reread(content: SavedContent, is_own: bool, rules: &[Rule]) -> (Self, Info) {
        let info = part(&content, INFO)
            .and_then(|info| Info::parse(Service::Mcdata, info).ok())
            .unwrap_or_default();
        (Self::new(content, &info, is_own, rules), info)
    }

    pub(crate) fn wants_report_from(&self, user: &McId) -> bool {
        self.asks_disposition && (self.must_report.is_empty() || self.must_report.contains(user))
    }

    /// Whether policy lets one of our users, who is registered, have this.
    pub(crate) fn is_allowed_to(&self, cx: &Context<'_>, user: &McId) -> bool {
        self.conditions.iter().all(|query| cx.directory.matches(cx.now, user, query))
    }

    pub(crate) fn requests<'a>(
        &self,
        system: &'a System,
        route: Route<'a>,
        user: &McId,
        alias: Option<&Alias>,
    ) -> Requests<'a> {
        let info = self.template.as_ref().map(|template| {
            let mut info = Vec::with_capacity(768);
            template.write(&mut info, user, alias);
            info
        });
        let quiet = self.quiet_signalling.as_deref().filter(|_| !self.wants_report_from(user));
        let parts = self.content.parts.iter().map(|(kind, body)| {
            let own = match kind.as_str() {
                INFO => info.as_deref(),
                media_type::MCDATA_SIGNALLING => quiet,
                _ => None,
            };
            (kind.as_str(), own.unwrap_or(body))
        });
        let parts: Vec<_> = parts.collect();
        route.requests(system, self.content.icsi, self.max_forwards, |content| {
            content
                .charged_to(self.icid.clone())
                .optional_header("Resource-Priority", self.content.resource_priority.as_ref())
                .parts(&parts)
        })
    }
}

fn part<'a>(content: &'a SavedContent, media_type: &str) -> Option<&'a Bytes> {
    content
        .parts
        .iter()
        .find(|(kind, _)| kind.eq_ignore_ascii_case(media_type))
        .map(|(_, body)| body)
}
