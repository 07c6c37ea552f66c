//! The reference model: what ought to be, worked out with no code of the server's.
//!
//! Under loss a user cannot know whether a request took effect. So the model stands at each
//! system's edge, and takes a request as done when the system that decides it sends its 2xx.

mod answers;
mod broken;
mod criteria;
mod floor;
mod groups;
mod media;
mod messages;
mod presence;
mod tally;
mod timeline;

pub(crate) use answers::Head;
pub(crate) use broken::{Broken, Promise, Verdict};
pub(crate) use criteria::{AREAS, Criteria, Place, ROLES};
pub(crate) use groups::{Discrepancy, GroupNumber};
pub(crate) use media::{Utterance, file_of};
pub(crate) use tally::Tally;

use std::{
    collections::HashMap,
    rc::Rc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_client::MediaKind;

use crate::setting::{Host, Setting, is_system};

/// What a request means.
#[derive(Clone, Debug)]
pub(crate) enum Intent {
    Register,
    LogOff,
    Move(Place),
    Start {
        kind: MediaKind,
        audience: Audience,
        size: usize,
    },
    Rejoin(#[expect(dead_code, reason = "the ladder shows it")] GroupNumber),
    ByHand {
        group: GroupNumber,
        added: Vec<Host>,
        removed: Vec<Host>,
    },
    Criteria {
        group: GroupNumber,
        criteria: Rc<Criteria>,
    },
    Message(usize),
    /// A partner's list for the MCData group with this ID.
    List(String),
}

#[derive(Clone, Debug)]
pub(crate) enum Audience {
    List(Vec<Host>),
    Criteria(Rc<Criteria>),
}

pub(crate) struct Model {
    pub(crate) now: Instant,
    pub(crate) tally: Tally,
    setting: Rc<Setting>,
    answers: answers::Answers,
    /// By host.
    users: Vec<presence::User>,
    groups: Vec<groups::Group>,
    floors: floor::Floors,
    utterances: Vec<media::Said>,
    post: messages::Post,
    /// By the sender of the request, and its number.
    intents: HashMap<(Host, u64), Intent>,
    /// What the request means that the present step began with, or that a user is about to send.
    intent: Option<Intent>,
    /// The request that the present step began with.
    request: Option<Bytes>,
    has_lost: bool,
}

impl Model {
    pub(crate) fn new(now: Instant, setting: Rc<Setting>) -> Self {
        let mut tally = Tally::default();
        tally.count_if(setting.is_large, "large seeds");
        Self {
            now,
            tally,
            answers: Default::default(),
            users: setting.roles.iter().map(|_| presence::User::new(now)).collect(),
            groups: Vec::new(),
            floors: Default::default(),
            utterances: Vec::new(),
            post: Default::default(),
            intents: HashMap::new(),
            intent: None,
            request: None,
            has_lost: false,
            setting,
        }
    }

    /// Says what the next request of a user means.
    pub(crate) fn intend(&mut self, intent: Intent) {
        self.intent = Some(intent);
    }

    pub(crate) fn end_step(&mut self) {
        (self.intent, self.request) = (None, None);
    }

    /// Takes a SIP message that anyone sends.
    pub(crate) fn sent(&mut self, from: Host, to: Host, head: Head, bytes: &Bytes) -> Verdict {
        self.tally.count("SIP messages");
        let intent = match (head.status, is_system(from), is_system(to)) {
            (Some(status @ 200..), true, _) => {
                if self.answers.answered(self.now, from, to, head, bytes)? {
                    self.tally.count("answers");
                    let intent = self.intents.get(&(to, head.request)).filter(|_| status < 300);
                    intent.cloned().into_iter().for_each(|it| self.accepted(to, from, it, bytes));
                }
                None
            }
            (None, false, _) => self.intent.take(),
            // A user's system relays a modification to the primary, which decides it.
            (None, true, true) if bytes.starts_with(b"INVITE") => {
                let is_relayed = |intent: &mut Intent| match intent {
                    Intent::ByHand { group, .. } | Intent::Criteria { group, .. } => {
                        self.groups[*group].primary == to
                    }
                    _ => false,
                };
                self.intent.take_if(is_relayed)
            }
            (None, true, true) => messages::list_in(bytes).map(Intent::List),
            _ => None,
        };
        self.intents.extend(intent.map(|intent| ((from, head.request), intent)));
        Ok(())
    }

    /// Takes a SIP message that a system is about to handle.
    pub(crate) fn arrived(&mut self, from: Host, system: Host, head: Head, bytes: &Bytes) {
        if !self.answers.arrived(self.now, from, system, head, bytes) {
            return;
        }
        self.request = Some(bytes.clone());
        self.intent = self.intents.get(&(from, head.request)).cloned();
        // These two take effect at once, and are answered when they are committed.
        match self.intent {
            Some(Intent::Register) => self.register(from),
            Some(Intent::Message(number)) => self.post.arrived(self.now, number),
            _ => {}
        }
    }

    /// Takes the loss of a packet or a connection.
    pub(crate) fn lost(&mut self, from: Host, to: Host) {
        self.tally.count("packets lost");
        self.has_lost = true;
        self.post.lost(self.now, from, to);
    }

    pub(crate) fn vanished(&mut self) {
        self.tally.count("users vanished");
        self.has_lost = true;
    }

    pub(crate) fn committed(&mut self, system: Host) {
        self.commit_users(system);
        self.post.committed(system);
    }

    pub(crate) fn crashed(&mut self, system: Host, has_lost_changes: bool) {
        self.tally.count("crashes");
        self.tally.count_if(has_lost_changes, "crashes that lost changes");
        self.has_lost = true;
        self.answers.crashed(system);
        self.roll_back_users(system);
        self.post.crashed(system);
        self.groups.iter_mut().filter(|it| it.primary == system).for_each(groups::Group::end);
    }

    /// Whether anything has been lost so far. If not, the promises hold without their limits.
    pub(crate) fn has_lost(&self) -> bool {
        self.has_lost
    }

    /// Takes the news that all is as it ought to be, so long after the healing.
    pub(crate) fn settled(&mut self, time: Duration) -> Verdict {
        self.tally.count(match time.as_secs() {
            ..=60 => "settled within 1 minute",
            61..=180 => "settled within 3 minutes",
            181..=480 => "settled within 8 minutes",
            _ => "settled within 33 minutes",
        });
        self.count_members();
        self.check_session_deliveries()
    }

    /// `is_up` is by host.
    pub(crate) fn check_at_the_end(&mut self, is_up: &[bool]) -> Verdict {
        self.tally.count_if(!self.has_lost, "seeds that lost nothing");
        self.answers.check_all_are_answered()?;
        self.floors.check(self.setting.max_talkers)?;
        self.check_deliveries(is_up)?;
        self.check_recipients()
    }

    fn accepted(&mut self, from: Host, system: Host, intent: Intent, answer: &Bytes) {
        match intent {
            Intent::LogOff => self.log_off(from),
            Intent::Move(place) => self.relocate(from, place),
            Intent::ByHand { group, added, removed } if self.groups[group].primary == system => {
                self.tally.count("changes by hand");
                self.groups[group].change_by_hand(self.now, &added, &removed);
            }
            Intent::Criteria { group, criteria } if self.groups[group].primary == system => {
                self.tally.count("changes of criteria");
                self.groups[group].criteria.set(self.now, Some(criteria));
            }
            Intent::Message(number) => {
                self.tally.count("messages acknowledged");
                self.post.acknowledged(self.now, number, answer);
            }
            Intent::List(group) => self.post.listed(self.now, from, system, group),
            Intent::Rejoin(_) => self.tally.count("rejoins"),
            Intent::Register
            | Intent::Start { .. }
            | Intent::ByHand { .. }
            | Intent::Criteria { .. } => {}
        }
    }
}
