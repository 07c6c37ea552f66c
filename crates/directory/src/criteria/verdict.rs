//! Why a term holds or fails for one user. The outcome comes from the conditions that queries use;
//! this file only finds the words.

use std::time::{Duration, Instant};

use super::{Condition, Criteria, Subject, Term, Test, Vocabulary};
use crate::{Place, Query, User};

/// The outcome of one term for one user.
#[derive(Clone, Debug, PartialEq)]
pub struct TermVerdict {
    /// The term as written.
    pub term: String,
    /// The label that it is part of, if any.
    pub label: Option<String>,
    /// Whether it holds.
    pub holds: bool,
    /// The data that decide it, as a phrase whose subject is the user.
    pub because: String,
    /// For a place: the metres to the nearest edge.
    pub distance: Option<f64>,
    /// For a place or a cell: the age of the report, even if it is too old to count.
    pub location_age: Option<Duration>,
}

/// One user under one query.
#[derive(Debug)]
pub(crate) struct Hearing<'a> {
    pub(crate) vocabulary: &'a Vocabulary,
    pub(crate) query: &'a Query,
    pub(crate) user: &'a User,
    pub(crate) now: Instant,
    pub(crate) max_age: Duration,
}

impl Hearing<'_> {
    /// Appends a verdict for each term, with the terms of a label after it.
    pub(crate) fn judge(
        &self,
        criteria: &Criteria,
        label: Option<&str>,
        verdicts: &mut Vec<TermVerdict>,
    ) {
        for (text, term) in criteria.text.split(',').zip(&*criteria.terms) {
            let condition = self.vocabulary.condition(term, self.query);
            let mut verdict = TermVerdict {
                term: text.trim().into(),
                label: label.map(String::from),
                holds: Subject { user: self.user, now: self.now, margin: None }.meets(&condition),
                because: String::new(),
                distance: None,
                location_age: None,
            };
            verdict.because = self.evidence(term, &condition, &mut verdict);
            let Test::Label(names) = &term.test else {
                verdicts.push(verdict);
                continue;
            };
            let (place, mut reasons) = (verdicts.len(), Vec::new());
            for name in names {
                let first = verdicts.len();
                let Some(inner) = self.vocabulary.labels.get(name) else {
                    reasons.push(format!("the label {name} is unknown here"));
                    continue;
                };
                self.judge(inner, Some(name), verdicts);
                let fails = |it: &&TermVerdict| it.label.as_ref() == Some(name) && !it.holds;
                reasons.push(match verdicts[first..].iter().find(fails) {
                    Some(failed) => format!("in {name}, {} fails: {}", failed.term, failed.because),
                    None => format!("meets {name}"),
                });
            }
            verdicts.insert(place, TermVerdict { because: reasons.join("; "), ..verdict });
        }
    }

    fn evidence(&self, term: &Term, condition: &Condition, verdict: &mut TermVerdict) -> String {
        let user = self.user;
        match &term.test {
            Test::Attribute(tags) => {
                let name = tags.first().map_or("", |tag| tag.name());
                let values = user.attributes().filter(|(own, _)| *own == name);
                match values.map(|(_, value)| value).collect::<Vec<_>>().join("|").as_str() {
                    "" => format!("has no attribute {name}"),
                    values => format!("has {name}={values}"),
                }
            }
            Test::Alias(_) => {
                let service = self.query.service;
                let held: Vec<_> = user.aliases(service).map(|alias| alias.as_str()).collect();
                match held.is_empty() {
                    true => format!("holds no alias in {service}"),
                    false => format!("holds {} in {service}", held.join(" and ")),
                }
            }
            Test::System(_) => format!("belongs to {}", self.vocabulary.domain),
            Test::Cell(_) => {
                verdict.location_age = self.age(user.cell_until());
                match (user.cell(self.now), verdict.location_age) {
                    (Some(cell), Some(age)) => {
                        format!("is in the cell {cell}, by a report {} s old", age.as_secs())
                    }
                    (_, age) => self.lack("cell", age),
                }
            }
            Test::Near(_) if self.query.origin.is_none() => {
                "the initiator's location is not known".into()
            }
            Test::Area(_) | Test::Near(_) | Test::Place(_) => {
                let names = if let Test::Area(names) = &term.test { &names[..] } else { &[] };
                let unknown = names.iter().filter(|it| !self.vocabulary.areas.contains_key(*it));
                let mut phrases: Vec<_> =
                    unknown.map(|name| format!("the area {name} is unknown here")).collect();
                if let Condition::Place { places, .. } = condition
                    && !places.is_empty()
                {
                    phrases.insert(0, self.whereabouts(places, verdict));
                }
                phrases.join("; ")
            }
            Test::Label(_) => String::new(),
        }
    }

    fn whereabouts(&self, places: &[Place], verdict: &mut TermVerdict) -> String {
        verdict.location_age = self.age(self.user.position_until());
        let (Some(position), Some(age)) = (self.user.position(self.now), verdict.location_age)
        else {
            return self.lack("location", verdict.location_age);
        };
        let is_inside = places.iter().any(|place| place.contains(position));
        let deciding = places.iter().filter(|place| place.contains(position) == is_inside);
        let metres = deciding.map(|it| it.metres_to_edge(position)).fold(f64::INFINITY, f64::min);
        verdict.distance = Some(metres);
        let side = if is_inside { "inside" } else { "outside" };
        format!("is {metres:.0} m {side}, by a location {} s old", age.as_secs())
    }

    fn lack(&self, what: &str, age: Option<Duration>) -> String {
        match age.map(|age| age.as_secs()) {
            Some(age) => {
                format!("has a {what} {age} s old, and the limit is {:?}", self.max_age)
            }
            None => format!("has reported no {what}"),
        }
    }

    /// The age of a report that counts until then.
    fn age(&self, until: Option<Instant>) -> Option<Duration> {
        Some((self.now + self.max_age).saturating_duration_since(until?))
    }
}
