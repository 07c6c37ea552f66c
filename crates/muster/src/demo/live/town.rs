//! The live scene: its places, its people and their rounds, and what its dispatchers do.

use std::time::Duration;

use crate::demo::scene::{DOMAINS, Person, Place, Scene};

const HARBOUR: Place = Place::at("harbour", 53.531, 9.972);
const OLD_TOWN: Place = Place::at("old-town", 53.556, 10.003);
const HOSPITAL: Place = Place::at("hospital", 53.559, 9.955);
const STADIUM: Place = Place::at("stadium", 53.529, 10.026);
const CONTROL: Place = Place::at("control", 53.546, 9.982);

const TABLES: &str = r#"
    [[area]]
    name = "harbour"
    polygon = [[53.5405, 9.953], [53.5395, 9.984], [53.533, 9.996], [53.522, 9.990],
               [53.5205, 9.962], [53.529, 9.946]]

    [[area]]
    name = "old-town"
    polygon = [[53.5645, 9.996], [53.563, 10.018], [53.552, 10.023], [53.5465, 10.004],
               [53.553, 9.986]]

    [[area]]
    name = "hospital"
    circle = [53.559, 9.955, 720]

    [[area]]
    name = "stadium"
    circle = [53.529, 10.026, 850]

    [labels]
    harbour-medics = "role=medic,area=harbour"
    responders = "role=medic|firefighter|officer"

    [trace]
    keep_payloads = true
"#;

/// People of one system and role, who go back and forth between two places.
#[derive(Debug)]
pub(super) struct Crew {
    domain: &'static str,
    role: &'static str,
    names: &'static [&'static str],
    pub(super) round: [Place; 2],
}

const fn crew(
    system: usize,
    role: &'static str,
    names: &'static [&'static str],
    round: [Place; 2],
) -> Crew {
    Crew { domain: DOMAINS[system], role, names, round }
}

const CREWS: [Crew; 12] = [
    crew(0, "dispatcher", &["ann", "abe"], [CONTROL, CONTROL]),
    crew(0, "medic", &["ben", "bea", DECLINES, SWITCHED_OFF], [HARBOUR, HARBOUR]),
    crew(0, "medic", &["cat", "cem", "ida", "ivo", "jan", "joy"], [HARBOUR, HOSPITAL]),
    crew(0, "firefighter", &["kai", "kim", "lea", "lou"], [OLD_TOWN, HARBOUR]),
    crew(0, "firefighter", &["max", "mia"], [OLD_TOWN, OLD_TOWN]),
    crew(0, "officer", &["dan", "dev", "ned", "nia"], [STADIUM, OLD_TOWN]),
    crew(0, "driver", &["ole", "oda", "pat"], [HOSPITAL, STADIUM]),
    crew(1, "dispatcher", &["zoe"], [CONTROL, CONTROL]),
    crew(1, "medic", &["eve", "fay", "gus", "gil"], [HARBOUR, OLD_TOWN]),
    crew(1, "officer", &["ray", "ria"], [STADIUM, STADIUM]),
    crew(1, "officer", &["sam", "sue", "tom"], [STADIUM, HOSPITAL]),
    crew(1, "pilot", &["hal", "uma"], [HARBOUR, HARBOUR]),
];

/// Two medics in the harbour who are never in its call, so that there is something to explain.
pub(super) const DECLINES: &str = "rex";
pub(super) const SWITCHED_OFF: &str = "vic";

/// A call that a dispatcher makes again whenever it has ended.
#[derive(Debug)]
pub(super) struct Plan {
    pub(super) caller: &'static str,
    pub(super) group: &'static str,
    pub(super) criteria: &'static str,
    /// How long until the caller releases it.
    pub(super) length: Duration,
}

pub(super) const CALLS: [Plan; 3] = [
    Plan {
        caller: "ann",
        group: "sip:pier-4@a.example",
        criteria: "role=medic,area=harbour",
        length: Duration::from_secs(3600),
    },
    Plan {
        caller: "abe",
        group: "sip:market-fire@a.example",
        criteria: "role=firefighter|officer,area=old-town",
        length: Duration::from_secs(150),
    },
    Plan {
        caller: "zoe",
        group: "sip:match-day@b.example",
        criteria: "role=officer,area=stadium",
        length: Duration::from_secs(3600),
    },
];

/// Sender, criteria and text.
pub(super) const MESSAGES: [(&str, &str, &str); 4] = [
    ("ann", "harbour-medics", "Casualty at pier 4"),
    ("zoe", "role=officer", "Gates open in ten minutes"),
    ("abe", "responders,area=old-town", "Market Street is closed"),
    ("ann", "role=driver", "Two stretchers to the hospital"),
];

/// Everyone with their crew.
pub(super) fn people() -> impl Iterator<Item = (Person, &'static Crew)> {
    CREWS.iter().flat_map(|crew| {
        let Crew { domain, role, names, round } = *crew;
        names.iter().map(move |&name| (Person { name, domain, role, place: round[0] }, crew))
    })
}

pub(super) fn scene() -> Scene {
    Scene {
        cast: people().map(|(person, _)| person).collect(),
        probe: true,
        tables: TABLES,
        ..Scene::default()
    }
}
