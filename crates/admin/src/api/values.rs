//! Small values that many routes share.

use std::{
    fmt::Display,
    str::FromStr,
    time::{Duration, SystemTime},
};

use muster_bodies::{Point, Service};
use muster_directory::{Matcher, Outline};
use muster_system::Date;
use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;

use crate::problem::{Problem, Result};

/// The last millisecond of the year 9999, where RFC 3339 ends.
const LAST_DATE: u64 = 253_402_300_799_999;

/// A moment in UTC.
#[derive(Clone, Copy, Debug, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub(super) struct Time(pub(super) Date);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let since = Duration::from_millis(u64::try_from(self.0.0).unwrap_or(0).min(LAST_DATE));
        serializer.collect_str(&humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + since))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum ServiceName {
    Mcptt,
    Mcdata,
}

impl From<Service> for ServiceName {
    fn from(service: Service) -> Self {
        if service == Service::Mcptt { Self::Mcptt } else { Self::Mcdata }
    }
}

impl From<ServiceName> for Service {
    fn from(name: ServiceName) -> Self {
        if name == ServiceName::Mcptt { Self::Mcptt } else { Self::Mcdata }
    }
}

/// A place. Each point is a latitude and a longitude.
#[derive(Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(super) enum Shape {
    Circle { centre: [f64; 2], radius: f64 },
    Polygon { points: Vec<[f64; 2]> },
}

impl Shape {
    pub(super) fn all_of(matcher: &Matcher) -> Vec<Self> {
        matcher.outlines().into_iter().map(Self::from).collect()
    }
}

impl From<Outline> for Shape {
    fn from(outline: Outline) -> Self {
        // Rounding gives back the numbers as they were written, which went through a vector.
        let pair = |point: Point| [point.latitude, point.longitude].map(|it| rounded(it, 9));
        match outline {
            Outline::Circle(centre, metres) => {
                Self::Circle { centre: pair(centre), radius: rounded(metres, 3) }
            }
            Outline::Polygon(points) => {
                Self::Polygon { points: points.into_iter().map(pair).collect() }
            }
        }
    }
}

pub(super) fn rounded(number: f64, decimals: i32) -> f64 {
    (number * 10_f64.powi(decimals)).round() / 10_f64.powi(decimals)
}

pub(super) fn texts(items: impl IntoIterator<Item: Display>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

/// Reads the parameter or field `name`.
pub(super) fn parse<T: FromStr<Err: Display>>(name: &str, text: &str) -> Result<T> {
    text.parse().map_err(|cause| Problem::invalid(name, cause))
}

pub(super) fn parse_any<T: FromStr<Err: Display>>(
    name: &str,
    text: Option<&str>,
) -> Result<Option<T>> {
    text.map(|text| parse(name, text)).transpose()
}
