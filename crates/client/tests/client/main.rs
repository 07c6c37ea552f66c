//! The client against literal messages of a server.
#![cfg(test)]

mod calls;
mod data;
mod dispositions;
mod floor;
mod messages;
mod msrp;
mod registration;
mod sockets;
mod transfers;
mod watching;
mod wire;

use std::{
    iter,
    net::SocketAddr,
    str::FromStr,
    time::{Duration, Instant, SystemTime},
};

use muster_bodies::{Service::*, *};
use muster_client::{Warning, *};
use muster_sip::{Flow, Tokens, Transport};

use wire::*;

/// Ann's client on a fake clock.
struct Ann {
    client: Client,
    now: Instant,
}

impl Ann {
    fn new() -> Self {
        Self::with(|_| {})
    }

    fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = settings(id(SERVER));
        change(&mut settings);
        let media = MediaPorts { address: id("192.0.2.10"), rtp: 4000, floor: 4002 };
        let (now, ports) = (Instant::now(), Ports { sip: id("192.0.2.10:5070"), media });
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(0x69a5_4704);
        let client = Client::new(now, time, settings, ports, Tokens::from_seed([7; 32])).unwrap();
        Self { client, now }
    }

    fn events(&mut self) -> Vec<Event> {
        iter::from_fn(|| self.client.poll_event(self.now)).collect()
    }

    #[track_caller]
    fn event(&mut self) -> Event {
        let [event] = self.events().try_into().unwrap();
        event
    }

    /// Exactly `N` messages, all to the server.
    #[track_caller]
    fn sent<const N: usize>(&mut self) -> [Wire; N] {
        let sent = iter::from_fn(|| self.client.poll_transmit()).map(|transmit| {
            assert_eq!(transmit.flow.remote, id(SERVER));
            Wire::new(&transmit.bytes)
        });
        sent.collect::<Vec<_>>().try_into().unwrap()
    }

    fn receive(&mut self, message: &Wire) {
        let local = self.client.ports().sip;
        let flow = Flow { transport: Transport::Udp, local, remote: id(SERVER) };
        self.client.handle_message(self.now, flow, message.bytes().into());
    }

    fn advance(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(deadline) = self.client.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = deadline;
            self.client.handle_timeout(deadline);
        }
        self.now = end;
    }

    fn start(&mut self, kind: &SessionKind, options: &Options) -> (SessionKey, Wire) {
        let session = self.client.start(self.now, kind, &medics(), options).unwrap();
        let [invite] = self.sent();
        (session, invite)
    }

    /// A call that the server has answered with its speech at `port`.
    fn call(&mut self, port: u16) -> (SessionKey, Group, Wire) {
        let (session, invite) = self.start(&SessionKind::Call, &Options::default());
        self.receive(&invite.answer(&voice_sdp(port, "mc_floor_ssrc=1432778632")));
        let [_ack] = self.sent();
        let Event::Joined { group, .. } = self.event() else { panic!("not joined") };
        (session, group, invite)
    }
}

fn settings(server: SocketAddr) -> Settings {
    let client_id = Some("urn:uuid:a".into());
    Settings { client_id, udp_limit: usize::MAX, ..Settings::new(id("sip:ann@a.example"), server) }
}

fn id<T: FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn medics() -> Addressees {
    Addressees::Criteria("role=medic".into())
}

fn bare(status: u16) -> Outcome {
    Outcome { status, warnings: Vec::new(), info: Box::default() }
}
