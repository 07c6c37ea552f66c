//! An acknowledged message reaches every recipient who can be reached, and no message anyone else.

use std::time::{Duration, Instant};

use super::{Audience, Broken, Model, Promise, Verdict, answers::text_of};
use crate::setting::{Host, home, is_system};

const MARK: &str = "~message~";
/// How long a message waits for a partner's list.
const LIST_WAIT: Duration = Duration::from_secs(64);

#[derive(Default)]
pub(super) struct Post {
    messages: Vec<Message>,
    lists: Vec<List>,
    /// When a packet was last lost between two systems.
    losses: [[Option<Instant>; 3]; 3],
}

struct Message {
    sender: Host,
    audience: Audience,
    /// The first and the last time that it reached the sender's system as a new request.
    arrived: Option<(Instant, Instant)>,
    /// When, and under which group ID.
    acknowledged: Option<(Instant, String)>,
    /// Who has got it, and under which group ID.
    received: Vec<(Host, String)>,
    /// The systems that have crashed since the acknowledgement, and how many had the message then.
    crashes: Vec<(Host, usize)>,
}

/// A partner's list that a primary has taken.
struct List {
    partner: Host,
    primary: Host,
    group: String,
    time: Instant,
    /// Unknown until the next commit or crash.
    is_kept: Option<bool>,
}

/// The group that a request is a partner's list for, if it is one for MCData.
pub(super) fn list_in(request: &[u8]) -> Option<String> {
    let text = request.starts_with(b"MESSAGE").then(|| text_of(request))?;
    text.contains("get-userlist-adhoc-group-data-comn-response").then(|| first_id_in(text))
}

fn first_id_in(text: &str) -> String {
    text.split_once("<mcdataURI>").unwrap().1.split_once('<').unwrap().0.into()
}

impl Post {
    pub(super) fn arrived(&mut self, now: Instant, number: usize) {
        self.messages[number].arrived.get_or_insert((now, now)).1 = now;
    }

    pub(super) fn acknowledged(&mut self, now: Instant, number: usize, answer: &[u8]) {
        self.messages[number].acknowledged.get_or_insert((now, first_id_in(text_of(answer))));
    }

    pub(super) fn listed(&mut self, time: Instant, partner: Host, primary: Host, group: String) {
        self.lists.push(List { partner, primary, group, time, is_kept: None });
    }

    pub(super) fn lost(&mut self, now: Instant, from: Host, to: Host) {
        if is_system(from) && is_system(to) {
            (self.losses[from][to], self.losses[to][from]) = (Some(now), Some(now));
        }
    }

    pub(super) fn committed(&mut self, system: Host) {
        self.decide_lists(system, true);
    }

    pub(super) fn crashed(&mut self, system: Host) {
        self.decide_lists(system, false);
        for message in self.messages.iter_mut().filter(|message| message.acknowledged.is_some()) {
            message.crashes.push((system, message.received.len()));
        }
    }

    fn decide_lists(&mut self, system: Host, is_kept: bool) {
        for list in self.lists.iter_mut().filter(|list| list.primary == system) {
            list.is_kept.get_or_insert(is_kept);
        }
    }

    fn lists(&self, user: Host, group: &str) -> impl DoubleEndedIterator<Item = &List> {
        self.lists.iter().filter(move |list| list.partner == home(user) && list.group == group)
    }
}

impl Model {
    /// Numbers a message that a user is about to send, and gives its text.
    pub(crate) fn compose(&mut self, sender: Host, audience: Audience) -> (usize, String) {
        let number = self.post.messages.len();
        let (arrived, acknowledged, received, crashes) = Default::default();
        self.post.messages.push(Message {
            sender,
            audience,
            arrived,
            acknowledged,
            received,
            crashes,
        });
        (number, text(number))
    }

    pub(crate) fn received(&mut self, user: Host, text: &str, group: &str) {
        let number: usize = text[MARK.len()..text.len() - 1].parse().unwrap();
        self.post.messages[number].received.push((user, group.into()));
    }

    /// `is_up` is by host.
    pub(crate) fn check_deliveries(&self, is_up: &[bool]) -> Verdict {
        for (number, message) in self.post.messages.iter().enumerate() {
            let mut reachable =
                self.setting.users().filter(|&it| is_up[it] && self.is_registered(it));
            let lacks_it = |user| message.received.iter().all(|(other, _)| *other != user);
            if let Some(user) =
                reachable.find(|&user| lacks_it(user) && self.is_owed(message, user))
            {
                let broken = Broken::new(Promise::Messages, "a message is lost");
                let group = message.acknowledged.as_ref().map_or("", |(_, group)| group);
                return Err(broken.about(group).of(message.sender).of(user).since(text(number)));
            }
        }
        Ok(())
    }

    pub(super) fn check_recipients(&mut self) -> Verdict {
        for (number, message) in self.post.messages.iter().enumerate() {
            for (index, (user, group)) in message.received.iter().enumerate() {
                if !self.may_have(message, *user, group) {
                    let broken = Broken::new(Promise::Messages, "a stranger gets a message");
                    return Err(broken
                        .about(group)
                        .of(message.sender)
                        .of(*user)
                        .since(text(number)));
                }
                let is_first = message.received[..index].iter().all(|(other, _)| other != user);
                if is_first && self.is_owed(message, *user) {
                    let systems = [home(message.sender), home(*user)];
                    let has_survived =
                        message.crashes.iter().any(|it| systems.contains(&it.0) && it.1 <= index);
                    self.tally.count("deliveries due");
                    self.tally.count_if(systems[0] != systems[1], "deliveries due across systems");
                    self.tally.count_if(has_survived, "deliveries due after a crash");
                }
            }
        }
        Ok(())
    }

    /// Criteria are evaluated once, at some moment between the message's arrival and the answer or
    /// the list. So it is owed to whoever met them all that time.
    fn is_owed(&self, message: &Message, user: Host) -> bool {
        let (Some((arrived, _)), Some((answered, group))) =
            (message.arrived, &message.acknowledged)
        else {
            return false;
        };
        let criteria = match &message.audience {
            _ if user == message.sender => return false,
            Audience::List(users) => return users.contains(&user),
            Audience::Criteria(criteria) => criteria,
        };
        let (primary, partner) = (home(message.sender), home(user));
        let end = match self.post.lists(user, group).find(|list| list.is_kept != Some(false)) {
            _ if primary == partner => *answered,
            Some(list) => list.time,
            // A limit (store.md): a partner whose list does not come is left out.
            None if self.post.losses[primary][partner] >= Some(arrived) => return false,
            None => arrived + LIST_WAIT,
        };
        self.matches(user, criteria, (arrived, end)).all(|matches| matches)
    }

    fn may_have(&self, message: &Message, user: Host, group: &str) -> bool {
        match (&message.audience, message.arrived) {
            (_, None) => false,
            _ if user == message.sender => false,
            (Audience::List(users), _) => users.contains(&user),
            (Audience::Criteria(criteria), Some((first, last))) => {
                let end = self.post.lists(user, group).next_back().map_or(last, |list| list.time);
                self.matches(user, criteria, (first, end)).any(|matches| matches)
            }
        }
    }
}

fn text(number: usize) -> String {
    format!("{MARK}{number}~")
}
