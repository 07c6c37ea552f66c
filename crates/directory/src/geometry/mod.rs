//! Places on a spherical earth.
//!
//! All tests are made on unit vectors, which know no antimeridian and no poles. Only [`Bounds`],
//! the boxes that the indexes use, are in degrees.

mod bounds;
mod place;
mod polygon;
mod vector;

pub(crate) use bounds::Bounds;
pub use place::{MAX_POLYGON_POINTS, MAX_RADIUS, Outline, Place, PlaceError};
pub(crate) use place::{Position, check_radius};

/// The mean radius of the earth in metres.
const EARTH_RADIUS: f64 = 6_371_008.8;
