//! Functional aliases, and subscriptions to their status and to a group's participants.

use std::{collections::BTreeMap, time::Instant};

use muster_bodies::{
    Alias, AliasDocument, ConferenceInfo, ConferenceStatus, ConferenceUser, GroupId, Info, Kind,
    McId, Service,
    media_type::{CONFERENCE_INFO, PIDF},
};
use muster_sip::{Method, Request, SubscriptionEvent, Uri};

use super::{Client, content, session::service};
use crate::{Error, Event, FOREVER, Group, RequestKey, WatchKey};

/// The most members that a roster keeps.
const MAX_MEMBERS: usize = 100_000;

/// An event package, and the media type of its notifications.
type Package = (&'static str, &'static str);
const CONFERENCE: Package = ("conference", CONFERENCE_INFO);
const PRESENCE: Package = ("presence", PIDF);

#[derive(Debug)]
pub(super) struct Watch {
    service: Service,
    /// As last asked for.
    expires: u32,
    version: Option<u32>,
    members: BTreeMap<McId, ConferenceUser>,
}

impl Client {
    /// Publishes all the aliases that the user wants; none gives up every one.
    pub fn set_aliases(
        &mut self,
        now: Instant,
        service: Service,
        aliases: &[Alias],
        take_over: bool,
    ) -> RequestKey {
        let user = self.settings.user.clone();
        let document = AliasDocument {
            user: user.clone(),
            client_id: Some(self.client_id.clone()),
            request_id: Some(self.agent.tokens().token().to_string()),
            take_over,
            aliases: aliases.iter().map(|alias| (alias.clone(), None)).collect(),
        };
        let info = self.info_part(service, Info { request_uri: Some(user), ..Info::default() });
        let content = content(service.icsi(), [info, (PIDF, document.write(service))])
            .header("Event", PRESENCE.0)
            .header("Expires", if aliases.is_empty() { 0 } else { FOREVER });
        self.request(now, service, Method::PUBLISH, content)
    }

    /// Follows the status of the user's aliases for `expires` seconds; 0 fetches it once.
    pub fn watch_aliases(&mut self, now: Instant, service: Service, expires: u32) -> WatchKey {
        let request_uri = Some(self.settings.user.clone());
        let info = Info { kind: Some(Kind::AliasStatus), request_uri, ..Info::default() };
        self.subscribe(now, service, self.function(service), PRESENCE, info, expires)
    }

    /// Follows who is in a session for `expires` seconds; 0 fetches it once.
    pub fn watch(&mut self, now: Instant, group: &Group, expires: u32) -> WatchKey {
        let info = Info { request_uri: group.id.clone().map(McId::from), ..Info::default() };
        self.subscribe(now, service(group.kind), group.identity.clone(), CONFERENCE, info, expires)
    }

    /// Like [`watch`](Self::watch), for a group of which only the ID is known.
    pub fn watch_group(
        &mut self,
        now: Instant,
        service: Service,
        group: &GroupId,
        expires: u32,
    ) -> WatchKey {
        let info = Info { request_uri: Some(group.clone().into()), ..Info::default() };
        self.subscribe(now, service, self.function(service), CONFERENCE, info, expires)
    }

    /// Makes a watch last `expires` seconds from now. Without this it runs out.
    pub fn refresh_watch(&mut self, now: Instant, key: WatchKey, expires: u32) {
        if let Some(watch) = self.watches.get_mut(&key) {
            watch.expires = expires;
            self.agent.resubscribe(now, key, expires);
        }
    }

    /// Ends a watch. [`Event::WatchEnded`] follows its last notification.
    pub fn stop_watch(&mut self, now: Instant, key: WatchKey) {
        self.refresh_watch(now, key, 0);
    }

    pub(super) fn handle_subscription_event(
        &mut self,
        now: Instant,
        watch: WatchKey,
        event: SubscriptionEvent,
    ) {
        let Some(service) = self.watches.get(&watch).map(|watch| watch.service) else { return };
        let reason = match event {
            SubscriptionEvent::Accepted(response) => {
                let outcome = self.read_response(service, &response);
                return self.events.push_back(Event::Watching { watch, outcome });
            }
            SubscriptionEvent::Refused(outcome) => {
                self.watches.remove(&watch);
                let outcome = self.outcome(service, &outcome);
                return self.events.push_back(Event::Watching { watch, outcome });
            }
            SubscriptionEvent::Notified { notify, terminated } => {
                if let Err(error) = self.handle_notify(now, watch, &notify) {
                    self.events.push_back(Event::Unreadable(error));
                }
                let Some(reason) = terminated else { return };
                Some(reason).filter(|reason| !reason.is_empty())
            }
            SubscriptionEvent::Gone => None,
            SubscriptionEvent::Ready
            | SubscriptionEvent::Refreshed(_)
            | SubscriptionEvent::Expired => return,
        };
        self.watches.remove(&watch);
        self.events.push_back(Event::WatchEnded { watch, reason });
    }

    fn subscribe(
        &mut self,
        now: Instant,
        service: Service,
        uri: Uri,
        (event, accept): Package,
        info: Info,
        expires: u32,
    ) -> WatchKey {
        let contact = self.contact(service.icsi());
        let content =
            content(service.icsi(), [self.info_part(service, info)]).header("Accept", accept);
        let key = self.send(uri, content, |agent, outgoing| {
            agent.subscribe(now, contact, outgoing, event, expires)
        });
        self.watches
            .insert(key, Watch { service, expires, version: None, members: BTreeMap::new() });
        key
    }

    fn handle_notify(
        &mut self,
        now: Instant,
        key: WatchKey,
        notify: &Request,
    ) -> Result<(), Error> {
        let parts = notify.parts()?;
        let Some(watch) = self.watches.get_mut(&key) else { return Ok(()) };
        if let Some(body) = parts.get(PIDF) {
            let status = AliasDocument::parse(watch.service, body)?;
            self.events.push_back(Event::Aliases { watch: key, status });
        }
        if let Some(body) = parts.get(CONFERENCE_INFO) {
            let notified = ConferenceInfo::parse(watch.service, body)?;
            // RFC 4575 §4.6: after a gap, a refresh brings the whole roster.
            if !watch.merge(&notified) && watch.expires > 0 {
                self.agent.resubscribe(now, key, watch.expires);
            }
            let members = watch.members.values().cloned().collect();
            self.events.push_back(Event::Roster { watch: key, members, notified });
        }
        Ok(())
    }
}

impl Watch {
    /// Takes a notification, and says whether the roster is known to be whole.
    fn merge(&mut self, notified: &ConferenceInfo) -> bool {
        let last = self.version.replace(notified.version);
        if notified.full {
            self.members.clear();
        }
        for user in &notified.users {
            self.members.remove(&user.id);
            if user.status == ConferenceStatus::Connected && self.members.len() < MAX_MEMBERS {
                self.members.insert(user.id.clone(), user.clone());
            }
        }
        notified.full || last.is_none_or(|last| notified.version <= last.saturating_add(1))
    }
}
