//! Who meets a group's criteria, here and in each partner system (TS 24.379 §17.4.6).

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use muster_bodies::{GroupId, Icsi, McId};
use muster_directory::WatchId;
use muster_sip::{Reply, StatusCode};
use muster_system::{Context, Inquiry, PartnerId, Selection};

use crate::hub::{Step, Timer};

/// A partner, or `None` for our own directory.
pub(crate) type Source = Option<PartnerId>;

/// A user who has begun (`true`) or ceased to match.
pub(crate) type Change = (McId, bool);

/// Criteria that the directory has begun to evaluate.
#[derive(Debug)]
pub(crate) struct Standing {
    pub(crate) selection: Selection,
    pub(crate) watch: WatchId,
    pub(crate) found: Vec<McId>,
}

#[derive(Debug)]
pub(crate) struct Matching {
    pub(crate) group: GroupId,
    icsi: Icsi,
    /// Absent if the group began with a list.
    criteria: Option<(Selection, WatchId)>,
    matches: BTreeMap<Source, BTreeSet<McId>>,
    /// The partners whose list is one for former criteria.
    outdated: BTreeSet<PartnerId>,
    /// The partners whose first list is still worth waiting for.
    awaited: BTreeSet<PartnerId>,
    /// The partners that refused, or sent no list in time.
    silent: BTreeSet<PartnerId>,
    deadline: Option<Instant>,
}

impl Standing {
    pub(crate) fn start(cx: &mut Context<'_>, selection: Selection) -> Result<Self, Reply> {
        match cx.directory.watch(cx.now, selection.query.clone()) {
            Ok((watch, found)) => Ok(Self { selection, watch, found }),
            Err(full) => Err(Reply::new(StatusCode::ServerInternalError)
                .warning(full)
                .header("Retry-After", 5)),
        }
    }
}

impl Matching {
    pub(crate) fn new(group: GroupId, icsi: Icsi) -> Self {
        Self {
            group,
            icsi,
            criteria: None,
            matches: BTreeMap::new(),
            outdated: BTreeSet::new(),
            awaited: BTreeSet::new(),
            silent: BTreeSet::new(),
            deadline: None,
        }
    }

    pub(crate) fn selection(&self) -> Option<&Selection> {
        self.criteria.as_ref().map(|(selection, _)| selection)
    }

    pub(crate) fn users(&self) -> impl Iterator<Item = &McId> {
        self.matches.values().flatten()
    }

    pub(crate) fn contains(&self, user: &McId) -> bool {
        self.matches.values().any(|users| users.contains(user))
    }

    pub(crate) fn note_silence(&mut self, partner: PartnerId) {
        self.silent.insert(partner);
    }

    /// Why nobody was found, if the group has criteria.
    pub(crate) fn nobody(&self, cx: &Context<'_>) -> Option<String> {
        let silent = self
            .silent
            .iter()
            .flat_map(|partner| ["; no list came from ", &cx.system.partner(*partner).domain]);
        Some(silent.fold(self.selection()?.nobody(cx), |cause, piece| cause + piece))
    }

    pub(crate) fn awaits_partners(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Follows new criteria. A partner's users stay as they are until its new list comes.
    pub(crate) fn follow(
        &mut self,
        step: &mut Step<'_, '_>,
        Standing { selection, watch, found }: Standing,
    ) -> Vec<Change> {
        let mut changes = self.replace(None, found);
        let former = self.unwatch(step).map(|former| former.partners).unwrap_or_default();
        for partner in former.into_iter().filter(|partner| !selection.partners.contains(partner)) {
            changes.extend(self.replace(Some(partner), []));
            self.heard_from(step, partner);
            self.stop_asking(step, Some(partner));
        }
        self.outdated = selection.partners.iter().copied().collect();
        self.ask(step, selection.questions());
        step.hub.by_watch.insert(watch, step.key);
        self.criteria = Some((selection, watch));
        changes
    }

    pub(crate) fn ask(&mut self, step: &mut Step<'_, '_>, questions: Vec<(PartnerId, String)>) {
        for (partner, criteria) in questions {
            self.awaited.insert(partner);
            step.hub.inquiries.push_back(Inquiry::Ask {
                group: self.group.clone(),
                partner,
                icsi: self.icsi,
                criteria,
            });
        }
        let deadline = self.awaits_partners().then(|| step.cx.now + step.cx.system.partner_wait);
        step.set_timer(Timer::PartnerWait, &mut self.deadline, deadline);
    }

    pub(crate) fn stop_asking(&self, step: &mut Step<'_, '_>, partner: Option<PartnerId>) {
        step.hub.inquiries.push_back(Inquiry::Stop { group: self.group.clone(), partner });
    }

    pub(crate) fn heard_from(&mut self, step: &mut Step<'_, '_>, partner: PartnerId) {
        self.awaited.remove(&partner);
        if self.awaited.is_empty() {
            step.set_timer(Timer::PartnerWait, &mut self.deadline, None);
        }
    }

    /// Nothing waits for the slow partners any longer, but their lists still count when they come.
    pub(crate) fn stop_waiting(&mut self, cx: &Context<'_>) -> Vec<Change> {
        self.deadline = None;
        let mut changes = Vec::new();
        for partner in std::mem::take(&mut self.awaited) {
            tracing::warn!(group = %self.group, partner = cx.system.partner(partner).domain, "no list came in time");
            self.silent.insert(partner);
            changes.extend(self.drop_outdated(partner));
        }
        changes
    }

    /// Takes the whole list of one source.
    pub(crate) fn replace(
        &mut self,
        source: Source,
        users: impl IntoIterator<Item = McId>,
    ) -> Vec<Change> {
        self.outdated.retain(|&partner| Some(partner) != source);
        let current = self.matches.entry(source).or_default();
        let former = std::mem::replace(current, users.into_iter().collect());
        let gone = former.difference(current).map(|user| (user.clone(), false));
        gone.chain(current.difference(&former).map(|user| (user.clone(), true))).collect()
    }

    /// Takes a partner's failure to answer. Its users stay, unless they met only former criteria.
    pub(crate) fn drop_outdated(&mut self, partner: PartnerId) -> Vec<Change> {
        match self.outdated.contains(&partner) {
            true => self.replace(Some(partner), []),
            false => Vec::new(),
        }
    }

    /// Takes users who have begun or ceased to match at one source.
    pub(crate) fn update(
        &mut self,
        source: Source,
        users: impl IntoIterator<Item = McId>,
        matches: bool,
    ) -> Vec<Change> {
        let current = self.matches.entry(source).or_default();
        let is_news = |user: &McId| match matches {
            true => current.len() < MAX_MATCHES && current.insert(user.clone()),
            false => current.remove(user),
        };
        users.into_iter().filter(is_news).map(|user| (user, matches)).collect()
    }

    pub(crate) fn end(&mut self, step: &mut Step<'_, '_>) {
        self.unwatch(step);
        self.stop_asking(step, None);
        step.set_timer(Timer::PartnerWait, &mut self.deadline, None);
    }

    fn unwatch(&mut self, step: &mut Step<'_, '_>) -> Option<Selection> {
        let (selection, watch) = self.criteria.take()?;
        step.cx.directory.unwatch(watch);
        step.hub.by_watch.remove(&watch);
        Some(selection)
    }
}

/// Add notifications cannot grow one source's list beyond this.
const MAX_MATCHES: usize = 1_000_000;
