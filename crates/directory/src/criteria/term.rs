//! The syntax of one term.

use std::sync::Arc;

use muster_bodies::Point;

use super::{Fault, MAX_ALTERNATIVES, Tag, words};
use crate::{AliasPattern, Place, geometry::check_radius};

/// What stands between two commas.
#[derive(Debug)]
pub(super) struct Term {
    /// Written with `!=`: none of the alternatives may hold.
    pub(super) negated: bool,
    pub(super) test: Test,
}

/// The kind of a term, with its alternatives.
#[derive(Debug)]
pub(super) enum Test {
    Attribute(Vec<Tag>),
    Alias(Vec<AliasPattern>),
    Area(Vec<String>),
    Place(Vec<Place>),
    Near(Vec<f64>),
    Cell(Vec<Arc<str>>),
    System(Vec<String>),
    Label(Vec<String>),
}

impl Term {
    pub(super) fn parse(text: &str, max_points: usize) -> Result<Self, Fault> {
        let Some((name, values)) = text.split_once('=') else {
            let mut labels = alternatives(text, words::name)?;
            // Each label is expanded, so repeating one must not multiply the work.
            labels.sort_unstable();
            labels.dedup();
            return Ok(Self { negated: false, test: Test::Label(labels) });
        };
        let (name, negated) = name.strip_suffix('!').map_or((name, false), |name| (name, true));
        let test = match words::fold(name).as_str() {
            "alias" => Test::Alias(alternatives(values, |value| Ok(value.parse()?))?),
            "area" => Test::Area(alternatives(values, words::value)?),
            "cell" => Test::Cell(alternatives(values, |value| Ok(words::value(value)?.into()))?),
            "circle" => Test::Place(alternatives(values, circle)?),
            "near" => Test::Near(alternatives(values, radius)?),
            "polygon" => Test::Place(alternatives(values, |value| polygon(value, max_points))?),
            "system" => Test::System(alternatives(values, domain)?),
            _ => Test::Attribute(alternatives(values, |value| Tag::new(name, value))?),
        };
        Ok(Self { negated, test })
    }
}

fn alternatives<T>(text: &str, read: impl Fn(&str) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
    if text.split('|').count() > MAX_ALTERNATIVES {
        return Err(Fault::TooManyAlternatives);
    }
    text.split('|').map(read).collect()
}

fn circle(text: &str) -> Result<Place, Fault> {
    let [latitude, longitude, metres] =
        numbers(text).ok_or(Fault::Expected("latitude, longitude and metres, between spaces"))?;
    Ok(Place::circle(Point { latitude, longitude }, metres)?)
}

fn radius(text: &str) -> Result<f64, Fault> {
    let [metres] = numbers(text).ok_or(Fault::Expected("a number of metres"))?;
    Ok(check_radius(metres)?)
}

fn polygon(text: &str, max_points: usize) -> Result<Place, Fault> {
    let point = |text| numbers(text).map(|[latitude, longitude]| Point { latitude, longitude });
    let points: Option<Vec<_>> = text.split(';').map(point).collect();
    let form = "points between semicolons, each a latitude, a space and a longitude";
    Ok(Place::polygon_within(points.ok_or(Fault::Expected(form))?, max_points)?)
}

fn domain(text: &str) -> Result<String, Fault> {
    let domain = words::value(text)?;
    let valid = domain.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    if valid { Ok(domain) } else { Err(Fault::Expected("a domain name")) }
}

fn numbers<const N: usize>(text: &str) -> Option<[f64; N]> {
    let numbers: Option<Vec<f64>> = text.split_whitespace().map(|word| word.parse().ok()).collect();
    numbers?.try_into().ok()
}
