//! Calls from a leader to the team, from the first INVITE to the last BYE.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use muster_bodies::{Icsi, Info, Kind, Service, media_type::SDP};
use muster_media::client::{Codec, Server};
use muster_sip::{Agent, CallEvent, CallKey, Content, End, Incoming, Reply, TimerQueue};

use super::{
    cast::{Cast, serial_in},
    tally::{Reach, Tally},
    voice::Voice,
};

/// How long an INVITE may take to be answered or to fail, and a little more.
const SET_UP: Duration = Duration::from_secs(35);

#[derive(Debug)]
pub(super) struct Calls {
    pub(super) normal: Tally,
    pub(super) emergency: Tally,
    /// How the group IDs of this run begin.
    marker: String,
    hold: Duration,
    talk: bool,
    open: HashMap<u64, Call>,
    legs: HashMap<CallKey, u64>,
    releases: TimerQueue<u64>,
}

#[derive(Debug)]
struct Call {
    leader: CallKey,
    is_emergency: bool,
    started: Instant,
    /// From the answer to the leader.
    server: Option<Server>,
    reach: Reach,
    /// How long it took until the leader and every member were in.
    set_up: Option<Duration>,
    /// How many members have had no BYE yet.
    joined: u32,
    is_released: bool,
    is_broken: bool,
    release_at: Option<Instant>,
}

impl Calls {
    pub(super) fn new(agent: &mut Agent, hold: Duration, talk: bool) -> Self {
        let marker = format!("sip:load-{}-", agent.tokens().token());
        let (normal, emergency, open, legs, releases) = Default::default();
        Self { normal, emergency, marker, hold, talk, open, legs, releases }
    }

    pub(super) fn start(
        &mut self,
        now: Instant,
        agent: &mut Agent,
        cast: &Cast,
        voice: &Voice,
        is_emergency: bool,
    ) {
        let (serial, service) = (self.normal.started + self.emergency.started, Service::Mcptt);
        let player = cast.leader(serial);
        let info = Info {
            kind: Some(Kind::AdhocCall),
            criteria: Some(cast.criteria(player)),
            request_uri: format!("{}{serial}@{}", self.marker, cast.domain(player)).parse().ok(),
            emergency: is_emergency.then_some(true),
            ..Info::default()
        };
        let offer = voice.leaders.offer(&Codec::amr_wb(), false);
        let content =
            Content::default().parts(&[(SDP, &offer), (service.info_type(), &info.write(service))]);
        let leader = cast.send(player, Some(Icsi::Mcptt), content, |invite| {
            agent.invite(now, cast.contact(player), [invite])
        });
        let mut call = Call {
            leader,
            is_emergency,
            started: now,
            server: None,
            reach: Reach::new(cast.members),
            set_up: None,
            joined: 0,
            is_released: false,
            is_broken: false,
            release_at: None,
        };
        self.releases.set(serial, &mut call.release_at, Some(now + SET_UP));
        self.open.insert(serial, call);
        self.legs.insert(leader, serial);
        self.tally(is_emergency).started += 1;
    }

    pub(super) fn handle_invite(
        &mut self,
        now: Instant,
        agent: &mut Agent,
        cast: &Cast,
        voice: &mut Voice,
        incoming: &Incoming,
    ) {
        let request = &incoming.request;
        let found = serial_in(request, &self.marker).and_then(|serial| {
            let (answer, _) = voice.members.answer(&request.sdp()?).ok()?;
            Some((serial, self.open.get_mut(&serial)?, cast.addressee(request, serial)?, answer))
        });
        let Some((serial, call, member, answer)) = found else {
            return agent.respond(now, incoming.key, Reply::new(486));
        };
        let key = agent.take_call(now, incoming, cast.contact(member));
        agent.answer(now, key, Reply::new(200).with(|content| content.sdp(&answer)));
        call.joined += 1;
        let (is_new, is_emergency) = (call.reach.add(member.number), call.is_emergency);
        self.tally(is_emergency).legs += u64::from(is_new);
        self.legs.insert(key, serial);
        self.settle(now, voice, serial);
    }

    pub(super) fn handle_event(
        &mut self,
        now: Instant,
        agent: &mut Agent,
        voice: &mut Voice,
        key: CallKey,
        event: CallEvent,
    ) {
        let Some(&serial) = self.legs.get(&key) else { return };
        let Some(call) = self.open.get_mut(&serial) else { return };
        match event {
            CallEvent::Answered { sdp, .. } => {
                call.server = sdp.and_then(|sdp| Server::parse(&sdp).ok());
            }
            CallEvent::Failed(outcome) => {
                (call.is_released, call.is_broken) = (true, true);
                let is_emergency = call.is_emergency;
                self.tally(is_emergency).refuse(&outcome);
                self.legs.remove(&key);
            }
            CallEvent::Ended(end) => {
                call.is_broken |= !call.is_released || !matches!(end, End::HungUp(_));
                match key == call.leader {
                    true => call.is_released = true,
                    false => call.joined -= 1,
                }
                self.legs.remove(&key);
            }
            CallEvent::Offer(request) => {
                let endpoint = if key == call.leader { &voice.leaders } else { &voice.members };
                let reply = match request.sdp().and_then(|offer| endpoint.answer(&offer).ok()) {
                    Some((answer, _)) => Reply::new(200).with(|content| content.sdp(&answer)),
                    None => Reply::new(488),
                };
                agent.answer(now, key, reply);
            }
            CallEvent::Progress(_) | CallEvent::Updated(_) | CallEvent::Description(_) => {}
        }
        self.settle(now, voice, serial);
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, agent: &mut Agent, voice: &mut Voice) {
        while let Some(serial) = self.releases.pop_due(now) {
            let Some(call) = self.open.get_mut(&serial) else { continue };
            if !std::mem::replace(&mut call.is_released, true) {
                agent.hang_up(now, call.leader, Content::default());
                self.legs.remove(&call.leader);
                self.settle(now, voice, serial);
            }
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.releases.next_deadline()
    }

    pub(super) fn open(&self) -> usize {
        self.open.len()
    }

    fn settle(&mut self, now: Instant, voice: &mut Voice, serial: u64) {
        let Some(call) = self.open.get_mut(&serial) else { return };
        if let Some(server) = &call.server
            && call.reach.is_whole()
            && call.set_up.is_none()
        {
            call.set_up = Some(now - call.started);
            self.releases.set(serial, &mut call.release_at, Some(now + self.hold));
            if self.talk {
                voice.talk(now, server, now + self.hold);
            }
        }
        if call.is_released && call.joined == 0 {
            self.releases.set(serial, &mut call.release_at, None);
            let (took, is_emergency) = (call.set_up.filter(|_| !call.is_broken), call.is_emergency);
            took.inspect(|&took| self.tally(is_emergency).complete(took));
            self.open.remove(&serial);
        }
    }

    fn tally(&mut self, is_emergency: bool) -> &mut Tally {
        if is_emergency { &mut self.emergency } else { &mut self.normal }
    }
}
