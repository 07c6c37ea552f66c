//! The partner's side of the user list exchange (TS 24.379 §17.3.5.2, §17.3.6).

mod view;

pub use view::WatchView;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use muster_bodies::{Entry, GroupId, Icsi, Kind, McId, ResourceList, Service, Warning};
use muster_directory::{Criteria, Query, WatchId};
use muster_sip::{ClientKey, Outcome, Reply, StatusCode, TimerQueue};
use muster_system::{Change, Context, McRequest, PartnerId, SavedWatch, is_passing};

use crate::{Settings, exchange::Note};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

slotmap::new_key_type! {
    struct Key;
}

/// The criteria that we keep evaluating for other systems' groups.
#[derive(Debug)]
pub struct Watches {
    settings: Settings,
    watches: slotmap::SlotMap<Key, Watch>,
    by_group: HashMap<(PartnerId, Service), HashMap<GroupId, Key>>,
    by_query: HashMap<WatchId, Key>,
    by_request: HashMap<ClientKey, Key>,
    /// Those with changes to send once the present input has been handled in full.
    touched: BTreeSet<Key>,
    timers: TimerQueue<Key>,
}

#[derive(Debug)]
struct Watch {
    partner: PartnerId,
    icsi: Icsi,
    group: GroupId,
    criteria: Criteria,
    query: WatchId,
    matches: BTreeSet<McId>,
    /// What the primary has not been told: the whole list, or who has come and gone.
    list_due: bool,
    changed: BTreeSet<McId>,
    /// One message at a time keeps them in order. It holds the users it tells of, or `None` for all.
    sent: Option<(ClientKey, Option<Vec<McId>>)>,
    retry: Option<Instant>,
    backoff: Duration,
    expiry: Instant,
    deadline: Option<Instant>,
}

impl Watches {
    /// Nothing is watched yet.
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            watches: slotmap::SlotMap::with_key(),
            by_group: HashMap::new(),
            by_query: HashMap::new(),
            by_request: HashMap::new(),
            touched: BTreeSet::new(),
            timers: TimerQueue::default(),
        }
    }

    /// Takes new settings, and holds each watch to what its partner may see now.
    pub fn reconfigure(&mut self, cx: &mut Context<'_>, settings: &Settings) {
        self.settings = settings.clone();
        for key in Vec::from_iter(self.watches.keys()) {
            let watch = &self.watches[key];
            let partner = cx.system.partner(watch.partner);
            if partner.policy.answer && partner.shares(watch.icsi.service()) {
                cx.directory.refilter(cx.now, watch.query, partner.policy.expose.as_ref());
            } else {
                self.end(cx, key, "policy no longer allows it");
            }
        }
    }

    /// Answers get userlist with 200, and then with the list. A repeat replaces the earlier one.
    pub fn handle_get_userlist(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        cx.check_support(request)?;
        let group = request.group();
        let group = group
            .ok_or_else(|| request.refuse(Warning::UnknownAdhocGroup, "there is no group ID"))?;
        let known = self.find(partner, request.service, &group);
        let unchanged = |&key: &Key| {
            Some(self.watches[key].criteria.as_str()) == request.info.criteria.as_deref()
        };
        let key = match known.filter(unchanged) {
            Some(key) => key,
            None => self.start(cx, request, partner, group, known).inspect_err(|_| {
                known.into_iter().for_each(|key| self.end(cx, key, "its new criteria are refused"));
            })?,
        };
        let watch = &mut self.watches[key];
        (watch.list_due, watch.retry) = (true, None);
        watch.expiry = cx.now + self.settings.watch_lifetime;
        self.touched.insert(key);
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
        Ok(())
    }

    /// Takes the release notification, which has no refusal: an unknown group is as good as stopped.
    pub fn handle_release(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) {
        if let Some(key) =
            request.group().and_then(|group| self.find(partner, request.service, &group))
        {
            self.end(cx, key, "the primary released the group");
        }
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
    }

    /// Takes a change in the directory, if `query` is one of ours.
    pub fn handle_match(&mut self, query: WatchId, user: &McId, matches: bool) -> bool {
        let Some(&key) = self.by_query.get(&query) else { return false };
        let watch = &mut self.watches[key];
        match matches {
            true => watch.matches.insert(user.clone()),
            false => watch.matches.remove(user),
        };
        watch.changed.insert(user.clone());
        self.touched.insert(key);
        true
    }

    /// Takes the end of a request, if it was one of our lists or notifications.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        request: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let Some(key) = self.by_request.remove(&request) else { return false };
        let watch = &mut self.watches[key];
        let told = watch.sent.take().and_then(|(_, users)| users);
        if outcome.is_success() {
            watch.backoff = FIRST_RETRY;
            watch.expiry = cx.now + self.settings.watch_lifetime;
        } else if is_passing(outcome) {
            tracing::warn!(group = %watch.group, cause = %outcome, "notification failed, and is repeated");
            match told {
                Some(users) => watch.changed.extend(users),
                None => watch.list_due = true,
            }
            watch.retry = Some(cx.now + watch.backoff);
            watch.backoff = (watch.backoff * 2).min(LONGEST_RETRY);
        } else if !watch.list_due {
            // A primary that no longer knows the group has sent a stop that we missed.
            self.end(cx, key, &format!("the primary answered {outcome}"));
            return true;
        }
        self.touched.insert(key);
        true
    }

    /// Runs the retries and lifetimes that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(key) = self.timers.pop_due(cx.now) {
            let watch = &mut self.watches[key];
            (watch.deadline, watch.retry) = (None, None);
            if cx.now >= watch.expiry {
                self.end(cx, key, "its lifetime ran out");
            } else {
                self.touched.insert(key);
            }
        }
    }

    /// Sends what has piled up. Returns whether there was anything to look at.
    pub fn flush(&mut self, cx: &mut Context<'_>) -> bool {
        let any = !self.touched.is_empty();
        while let Some(key) = self.touched.pop_first() {
            let watch = &mut self.watches[key];
            if let Some(request) = watch.send_next(cx) {
                self.by_request.insert(request, key);
            }
            watch.save(cx);
            let deadline = watch.retry.map_or(watch.expiry, |retry| retry.min(watch.expiry));
            self.timers.set(key, &mut watch.deadline, Some(deadline));
        }
        any
    }

    /// Takes up a stored watch, once the directory has been restored, and reports what has changed.
    pub fn restore(
        &mut self,
        cx: &mut Context<'_>,
        group: GroupId,
        domain: String,
        saved: SavedWatch,
    ) {
        let (service, expiry) = (saved.icsi.service(), cx.journal.clock.instant(saved.expiry));
        let partner = cx.system.partner_named(&domain).filter(|_| expiry > cx.now);
        // The partner has asked anew since the node that kept this one fell silent.
        if partner.is_some_and(|partner| self.serves(partner, service, &group)) {
            return;
        }
        let resumed = partner
            .zip(Criteria::parse_within(&saved.criteria, cx.system.criteria_limits).ok())
            .and_then(|(partner, criteria)| {
                let asker = cx.system.partner(partner);
                let query = Query {
                    filter: asker.policy.expose.clone(),
                    ..Query::new(service, criteria.clone())
                };
                let allowed = asker.policy.answer && asker.shares(service);
                Some((partner, criteria, allowed.then(|| cx.directory.watch(cx.now, query))?.ok()?))
            });
        let Some((partner, criteria, (query, matches))) = resumed else {
            return cx.journal.record(Change::Watch(group, domain, service, None));
        };
        let mut watch = Watch::new(
            partner,
            saved.icsi,
            group.clone(),
            (criteria, query, matches.into_iter().collect()),
            expiry,
        );
        if let Some(untold) = saved.untold {
            let before: BTreeSet<McId> = saved.matches.into_iter().collect();
            watch.changed =
                before.symmetric_difference(&watch.matches).cloned().chain(untold).collect();
            watch.list_due = false;
        }
        let key = self.watches.insert(watch);
        self.by_group.entry((partner, service)).or_default().insert(group, key);
        self.by_query.insert(query, key);
        self.touched.insert(key);
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Whether criteria stand here for this group of a partner's.
    pub fn serves(&self, partner: PartnerId, service: Service, group: &GroupId) -> bool {
        self.find(partner, service, group).is_some()
    }

    /// How many watches stand.
    pub fn count(&self) -> usize {
        self.watches.len()
    }

    fn find(&self, partner: PartnerId, service: Service, group: &GroupId) -> Option<Key> {
        self.by_group.get(&(partner, service))?.get(group).copied()
    }

    /// Starts a watch, or gives the `known` one new criteria.
    fn start(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
        group: GroupId,
        known: Option<Key>,
    ) -> Result<Key, Reply> {
        let undetermined = |cause: &dyn std::fmt::Display| {
            request.refuse(Warning::CannotDetermineParticipants, cause)
        };
        let full = |cause: &dyn std::fmt::Display| {
            Reply::new(StatusCode::ServerInternalError).warning(cause).header("Retry-After", 30)
        };
        let policy = &cx.system.partner(partner).policy;
        if !policy.answer {
            return Err(undetermined(
                &"policy does not let this system answer criteria from yours",
            ));
        }
        let text = request
            .info
            .criteria
            .as_deref()
            .ok_or_else(|| undetermined(&"there are no criteria"))?;
        let criteria = Criteria::parse_within(text, cx.system.criteria_limits)
            .and_then(|criteria| criteria.anchored(None));
        let criteria = criteria.map_err(|error| undetermined(&error))?;
        let groups = self.by_group.entry((partner, request.service)).or_default();
        if known.is_none() && groups.len() >= self.settings.max_watches {
            let limit = self.settings.max_watches;
            return Err(full(&format_args!("too many watches; a partner may have {limit}")));
        }
        let query = Query {
            filter: policy.expose.clone(),
            ..Query::new(request.service, criteria.clone())
        };
        let (query, matches) = cx.directory.watch(cx.now, query).map_err(|error| full(&error))?;
        if matches.is_empty() && !self.settings.answer_empty {
            cx.directory.unwatch(query);
            return Err(undetermined(&"nobody matches the criteria"));
        }
        let call_id = request.incoming.request.call_id();
        tracing::info!(%group, call_id, criteria = text, matches = matches.len(), "watching for a partner");

        let matches = matches.into_iter().collect();
        let key = match known {
            Some(key) => {
                let watch = &mut self.watches[key];
                cx.directory.unwatch(watch.query);
                self.by_query.remove(&watch.query);
                (watch.criteria, watch.query, watch.matches) = (criteria, query, matches);
                key
            }
            None => *groups.entry(group.clone()).or_insert(self.watches.insert(Watch::new(
                partner,
                request.icsi(),
                group,
                (criteria, query, matches),
                cx.now,
            ))),
        };
        self.by_query.insert(query, key);
        Ok(key)
    }

    fn end(&mut self, cx: &mut Context<'_>, key: Key, cause: &str) {
        let Some(mut watch) = self.watches.remove(key) else { return };
        tracing::info!(group = %watch.group, cause, "stopped watching");
        let domain = cx.system.partner(watch.partner).domain.clone();
        cx.journal.record(Change::Watch(watch.group.clone(), domain, watch.icsi.service(), None));
        cx.directory.unwatch(watch.query);
        self.by_query.remove(&watch.query);
        if let Some(groups) = self.by_group.get_mut(&(watch.partner, watch.icsi.service())) {
            groups.remove(&watch.group);
        }
        watch.sent.and_then(|(request, _)| self.by_request.remove(&request));
        self.touched.remove(&key);
        self.timers.set(key, &mut watch.deadline, None);
    }
}

impl Watch {
    fn new(
        partner: PartnerId,
        icsi: Icsi,
        group: GroupId,
        (criteria, query, matches): (Criteria, WatchId, BTreeSet<McId>),
        expiry: Instant,
    ) -> Self {
        Self {
            partner,
            icsi,
            group,
            criteria,
            query,
            matches,
            list_due: true,
            changed: BTreeSet::new(),
            sent: None,
            retry: None,
            backoff: FIRST_RETRY,
            expiry,
            deadline: None,
        }
    }

    /// What is on its way counts as untold, since it may not arrive.
    fn save(&self, cx: &mut Context<'_>) {
        let in_flight = self.sent.as_ref().map_or(Some(&[][..]), |(_, users)| users.as_deref());
        let untold = in_flight
            .filter(|_| !self.list_due)
            .map(|users| users.iter().chain(&self.changed).cloned().collect());
        let saved = SavedWatch {
            icsi: self.icsi,
            criteria: self.criteria.as_str().into(),
            expiry: cx.journal.date(self.expiry),
            matches: self.matches.iter().cloned().collect(),
            untold,
        };
        let domain = cx.system.partner(self.partner).domain.clone();
        cx.journal.record(Change::Watch(
            self.group.clone(),
            domain,
            self.icsi.service(),
            Some(Box::new(saved)),
        ));
    }

    /// Sends the list if it is due, else all removals, else all additions: removals make room.
    fn send_next(&mut self, cx: &mut Context<'_>) -> Option<ClientKey> {
        if self.sent.is_some() || self.retry.is_some() {
            return None;
        }
        let (kind, told) = if std::mem::take(&mut self.list_due) {
            self.changed.clear();
            (Kind::Userlist, None)
        } else {
            let mut by_state = BTreeMap::<bool, Vec<McId>>::new();
            for user in &self.changed {
                by_state.entry(self.matches.contains(user)).or_default().push(user.clone());
            }
            let (added, users) = by_state.pop_first()?;
            self.changed.retain(|user| self.matches.contains(user) != added);
            (if added { Kind::AddParticipants } else { Kind::RemoveParticipants }, Some(users))
        };
        let (list, criteria) = match &told {
            Some(users) => (users.iter().cloned().collect(), None),
            None => (self.whole_list(cx), Some(self.criteria.as_str())),
        };
        let request = Note { kind, group: &self.group, criteria, list: Some(&list) }.send(
            cx,
            self.partner,
            self.icsi,
        );
        self.sent = Some((request, told));
        Some(request)
    }

    /// Each match, with an alias of theirs that the criteria name. Other aliases are not given away.
    fn whole_list(&self, cx: &Context<'_>) -> ResourceList {
        let words: Vec<_> = self.criteria.as_str().split([',', '|', '=']).map(str::trim).collect();
        let entry = |id: &McId| {
            let user = cx.directory.user(id);
            let mut held = user.into_iter().flat_map(|user| user.aliases(self.icsi.service()));
            let alias = held.find(|alias| words.contains(&alias.as_str())).cloned();
            Entry { alias, ..id.clone().into() }
        };
        ResourceList { entries: self.matches.iter().map(entry).collect() }
    }
}
