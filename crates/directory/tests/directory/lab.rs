//! A directory on a fake clock, with users known by their short names.

use std::time::{Duration, Instant};

use geo::{Destination, Haversine};
use muster_bodies::{Alias, McId, Point, Service};
use muster_directory::{
    Binding, ConfigError, Directory, Event, Place, Query, Settings, UserProfile, WatchId,
};
use muster_sip::Target;

/// Inside the area `harbour`.
pub(crate) const QUAY: Point = at(53.53, 9.98);
/// Inside the area `airport`.
pub(crate) const RUNWAY: Point = at(53.63, 9.99);
pub(crate) const NOBODY: [&str; 0] = [];

pub(crate) struct Lab {
    pub(crate) directory: Directory,
    pub(crate) now: Instant,
}

impl Lab {
    pub(crate) fn new() -> Self {
        Self::with(Settings::new("a.example"), &[]).unwrap()
    }

    pub(crate) fn with(settings: Settings, labels: &[(&str, &str)]) -> Result<Self, ConfigError> {
        let harbour = [at(53.54, 9.96), at(53.54, 10.0), at(53.52, 10.0), at(53.52, 9.96)];
        let areas = [
            ("Harbour".to_owned(), Place::polygon(harbour).unwrap()),
            ("airport".to_owned(), Place::circle(RUNWAY, 2000.0).unwrap()),
        ];
        let labels = labels.iter().map(|&(name, text)| (name.to_owned(), text.parse().unwrap()));
        Ok(Self { directory: Directory::new(settings, areas, labels)?, now: Instant::now() })
    }

    /// Adds a user with attributes such as `role=medic org=fire`, and binds a client for a day.
    pub(crate) fn join(&mut self, name: &str, attributes: &str) {
        self.directory.add_user(profile(name, attributes)).unwrap();
        self.bind(name, "radio", 86_400);
    }

    pub(crate) fn bind(&mut self, name: &str, key: &str, seconds: u64) {
        self.directory.bind(self.now, &id(name), self.binding(key, seconds)).unwrap();
    }

    pub(crate) fn binding(&self, key: &str, seconds: u64) -> Binding {
        Binding {
            key: key.into(),
            target: Target::new(format!("sip:{key}@127.0.0.1").parse().unwrap()),
            expires: self.now + Duration::from_secs(seconds),
            client_id: None,
            call_id: "call".into(),
            cseq: 1,
            authorisation: None,
        }
    }

    pub(crate) fn go(&mut self, name: &str, point: Point) {
        self.directory.report_location(self.now, &id(name), Some(point), None).unwrap();
    }

    pub(crate) fn camp(&mut self, name: &str, cell: &str) {
        self.directory.report_location(self.now, &id(name), None, Some(cell)).unwrap();
    }

    pub(crate) fn activate(&mut self, name: &str, aliases: &[&str]) {
        let wanted: Vec<_> = aliases.iter().map(|name| alias(name)).collect();
        self.directory.set_aliases(self.now, &id(name), Service::Mcptt, &wanted, false).unwrap();
    }

    /// Lets time pass, waking the directory only when it asks.
    pub(crate) fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        while let Some(due) = self.directory.next_deadline().filter(|&due| due <= self.now) {
            self.directory.handle_timeout(due);
        }
    }

    pub(crate) fn find(&self, criteria: &str) -> Vec<String> {
        self.ask(&query(criteria))
    }

    pub(crate) fn ask(&self, query: &Query) -> Vec<String> {
        self.directory.find(self.now, query).iter().map(name).collect()
    }

    pub(crate) fn watch(&mut self, criteria: &str) -> WatchId {
        self.directory.watch(self.now, query(criteria)).unwrap().0
    }

    /// The events since the last call, each as a line such as `+ann moved`.
    pub(crate) fn events(&mut self) -> Vec<String> {
        let describe = |event| match event {
            Event::Match { user, matches, cause, .. } => {
                format!("{}{} {cause}", if matches { '+' } else { '-' }, name(&user))
            }
            Event::Aliases { user, service } => format!("{} {service} aliases", name(&user)),
            Event::Unbound { user } => format!("{} unbound", name(&user)),
        };
        std::iter::from_fn(|| self.directory.poll_event()).map(describe).collect()
    }
}

pub(crate) const fn at(latitude: f64, longitude: f64) -> Point {
    Point { latitude, longitude }
}

/// The point so many metres away on a bearing, worked out by another implementation.
pub(crate) fn towards(from: Point, bearing: f64, metres: f64) -> Point {
    let to = Haversine.destination(geo::Point::new(from.longitude, from.latitude), bearing, metres);
    at(to.y(), to.x())
}

pub(crate) fn id(name: &str) -> McId {
    format!("sip:{name}@a.example").parse().unwrap()
}

pub(crate) fn name(id: &McId) -> String {
    id.as_str().trim_start_matches("sip:").trim_end_matches("@a.example").to_owned()
}

pub(crate) fn alias(name: &str) -> Alias {
    format!("sip:{name}@rail.example").parse().unwrap()
}

pub(crate) fn attributes(text: &str) -> Vec<(String, Vec<String>)> {
    let pairs = text.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    pairs.map(|(name, all)| (name.into(), all.split('+').map(String::from).collect())).collect()
}

pub(crate) fn profile(name: &str, text: &str) -> UserProfile {
    let aliases = vec!["sip:*@rail.example".parse().unwrap()];
    UserProfile { attributes: attributes(text), aliases, ..UserProfile::new(id(name)) }
}

pub(crate) fn query(criteria: &str) -> Query {
    Query::new(Service::Mcptt, criteria.parse().unwrap())
}
