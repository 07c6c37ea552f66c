//! Opening and closing groups, and their ports.

use std::{
    io,
    time::{Duration, Instant},
};

use muster_media::*;
use muster_sip::Tokens;

use crate::harness::*;

/// Fails on one port, and knows which are bound.
struct Host {
    fault: (u16, io::ErrorKind),
    bound: Vec<u16>,
}

impl Sockets for Host {
    fn bind(&mut self, local: Local) -> io::Result<()> {
        if local.port == self.fault.0 {
            return Err(self.fault.1.into());
        }
        self.bound.push(local.port);
        Ok(())
    }

    fn unbind(&mut self, local: Local) {
        self.bound.retain(|&port| port != local.port);
    }
}

fn plane(ports: std::ops::RangeInclusive<u16>) -> Plane {
    let addresses = Addresses::new("10.0.0.1".parse().unwrap());
    let advertised = "198.51.100.5".parse().unwrap();
    Plane::new(&Addresses { advertised, ports, ..addresses }, Settings::default())
}

fn open(
    plane: &mut Plane,
    key: u64,
    profile: &Profile,
    host: &mut impl Sockets,
) -> Result<u16, Refusal> {
    let (group, profile) = (GroupKey(key), profile.clone());
    let open = Command::Open { group, profile, mode: Mode::default(), hang_time: None };
    plane.handle_command(Instant::now(), open, host);
    match plane.poll_event().unwrap() {
        Event::Opened { local, .. } if local.address.to_string() == "198.51.100.5" => {
            Ok(local.port)
        }
        Event::Refused { reason, .. } => Err(reason),
        other => panic!("{other:?}"),
    }
}

#[test]
fn blocks_start_on_even_ports_skip_those_in_use_and_are_reused_last() {
    let (mut plane, voice) = (plane(5001..=5016), Call::empty().profile);
    let host = &mut Host { fault: (5006, io::ErrorKind::AddrInUse), bound: vec![] };
    assert_eq!(open(&mut plane, 1, &voice, host), Ok(5002));
    plane.handle_command(Instant::now(), Command::Close { group: GroupKey(1) }, host);
    let ports = [2, 3, 4, 5].map(|key| open(&mut plane, key, &voice, host));
    assert_eq!(ports, [Ok(5010), Ok(5014), Ok(5002), Err(Refusal::NoPorts)]);
    assert_eq!((plane.group_count(), &host.bound[..]), (3, &[5010, 5014, 5002][..]));
}

#[test]
fn the_range_may_end_at_the_last_port() {
    let (mut plane, voice) = (plane(65530..=65535), Call::empty().profile);
    let ports = [1, 2].map(|key| open(&mut plane, key, &voice, &mut NoSockets));
    assert_eq!(ports, [Ok(65530), Err(Refusal::NoPorts)]);
}

#[test]
fn a_failing_socket_is_named_in_the_refusal() {
    let kind = io::ErrorKind::PermissionDenied;
    let host = &mut Host { fault: (5000, kind), bound: vec![] };
    let refusal = open(&mut plane(5000..=5100), 1, &Call::empty().profile, host).unwrap_err();
    assert_eq!(refusal.to_string(), "a media socket cannot be opened: permission denied");
}

#[test]
fn a_data_group_takes_no_udp_port_and_keeps_count_of_its_legs() {
    let offer = b"v=0\r\nm=message 9 TCP/MSRP *\r\na=path:msrp://192.0.2.1:9/a;tcp\r\n";
    let (profile, remote) =
        Profile::from_offer(MediaKind::Sds, offer, &Settings::default()).unwrap();
    let (mut plane, host) =
        (plane(5000..=5003), &mut Host { fault: (0, io::ErrorKind::Other), bound: vec![] });
    assert_eq!(open(&mut plane, 1, &profile, host), Ok(2855));
    let (now, group, leg) = (Instant::now(), GroupKey(1), LegId(1));
    let participant = Participant {
        user: "sip:ann@a.example".parse().unwrap(),
        alias: None,
        max_priority: 0,
        initiator: true,
        signalling_address: None,
        implicit_request: false,
    };
    let key = LegKey::new(&mut Tokens::from_seed([0; 32]));
    plane.handle_command(now, Command::Join { group, leg, participant, key, remote }, host);
    assert_eq!((plane.leg_count(group), host.bound.len()), (1, 0));
    plane.handle_command(now, Command::Leave { group, leg }, host);
    assert_eq!(plane.leg_count(group), 0);
    plane.handle_command(now, Command::Close { group }, host);
    assert_eq!(plane.group_count(), 0);
}

#[test]
fn a_closed_group_leaves_nothing_behind() {
    let hang_time = Some(Duration::from_secs(1));
    let mut call =
        Call::open(Settings::default(), Mode::default(), hang_time).of(&["ann"], GRANTED);
    call.talk("ann");
    call.command(Command::Close { group: GROUP });
    call.press("ann");
    call.join("ben", PLAIN);
    assert_eq!((call.plane.group_count(), call.plane.next_deadline()), (0, None));
    assert_eq!((call.events(), call.unread), (vec![], vec![]));
}

#[test]
fn commands_for_what_is_unknown_or_exists_already_change_nothing() {
    let mut call = Call::empty().of(&["ann", "ben"], PLAIN);
    let (group, leg, mode) = (GROUP, LegId(99), Mode::default());
    let remote = call.profile.read_offer(call.offer(PLAIN).sdp().as_bytes()).unwrap();
    call.command(Command::Open { group, profile: call.profile.clone(), mode, hang_time: None });
    call.command(Command::Update { group, leg, remote });
    call.command(Command::Leave { group, leg });
    call.command(Command::Close { group: GroupKey(99) });
    assert_eq!((call.plane.group_count(), call.plane.leg_count(GROUP)), (1, 2));
    assert_eq!((call.events(), call.unread), (vec![], vec![]));
}

/// Found by the simulation: what was said in a lost call reached the first call after a restart.
#[test]
fn a_restarted_plane_begins_elsewhere_in_the_range_and_still_uses_all_of_it() {
    let profile = Call::empty().profile;
    let [first, second] = [1, 2].map(|seed| {
        let mut tokens = Tokens::from_seed([seed; 32]);
        let mut plane = plane(20000..=20399).with_random_first_port(&mut tokens);
        Vec::from_iter((0..100).map(|key| open(&mut plane, key, &profile, &mut NoSockets).unwrap()))
    });
    assert_ne!(first[0], second[0]);
    assert_eq!(std::collections::BTreeSet::from_iter(first).len(), 100);
}
