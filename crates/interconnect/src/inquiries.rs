//! The primary's side of the user list exchange (TS 24.379 §17.4.5.2, §17.4.6).

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    fmt::Display,
    time::{Duration, Instant},
};

use muster_bodies::{GroupId, Icsi, Kind, ResourceList, Warning};
use muster_sip::{ClientKey, Outcome, Reply, StatusCode, TimerQueue};
use muster_system::{
    Change, Context, Finding, GroupEvent, Happening, Inquiry, McRequest, News, PartnerId,
    is_passing,
};

use crate::{Settings, exchange::Note};

/// How soon a partner that failed is asked again; the wait doubles up to the usual interval.
const FIRST_RETRY: Duration = Duration::from_secs(10);
/// How soon a partner that accepted the question but has sent no list is asked again.
const LIST_WAIT: Duration = Duration::from_secs(20);

/// The partners that our groups have asked.
#[derive(Debug)]
pub struct Inquiries {
    ask_again: Duration,
    groups: HashMap<GroupId, BTreeMap<PartnerId, Asked>>,
    requests: HashMap<ClientKey, (GroupId, PartnerId)>,
    timers: TimerQueue<(GroupId, PartnerId)>,
    findings: VecDeque<Finding>,
}

#[derive(Debug)]
struct Asked {
    icsi: Icsi,
    criteria: String,
    /// The criteria that `criteria` replaced, whose list may still be on its way.
    superseded: Option<String>,
    /// One request at a time, so that the partner ends up with the newest criteria.
    request: Option<ClientKey>,
    changed_meanwhile: bool,
    has_list: bool,
    failures: u32,
    deadline: Option<Instant>,
}

impl Inquiries {
    /// Takes new settings.
    pub fn reconfigure(&mut self, settings: &Settings) {
        self.ask_again = settings.ask_again;
    }

    /// Nobody is asked yet.
    pub fn new(settings: &Settings) -> Self {
        Self {
            ask_again: settings.ask_again,
            groups: HashMap::new(),
            requests: HashMap::new(),
            timers: TimerQueue::default(),
            findings: VecDeque::new(),
        }
    }

    /// Does what a group wants.
    pub fn handle_inquiry(&mut self, cx: &mut Context<'_>, inquiry: Inquiry) {
        match inquiry {
            Inquiry::Ask { group, partner, icsi, criteria } => {
                let domain = cx.system.partner(partner).domain.clone();
                cx.journal.record(Change::Question(group.clone(), domain, Some(icsi)));
                note(cx, (&group, icsi), partner, Happening::PartnerAsked, &"no list has come");
                let partners = self.groups.entry(group.clone()).or_default();
                let asked =
                    partners.entry(partner).or_insert_with(|| Asked::new(icsi, criteria.clone()));
                if asked.criteria != criteria {
                    asked.has_list = false;
                    asked.superseded = Some(std::mem::replace(&mut asked.criteria, criteria));
                }
                self.ask(cx, group, partner);
            }
            Inquiry::Stop { group, partner } => {
                let asked = self.groups.get(&group).into_iter().flat_map(BTreeMap::keys).copied();
                let stopped: Vec<_> =
                    asked.filter(|&id| partner.is_none_or(|only| only == id)).collect();
                stopped.into_iter().for_each(|partner| self.stop(cx, &group, partner));
            }
        }
    }

    /// Tells a group not to wait for a partner that is down. A list that comes all the same counts.
    pub fn expect_no_answer(&mut self, group: GroupId, partner: PartnerId) {
        let news = News::Unavailable { for_good: false };
        self.findings.push_back(Finding { group, partner, news });
    }

    /// Takes a partner's list, or its notification to add or remove users.
    pub fn handle_list(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        let list = McRequest::list_in(&request.parts, request.service)?;
        let news = match request.info.kind {
            Some(Kind::AddParticipants) => News::Added,
            Some(Kind::RemoveParticipants) => News::Removed,
            _ => News::List,
        };
        if list.is_none() && request.info.kind != Some(Kind::Userlist) {
            return Err(request
                .refuse(Warning::CannotDetermineParticipants, "the notification has no list"));
        }
        let known = request.group().and_then(|group| {
            let asked = self.groups.get_mut(&group)?.get_mut(&partner)?;
            (asked.icsi.service() == request.service).then_some((group, asked))
        });
        let (group, asked) = known.ok_or_else(|| {
            request.refuse(
                Warning::UnknownAdhocGroup,
                "this system is not being asked about that group",
            )
        })?;
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
        if asked.superseded.is_some() && request.info.criteria == asked.superseded {
            return Ok(());
        }

        if request.info.kind == Some(Kind::Userlist)
            && !std::mem::replace(&mut asked.has_list, true)
        {
            let count = list.as_ref().map_or(0, |list| list.entries.len());
            let reason = format_args!("users in its list: {count}");
            note(cx, (&group, asked.icsi), partner, Happening::PartnerAnswered, &reason);
            let deadline = asked.deadline.map(|_| cx.now + self.ask_again);
            self.timers.set((group.clone(), partner), &mut asked.deadline, deadline);
        }
        let mut entries = list.map(|list| list.entries).unwrap_or_default();
        let listed = entries.len();
        entries.retain(|entry| cx.partner_of(&entry.id) == Some(partner));
        if entries.len() < listed {
            let (count, partner) = (listed - entries.len(), &cx.system.partner(partner).domain);
            let call_id = request.incoming.request.call_id();
            tracing::warn!(%group, call_id, partner, count, "ignored users that are not the partner's own");
        }
        entries.sort_by(|a, b| a.id.cmp(&b.id));
        entries.dedup_by(|a, b| a.id == b.id);
        self.findings.push_back(Finding { group, partner, news: news(ResourceList { entries }) });
        Ok(())
    }

    /// Takes the end of a request, if it was a get userlist of ours.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let Some((group, partner)) = self.requests.remove(&key) else { return false };
        let Some(asked) = self.groups.get_mut(&group).and_then(|asked| asked.get_mut(&partner))
        else {
            return true;
        };
        asked.request = None;
        if std::mem::take(&mut asked.changed_meanwhile) {
            self.ask(cx, group, partner);
            return true;
        }
        let about = (&group, asked.icsi);
        match (outcome.is_success(), asked.failures) {
            (true, 1..) if asked.has_list => {
                note(cx, about, partner, Happening::PartnerAnswered, &"it answers again")
            }
            (false, earlier) if earlier == 0 || !is_passing(outcome) => {
                note(cx, about, partner, Happening::PartnerFailed, outcome)
            }
            _ => {}
        }
        // Asking again renews the partner's watch, and heals a lost notification or a restart.
        asked.failures = if outcome.is_success() { 0 } else { asked.failures + 1 };
        let wait = match asked.failures {
            0 if asked.has_list => self.ask_again,
            0 => LIST_WAIT.min(self.ask_again),
            failures => (FIRST_RETRY * (1 << (failures - 1).min(16))).min(self.ask_again),
        };
        self.timers.set((group.clone(), partner), &mut asked.deadline, Some(cx.now + wait));
        if !outcome.is_success() {
            let domain = &cx.system.partner(partner).domain;
            let call_id = outcome.response().map(|response| response.call_id());
            tracing::warn!(%group, call_id, partner = domain, cause = %outcome, "get userlist failed");
            if !is_passing(outcome) {
                // §17.4.6.1: struck off. It is told to stop only if an earlier question may stand.
                match asked.superseded {
                    Some(_) => self.stop(cx, &group, partner),
                    None => drop(self.forget(cx, &group, partner)),
                }
            }
            self.findings.push_back(Finding {
                group,
                partner,
                news: News::Unavailable { for_good: !is_passing(outcome) },
            });
        }
        true
    }

    /// Tells a partner that a group which it was asked about died with an earlier run.
    pub fn release_orphan(&self, cx: &mut Context<'_>, group: GroupId, domain: String, icsi: Icsi) {
        if let Some(partner) = cx.system.partner_named(&domain) {
            Note { kind: Kind::ReleaseNotification, group: &group, criteria: None, list: None }
                .send(cx, partner, icsi);
        }
        cx.journal.record(Change::Question(group, domain, None));
    }

    /// Repeats at once the questions that failed while `partner` was down.
    pub fn handle_recovery(&mut self, cx: &mut Context<'_>, partner: PartnerId) {
        for (group, partners) in &mut self.groups {
            if let Some(asked) = partners.get_mut(&partner).filter(|asked| asked.failures > 0) {
                let deadline = asked.deadline.map(|_| cx.now);
                self.timers.set((group.clone(), partner), &mut asked.deadline, deadline);
            }
        }
    }

    /// Repeats the questions that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some((group, partner)) = self.timers.pop_due(cx.now) {
            self.ask(cx, group, partner);
        }
    }

    /// The next thing that a partner said.
    pub fn poll_finding(&mut self) -> Option<Finding> {
        self.findings.pop_front()
    }

    /// When a question is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Whether some partner is being asked about this group.
    pub fn asks_for(&self, group: &GroupId) -> bool {
        self.groups.contains_key(group)
    }

    /// How many groups have a question standing.
    pub fn count(&self) -> usize {
        self.groups.len().max(self.requests.len()).max(self.timers.len())
    }

    fn ask(&mut self, cx: &mut Context<'_>, group: GroupId, partner: PartnerId) {
        let Some(asked) = self.groups.get_mut(&group).and_then(|asked| asked.get_mut(&partner))
        else {
            return;
        };
        self.timers.set((group.clone(), partner), &mut asked.deadline, None);
        if asked.request.is_some() {
            asked.changed_meanwhile = true;
            return;
        }
        let note = Note {
            kind: Kind::GetUserlist,
            group: &group,
            criteria: Some(&asked.criteria),
            list: None,
        };
        let key = note.send(cx, partner, asked.icsi);
        asked.request = Some(key);
        self.requests.insert(key, (group, partner));
    }

    /// §17.4.6.2: nobody waits for the answer.
    fn stop(&mut self, cx: &mut Context<'_>, group: &GroupId, partner: PartnerId) {
        if let Some(asked) = self.forget(cx, group, partner) {
            Note { kind: Kind::ReleaseNotification, group, criteria: None, list: None }
                .send(cx, partner, asked.icsi);
        }
    }

    fn forget(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        partner: PartnerId,
    ) -> Option<Asked> {
        let partners = self.groups.get_mut(group)?;
        let mut asked = partners.remove(&partner)?;
        let domain = cx.system.partner(partner).domain.clone();
        cx.journal.record(Change::Question(group.clone(), domain, None));
        if partners.is_empty() {
            self.groups.remove(group);
        }
        self.timers.set((group.clone(), partner), &mut asked.deadline, None);
        asked.request.and_then(|key| self.requests.remove(&key));
        Some(asked)
    }
}

/// Adds a line about a partner to the record of a group.
fn note(
    cx: &mut Context<'_>,
    (group, icsi): (&GroupId, Icsi),
    partner: PartnerId,
    what: Happening,
    reason: &dyn Display,
) {
    let partner = cx.system.partner(partner);
    let line = GroupEvent::about_partner((group, icsi.service()), what, partner, reason);
    cx.journal.record_event(cx.now, line);
}

impl Asked {
    fn new(icsi: Icsi, criteria: String) -> Self {
        Self {
            icsi,
            criteria,
            superseded: None,
            request: None,
            changed_meanwhile: false,
            has_list: false,
            failures: 0,
            deadline: None,
        }
    }
}
