//! The systems and users that most flows start from.

use std::{collections::BTreeMap, fmt::Write, net::SocketAddr};

use muster_bodies::{McId, Point};

use crate::World;

/// The primary system.
pub const A: &str = "a.example";
/// Its partner.
pub const B: &str = "b.example";
/// A further partner, present only in a scene that asks for it.
pub const C: &str = "c.example";

/// A point inside the area `harbour`.
pub const HARBOUR: Point = Point { latitude: 53.53, longitude: 9.98 };
/// A point some kilometres outside it.
pub const TOWN: Point = Point { latitude: 53.58, longitude: 9.98 };

/// Name, system, role and place. `role=medic,area=harbour` is ben, eve and fay, and ivy if C runs.
const CAST: [(&str, &str, &str, Point); 9] = [
    ("ann", A, "dispatcher", HARBOUR),
    ("ben", A, "medic", HARBOUR),
    ("cat", A, "medic", TOWN),
    ("dan", A, "officer", HARBOUR),
    ("eve", B, "medic", HARBOUR),
    ("fay", B, "medic", HARBOUR),
    ("gus", B, "medic", TOWN),
    ("hal", B, "officer", HARBOUR),
    ("ivy", C, "medic", HARBOUR),
];

/// The ID of one of the cast; any other name is taken as a user of A, or as a whole ID.
pub fn id(name: &str) -> McId {
    let domain = CAST.iter().find(|(known, ..)| *known == name).map_or(A, |(_, domain, ..)| domain);
    name.parse().unwrap_or_else(|_| format!("sip:{name}@{domain}").parse().unwrap())
}

/// Where a system listens.
pub fn address_of(domain: &str) -> SocketAddr {
    let index = [A, B, C].iter().position(|known| *known == domain).unwrap();
    ([127, 0, 0, 11 + index as u8], 5060).into()
}

/// Systems that are all partners of each other, with their users. Each trusts 127.0.1.0/24,
/// where the clients are; hosts from 127.0.1.1 to .9 are left to peers that a test plays itself.
#[derive(Clone, Debug)]
pub struct Scene {
    /// Whether each system is a real server.
    systems: BTreeMap<&'static str, bool>,
    /// Further lines for a system's file, for its entry of a partner, or for a user.
    additions: BTreeMap<String, String>,
}

impl Default for Scene {
    fn default() -> Self {
        Self { systems: [(A, true), (B, true)].into(), additions: BTreeMap::new() }
    }
}

impl Scene {
    /// Runs this system too.
    pub fn with(mut self, domain: &'static str) -> Self {
        self.systems.insert(domain, true);
        self
    }

    /// Configures this system as a partner but runs nothing there: it is dead, or the test plays it.
    pub fn without(mut self, domain: &'static str) -> Self {
        self.systems.insert(domain, false);
        self
    }

    /// Adds lines to a system's file. They follow `[sip]`, so they may start with keys of that table.
    pub fn config(self, domain: &str, lines: &str) -> Self {
        self.add(domain.into(), lines)
    }

    /// Adds keys to the entry that `domain` has for `partner`.
    pub fn partner(self, domain: &str, partner: &str, keys: &str) -> Self {
        self.add(format!("{domain} {partner}"), keys)
    }

    /// Adds keys to the entry of one of the cast.
    pub fn user(self, name: &str, keys: &str) -> Self {
        self.add(name.into(), keys)
    }

    /// The servers, with no client yet.
    pub fn servers(&self) -> World {
        let mut world = World::default();
        for (domain, _) in self.systems.iter().filter(|(_, runs)| **runs) {
            world.start_server(&self.file(domain));
        }
        world
    }

    /// The servers, with the cast registered and located, and an empty record.
    pub fn start(&self) -> World {
        let mut world = self.servers();
        for (name, _, _, place) in
            CAST.iter().filter(|(_, domain, ..)| self.systems.get(domain) == Some(&true))
        {
            world.log_on(name, name);
            world.move_to(name, *place);
        }
        world.take_record();
        world
    }

    /// The configuration of one system.
    pub fn file(&self, domain: &str) -> String {
        let more = |key: &str| self.additions.get(key).map_or("", String::as_str);
        let address = address_of(domain);
        let mut file = format!(
            "[system]\ndomain = '{domain}'\n\
             [[area]]\nname = 'harbour'\npolygon = [[53.54, 9.96], [53.54, 10.00], [53.52, 10.00], [53.52, 9.96]]\n\
             [sip]\nlisten = ['udp:{address}', 'tcp:{address}']\ntrusted = ['127.0.1.0/24']\n{}",
            more(domain)
        );
        for (name, _, role, _) in CAST.iter().filter(|(_, home, ..)| *home == domain) {
            write!(
                file,
                "[[user]]\nid = '{}'\nattributes.role = '{role}'\n{}",
                id(name),
                more(name)
            )
            .unwrap();
        }
        for partner in self.systems.keys().filter(|&&partner| partner != domain) {
            let (route, keys) = (address_of(partner), more(&format!("{domain} {partner}")));
            write!(file, "[[partner]]\ndomain = '{partner}'\nroute = 'sip:{route}'\n{keys}")
                .unwrap();
        }
        file
    }

    fn add(mut self, key: String, lines: &str) -> Self {
        self.additions.entry(key).or_default().extend([lines, "\n"]);
        self
    }
}
