//! Teams of users, each at a site of its own, about a kilometre from the next.

use std::time::{Duration, Instant};

use muster_bodies::{McId, Point};
use muster_directory::{Binding, Directory, Settings, UserProfile};
use muster_sip::Target;

pub(crate) const PHONES: &str = "127.0.0.2:5060";
pub(crate) const SITE_OF_TEAM_7: &str = "circle=53.0 9.14 300";
/// Nothing expires while the benchmarks' clock runs.
pub(crate) const FOR_EVER: Duration = Duration::from_secs(300 * 86_400);

pub(crate) fn id(team: u32, number: u32) -> McId {
    format!("sip:u-{team}-{number}@a.example").parse().unwrap()
}

/// Where a user is: up to about 130 m from the middle of the team's site.
pub(crate) fn place(team: u32, number: u32) -> Point {
    let [north, east] = [number % 100, number / 10 % 100].map(|steps| f64::from(steps) / 1e5);
    let [row, column] = [team / 100, team % 100].map(f64::from);
    Point { latitude: 53.0 + row / 100.0 + north, longitude: 9.0 + column / 50.0 + east }
}

/// The members of a team are spread over the whole table, as they are in real data.
pub(crate) fn directory(now: Instant, teams: u32, size: u32) -> Directory {
    let settings = Settings { location_max_age: FOR_EVER, ..Settings::new("a.example") };
    let mut directory = Directory::new(settings, [], []).unwrap();
    for (number, team) in (0..size).flat_map(|number| (0..teams).map(move |team| (number, team))) {
        let user = id(team, number);
        let attributes = vec![("team".into(), vec![team.to_string()])];
        directory.add_user(UserProfile { attributes, ..UserProfile::new(user.clone()) }).unwrap();
        let contact = format!("sip:u-{team}-{number}@{PHONES}");
        let binding = Binding {
            target: Target::new(contact.parse().unwrap()),
            key: contact.into(),
            expires: now + FOR_EVER,
            client_id: None,
            call_id: "registration".into(),
            cseq: 1,
            authorisation: None,
        };
        directory.bind(now, &user, binding).unwrap();
        directory.report_location(now, &user, Some(place(team, number)), None).unwrap();
    }
    directory
}
