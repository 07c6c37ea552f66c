//! The names that one system gives a meaning: its domain, its areas and its labels.

use std::collections::{BTreeMap, BTreeSet};

use super::{Condition, Criteria, Term, Test, words};
use crate::{ConfigError, Place, Query};

/// How deeply labels may nest.
pub const MAX_LABEL_DEPTH: usize = 16;
/// The most terms in a label once the labels inside it are written out.
pub const MAX_LABEL_TERMS: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Vocabulary {
    pub(super) domain: String,
    pub(crate) areas: BTreeMap<String, Place>,
    pub(crate) labels: BTreeMap<String, Criteria>,
}

impl Vocabulary {
    pub(crate) fn new(
        domain: &str,
        areas: impl IntoIterator<Item = (String, Place)>,
        labels: impl IntoIterator<Item = (String, Criteria)>,
    ) -> Result<Self, ConfigError> {
        let mut this =
            Self { domain: words::fold(domain), areas: BTreeMap::new(), labels: BTreeMap::new() };
        for (name, place) in areas {
            let key = words::value(&name).map_err(|e| ConfigError::AreaName(name.clone(), e))?;
            if this.areas.insert(key, place).is_some() {
                return Err(ConfigError::DuplicateArea(name));
            }
        }
        for (name, criteria) in labels {
            let key = words::name(&name).map_err(|e| ConfigError::LabelName(name.clone(), e))?;
            if this.labels.insert(key, criteria).is_some() {
                return Err(ConfigError::DuplicateLabel(name));
            }
        }
        for name in this.labels.keys() {
            this.check_label(name, &mut Vec::new(), &mut 0)?;
        }
        Ok(this)
    }

    /// One condition for each term of the criteria, then one for each term of the filter.
    pub(crate) fn resolve(&self, query: &Query) -> Vec<Condition> {
        let filter = query.filter.iter().flat_map(|filter| &*filter.terms);
        query.criteria.terms.iter().chain(filter).map(|term| self.condition(term, query)).collect()
    }

    pub(crate) fn involves(&self, criteria: &Criteria, domain: &str) -> bool {
        criteria.terms.iter().all(|term| match &term.test {
            Test::System(domains) => {
                domains.iter().any(|named| named.eq_ignore_ascii_case(domain)) != term.negated
            }
            // A label that is unknown here may be known there.
            Test::Label(names) => names
                .iter()
                .any(|name| self.labels.get(name).is_none_or(|label| self.involves(label, domain))),
            _ => true,
        })
    }

    pub(crate) fn needs_origin(&self, criteria: &Criteria) -> bool {
        self.written_out(criteria).iter().any(|term| matches!(term.test, Test::Near(_)))
    }

    pub(crate) fn unknown_names(
        &self,
        criteria: &Criteria,
        is_attribute: impl Fn(&str) -> bool,
    ) -> Vec<String> {
        let mut unknown = BTreeSet::new();
        for term in self.written_out(criteria) {
            match &term.test {
                Test::Attribute(tags) => unknown
                    .extend(tags.iter().map(|tag| tag.name()).filter(|name| !is_attribute(name))),
                Test::Area(names) => unknown.extend(missing(names, &self.areas)),
                Test::Label(names) => unknown.extend(missing(names, &self.labels)),
                _ => {}
            }
        }
        unknown.into_iter().map(str::to_owned).collect()
    }

    pub(super) fn condition(&self, term: &Term, query: &Query) -> Condition {
        let (negated, service) = (term.negated, query.service);
        match &term.test {
            Test::Attribute(tags) => Condition::Attribute { negated, tags: tags.clone() },
            Test::Alias(patterns) => {
                Condition::Alias { negated, service, patterns: patterns.clone() }
            }
            Test::Area(names) => {
                within(negated, names.iter().map(|name| self.areas.get(name).cloned()))
            }
            Test::Place(places) => Condition::Place { negated, places: places.clone() },
            Test::Near(radii) => {
                within(negated, radii.iter().map(|&r| Place::circle(query.origin?, r).ok()))
            }
            Test::Cell(cells) => Condition::Cell { negated, cells: cells.clone() },
            Test::System(domains) => Condition::Fixed(domains.contains(&self.domain) != negated),
            Test::Label(names) => Condition::Labels(
                (names.iter().filter_map(|name| self.labels.get(name)))
                    .map(|label| label.terms.iter().map(|t| self.condition(t, query)).collect())
                    .collect(),
            ),
        }
    }

    /// The terms of the criteria and of every label that they lead to.
    fn written_out<'a>(&'a self, criteria: &'a Criteria) -> Vec<&'a Term> {
        let mut terms = Vec::new();
        for term in &*criteria.terms {
            terms.push(term);
            for label in labels_of(term).iter().filter_map(|name| self.labels.get(name)) {
                terms.extend(self.written_out(label));
            }
        }
        terms
    }

    /// Proves that the recursion in the other methods ends, and soon.
    fn check_label<'a>(
        &'a self,
        name: &'a str,
        path: &mut Vec<&'a str>,
        terms: &mut usize,
    ) -> Result<(), ConfigError> {
        let Some(label) = self.labels.get(name) else { return Ok(()) };
        let seen = path.iter().position(|&outer| outer == name);
        path.push(name);
        if let Some(start) = seen {
            return Err(ConfigError::LabelCycle(path.drain(start..).map(str::to_owned).collect()));
        }
        *terms += label.terms.len();
        if path.len() > MAX_LABEL_DEPTH || *terms > MAX_LABEL_TERMS {
            return Err(ConfigError::LabelTooLarge(path[0].to_owned()));
        }
        for inner in label.terms.iter().flat_map(labels_of) {
            self.check_label(inner, path, terms)?;
        }
        path.pop();
        Ok(())
    }
}

/// Nobody is inside a place that is unknown here, and nobody is known to be outside it.
fn within(negated: bool, places: impl Iterator<Item = Option<Place>>) -> Condition {
    let places = if negated { places.collect() } else { Some(places.flatten().collect()) };
    places.map_or(Condition::Fixed(false), |places| Condition::Place { negated, places })
}

fn labels_of(term: &Term) -> &[String] {
    match &term.test {
        Test::Label(names) => names,
        _ => &[],
    }
}

fn missing<'a, T>(
    names: &'a [String],
    known: &BTreeMap<String, T>,
) -> impl Iterator<Item = &'a str> {
    names.iter().map(String::as_str).filter(|&name| !known.contains_key(name))
}
