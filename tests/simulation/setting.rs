//! What a seed fixes before it starts: the hosts, the systems' files and the kinds of fault.

use std::{
    fmt::Write,
    net::{IpAddr, SocketAddr},
    ops::Range,
    time::Duration,
};

use muster_bodies::McId;
use muster_tests::{A, B, C};

use crate::{
    dice::Dice,
    model::{AREAS, ROLES},
};

/// The systems come first, and then the users.
pub(crate) type Host = usize;

pub(crate) const SYSTEMS: Range<Host> = 0..3;
pub(crate) const DOMAINS: [&str; 3] = [A, B, C];
/// One user of each system, who may modify and watch any group.
pub(crate) const CHIEFS: Range<Host> = 3..6;

#[derive(Debug)]
pub(crate) struct Setting {
    pub(crate) is_large: bool,
    /// By host. Those of systems mean nothing.
    pub(crate) roles: Vec<usize>,
    pub(crate) actions: usize,
    pub(crate) bundles: bool,
    pub(crate) max_talkers: usize,
    pub(crate) initiator_leaves: bool,
    pub(crate) chiefs_change_criteria: bool,
    pub(crate) udp_limit: usize,
    pub(crate) session_expires: u64,
    pub(crate) location_age: Duration,
    /// In percent.
    pub(crate) loss: usize,
    pub(crate) duplication: usize,
    /// In milliseconds, and below T4, the longest that SIP lets a packet live.
    pub(crate) longest_delay: usize,
    pub(crate) has_partitions: bool,
    pub(crate) has_crashes: bool,
    pub(crate) has_vanishing: bool,
}

impl Setting {
    /// Each kind of fault is absent from some seeds, where it cannot hide what the others do.
    pub(crate) fn new(seed: u64, dice: &mut Dice) -> Self {
        let (is_large, loses) = (seed % 100 == 99, dice.chance(80));
        let users = if is_large { 30 + dice.below(30) } else { 6 + dice.below(3) };
        Self {
            is_large,
            roles: (0..SYSTEMS.end + users).map(|_| dice.below(ROLES.len())).collect(),
            actions: if is_large { 100 } else { 12 + dice.below(24) },
            bundles: dice.chance(35),
            max_talkers: dice.pick(&[1, 1, 1, 2]),
            initiator_leaves: dice.chance(40),
            chiefs_change_criteria: dice.chance(40),
            udp_limit: dice.pick(&[1300, 60_000]),
            session_expires: dice.pick(&[120, 600, 600, 600]),
            location_age: Duration::from_secs(dice.pick(&[30, 86_400, 86_400, 86_400, 86_400])),
            loss: if loses { dice.pick(&[0, 3, 10, 25]) } else { 0 },
            duplication: dice.pick(&[0, 3, 15]),
            longest_delay: dice.pick(&[30, 400, 4000]),
            has_partitions: loses && dice.chance(70),
            has_crashes: loses && dice.chance(60),
            has_vanishing: loses && dice.chance(60),
        }
    }

    pub(crate) fn users(&self) -> Range<Host> {
        SYSTEMS.end..self.roles.len()
    }

    /// A system's configuration.
    pub(crate) fn file(&self, system: Host) -> String {
        let Self { udp_limit, session_expires, max_talkers, initiator_leaves, bundles, .. } = self;
        let (domain, address, age) = (DOMAINS[system], sip_address(system), self.location_age);
        let mut file = format!(
            "system.domain = '{domain}'\n\
             media.ports = [20000, 20399]\n\
             location.max_age = '{age:?}'\n\
             release.initiator_leaves = {initiator_leaves}\n\
             floor = {{ max_talkers = {max_talkers}, idle_count = 2 }}\n\
             [sip]\nlisten = ['udp:{address}', 'tcp:{address}']\ntrusted = ['127.0.1.0/24']\n\
             udp_limit = {udp_limit}\nsession_expires = {session_expires}\n"
        );
        for area in &AREAS {
            writeln!(file, "[[area]]\nname = '{}'\npolygon = {:?}", area.name, area.corners())
                .unwrap();
        }
        let rights = "['modify-any', 'watch-any']";
        for user in self.users().filter(|&user| home(user) == system) {
            let (id, role) = (id(user), ROLES[self.roles[user]]);
            let grant = if CHIEFS.contains(&user) { rights } else { "[]" };
            writeln!(
                file,
                "[[user]]\nid = '{id}'\nattributes.role = '{role}'\ngrant = {grant}\n\
                 floor_priority = 15"
            )
            .unwrap();
        }
        for partner in SYSTEMS.filter(|&partner| partner != system) {
            let (domain, route) = (DOMAINS[partner], sip_address(partner));
            let chief = id(CHIEFS.start + partner);
            writeln!(
                file,
                "[[partner]]\ndomain = '{domain}'\nroute = 'sip:{route}'\nbundle = {bundles}\n\
                 grant.'{chief}' = {rights}"
            )
            .unwrap();
        }
        file
    }
}

pub(crate) fn is_system(host: Host) -> bool {
    host < SYSTEMS.end
}

pub(crate) fn home(user: Host) -> Host {
    user % SYSTEMS.end
}

pub(crate) fn name(host: Host) -> String {
    if is_system(host) { DOMAINS[host][..1].to_uppercase() } else { format!("u{host}") }
}

pub(crate) fn id(user: Host) -> McId {
    format!("sip:u{user}@{}", DOMAINS[home(user)]).parse().unwrap()
}

pub(crate) fn user_with(id: &str) -> Host {
    id["sip:u".len()..id.find('@').unwrap()].parse().unwrap()
}

pub(crate) fn sip_address(host: Host) -> SocketAddr {
    let last = if is_system(host) { [0, 11 + host as u8] } else { [1, host as u8] };
    ([127, 0, last[0], last[1]], 5060).into()
}

pub(crate) fn host_at(address: SocketAddr) -> Host {
    let IpAddr::V4(address) = address.ip() else { panic!("nobody is at {address}") };
    match address.octets() {
        [_, _, 0, system] => Host::from(system - 11),
        [.., user] => user.into(),
    }
}
