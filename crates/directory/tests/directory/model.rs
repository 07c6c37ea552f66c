//! The indexes against a plain scan that shares no code with them, on seeded random histories.
//!
//! The world is 400 m wide, so margins matter, and lies where the equator meets the antimeridian,
//! so the model can treat it as flat while the directory sees all four hemispheres.

use std::collections::{BTreeMap, BTreeSet};

use muster_bodies::Point;
use muster_directory::{Criteria, Event, Settings, WatchId};
use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

use crate::lab::{Lab, at, attributes, id, name, profile, query};

const USERS: usize = 6;
const MARGIN: f64 = 25.0;
const MAX_AGE: u64 = 600;
const ALIASES: [&str; 3] = ["driver.1", "driver.2", "guard.1"];
/// Patterns, each with the aliases that it covers.
const PATTERNS: [(&str, &[usize]); 4] = [
    ("sip:driver.*", &[0, 1]),
    ("*.1@*", &[0, 2]),
    ("sip:guard.1@rail.example", &[2]),
    ("*", &[0, 1, 2]),
];

/// Metres east and north of the middle of the world.
type Spot = (i32, i32);

#[derive(Clone, Debug)]
enum Test {
    Role(Vec<u8>),
    Alias(Vec<usize>),
    Cell(Vec<u8>),
    Circle(Vec<(Spot, i32)>),
    Square(Vec<(Spot, i32)>),
    System(bool),
    Label(Vec<usize>),
}

/// Whether it is negated, and the test.
type Term = (bool, Test);

#[derive(Clone, Debug)]
enum Step {
    Bind(u8, u64),
    Unbind(u8),
    Report(Option<Spot>, Option<u8>),
    Walk(Spot),
    Roles(Vec<u8>),
    Aliases(Vec<usize>),
    Replace,
    Wait(u64),
    Watch(Vec<Term>),
    Unwatch,
}

/// Times are the seconds at which a thing ends.
#[derive(Clone, Default)]
struct Person {
    clients: BTreeMap<u8, u64>,
    roles: Vec<u8>,
    aliases: Vec<usize>,
    spot: Option<(Spot, u64)>,
    cell: Option<(u8, u64)>,
}

struct Watch {
    id: WatchId,
    terms: Vec<Term>,
    members: BTreeSet<usize>,
}

struct World {
    lab: Lab,
    clock: u64,
    labels: Vec<Vec<Term>>,
    people: Vec<Person>,
    watches: Vec<Watch>,
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn queries_and_events_agree_with_a_plain_scan(
        labels in (terms(0), terms(1), terms(2)),
        steps in vec((0..USERS, step()), 0..250),
    ) {
        let mut world = World::new(vec![labels.0, labels.1, labels.2]);
        for (user, step) in steps {
            world.apply(user, step);
            world.check();
        }
    }

    #[test]
    fn any_text_is_answered_or_refused_in_one_line(
        text in "((near|circle|polygon|alias|area|a)!?=([-0-9]{1,3}[ ;|]?|sip:|[*@İ\n]){0,9},?){1,2}",
    ) {
        let mut lab = Lab::new();
        lab.join("ann", "");
        lab.go("ann", at(90.0, 180.0));
        match text.parse::<Criteria>().and_then(|criteria| criteria.anchored(Some(at(0.0, 0.0)))) {
            Ok(criteria) => assert!(lab.find(criteria.as_str()).len() <= 1),
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        }
    }
}

impl World {
    fn new(labels: Vec<Vec<Term>>) -> Self {
        let texts: Vec<_> = labels.iter().map(|terms| text(terms)).collect();
        let named: Vec<_> =
            ["l0", "l1", "l2"].into_iter().zip(texts.iter().map(|t| &**t)).collect();
        let mut lab = Lab::with(Settings::new("a.example"), &named).unwrap();
        for user in 0..USERS {
            lab.directory.add_user(profile(&user.to_string(), "")).unwrap();
        }
        Self { lab, clock: 0, labels, people: vec![Person::default(); USERS], watches: Vec::new() }
    }

    fn apply(&mut self, user: usize, step: Step) {
        let (lab, person, name) = (&mut self.lab, &mut self.people[user], &user.to_string());
        match step {
            Step::Bind(client, seconds) => {
                lab.bind(name, &client.to_string(), seconds);
                person.clients.insert(client, self.clock + seconds);
            }
            Step::Unbind(client) => {
                lab.directory.unbind(lab.now, &id(name), &client.to_string());
                person.keep_clients(|key, _| key != client);
            }
            Step::Report(spot, cell) => {
                let (at, text) = (spot.map(|spot| point(spot, 0.0)), cell.map(|c| c.to_string()));
                lab.directory.report_location(lab.now, &id(name), at, text.as_deref()).unwrap();
                person.spot = spot.map(|spot| (spot, self.clock + MAX_AGE)).or(person.spot);
                person.cell = cell.map(|cell| (cell, self.clock + MAX_AGE)).or(person.cell);
            }
            Step::Walk((east, north)) => {
                let (x, y) = person.spot.unwrap_or_default().0;
                self.apply(user, Step::Report(Some((x + east, y + north)), None));
            }
            Step::Roles(roles) => {
                let new = attributes(&join(&roles, " ", |role| format!("role={role}")));
                lab.directory.set_attributes(lab.now, &id(name), &new).unwrap();
                person.roles = roles;
            }
            Step::Aliases(_) if person.clients.is_empty() => {}
            Step::Aliases(aliases) => {
                lab.activate(name, &aliases.iter().map(|&n| ALIASES[n]).collect::<Vec<_>>());
                person.aliases = aliases;
            }
            Step::Replace => {
                lab.directory.remove_user(lab.now, &id(name)).unwrap();
                lab.directory.add_user(profile(name, "")).unwrap();
                *person = Person::default();
            }
            Step::Wait(seconds) => {
                lab.wait(seconds);
                self.clock += seconds;
                for person in &mut self.people {
                    person.keep_clients(|_, end| end > self.clock);
                    person.spot.take_if(|(_, end)| *end <= self.clock);
                    person.cell.take_if(|(_, end)| *end <= self.clock);
                }
            }
            Step::Watch(terms) => {
                let (id, found) = lab.directory.watch(lab.now, query(&text(&terms))).unwrap();
                let members = self.scan(&terms, &BTreeSet::new());
                assert!(found.iter().map(number).eq(members.iter().copied()));
                self.watches.push(Watch { id, terms, members });
            }
            Step::Unwatch if user >= self.watches.len() => {}
            Step::Unwatch => lab.directory.unwatch(self.watches.remove(user).id),
        }
    }

    fn check(&mut self) {
        let expected: Vec<_> =
            self.watches.iter().map(|w| self.scan(&w.terms, &w.members)).collect();
        while let Some(event) = self.lab.directory.poll_event() {
            let Event::Match { watch, user, matches, .. } = event else { continue };
            let members = &mut self.watches.iter_mut().find(|w| w.id == watch).unwrap().members;
            let user = number(&user);
            assert!(if matches { members.insert(user) } else { members.remove(&user) });
        }
        for (watch, expected) in self.watches.iter().zip(expected) {
            assert_eq!(watch.members, expected, "watching {}", text(&watch.terms));
        }
        if let Some(Watch { terms, .. }) = self.watches.last() {
            let expected = self.scan(terms, &BTreeSet::new());
            let expected: Vec<_> = expected.iter().map(usize::to_string).collect();
            assert_eq!(self.lab.find(&text(terms)), expected, "finding {}", text(terms));
        }
    }

    fn scan(&self, terms: &[Term], members: &BTreeSet<usize>) -> BTreeSet<usize> {
        let matches = |user: &usize| {
            let (person, margin) = (&self.people[*user], members.contains(user).then_some(MARGIN));
            !person.clients.is_empty() && self.holds(terms, person, margin.unwrap_or(0.0))
        };
        (0..USERS).filter(matches).collect()
    }

    fn holds(&self, terms: &[Term], person: &Person, margin: f64) -> bool {
        terms.iter().all(|(negated, test)| {
            // `beyond` is the distance past a shape's edge, negative inside.
            let placed = |shapes: &[(Spot, i32)], beyond: fn(f64, f64, f64) -> f64| {
                let Some(((x, y), _)) = person.spot else { return false };
                let mut distances = shapes.iter().map(|&((cx, cy), size)| {
                    beyond(f64::from(x - cx).abs(), f64::from(y - cy).abs(), reach(size))
                });
                if *negated {
                    distances.all(|d| d > -margin)
                } else {
                    distances.any(|d| d < margin)
                }
            };
            match test {
                Test::Role(roles) => roles.iter().any(|r| person.roles.contains(r)) != *negated,
                Test::Alias(patterns) => {
                    let mut covered = patterns.iter().flat_map(|&n| PATTERNS[n].1);
                    covered.any(|alias| person.aliases.contains(alias)) != *negated
                }
                Test::Cell(cells) => person.cell.is_some_and(|c| cells.contains(&c.0) != *negated),
                Test::Circle(circles) => placed(circles, |x, y, radius| x.hypot(y) - radius),
                Test::Square(squares) => placed(squares, |x, y, half| {
                    if x > half && y > half { (x - half).hypot(y - half) } else { x.max(y) - half }
                }),
                Test::System(here) => here != negated,
                Test::Label(all) => {
                    all.iter().any(|&n| self.holds(&self.labels[n], person, margin))
                }
            }
        })
    }
}

impl Person {
    fn keep_clients(&mut self, keep: impl Fn(u8, u64) -> bool) {
        let was_bound = !self.clients.is_empty();
        self.clients.retain(|&key, &mut end| keep(key, end));
        if was_bound && self.clients.is_empty() {
            *self = Self { roles: self.roles.clone(), ..Self::default() };
        }
    }
}

fn number(id: &muster_bodies::McId) -> usize {
    name(id).parse().unwrap()
}

/// People stand on whole metres, so none is ever within rounding of an edge.
fn reach(size: i32) -> f64 {
    f64::from(size) + 0.5
}

fn point((east, north): Spot, shift: f64) -> Point {
    let degrees = |metres: i32| ((f64::from(metres) + shift) / 6_371_008.8).to_degrees();
    at(degrees(north), degrees(east) + if degrees(east) > 0.0 { -180.0 } else { 180.0 })
}

fn join<T>(items: &[T], separator: &str, write: impl Fn(&T) -> String) -> String {
    items.iter().map(write).collect::<Vec<_>>().join(separator)
}

fn text(terms: &[Term]) -> String {
    let circle = |&(centre, size): &_| {
        let Point { latitude, longitude } = point(centre, 0.0);
        format!("{latitude} {longitude} {}", reach(size))
    };
    let square = |&(centre, size): &_| {
        let (low, high) = (point(centre, -reach(size)), point(centre, reach(size)));
        let corners = [(low, low), (low, high), (high, high), (high, low)];
        join(&corners, ";", |(y, x)| format!("{} {}", y.latitude, x.longitude))
    };
    join(terms, ",", |(negated, test)| {
        let (name, values) = match test {
            Test::Role(roles) => ("role", join(roles, "|", u8::to_string)),
            Test::Alias(patterns) => ("alias", join(patterns, "|", |&n| PATTERNS[n].0.into())),
            Test::Cell(cells) => ("cell", join(cells, "|", u8::to_string)),
            Test::Circle(circles) => ("circle", join(circles, "|", circle)),
            Test::Square(squares) => ("polygon", join(squares, "|", square)),
            Test::System(here) => ("system", if *here { "a.example" } else { "b.example" }.into()),
            Test::Label(labels) => return join(labels, "|", |n| format!("l{n}")),
        };
        format!("{name}{}={values}", if *negated { "!" } else { "" })
    })
}

fn spot(range: i32) -> impl Strategy<Value = Spot> {
    (-range..range, -range..range)
}

/// Terms that may use the first `labels` labels.
fn terms(labels: usize) -> impl Strategy<Value = Vec<Term>> {
    let shapes = || vec((spot(100), 10..150), 1..3);
    let test = prop_oneof![
        vec(0..4u8, 1..3).prop_map(Test::Role),
        vec(0..PATTERNS.len(), 1..3).prop_map(Test::Alias),
        vec(0..3u8, 1..3).prop_map(Test::Cell),
        shapes().prop_map(Test::Circle),
        shapes().prop_map(Test::Square),
        prop::bool::weighted(0.8).prop_map(Test::System),
        vec(0..labels.max(1), 1..3).prop_map(move |used| if labels > 0 {
            Test::Label(used)
        } else {
            Test::System(true)
        }),
    ];
    vec((prop::bool::weighted(0.3), test), 1..4)
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        5 => (0..2u8, 1..3000u64).prop_map(|(client, seconds)| Step::Bind(client, seconds)),
        2 => (0..2u8).prop_map(Step::Unbind),
        6 => (option::of(spot(200)), option::of(0..3u8)).prop_map(|(s, c)| Step::Report(s, c)),
        8 => spot(30).prop_map(Step::Walk),
        3 => vec(0..4u8, 0..3).prop_map(Step::Roles),
        3 => vec(0..ALIASES.len(), 0..3).prop_map(Step::Aliases),
        1 => Just(Step::Replace),
        2 => (0..400u64).prop_map(Step::Wait),
        3 => terms(3).prop_map(Step::Watch),
        1 => Just(Step::Unwatch),
    ]
}
