//! The criteria language, and a directory that evaluates it.

use std::time::{Duration, Instant};

use muster_bodies::{McId, Point, Service};
use muster_directory::{Binding, Criteria, Directory, Event, Place, Query, Settings, UserProfile};
use muster_sip::Target;

use crate::assert_one_line;

pub(crate) const HARBOUR: Point = Point { latitude: 53.53, longitude: 9.98 };

/// With the places where geometry is hardest: a pole and the antimeridian.
const CAST: [(&str, &str, Point); 5] = [
    ("ann", "dispatcher", HARBOUR),
    ("ben", "medic", HARBOUR),
    ("cat", "medic", Point { latitude: 53.58, longitude: 9.98 }),
    ("dan", "officer", Point { latitude: 90.0, longitude: 0.0 }),
    ("eli", "officer", Point { latitude: 0.0, longitude: 180.0 }),
];

/// The indexes, a test of each user, and a watch that is told of each arrival all agree.
pub fn criteria(input: &[u8]) -> bool {
    let criteria = String::from_utf8_lossy(input).parse::<Criteria>();
    let Ok(criteria) = criteria.inspect_err(|error| assert_one_line(error)) else { return false };
    if let Ok(for_partners) = criteria.anchored(Some(HARBOUR)) {
        for_partners.as_str().parse::<Criteria>().unwrap();
    }
    let now = Instant::now();
    let query = Query { origin: Some(HARBOUR), ..Query::new(Service::Mcptt, criteria) };
    let mut directory = directory();
    directory.watch(now, query.clone()).unwrap();
    log_everyone_on(&mut directory, now);

    let mut watched = Vec::new();
    while let Some(event) = directory.poll_event() {
        if let Event::Match { user, matches, .. } = event {
            watched.retain(|known| *known != user);
            watched.extend(matches.then_some(user));
        }
    }
    let mut found = directory.find(now, &query);
    found.sort();
    let mut tested = CAST.map(|(name, ..)| id(name)).to_vec();
    tested.retain(|user| directory.matches(now, user, &query));
    assert_eq!((&found, &watched), (&tested, &tested));
    true
}

/// The users of a.example, with an area and a label. Nobody is registered.
pub(crate) fn directory() -> Directory {
    let areas = [("harbour".into(), Place::circle(HARBOUR, 1000.0).unwrap())];
    let labels = [("harbour-medics".into(), "role=medic,area=harbour".parse().unwrap())];
    let mut directory = Directory::new(Settings::new("a.example"), areas, labels).unwrap();
    for (name, role, _) in CAST {
        let mut profile = UserProfile::new(id(name));
        profile.attributes = vec![("role".into(), vec![role.into()])];
        profile.aliases = vec!["sip:driver.*@a.example".parse().unwrap()];
        if name == "ann" {
            profile.rights = muster_directory::Right::ALL.into_iter().collect();
        }
        directory.add_user(profile).unwrap();
    }
    directory
}

pub(crate) fn log_everyone_on(directory: &mut Directory, now: Instant) {
    for (name, _, point) in CAST {
        let binding = Binding {
            key: name.into(),
            target: Target::new(format!("sip:{name}@127.0.1.1").parse().unwrap()),
            expires: now + Duration::from_secs(3600),
            client_id: None,
            call_id: name.into(),
            cseq: 1,
            authorisation: None,
        };
        directory.bind(now, &id(name), binding).unwrap();
        directory.report_location(now, &id(name), Some(point), Some(name)).unwrap();
    }
}

fn id(name: &str) -> McId {
    format!("sip:{name}@a.example").parse().unwrap()
}
