//! Who belongs in each group, held against the primary's own record and against the clients.

use std::{
    rc::Rc,
    time::{Duration, Instant},
};

use muster_client::MediaKind;
use muster_system::{GroupEvent, Happening};

use super::{
    Audience, Broken, Criteria, Intent, Model, Promise, Verdict,
    answers::text_of,
    timeline::{Span, Timeline},
};
use crate::setting::{Host, home, user_with};

/// How long news of a user's choice can be on its way: four transactions, one after another.
const NEWS_TIME: Duration = Duration::from_secs(150);

/// Groups are numbered as they start.
pub(crate) type GroupNumber = usize;

pub(crate) enum Discrepancy {
    /// The two ends of a dialog disagree, which a lost message explains until a session timer runs.
    Stale(Broken),
    /// They agree, and are wrong.
    Wrong(Broken),
}

pub(super) struct Group {
    pub(super) id: String,
    pub(super) primary: Host,
    pub(super) began: Instant,
    pub(super) file_size: usize,
    pub(super) criteria: Timeline<Option<Rc<Criteria>>>,
    /// By host.
    pub(super) members: Vec<Member>,
    kind: MediaKind,
    initiator: Host,
    phase: Phase,
    has_lost_initiator: bool,
    is_release_asked: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Starting,
    Running,
    Over,
}

pub(super) struct Member {
    /// When the primary took the user in, if it has the user now.
    pub(super) joined: Option<Instant>,
    /// Listed or added, removed, or neither.
    by_hand: Timeline<Option<bool>>,
    away: Option<Away>,
    invited: Option<Instant>,
    rang: Option<Instant>,
    chose_to_go: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Away {
    /// Left or declined, and must not be invited unless added by hand.
    ByChoice,
    /// Need not be invited again.
    Excused,
}

impl Group {
    pub(super) fn change_by_hand(&mut self, now: Instant, added: &[Host], removed: &[Host]) {
        removed.iter().for_each(|&user| self.members[user].by_hand.set(now, Some(false)));
        for &user in added {
            self.members[user].by_hand.set(now, Some(true));
            self.members[user].away = None;
        }
    }

    pub(super) fn end(&mut self) {
        self.phase = Phase::Over;
        self.members.iter_mut().for_each(|member| member.joined = None);
    }

    pub(super) fn present(&self) -> impl Iterator<Item = (Host, Instant)> {
        self.members.iter().enumerate().filter_map(|(user, it)| Some((user, it.joined?)))
    }

    fn broken(&self, kind: &'static str, user: Host) -> Broken {
        Broken::new(Promise::Members, kind).about(&self.id).of(user)
    }
}

impl Model {
    pub(crate) fn number_of(&self, id: &str) -> GroupNumber {
        self.groups.iter().rposition(|group| group.id == id).expect("a group that has started")
    }

    pub(crate) fn live_groups(&self) -> impl Iterator<Item = GroupNumber> {
        (0..self.groups.len()).filter(|&number| self.groups[number].phase != Phase::Over)
    }

    pub(crate) fn kind_and_initiator(&self, group: GroupNumber) -> (MediaKind, Host) {
        (self.groups[group].kind, self.groups[group].initiator)
    }

    /// All that a group has had.
    pub(crate) fn criteria_of(&self, group: GroupNumber) -> impl Iterator<Item = &Rc<Criteria>> {
        self.groups[group].criteria.during((self.groups[group].began, self.now)).flatten()
    }

    pub(crate) fn rang(&mut self, user: Host, group: GroupNumber) {
        self.groups[group].members[user].rang = Some(self.now);
    }

    pub(crate) fn chose_to_go(&mut self, user: Host, group: GroupNumber) {
        self.groups[group].members[user].chose_to_go = Some(self.now);
    }

    pub(crate) fn asked_for_release(&mut self, user: Host, group: GroupNumber) {
        self.groups[group].is_release_asked |= self.groups[group].initiator == user;
    }

    /// Takes a line of a primary's record. The record says when the primary learnt of a user's
    /// choice; it excuses nobody who has made none.
    pub(crate) fn recorded(&mut self, system: Host, event: &GroupEvent) -> Verdict {
        use Happening::{DidNotJoin, Invited, Joined, Left, Removed};
        let user = event.user.as_ref().map(|user| user_with(user.as_str()));
        match (event.what, user) {
            (Happening::CallStarted, Some(user)) => self.start(system, user, event),
            (Happening::CallEnded, _) => return self.end(event),
            (what @ (Invited | Joined | DidNotJoin | Left | Removed), Some(user)) => {
                return self.follow(self.number_of(event.group.as_str()), user, what, &event.cause);
            }
            _ => {}
        }
        Ok(())
    }

    /// `sessions` are those that clients have joined, and `is_up` is by host.
    pub(crate) fn compare(
        &self,
        sessions: &[(Host, GroupNumber)],
        is_up: &[bool],
    ) -> Option<Discrepancy> {
        let mut wrong = None;
        for (number, group) in self.groups.iter().enumerate() {
            let stale = |kind, user| Some(Discrepancy::Stale(group.broken(kind, user)));
            let mut held = vec![0; is_up.len()];
            sessions.iter().filter(|it| it.1 == number).for_each(|&(user, _)| held[user] += 1);
            let disagrees =
                |&it: &Host| held[it] != usize::from(group.members[it].joined.is_some());
            if let Some(user) = self.setting.users().find(disagrees) {
                return stale("a client and the primary disagree", user);
            }
            match (group.phase, group.kind) {
                (Phase::Over, _) => continue,
                (Phase::Starting, _) => return stale("a set-up does not end", group.initiator),
                (_, MediaKind::File) => return stale("a transfer does not end", group.initiator),
                _ => {}
            }
            if group.has_lost_initiator && self.setting.initiator_leaves {
                wrong = Some(group.broken("a group outlives its initiator", group.initiator));
            }
            for user in self.setting.users().filter(|&user| user != group.initiator) {
                let Member { joined, away, .. } = group.members[user];
                match (self.belongs(group, user), joined) {
                    (true, None) if is_up[user] && away.is_none() => {
                        wrong = Some(group.broken("a member is missing", user))
                    }
                    (false, Some(_)) => wrong = Some(group.broken("a stranger is in", user)),
                    _ => {}
                }
            }
        }
        wrong.map(Discrepancy::Wrong)
    }

    pub(super) fn count_members(&mut self) {
        let present = self.groups.iter().flat_map(Group::present);
        present.for_each(|_| self.tally.count("members confirmed"));
    }

    /// Whether the user belongs by any changes by hand, and any criteria and state, of these spans.
    pub(super) fn may_belong(&self, group: &Group, user: Host, by_hand: Span, state: Span) -> bool {
        let mut criteria = group.criteria.during(state).flatten();
        let matched = criteria.any(|it| self.matches(user, it, state).any(|matches| matches));
        group.members[user].by_hand.during(by_hand).any(|by_hand| by_hand.unwrap_or(matched))
    }

    fn belongs(&self, group: &Group, user: Host) -> bool {
        let (role, presence) = (self.setting.roles[user], self.users[user].presence.at(self.now));
        let criteria = group.criteria.at(self.now).as_ref();
        let matches = criteria.is_some_and(|criteria| criteria.admit(user, role, presence));
        group.members[user].by_hand.at(self.now).unwrap_or(matches)
    }

    fn start(&mut self, primary: Host, initiator: Host, event: &GroupEvent) {
        let Some(Intent::Start { kind, audience, size }) = self.intent.clone() else {
            panic!("nobody asked for {}", event.group)
        };
        let (listed, criteria) = match audience {
            Audience::List(users) => (users, None),
            Audience::Criteria(criteria) => (Vec::new(), Some(criteria)),
        };
        let member = |user| Member {
            joined: None,
            by_hand: Timeline::new(
                self.now,
                (user == initiator || listed.contains(&user)).then_some(true),
            ),
            away: None,
            invited: None,
            rang: None,
            chose_to_go: None,
        };
        self.groups.push(Group {
            id: event.group.to_string(),
            primary,
            began: self.now,
            file_size: size,
            criteria: Timeline::new(self.now, criteria),
            members: (0..self.users.len()).map(member).collect(),
            kind,
            initiator,
            phase: Phase::Starting,
            has_lost_initiator: false,
            is_release_asked: false,
        });
    }

    fn end(&mut self, event: &GroupEvent) -> Verdict {
        let number = self.number_of(event.group.as_str());
        let group = &mut self.groups[number];
        let has_cause = group.phase == Phase::Starting
            || group.kind == MediaKind::File
            || group.present().next().is_none()
            || group.has_lost_initiator
                && (self.setting.initiator_leaves || group.is_release_asked);
        group.end();
        match has_cause {
            true => Ok(()),
            false => Err(group.broken("a group ends without cause", group.initiator)),
        }
    }

    fn follow(&mut self, number: GroupNumber, user: Host, what: Happening, cause: &str) -> Verdict {
        let (now, is_choice) = (self.now, self.tells_of_choice(cause));
        let (group, tally) = (&mut self.groups[number], &mut self.tally);
        let (member, is_foreign) = (&mut group.members[user], home(user) != group.primary);
        let is_listed = *member.by_hand.at(now) == Some(true);
        let has_chosen = is_choice && member.chose_to_go.is_some_and(|it| it + NEWS_TIME > now);
        match what {
            Happening::Invited if member.away == Some(Away::ByChoice) => {
                return Err(group.broken("someone who chose to go is invited", user));
            }
            Happening::Invited => (member.invited, member.away) = (Some(now), None),
            Happening::Joined => {
                (member.joined, member.invited, member.away) = (Some(now), None, None);
                tally.count_if(is_foreign && !is_listed, "joins across systems by criteria");
                let is_call = group.kind == MediaKind::Voice;
                tally.count_if(is_foreign && is_call && self.setting.bundles, "bundled joins");
                if user == group.initiator && group.phase == Phase::Starting {
                    group.phase = Phase::Running;
                    tally.count(if is_call { "calls" } else { "data sessions" });
                }
            }
            Happening::DidNotJoin => {
                let invited = member.invited.take().unwrap_or(now);
                // Two limits (groups.md): whoever was rung in vain is left in peace, and a listed
                // user who is not registered is not tried again.
                let has_rung = member.rang.is_some_and(|rang| rang >= invited);
                let mut states = self.users[user].presence.during((invited, now));
                let was_offline = is_listed && states.any(|presence| !presence.is_registered);
                let excuse = (has_rung || was_offline).then_some(Away::Excused);
                member.away = has_chosen.then_some(Away::ByChoice).or(excuse);
                tally.count_if(has_chosen, "declines");
            }
            Happening::Left | Happening::Removed => {
                (member.joined, member.invited) = (None, None);
                let has_left = has_chosen && what == Happening::Left;
                member.away = has_left.then_some(Away::ByChoice);
                tally.count_if(has_left, "leaves");
                let has_lapsed = cause.starts_with("no longer meets");
                tally.count_if(is_foreign && has_lapsed, "removals across systems");
                group.has_lost_initiator |=
                    user == group.initiator && !cause.starts_with("replaced");
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether a cause in the record is a user's own word, and not a client's or server's for a loss.
    fn tells_of_choice(&self, cause: &str) -> bool {
        let request =
            self.request.as_deref().filter(|it| it.starts_with(b"BYE")).map_or("", text_of);
        let is_loss = ["cause=408", "cause=480", "cause=503"].iter().any(|it| request.contains(it));
        let words = ["hung up", "User requested release", "the call is no longer wanted"];
        cause.contains("user declined") || (words.contains(&cause) && !is_loss)
    }
}
