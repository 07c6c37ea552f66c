//! Who takes part, and how their two systems are configured.

use std::net::SocketAddr;

use muster_bodies::Point;

/// The primary system and its partner.
pub(super) const DOMAINS: [&str; 2] = ["a.example", "b.example"];

pub(super) const HARBOUR: Place = Place::at("harbour", 53.53, 9.98);
pub(super) const AIRPORT: Place = Place::at("airport", 53.63, 10.0);

const AREAS: &str = r#"
    [[area]]
    name = "harbour"
    polygon = [[53.54, 9.96], [53.54, 10.00], [53.52, 10.00], [53.52, 9.96]]
"#;

#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) name: &'static str,
    pub(super) point: Point,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Person {
    pub(super) name: &'static str,
    pub(super) domain: &'static str,
    pub(super) role: &'static str,
    pub(super) place: Place,
}

#[derive(Debug)]
pub(super) struct Scene {
    /// The dispatcher comes first.
    pub(super) cast: Vec<Person>,
    /// How many metres outside the harbour someone must be to have left it.
    pub(super) leave_margin: u32,
    /// Whether each system probes the other.
    pub(super) probe: bool,
    /// The end of each system's configuration, with its areas.
    pub(super) tables: &'static str,
}

impl Default for Scene {
    fn default() -> Self {
        let [a, b] = DOMAINS;
        let cast = [
            ("ann", a, "dispatcher", HARBOUR),
            ("ben", a, "medic", HARBOUR),
            ("cat", a, "medic", AIRPORT),
            ("dan", a, "officer", HARBOUR),
            ("eve", b, "medic", HARBOUR),
            ("fay", b, "medic", HARBOUR),
            ("gus", b, "medic", AIRPORT),
            ("hal", b, "pilot", HARBOUR),
        ];
        let cast = cast.map(|(name, domain, role, place)| Person { name, domain, role, place });
        Self { cast: cast.into(), leave_margin: 25, probe: false, tables: AREAS }
    }
}

impl Scene {
    pub(super) fn users_of(&self, domain: &str) -> impl Iterator<Item = &Person> {
        self.cast.iter().filter(move |person| person.domain == domain)
    }

    /// The configuration file of one system, given each system's domain and SIP address.
    ///
    /// Every request stays on UDP, so that none overtakes another on its way to a user.
    pub(super) fn configuration(
        &self,
        (domain, address): (&str, SocketAddr),
        (partner, route): (&str, SocketAddr),
    ) -> String {
        let user = |person: &Person| {
            format!(r#"{{ id = "{}", attributes.role = "{}" }},"#, person.id(), person.role)
        };
        let users: String = self.users_of(domain).map(user).collect();
        let Self { leave_margin, probe, tables, .. } = self;
        format!(
            r#"
            system.domain = "{domain}"
            sip = {{ listen = ["udp:{address}"], udp_limit = 65000 }}
            admin.listen = "127.0.0.1:0"
            store.url = "sqlite::memory:"
            location.leave_margin = {leave_margin}
            user = [{users}]
            partner = [{{ domain = "{partner}", route = "sip:{route}", probe = {probe} }}]
            {tables}
            "#
        )
    }
}

impl Person {
    pub(super) fn id(&self) -> String {
        format!("sip:{}@{}", self.name, self.domain)
    }
}

impl Place {
    pub(super) const fn at(name: &'static str, latitude: f64, longitude: f64) -> Self {
        Self { name, point: Point { latitude, longitude } }
    }
}
