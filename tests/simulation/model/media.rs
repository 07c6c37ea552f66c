//! Speech and data in a session reach the members and nobody else. Each packet and each text
//! carries a number, by which it is known wherever a system sends it.

use std::time::{Duration, Instant};

use muster_media::{FloorKind, FloorMessage};
use muster_tests::Packet;

use super::{Broken, GroupNumber, Model, Promise, Verdict};
use crate::setting::{Host, home, host_at, is_system, name, user_with};

const MARK: &str = "~said~";
const RTP_HEADER: usize = 12;
/// How long a change takes to reach another system if nothing is lost: several of the longest
/// delays, since a question or an offer waits for the one before it, and a wait after crossing offers.
const LAG: Duration = Duration::from_secs(30);

pub(crate) type Utterance = usize;

pub(super) struct Said {
    speaker: Host,
    group: GroupNumber,
    /// Who was in the group when it was said, and since when.
    present: Vec<(Host, Instant)>,
    is_confirmed: bool,
    heard_by: Vec<Host>,
}

/// The content of the file that has this size.
pub(crate) fn file_of(size: usize) -> Vec<u8> {
    let mut content = format!("The file of {size} bytes. ").repeat(size / 16 + 1).into_bytes();
    content.truncate(size);
    content
}

impl Model {
    /// Numbers something that a user is about to say, and gives the words.
    pub(crate) fn utter(&mut self, speaker: Host, group: GroupNumber) -> (Utterance, String) {
        let (number, present) = (self.utterances.len(), self.groups[group].present().collect());
        self.utterances.push(Said {
            speaker,
            group,
            present,
            is_confirmed: false,
            heard_by: vec![],
        });
        (number, format!("{MARK}{number}~"))
    }

    /// The primary has acknowledged a text.
    pub(crate) fn confirmed(&mut self, utterance: Utterance) {
        self.utterances[utterance].is_confirmed = true;
    }

    pub(crate) fn heard(&mut self, user: Host, words: &[u8]) {
        utterances_in(words).into_iter().for_each(|it| self.utterances[it].heard_by.push(user));
    }

    pub(crate) fn downloaded(&mut self, user: Host, group: GroupNumber, file: &[u8]) -> Verdict {
        self.tally.count("files received");
        let group = &self.groups[group];
        let (life, broken) =
            ((group.began, self.now), |it| Broken::new(Promise::Media, it).of(user));
        if !self.may_belong(group, user, life, life) {
            Err(broken("an outsider gets a file").about(&group.id))
        } else if file != file_of(group.file_size) {
            Err(broken("a file is not what was sent").about(&group.id))
        } else {
            Ok(())
        }
    }

    /// Takes speech or floor control that a system sends.
    pub(crate) fn sent_media(&mut self, packet: &Packet) -> Verdict {
        let (system, to, port) = (host_at(packet.from), host_at(packet.to), packet.from.port());
        if !port.is_multiple_of(4) {
            let message = FloorMessage::parse(&packet.bytes).expect("floor control");
            return self.sent_floor_message((system, port - 2), to, &message);
        }
        utterances_in(&packet.bytes[RTP_HEADER..]).into_iter().try_for_each(|utterance| {
            self.tally.count("speech forwarded");
            self.check_listener(system, to, utterance)?;
            let Said { speaker, group, .. } = self.utterances[utterance];
            let group = &self.groups[group];
            match (system == group.primary, system == home(speaker)) {
                (true, _) => self.floors.spoke((system, port), speaker, &group.id),
                // A limit (reliability.md): a bundle's partner goes by the last word that reached it.
                (false, true) if to == group.primary => {
                    self.floors.check_granted((system, port), speaker, &group.id)
                }
                // What comes down the trunk was checked at the primary.
                (false, _) => Ok(()),
            }
        })
    }

    /// Takes what a system writes to an MSRP connection.
    pub(crate) fn sent_data(&mut self, system: Host, to: Host, bytes: &[u8]) -> Verdict {
        utterances_in(bytes).into_iter().try_for_each(|it| self.check_listener(system, to, it))
    }

    /// Every member has heard it, and nobody else.
    pub(crate) fn check_roll_call(&mut self, utterance: Utterance) -> Verdict {
        self.tally.count("roll calls");
        let Said { speaker, group, present, heard_by, .. } = &self.utterances[utterance];
        let is_due = |user| user != *speaker && present.iter().any(|(member, _)| *member == user);
        let wrong = self.setting.users().find(|&user| is_due(user) != heard_by.contains(&user));
        wrong.map_or(Ok(()), |user| {
            let broken = Broken::new(Promise::Media, "not exactly the members hear a roll call");
            Err(broken.about(&self.groups[*group].id).of(*speaker).of(user))
        })
    }

    /// A limit (store.md): data in a session is not stored, so it is owed only to those who were
    /// in the session before it was sent, and have been ever since.
    pub(super) fn check_session_deliveries(&mut self) -> Verdict {
        for (number, said) in self.utterances.iter().enumerate().filter(|it| it.1.is_confirmed) {
            let group = &self.groups[said.group];
            for (user, _) in group.present().filter(|it| said.present.contains(it)) {
                self.tally.count_if(user != said.speaker, "deliveries due in sessions");
                if user != said.speaker && !said.heard_by.contains(&user) {
                    let broken = Broken::new(Promise::Messages, "a text in a session is lost");
                    return Err(broken.about(&group.id).of(said.speaker).of(user).since(number));
                }
            }
        }
        Ok(())
    }

    fn sent_floor_message(&mut self, call: (Host, u16), to: Host, it: &FloorMessage) -> Verdict {
        match it.kind {
            FloorKind::Granted => {
                self.tally.count("floor grants");
                (!is_system(to)).then(|| self.floors.granted(call, to));
            }
            FloorKind::Taken if it.granted_users.len() > self.setting.max_talkers => {
                return Err(Broken::new(Promise::Media, "too many talkers are announced").of(to));
            }
            FloorKind::Taken => {
                let talkers = it.granted_party.iter().chain(&it.granted_users);
                talkers.for_each(|talker| self.floors.granted(call, user_with(talker)));
            }
            _ => {}
        }
        Ok(())
    }

    /// A system acts at once on what it decides itself. A limit (reliability.md): what another
    /// system decides takes time to reach it, and after a loss may not until the network heals.
    fn check_listener(&self, system: Host, to: Host, utterance: Utterance) -> Verdict {
        let Said { speaker, group, .. } = self.utterances[utterance];
        let group = &self.groups[group];
        let at_once = (self.now, self.now);
        let in_time = (if self.has_lost { group.began } else { self.now - LAG }, self.now);
        let may_hear = |user: Host| match system == group.primary {
            true => {
                let state = if home(user) == system { at_once } else { in_time };
                group.members[user].joined.is_some() && self.may_belong(group, user, at_once, state)
            }
            false => home(user) == system && self.may_belong(group, user, in_time, in_time),
        };
        let is_allowed = match is_system(to) {
            true if to == group.primary => true,
            true => self.setting.users().any(|user| home(user) == to && may_hear(user)),
            false => may_hear(to),
        };
        if is_allowed {
            return Ok(());
        }
        let broken = Broken::new(Promise::Media, "an outsider is sent speech or data");
        let detail = format_args!("{} sends {utterance} to {}", name(system), name(to));
        Err(broken.about(&group.id).of(speaker).of(to).since(detail))
    }
}

fn utterances_in(bytes: &[u8]) -> Vec<Utterance> {
    let text = String::from_utf8_lossy(bytes);
    text.split(MARK).skip(1).filter_map(|rest| rest.split_once('~')?.0.parse().ok()).collect()
}
