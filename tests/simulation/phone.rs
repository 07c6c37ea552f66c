//! A user's client, what the user knows from it, and what the user does in return.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use muster_bodies::Uuid;
use muster_client::{
    Client, Datagram, Event, Group, MediaKind, MediaPorts, Ports, RequestKey, SessionKey, Settings,
};
use muster_sip::{Flow, Transport};
use muster_tests::Packet;

use crate::{
    disk::File,
    model::{Broken, GroupNumber, Promise, Utterance, Verdict},
    network::Due,
    setting::{Host, home, id, sip_address},
    world::World,
};

#[derive(Default)]
pub(crate) struct Phone {
    /// Absent while it is switched off.
    pub(crate) client: Option<Box<Client>>,
    pub(crate) sessions: BTreeMap<SessionKey, Session>,
    /// The groups that the user has heard of, and so can try to rejoin.
    pub(crate) known: BTreeMap<GroupNumber, Group>,
    /// The requests that have had no outcome.
    pub(crate) pending: BTreeSet<RequestKey>,
    /// What has been sent in sessions and is not acknowledged.
    pub(crate) unconfirmed: BTreeMap<Uuid, Utterance>,
    downloads: BTreeMap<SessionKey, (GroupNumber, Arc<File>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Session {
    /// A new group, or one that is being rejoined.
    Calling(Option<GroupNumber>),
    Ringing(GroupNumber),
    Joined(GroupNumber),
}

/// What a user does some time after something else, if the session is still there.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Habit {
    PickUp(SessionKey),
    Decline(SessionKey),
    GiveUp(SessionKey),
    Speak(SessionKey),
    ReleaseFloor(SessionKey),
}

impl Phone {
    pub(crate) fn handle_packet(&mut self, now: Instant, packet: Packet) {
        let Packet { transport, from: remote, to: local, bytes, .. } = packet;
        match &mut self.client {
            Some(client) if client.ports().sip == local => {
                client.handle_message(now, Flow { transport, local, remote }, bytes)
            }
            Some(client) => client.handle_datagram(Datagram { local, remote, bytes }),
            None => {}
        }
    }

    pub(crate) fn switch_off(&mut self) {
        *self = Self { known: std::mem::take(&mut self.known), ..Self::default() };
    }

    /// Nobody talks meanwhile. A limit (reliability.md): until the answer comes, a client cannot
    /// know that the new call has the ports of one that a crash has ended.
    pub(crate) fn is_dialling(&self) -> bool {
        self.sessions.values().any(|session| matches!(session, Session::Calling(_)))
    }

    pub(crate) fn joined(&self) -> impl Iterator<Item = (SessionKey, GroupNumber)> {
        self.sessions.iter().filter_map(|(&key, session)| match *session {
            Session::Joined(group) => Some((key, group)),
            _ => None,
        })
    }
}

impl World {
    /// A new client at the user's address. It is not registered.
    pub(crate) fn switch_on(&mut self, user: Host) {
        let (now, sip, dice) = (self.network.now, sip_address(user), &mut self.network.dice);
        let settings = Settings {
            udp_limit: self.setting.udp_limit,
            register_expires: 604_800,
            floor_queueing: dice.chance(70),
            msrp_passive: dice.chance(25),
            ..Settings::new(id(user), sip_address(home(user)))
        };
        let ports = Ports { sip, media: MediaPorts { address: sip.ip(), rtp: 4000, floor: 4002 } };
        let date = SystemTime::UNIX_EPOCH + Duration::from_millis(self.clock.date(now).0 as u64);
        let mut client = Client::new(now, date, settings, ports, dice.tokens()).unwrap();
        client.enable_msrp(Some(2855));
        self.phones[user].client = Some(Box::new(client));
    }

    /// The client of a user whose phone is on.
    pub(crate) fn client(&mut self, user: Host) -> &mut Client {
        self.phones[user].client.as_mut().unwrap()
    }

    pub(crate) fn drain_phone(&mut self, user: Host) -> Result<Option<Instant>, Broken> {
        let now = self.now();
        while let Some(client) = &mut self.phones[user].client {
            if let Some(event) = client.poll_event(now) {
                self.take_in(user, event)?;
            } else if let Some(transmit) = client.poll_transmit() {
                self.send_sip(user, transmit)?;
            } else if let Some(Datagram { local, remote, bytes }) = client.poll_datagram() {
                let transport = Transport::Udp;
                self.send(Packet { sent: now, transport, from: local, to: remote, bytes }, None);
            } else if !self.streams.serve(
                &mut self.network,
                user,
                client.msrp().unwrap(),
                |to, it| self.record.stream(now, user, to, it),
            ) {
                return Ok(client.next_deadline());
            }
        }
        Ok(None)
    }

    pub(crate) fn follow_habit(&mut self, user: Host, habit: Habit) -> Verdict {
        let (Habit::PickUp(key)
        | Habit::Decline(key)
        | Habit::GiveUp(key)
        | Habit::Speak(key)
        | Habit::ReleaseFloor(key)) = habit;
        let now = self.now();
        match (habit, self.phones[user].sessions.get(&key).copied()) {
            (Habit::PickUp(_), Some(Session::Ringing(_))) => {
                self.client(user).accept(now, key).unwrap()
            }
            (Habit::Decline(_), Some(Session::Ringing(group))) => {
                self.client(user).decline(now, key).unwrap();
                self.phones[user].sessions.remove(&key);
                self.model.chose_to_go(user, group);
            }
            (Habit::GiveUp(_), Some(Session::Calling(_) | Session::Ringing(_))) => {
                return self.leave(user, key, false);
            }
            (Habit::Speak(_), Some(Session::Joined(group))) if !self.phones[user].is_dialling() => {
                return self.speak(user, key, group).map(drop);
            }
            (Habit::ReleaseFloor(_), Some(Session::Joined(_))) => {
                _ = self.client(user).release_floor(key)
            }
            _ => return Ok(()),
        }
        self.drain(user)
    }

    pub(crate) fn later(&mut self, wait: Duration, user: Host, habit: Habit) {
        self.network.after(wait, Due::Habit(user, habit));
    }

    fn take_in(&mut self, user: Host, event: Event) -> Verdict {
        let phone = &mut self.phones[user];
        match event {
            Event::Done { request, .. } if !phone.pending.remove(&request) => {
                return Err(Broken::new(Promise::Answers, "a user is told two outcomes").of(user));
            }
            Event::Invited { session, invitation } => self.ring(user, session, invitation.group),
            Event::Joined { session, group, .. } => self.join(user, session, group),
            Event::Failed { session, .. } => _ = phone.sessions.remove(&session),
            Event::Ended { session, reason } => {
                phone.sessions.remove(&session);
                self.note(user, || format!("a session ends: {}", reason.unwrap_or_default()));
            }
            Event::Speech { payload, .. } => self.model.heard(user, &payload),
            Event::Message(message) => {
                let text = message.text.unwrap_or_default();
                match message.session {
                    Some(_) => self.model.heard(user, text.as_bytes()),
                    None => self.model.received(user, &text, message.group.unwrap().as_str()),
                }
            }
            Event::Sent { message, result, .. } => {
                if let (Some(utterance), Ok(())) = (phone.unconfirmed.remove(&message), result) {
                    self.model.confirmed(utterance);
                }
            }
            Event::FileReceived { session, result } => {
                if let (Some((group, file)), Ok(_)) = (phone.downloads.remove(&session), result) {
                    self.model.downloaded(user, group, &file.0.lock().unwrap())?;
                }
            }
            Event::Unreadable(error) => {
                let broken = Broken::new(Promise::Answers, "a client cannot read what it is sent");
                return Err(broken.of(user).since(error));
            }
            _ => {}
        }
        Ok(())
    }

    /// The client has already done what the user's mood says.
    fn ring(&mut self, user: Host, key: SessionKey, group: Group) {
        use muster_client::Answering::{Decline, Ring};
        let number = self.model.number_of(group.id.as_ref().unwrap().as_str());
        let mood = self.client(user).settings().answering;
        self.phones[user].known.insert(number, group);
        if mood == Decline {
            return self.model.chose_to_go(user, number);
        }
        self.phones[user].sessions.insert(key, Session::Ringing(number));
        if mood == Ring {
            self.model.rang(user, number);
            let wait = self.network.dice.time(8000);
            match self.network.dice.below(10) {
                0..7 => self.later(wait, user, Habit::PickUp(key)),
                7 => self.later(wait, user, Habit::Decline(key)),
                _ => self.later(Duration::from_secs(60), user, Habit::GiveUp(key)),
            }
        }
    }

    fn join(&mut self, user: Host, key: SessionKey, group: Group) {
        let (now, number) = (self.now(), self.model.number_of(group.id.as_ref().unwrap().as_str()));
        let before = self.phones[user].sessions.insert(key, Session::Joined(number));
        if group.kind == MediaKind::File && matches!(before, Some(Session::Ringing(_))) {
            let file = Arc::new(File::default());
            if self.client(user).receive_file(now, key, file.clone()).is_ok() {
                self.phones[user].downloads.insert(key, (number, file));
            }
        }
        self.phones[user].known.insert(number, group);
    }
}
