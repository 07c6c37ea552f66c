//! Boxes of latitude and longitude around a place.

use std::ops::RangeInclusive;

/// About a decimetre, in degrees: rounding must never put a point of a place outside its bounds.
const SLACK: f64 = 1e-6;

/// A box in degrees that does not cross the antimeridian.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) south: f64,
    pub(crate) north: f64,
    pub(crate) west: f64,
    pub(crate) east: f64,
}

impl Bounds {
    /// The one or two boxes that cover these ranges. Longitudes may run on past ±180°.
    pub(super) fn covering(
        latitudes: RangeInclusive<f64>,
        longitudes: RangeInclusive<f64>,
    ) -> Vec<Self> {
        let south = (latitudes.start() - SLACK).max(-90.0);
        let north = (latitudes.end() + SLACK).min(90.0);
        let between = |west, east| Self { south, north, west, east };

        let width = longitudes.end() - longitudes.start() + 2.0 * SLACK;
        if south == -90.0 || north == 90.0 || width >= 360.0 {
            return vec![between(-180.0, 180.0)];
        }
        let west = wrap(longitudes.start() - SLACK);
        match west + width {
            east if east < 180.0 => vec![between(west, east)],
            east => vec![between(west, 180.0), between(-180.0, east - 360.0)],
        }
    }
}

/// The same longitude within ±180°.
pub(super) fn wrap(longitude: f64) -> f64 {
    (longitude + 180.0).rem_euclid(360.0) - 180.0
}
