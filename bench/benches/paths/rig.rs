//! An engine, and one SIP agent that plays all its users. Only the engine's time is counted.

use std::time::{Duration, Instant};

use bytes::Bytes;
use muster::config::Config;
use muster_bodies::{
    DataPayload, Icsi, Info, Kind, LocationInfo, LocationReport, Service, Signalling,
    SignallingKind, Uuid,
    media_type::{MCDATA_PAYLOAD, MCDATA_SIGNALLING, SDP},
};
use muster_directory::Query;
use muster_engine::Engine;
use muster_media::{
    FloorParameters, NoSockets, Plane,
    client::{Codec, Endpoint},
};
use muster_sip::{
    Agent, CallEvent, CallKey, Contact, Content, Event, Flow, Listener, Method, Outgoing, Reply,
    Settings, Target, Tokens, Transport,
};
use muster_system::{Batch, Clock, Date};

use crate::population::{self, PHONES};

const CONFIGURATION: &str = "system.domain = 'a.example'\nshort_data.repeat_window = '30s'\n\
    sip = { listen = ['udp:127.0.0.1:5060'], trusted = ['127.0.0.2'], udp_limit = 65000 }";
/// The time from one operation to the next. Transactions are soon freed as fast as they are made.
const PACE: Duration = Duration::from_millis(100);

pub(crate) struct Rig {
    engine: Engine,
    plane: Plane,
    phones: Agent,
    /// From the phones to the engine.
    flow: Flow,
    now: Instant,
    teams: u32,
    members: u32,
    turn: u32,
    spent: Duration,
    /// How many requests the phones have taken, and how many of their own have succeeded.
    counts: (u32, u32),
    /// Those of the latest operations.
    batches: Vec<Batch>,
    /// The last message in each direction.
    last: [Bytes; 2],
}

impl Rig {
    pub(crate) fn new(teams: u32, members: u32) -> Self {
        let (config, now) = (Config::parse("the rig", CONFIGURATION).unwrap(), Instant::now());
        let local = PHONES.parse().unwrap();
        let flow = Flow {
            transport: Transport::Udp,
            local,
            remote: config.engine.sip.listeners[0].address,
        };
        let listeners = vec![Listener { transport: flow.transport, address: local }];
        let settings = Settings {
            udp_limit: 65_000,
            ..Settings::new("phones", listeners, &[Method::MESSAGE])
        };
        let (directory, mut tokens) =
            (population::directory(now, teams, members + 1), Tokens::from_seed([1; 32]));
        Self {
            plane: Plane::new(&config.media, config.engine.sessions.media.clone()),
            phones: Agent::new(settings, tokens.fork()),
            engine: Engine::new(config.engine, directory, tokens, Clock::new(now, Date(0))),
            flow,
            now,
            teams,
            members,
            turn: 0,
            spent: Duration::ZERO,
            counts: (0, 0),
            batches: Vec::new(),
            last: Default::default(),
        }
    }

    /// Leaves so many calls running.
    pub(crate) fn with_calls(mut self, count: u32) -> Self {
        (0..count).for_each(|_| _ = self.set_up());
        self
    }

    /// Leaves criteria standing for the first teams' sites, whose edges their members cross.
    pub(crate) fn with_watches(mut self, count: u32) -> Self {
        for team in 0..count {
            let centre = population::place(team, 0);
            let text = format!("team={team},circle={} {} 60", centre.latitude, centre.longitude);
            let (now, query) = (self.now, Query::new(Service::Mcptt, text.parse().unwrap()));
            self.engine.update_directory(now, |directory| directory.watch(now, query)).unwrap();
        }
        // The same users report however many watches stand.
        Self { teams: 1000, ..self }
    }

    /// A short message to the next team.
    pub(crate) fn message(&mut self) -> Duration {
        let id = Uuid::from_u64_pair(0, self.turn.into());
        let signalling = Signalling::new(SignallingKind::Sds { disposition: None }, 0, id, id);
        let content = Content::default().parts(&[
            (Service::Mcdata.info_type(), &self.next_info(Kind::Sds).write(Service::Mcdata)),
            (MCDATA_SIGNALLING, &signalling.write().unwrap()),
            (MCDATA_PAYLOAD, &DataPayload::text(&"x".repeat(900)).write().unwrap()),
        ]);
        self.send(Icsi::McdataSds, content, |phones, now, it| {
            phones.request(now, Method::MESSAGE, &it)
        });
        self.settle((self.members, 1))
    }

    /// A call to the next team, set up and released.
    pub(crate) fn call(&mut self) -> Duration {
        let (call, set_up) = self.set_up();
        self.phones.hang_up(self.now, call, Content::default());
        set_up + self.settle((self.members, 0))
    }

    pub(crate) fn leg(&mut self) -> Duration {
        self.call() / (self.members + 1)
    }

    /// The next team's leader reports another place on the site.
    pub(crate) fn report(&mut self) -> Duration {
        self.turn += 1;
        let point = Some(population::place(self.turn % self.teams, self.turn / self.teams * 37));
        let report = Some(LocationReport { point, ..LocationReport::default() });
        let body = LocationInfo { report, ..LocationInfo::default() }.write(Service::Mcptt);
        let content = Content::default().parts(&[(Service::Mcptt.location_type(), &body)]);
        self.send(Icsi::Mcptt, content, |phones, now, it| {
            phones.request(now, Method::MESSAGE, &it)
        });
        self.settle((0, 1))
    }

    /// A copy of a message, and a phone's answer to it.
    pub(crate) fn sample_exchange(mut self) -> [Bytes; 2] {
        self.message();
        self.last
    }

    pub(crate) fn take_batches(&mut self) -> Vec<Batch> {
        std::mem::take(&mut self.batches)
    }

    fn set_up(&mut self) -> (CallKey, Duration) {
        let info = self.next_info(Kind::AdhocCall).write(Service::Mcptt);
        let offer = endpoint().offer(&Codec::amr_wb(), false);
        let content =
            Content::default().parts(&[(SDP, &offer), (Service::Mcptt.info_type(), &info)]);
        let call =
            self.send(Icsi::Mcptt, content, |phones, now, it| phones.invite(now, contact(), [it]));
        (call, self.settle((self.members, 1)))
    }

    fn next_info(&mut self, kind: Kind) -> Info {
        self.turn += 1;
        let criteria = Some(format!("team={}", self.turn % self.teams));
        Info { kind: Some(kind), criteria, ..Info::default() }
    }

    fn send<T>(
        &mut self,
        icsi: Icsi,
        content: Content,
        send: impl FnOnce(&mut Agent, Instant, Outgoing<'_>) -> T,
    ) -> T {
        let psi =
            if icsi == Icsi::Mcptt { "sip:mcptt-pf@a.example" } else { "sip:mcdata-pf@a.example" };
        let target = &Target::new(psi.parse().unwrap()).fixed_to(self.flow);
        let tagged = |content: Content, tag| content.header("Accept-Contact", tag);
        let content = icsi.accept_contact().into_iter().fold(content, tagged);
        let leader = population::id(self.turn % self.teams, 0);
        let request =
            Outgoing { target, from: leader.as_str(), to: psi, max_forwards: 70, content };
        send(&mut self.phones, self.now, request)
    }

    /// Runs both sides to rest, checks what has happened, and returns the engine's time.
    fn settle(&mut self, expected: (u32, u32)) -> Duration {
        let mut inputs = Vec::new();
        loop {
            while let Some(event) = self.phones.poll_event(self.now) {
                self.handle_event(event);
            }
            inputs.extend(std::iter::from_fn(|| self.phones.poll_transmit()).map(|it| it.bytes));
            let Some(last) = inputs.last() else { break };
            self.last[1] = last.clone();
            for bytes in self.serve(inputs.drain(..)) {
                if !bytes.starts_with(b"SIP/2.0") {
                    self.last[0] = bytes.clone();
                }
                self.phones.handle_message(self.now, self.flow, bytes);
            }
        }
        assert_eq!(std::mem::take(&mut self.counts), expected);
        self.batches.drain(..self.batches.len().saturating_sub(200));
        self.now += PACE;
        self.phones.handle_timeout(self.now);
        std::mem::take(&mut self.spent)
    }

    fn serve(&mut self, inputs: impl Iterator<Item = Bytes>) -> Vec<Bytes> {
        let Self { engine, plane, now, flow, .. } = self;
        let (start, flow) =
            (Instant::now(), Flow { local: flow.remote, remote: flow.local, ..*flow });
        engine.handle_timeout(*now);
        inputs
            .for_each(|bytes| engine.handle_sip(*now, |sip| sip.handle_message(*now, flow, bytes)));
        loop {
            while plane.poll_transmit().is_some() {}
            if let Some(command) = engine.poll_media() {
                plane.handle_command(*now, command, &mut NoSockets);
            } else if let Some(event) = plane.poll_event() {
                engine.handle_media(*now, event);
            } else {
                break;
            }
        }
        if let Some(batch) = engine.poll_batch() {
            engine.handle_commit(*now, Ok(batch.position));
            self.batches.push(batch);
        }
        let outputs = std::iter::from_fn(|| engine.poll_transmit()).map(|it| it.bytes).collect();
        self.spent += start.elapsed();
        outputs
    }

    fn handle_event(&mut self, event: Event) {
        let (phones, now) = (&mut self.phones, self.now);
        match event {
            Event::Request(incoming) => {
                self.counts.0 += 1;
                let Some(offer) = incoming.request.sdp() else {
                    return phones.respond(now, incoming.key, Reply::new(200));
                };
                let (answer, _) = endpoint().answer(&offer).unwrap();
                let call = phones.take_call(now, &incoming, contact());
                phones.answer(now, call, Reply::new(200).with(|content| content.sdp(&answer)));
            }
            Event::Call(_, CallEvent::Ended(_)) => self.counts.0 += 1,
            Event::Call(_, CallEvent::Answered { .. }) => self.counts.1 += 1,
            Event::Outcome(_, outcome) => self.counts.1 += u32::from(outcome.is_success()),
            Event::Call(..) | Event::Subscription(..) => {}
        }
    }
}

fn endpoint() -> Endpoint {
    let (address, parameters) = ([127, 0, 0, 2].into(), FloorParameters::default());
    Endpoint { address, rtp_port: 4000, floor_port: 4002, parameters, origin: 1, version: 1 }
}

fn contact() -> Contact {
    Contact { user: "phone".into(), params: Icsi::Mcptt.contact_params().into() }
}
