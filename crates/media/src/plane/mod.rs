//! The media plane: every open group, without sockets or a clock.

mod outbox;
mod ports;

use std::{
    collections::{BTreeSet, HashMap, VecDeque, hash_map::Entry},
    net::SocketAddr,
    sync::Arc,
    time::Instant,
};

use muster_sip::{TimerQueue, Tokens};

pub(crate) use self::{
    outbox::Outbox,
    ports::{Ports, is_unicast},
};
pub use self::{
    outbox::Transmit,
    ports::{Addresses, NoSockets, Sockets},
};
use crate::{
    Command, Event, GroupKey, LegId, Local, Profile, Refusal, Settings,
    voice::{Context, Relay, VoiceGroup},
};

/// With this many commands waiting for the data plane, no further data group is opened.
const MAX_DATA_COMMANDS: usize = 16 * 1024;

/// The IDs of those who have the floor, in the order of their grants.
pub type Talking = Vec<Arc<str>>;

/// The media of all groups. It relays speech itself, and leaves MSRP to a
/// [`DataPlane`](crate::DataPlane); without one, data groups only keep count of their legs.
///
/// After each `handle_*` call, empty [`Plane::poll_transmit`] and [`Plane::poll_event`], and see
/// to it that [`Plane::handle_timeout`] is called at [`Plane::next_deadline`].
#[derive(Debug)]
pub struct Plane {
    settings: Settings,
    msrp: Local,
    groups: HashMap<GroupKey, Group>,
    ports: Ports,
    timers: TimerQueue<GroupKey>,
    outbox: Outbox,
    events: VecDeque<Event>,
    /// Present if there is a data plane.
    data_commands: Option<VecDeque<Command>>,
    /// Present if someone polls it.
    talkers: Option<VecDeque<(GroupKey, Talking)>>,
}

#[derive(Debug)]
struct Group {
    media: Media,
    /// Its entry in the timer queue.
    wake_at: Option<Instant>,
}

#[derive(Debug)]
enum Media {
    Voice(Box<VoiceGroup>),
    Relay(Box<Relay>),
    Data(BTreeSet<LegId>),
}

impl Plane {
    /// A plane without groups.
    pub fn new(addresses: &Addresses, settings: Settings) -> Self {
        Self {
            settings,
            msrp: Local::new(addresses.advertised, addresses.msrp_port),
            groups: HashMap::new(),
            ports: Ports::new(addresses),
            timers: TimerQueue::default(),
            outbox: Outbox::default(),
            events: VecDeque::new(),
            data_commands: None,
            talkers: None,
        }
    }

    /// Has it pass every command for a data group on through [`Plane::poll_data_command`]. All
    /// events of such a group then come from the data plane.
    pub fn with_data_plane(self) -> Self {
        Self { data_commands: Some(VecDeque::new()), ..self }
    }

    /// Has it tell of every change of talker through [`Plane::poll_talkers`].
    pub fn with_talker_reports(self) -> Self {
        Self { talkers: Some(VecDeque::new()), ..self }
    }

    /// Has it begin at a random place in the port range. After a restart, packets of the calls
    /// that were lost are still under way, and must not reach the first new ones.
    pub fn with_random_first_port(mut self, tokens: &mut Tokens) -> Self {
        self.ports.skip(tokens.number());
        self
    }

    /// Carries out an order of session control.
    pub fn handle_command(&mut self, now: Instant, command: Command, sockets: &mut impl Sockets) {
        if !self.hand_over(&command) {
            return;
        }
        match command {
            Command::Open { group, profile, mode, hang_time } => {
                self.open(group, &profile, sockets, |local, payload_type, settings| {
                    Media::Voice(Box::new(VoiceGroup::new(
                        local,
                        payload_type,
                        mode,
                        hang_time,
                        settings,
                    )))
                });
            }
            Command::OpenRelay { group, profile, key, trunk } => {
                let Some(peer) = trunk.voice() else { return };
                self.open(group, &profile, sockets, |local, payload_type, settings| {
                    Media::Relay(Box::new(Relay::new(local, payload_type, (&key, peer), settings)))
                });
            }
            Command::Join { group, leg, participant, key, remote } => {
                self.with_group(now, group, |media, cx| match (media, remote.voice()) {
                    (Media::Voice(voice), Some(peer)) => {
                        voice.join(cx, leg, &participant, &key, peer)
                    }
                    (Media::Relay(relay), Some(peer)) => relay.join(leg, &participant, &key, peer),
                    (Media::Voice(_) | Media::Relay(_), None) => {}
                    (Media::Data(legs), _) => _ = legs.insert(leg),
                });
            }
            Command::Update { group, leg, remote } => {
                self.with_group(now, group, |media, cx| match (media, remote.voice()) {
                    (Media::Voice(voice), Some(peer)) => voice.update(cx, leg, peer),
                    (Media::Relay(relay), Some(peer)) => relay.update(cx, leg, peer),
                    _ => {}
                });
            }
            Command::SetMode { group, mode } => {
                self.with_voice(now, group, |voice, cx| voice.set_mode(cx, mode));
            }
            Command::Leave { group, leg } => self.with_group(now, group, |media, cx| match media {
                Media::Voice(voice) => voice.leave(cx, leg),
                Media::Relay(relay) => relay.leave(leg),
                Media::Data(legs) => _ = legs.remove(&leg),
            }),
            Command::Invite { .. } => {}
            Command::Drain { group } => {
                let answers = self.data_commands.is_none() && self.is_data(group);
                self.events.extend(answers.then_some(Event::Drained { group }));
            }
            Command::Close { group } => self.close(group, sockets),
        }
    }

    /// Takes a UDP datagram that arrived on our `port`.
    pub fn handle_datagram(&mut self, now: Instant, port: u16, from: SocketAddr, datagram: &[u8]) {
        // What we would not send to is no peer; this also breaks any loop through our own ports.
        if let Some(group) = self.ports.owner(port).filter(|_| self.ports.may_send_to(from)) {
            self.with_group(now, group, |media, cx| match media {
                Media::Voice(voice) => voice.handle_datagram(cx, port, from, datagram),
                Media::Relay(relay) => relay.handle_datagram(cx, port, from, datagram),
                Media::Data(_) => {}
            });
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(key) = self.timers.pop_due(now) {
            if let Some(group) = self.groups.get_mut(&key) {
                group.wake_at = None;
            }
            self.with_voice(now, key, VoiceGroup::handle_timeout);
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit<'_>> {
        self.outbox.pop()
    }

    /// The next news for session control.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// The next change of who has a group's floor.
    pub fn poll_talkers(&mut self) -> Option<(GroupKey, Talking)> {
        self.talkers.as_mut()?.pop_front()
    }

    /// The next command for the data plane.
    pub fn poll_data_command(&mut self) -> Option<Command> {
        self.data_commands.as_mut()?.pop_front()
    }

    /// When [`Plane::handle_timeout`] is next needed.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// How many groups are open.
    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// How many legs a group has.
    pub fn leg_count(&self, group: GroupKey) -> usize {
        self.groups.get(&group).map_or(0, |group| match &group.media {
            Media::Voice(voice) => voice.leg_count(),
            Media::Relay(relay) => relay.leg_count(),
            Media::Data(legs) => legs.len(),
        })
    }

    fn is_data(&self, group: GroupKey) -> bool {
        matches!(self.groups.get(&group), Some(Group { media: Media::Data(_), .. }))
    }

    /// Queues a command if it is for the data plane. Returns whether it is to be carried out here.
    fn hand_over(&mut self, command: &Command) -> bool {
        let group = command.group();
        let opens = matches!(command, Command::Open { profile, .. } if profile.payload_type().is_none())
            && !self.groups.contains_key(&group);
        let is_data = opens || self.is_data(group);
        let Some(queue) = self.data_commands.as_mut().filter(|_| is_data) else { return true };
        if opens && queue.len() >= MAX_DATA_COMMANDS {
            self.events.push_back(Event::Refused { group, reason: Refusal::Overloaded });
            return false;
        }
        if opens {
            self.groups.insert(group, Group { media: Media::Data(BTreeSet::new()), wake_at: None });
        }
        queue.push_back(command.clone());
        true
    }

    /// `speech` makes a group that needs ports, from those and its payload type.
    fn open(
        &mut self,
        group: GroupKey,
        profile: &Profile,
        sockets: &mut impl Sockets,
        speech: impl FnOnce(Local, u8, &Settings) -> Media,
    ) {
        let Entry::Vacant(entry) = self.groups.entry(group) else { return };
        let opened = match profile.payload_type() {
            None => Ok((self.msrp, Media::Data(BTreeSet::new()))),
            Some(payload_type) => self
                .ports
                .take(group, sockets)
                .map(|local| (local, speech(local, payload_type, &self.settings))),
        };
        self.events.push_back(match opened {
            Ok((local, media)) => {
                entry.insert(Group { media, wake_at: None });
                Event::Opened { group, local }
            }
            Err(reason) => Event::Refused { group, reason },
        });
    }

    fn close(&mut self, key: GroupKey, sockets: &mut impl Sockets) {
        let Some(mut group) = self.groups.remove(&key) else { return };
        self.timers.set(key, &mut group.wake_at, None);
        self.talkers.iter_mut().for_each(|changes| changes.push_back((key, Talking::new())));
        match group.media {
            Media::Voice(voice) => self.ports.give_back(voice.local(), sockets),
            Media::Relay(relay) => self.ports.give_back(relay.local(), sockets),
            Media::Data(_) => {}
        }
    }

    fn with_voice(
        &mut self,
        now: Instant,
        key: GroupKey,
        act: impl FnOnce(&mut VoiceGroup, &mut Context<'_>),
    ) {
        self.with_group(now, key, |media, cx| {
            if let Media::Voice(voice) = media {
                act(voice, cx);
            }
        });
    }

    fn with_group(
        &mut self,
        now: Instant,
        key: GroupKey,
        act: impl FnOnce(&mut Media, &mut Context<'_>),
    ) {
        let Some(group) = self.groups.get_mut(&key) else { return };
        let (ports, outbox, events) = (&self.ports, &mut self.outbox, &mut self.events);
        act(&mut group.media, &mut Context { now, group: key, ports, outbox, events });
        if let (Media::Voice(voice), Some(changes)) = (&mut group.media, &mut self.talkers) {
            changes.extend(voice.poll_talkers().map(|talking| (key, talking)));
        }
        // Every packet of speech postpones T1. Waking early now and then is cheaper than moving
        // the timer each time.
        if let Media::Voice(voice) = &group.media
            && let Some(deadline) = voice.next_deadline()
            && group.wake_at.is_none_or(|wake_at| deadline < wake_at)
        {
            self.timers.set(key, &mut group.wake_at, Some(deadline));
        }
    }
}
