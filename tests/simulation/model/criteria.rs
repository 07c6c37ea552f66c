//! Criteria and places on a flat map in metres, and how they are written for the server.
//!
//! Users stand near the points of a kilometre grid, and no edge comes within 100 m of them. So
//! neither the earth's curve nor the leave margin has a say.

use std::fmt;

use super::presence::Presence;
use crate::{
    dice::Dice,
    setting::{DOMAINS, Host, home},
};

pub(crate) const ROLES: [&str; 3] = ["medic", "officer", "driver"];
pub(crate) const AREAS: [Area; 2] = [
    Area { name: "harbour", from: Place(-500, -500), to: Place(1500, 1500) },
    Area { name: "heath", from: Place(-500, 500), to: Place(2500, 1500) },
];

/// East and north.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place(i32, i32);

/// A rectangle.
pub(crate) struct Area {
    pub(crate) name: &'static str,
    from: Place,
    to: Place,
}

/// Terms that must all hold, or with `false` must all fail.
pub(crate) struct Criteria(Vec<(Term, bool)>);

#[derive(Clone, Copy)]
enum Term {
    Either([usize; 2]),
    Area(usize),
    Circle(Place, i32),
    System(Host),
    /// A role that nobody has.
    Nobody(usize),
}

impl Place {
    pub(crate) fn random(dice: &mut Dice) -> Self {
        let Self(east, north) = Self::on_the_grid(dice);
        Self(east + dice.below(80) as i32 - 40, north + dice.below(80) as i32 - 40)
    }

    /// Latitude and longitude.
    pub(crate) fn degrees(self) -> [f64; 2] {
        [53.5 + f64::from(self.1) / 111_195.0, 10.0 + f64::from(self.0) / 66_141.0]
    }

    fn on_the_grid(dice: &mut Dice) -> Self {
        Self(dice.pick(&[0, 1000, 2000]), dice.pick(&[0, 1000]))
    }
}

impl Area {
    pub(crate) fn corners(&self) -> [[f64; 2]; 4] {
        let Self { from, to, .. } = *self;
        [from, Place(to.0, from.1), to, Place(from.0, to.1)].map(Place::degrees)
    }
}

impl Criteria {
    pub(crate) fn random(dice: &mut Dice) -> Self {
        let count = dice.pick(&[1, 1, 2]);
        let term = |_| {
            let term = match dice.below(8) {
                0..2 => Term::Either([(); 2].map(|()| dice.below(ROLES.len()))),
                2..5 => Term::Area(dice.below(AREAS.len())),
                5..7 => Term::Circle(Place::on_the_grid(dice), dice.pick(&[500, 1200, 1700])),
                _ => Term::System(dice.below(DOMAINS.len())),
            };
            (term, dice.chance(75))
        };
        Self((0..count).map(term).collect())
    }

    /// Criteria whose text no others have.
    pub(crate) fn unheard_of(dice: &mut Dice) -> Self {
        let mut criteria = Self::random(dice);
        criteria.0.push((Term::Nobody(dice.below(1 << 30)), false));
        criteria
    }

    pub(super) fn admit(&self, user: Host, role: usize, presence: &Presence) -> bool {
        let holds = |term| match term {
            Term::Either(roles) => Some(roles.contains(&role)),
            Term::System(system) => Some(home(user) == system),
            Term::Nobody(_) => Some(false),
            Term::Area(area) => presence.place.map(|Place(east, north)| {
                let Area { from, to, .. } = AREAS[area];
                (from.0..to.0).contains(&east) && (from.1..to.1).contains(&north)
            }),
            Term::Circle(centre, radius) => presence.place.map(|Place(east, north)| {
                (east - centre.0).pow(2) + (north - centre.1).pow(2) < radius.pow(2)
            }),
        };
        presence.is_registered && self.0.iter().all(|&(term, wanted)| holds(term) == Some(wanted))
    }
}

impl fmt::Display for Criteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms = self.0.iter().map(|&(term, wanted)| {
            let is = if wanted { "=" } else { "!=" };
            match term {
                Term::Either([one, other]) => format!("role{is}{}|{}", ROLES[one], ROLES[other]),
                Term::Nobody(number) => format!("role{is}r{number}"),
                Term::Area(area) => format!("area{is}{}", AREAS[area].name),
                Term::System(system) => format!("system{is}{}", DOMAINS[system]),
                Term::Circle(centre, radius) => {
                    let [latitude, longitude] = centre.degrees();
                    format!("circle{is}{latitude:.6} {longitude:.6} {radius}")
                }
            }
        });
        f.write_str(&Vec::from_iter(terms).join(","))
    }
}

impl fmt::Debug for Criteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}
