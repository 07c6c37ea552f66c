//! The media thread with real sockets on loopback.
#![cfg(test)]

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    ops::RangeInclusive,
    sync::atomic::{AtomicU16, Ordering},
    time::Duration,
};

use muster_media::{
    Addresses, AnswerOptions, Command, Event, FloorKind, FloorMessage, FloorParameters, GroupKey,
    LegId, LegKey, Local, MediaKind, Mode, Participant, Profile, Refusal, Settings,
    client::{Codec, Endpoint, Server},
};
use muster_net::media::{self, Media, StartError};
use muster_sip::Tokens;

const V4: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const V6: IpAddr = IpAddr::V6(Ipv6Addr::LOCALHOST);
const GROUP: GroupKey = GroupKey(1);

/// Ports that are free now and that no other test is given, below the ephemeral range.
fn free_range(ip: IpAddr, length: u16) -> RangeInclusive<u16> {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    loop {
        let start = 10_000 + (std::process::id() % 16) as u16 * 512;
        let start = start + NEXT.fetch_add(length.next_multiple_of(4), Ordering::Relaxed);
        if (start..start + length).all(|port| UdpSocket::bind((ip, port)).is_ok()) {
            return start..=start + length - 1;
        }
    }
}

fn socket(ip: IpAddr) -> UdpSocket {
    let socket = UdpSocket::bind((ip, 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    socket
}

fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 8192];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].to_vec()
}

fn speech(sequence: u16) -> Vec<u8> {
    [&[0x80, 97][..], &sequence.to_be_bytes(), &[0, 0, 0, 0, 1, 2, 3, 4], &[0x5a; 61]].concat()
}

fn offer(rtp: SocketAddr, floor_port: u16) -> Vec<u8> {
    let parameters = FloorParameters { floor_ssrc: Some(7), ..FloorParameters::default() };
    let (address, rtp_port) = (rtp.ip(), rtp.port());
    let endpoint = Endpoint { address, rtp_port, floor_port, parameters, origin: 1, version: 1 };
    endpoint.offer(&Codec::amr_wb(), false).into()
}

struct Lab {
    media: Media,
    addresses: Addresses,
    profile: Profile,
    tokens: Tokens,
    legs: u64,
}

impl Lab {
    fn new(ip: IpAddr, ports: u16) -> Self {
        Self::with(Addresses { ports: free_range(ip, ports), ..Addresses::new(ip) })
    }

    fn with(addresses: Addresses) -> Self {
        let offer = offer(SocketAddr::new(addresses.bind, 0xffff), 0);
        let (profile, _) =
            Profile::from_offer(MediaKind::Voice, &offer, &Settings::default()).unwrap();
        let media = media::start(&addresses, Settings::default()).unwrap();
        Self { media, addresses, profile, tokens: Tokens::from_seed([1; 32]), legs: 0 }
    }

    fn send(&self, command: Command) {
        self.media.commands.blocking_send(command).unwrap();
    }

    fn event(&mut self) -> Option<Event> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let event =
            async { tokio::time::timeout(Duration::from_secs(20), self.media.events.recv()).await };
        runtime.block_on(event).unwrap()
    }

    fn open_with(
        &mut self,
        group: GroupKey,
        mode: Mode,
        hang_time: Option<Duration>,
    ) -> Result<Local, Refusal> {
        self.send(Command::Open { group, profile: self.profile.clone(), mode, hang_time });
        match self.event().unwrap() {
            Event::Opened { group: key, local } if key == group => Ok(local),
            Event::Refused { group: key, reason } if key == group => Err(reason),
            other => panic!("{other:?}"),
        }
    }

    fn open(&mut self, group: GroupKey) -> Result<Local, Refusal> {
        self.open_with(group, Mode::default(), None)
    }

    /// Joins a leg with this offer, the first as the initiator.
    fn join_at(&mut self, local: Local, rtp: SocketAddr, floor_port: u16) -> Server {
        let remote = self.profile.read_offer(&offer(rtp, floor_port)).unwrap();
        let mut key = LegKey::new(&mut self.tokens);
        let answer = self.profile.answer(&local, &mut key, &remote, AnswerOptions::default());
        self.legs += 1;
        let participant = Participant {
            user: format!("sip:user{}@a.example", self.legs).parse().unwrap(),
            alias: None,
            max_priority: 1,
            initiator: self.legs == 1,
            signalling_address: Some(rtp.ip()),
            implicit_request: false,
        };
        self.send(Command::Join { group: GROUP, leg: LegId(self.legs), participant, key, remote });
        Server::parse(&answer).unwrap()
    }

    fn join(&mut self, local: Local) -> Phone {
        let (rtp, floor) = (socket(self.addresses.bind), socket(self.addresses.bind));
        let server =
            self.join_at(local, rtp.local_addr().unwrap(), floor.local_addr().unwrap().port());
        let phone = Phone { rtp, floor, server };
        phone.expect(FloorKind::Idle);
        phone
    }
}

struct Phone {
    rtp: UdpSocket,
    floor: UdpSocket,
    server: Server,
}

impl Phone {
    fn signal(&self, kind: FloorKind) {
        let message = FloorMessage::new(kind, self.server.parameters.floor_ssrc.unwrap());
        self.floor.send_to(&message.to_vec(), self.server.floor.unwrap()).unwrap();
    }

    fn expect(&self, kind: FloorKind) -> FloorMessage {
        let message = FloorMessage::parse(&receive(&self.floor)).unwrap();
        assert_eq!(message.kind, kind);
        message
    }

    fn take_floor(&self) {
        self.signal(FloorKind::Request);
        self.expect(FloorKind::Granted);
    }

    fn say(&self, packet: &[u8]) {
        self.rtp.send_to(packet, self.server.rtp).unwrap();
    }
}

fn a_burst_reaches_everyone_to_its_last_packet(ip: IpAddr) {
    let mut lab = Lab::new(ip, 4);
    let local = lab.open(GROUP).unwrap();
    let [ann, ben, cy] = [(); 3].map(|()| lab.join(local));
    ann.take_floor();
    (0..40).for_each(|sequence| ann.say(&speech(sequence)));
    ann.signal(FloorKind::Release);
    for phone in [&ben, &cy] {
        let taken = phone.expect(FloorKind::Taken);
        assert_eq!(taken.granted_party.as_deref(), Some("sip:user1@a.example"));
        (0..40).for_each(|sequence| assert_eq!(receive(&phone.rtp), speech(sequence)));
        phone.expect(FloorKind::Idle);
    }
    // The first thing that the talker hears is the next talker.
    ben.take_floor();
    ben.say(&speech(99));
    assert_eq!(receive(&ann.rtp), speech(99));
}

#[test]
fn a_call_works_over_ipv4() {
    a_burst_reaches_everyone_to_its_last_packet(V4);
}

#[test]
fn a_call_works_over_ipv6() {
    if UdpSocket::bind((V6, 0)).is_err() {
        return eprintln!("skipped: this machine has no IPv6 loopback address");
    }
    a_burst_reaches_everyone_to_its_last_packet(V6);
}

#[test]
fn a_fan_out_larger_than_one_batch_reaches_every_leg() {
    let mut lab = Lab::new(V4, 4);
    let local = lab.open(GROUP).unwrap();
    let listeners: Vec<_> = (0..30).map(|_| socket(V4)).collect();
    for listener in listeners.iter().cycle().take(600) {
        lab.join_at(local, listener.local_addr().unwrap(), 0);
    }
    let ann = lab.join(local);
    ann.take_floor();
    ann.say(&speech(1));
    ann.say(&speech(2));
    for listener in &listeners {
        (0..40).for_each(|copy| assert_eq!(receive(listener), speech(1 + copy / 20)));
    }
}

#[test]
fn strangers_rtcp_and_oversized_datagrams_go_nowhere() {
    let mut lab = Lab::new(V4, 4);
    let local = lab.open(GROUP).unwrap();
    let [ann, ben] = [(); 2].map(|()| lab.join(local));
    ann.take_floor();
    socket(V4).send_to(&speech(1), ann.server.rtp).unwrap();
    let report = [&[0x80, 200, 0, 6][..], &[1; 24]].concat();
    ann.say(&report);
    ann.rtp.send_to(&report, (V4, local.rtcp_port())).unwrap();
    ann.say(&[speech(2), vec![0; 5000]].concat());
    ann.say(&speech(3));
    assert_eq!(receive(&ben.rtp), speech(3));
}

#[test]
fn a_client_behind_nat_is_answered_where_it_sends_from() {
    let mut lab = Lab::new(V4, 4);
    let local = lab.open(GROUP).unwrap();
    let ann = lab.join(local);
    let inside = lab.join(local);
    let ben = Phone { rtp: socket(V4), floor: socket(V4), server: inside.server.clone() };
    ben.take_floor();
    ben.say(&speech(1));
    assert_eq!(receive(&ann.rtp), speech(1));
    ben.signal(FloorKind::Release);
    ann.expect(FloorKind::Taken);
    ann.expect(FloorKind::Idle);
    ann.take_floor();
    ann.say(&speech(2));
    assert_eq!(receive(&ben.rtp), speech(2));
}

#[test]
fn when_ports_run_out_a_group_is_refused_until_one_closes() {
    let mut lab = Lab::new(V4, 8);
    let first = lab.open(GroupKey(1)).unwrap();
    lab.open(GroupKey(2)).unwrap();
    assert_eq!(lab.open(GroupKey(3)), Err(Refusal::NoPorts));
    assert_eq!(lab.media.groups.get(), 2);
    lab.send(Command::Close { group: GroupKey(1) });
    assert_eq!(lab.open(GroupKey(3)), Ok(first));
}

#[test]
fn ports_in_use_are_skipped_so_servers_can_share_a_range() {
    let mut one = Lab::new(V4, 12);
    let mut other = Lab::with(one.addresses.clone());
    let start = *one.addresses.ports.start();
    let squatter = UdpSocket::bind((V4, start + 2)).unwrap();
    // Each begins at a random place in the range.
    let mut ports = [&mut one, &mut other].map(|lab| lab.open(GroupKey(1)).unwrap().port);
    ports.sort_unstable();
    assert_eq!(ports, [start + 4, start + 8]);
    assert_eq!(one.open(GroupKey(2)), Err(Refusal::NoPorts));
    drop(squatter);
    assert_eq!(one.open(GroupKey(2)).unwrap().port, start);
}

#[test]
fn timers_and_datagrams_both_lead_to_events() {
    let mut lab = Lab::new(V4, 4);
    let local = lab.open_with(GROUP, Mode { broadcast: true, ..Mode::default() }, None).unwrap();
    let [ann, _ben] = [(); 2].map(|()| lab.join(local));
    ann.take_floor();
    ann.signal(FloorKind::Release);
    assert_eq!(lab.event(), Some(Event::BroadcastEnded { group: GROUP }));

    let mut lab = Lab::new(V4, 4);
    let local = lab.open_with(GROUP, Mode::default(), Some(Duration::from_millis(20))).unwrap();
    let _ann = lab.join(local);
    assert_eq!(lab.event(), Some(Event::Inactive { group: GROUP }));
}

#[test]
fn no_event_is_lost_while_nobody_reads() {
    let mut lab = Lab::new(V4, 4);
    let (mode, hang_time) = (Mode::default(), None);
    for group in (0..3000).map(GroupKey) {
        lab.send(Command::Open { group, profile: lab.profile.clone(), mode, hang_time });
    }
    assert!(matches!(lab.event(), Some(Event::Opened { group: GroupKey(0), .. })));
    for group in (1..3000).map(GroupKey) {
        assert_eq!(lab.event(), Some(Event::Refused { group, reason: Refusal::NoPorts }));
    }
}

#[test]
fn dropping_the_sender_ends_the_thread_and_frees_its_ports() {
    let mut lab = Lab::new(V4, 4);
    let local = lab.open(GROUP).unwrap();
    let ports = [local.port, local.rtcp_port(), local.floor_port()];
    assert!(ports.iter().all(|&port| UdpSocket::bind((V4, port)).is_err()));
    lab.media.commands = tokio::sync::mpsc::channel(1).0;
    assert_eq!(lab.event(), None);
    assert_eq!(lab.media.groups.get(), 0);
    assert!(ports.iter().all(|&port| UdpSocket::bind((V4, port)).is_ok()));
}

#[test]
fn unusable_addresses_are_refused_at_the_start() {
    let start = |addresses| media::start(&addresses, Settings::default()).unwrap_err();
    for advertised in [Ipv4Addr::UNSPECIFIED.into(), V6] {
        let error = start(Addresses { advertised, ..Addresses::new(V4) });
        assert!(matches!(error, StartError::Advertised(ip) if ip == advertised));
    }
    let error = start(Addresses { ports: 20001..=20003, ..Addresses::new(V4) });
    assert!(matches!(error, StartError::Ports(20001, 20003)));
}
