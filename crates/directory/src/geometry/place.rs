//! Circles and polygons, and the positions that are tested against them.

use std::{
    hash::{Hash, Hasher},
    sync::Arc,
};

use muster_bodies::Point;

use super::{
    Bounds, EARTH_RADIUS,
    polygon::{MAX_REACH, Polygon},
    vector::Vector,
};

/// The most corners of a polygon by default.
pub const MAX_POLYGON_POINTS: usize = 500;
/// The largest radius of a circle in metres, nearly half way round the earth.
pub const MAX_RADIUS: f64 = 20_000_000.0;

/// A part of the earth's surface. Clones are cheap.
#[derive(Clone, Debug, PartialEq)]
pub struct Place(Shape);

/// A [`Place`] as it is drawn.
#[derive(Clone, Debug, PartialEq)]
pub enum Outline {
    /// Its centre, and its radius in metres.
    Circle(Point, f64),
    /// Its corners.
    Polygon(Vec<Point>),
}

/// Why coordinates describe no point or no place.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum PlaceError {
    /// A latitude is out of range.
    #[error("latitude {0:?} is not between -90 and 90")]
    Latitude(f64),
    /// A longitude is out of range.
    #[error("longitude {0:?} is not between -180 and 180")]
    Longitude(f64),
    /// A radius is out of range.
    #[error("a radius is more than 0 and at most {MAX_RADIUS} metres, not {0:?}")]
    Radius(f64),
    /// A polygon has only this many different points.
    #[error("a polygon needs at least 3 different points, not {0}")]
    TooFewPoints(usize),
    /// A polygon has more than [`MAX_POLYGON_POINTS`].
    #[error("a polygon has at most {MAX_POLYGON_POINTS} points, not {0}")]
    TooManyPoints(usize),
    /// A polygon has more points than a limit that was set: the limit, and how many.
    #[error("a polygon has at most {0} points, not {1}")]
    MorePointsThan(usize, usize),
    /// The edges that start at these points, counted from 1, meet.
    #[error("the polygon crosses itself: the edges from point {0} and from point {1} meet")]
    SelfCrossing(usize, usize),
    /// A polygon has no inside.
    #[error("the points of the polygon lie on one line")]
    Flat,
    /// A polygon covers so much of the earth that its inside is in doubt.
    #[error("the polygon reaches more than {} km from its middle", MAX_REACH / 1000.0)]
    TooLarge,
}

#[derive(Clone, Debug, PartialEq)]
enum Shape {
    Circle { centre: Vector, radius: f64, chord_squared: f64 },
    Polygon(Arc<Polygon>),
}

impl Place {
    /// Everything within `metres` of `centre`.
    pub fn circle(centre: Point, metres: f64) -> Result<Self, PlaceError> {
        let centre = Position::new(centre)?.vector;
        let radius = check_radius(metres)? / EARTH_RADIUS;
        let chord_squared = (2.0 * (radius / 2.0).sin()).powi(2);
        Ok(Self(Shape::Circle { centre, radius, chord_squared }))
    }

    /// The inside of a ring of points joined by shortest paths, in either direction.
    /// The first point may be repeated at the end.
    pub fn polygon(points: impl IntoIterator<Item = Point>) -> Result<Self, PlaceError> {
        Self::polygon_within(points, MAX_POLYGON_POINTS)
    }

    pub(crate) fn polygon_within(
        points: impl IntoIterator<Item = Point>,
        max_points: usize,
    ) -> Result<Self, PlaceError> {
        let corners = points.into_iter().map(|point| Ok(Position::new(point)?.vector));
        let polygon = Polygon::new(corners.collect::<Result<_, _>>()?, max_points)?;
        Ok(Self(Shape::Polygon(Arc::new(polygon))))
    }

    /// The place as it is drawn.
    pub fn outline(&self) -> Outline {
        match &self.0 {
            Shape::Circle { centre, radius, .. } => {
                Outline::Circle(centre.to_point(), radius * EARTH_RADIUS)
            }
            Shape::Polygon(polygon) => {
                Outline::Polygon(polygon.corners.iter().map(|corner| corner.to_point()).collect())
            }
        }
    }

    pub(crate) fn contains(&self, position: &Position) -> bool {
        match &self.0 {
            Shape::Circle { centre, chord_squared, .. } => {
                centre.chord_squared(position.vector) <= *chord_squared
            }
            Shape::Polygon(polygon) => polygon.contains(position.vector),
        }
    }

    /// Whether the edge is at most `metres` away, on either side.
    pub(crate) fn edge_within(&self, metres: f64, position: &Position) -> bool {
        self.metres_to_edge(position) <= metres
    }

    pub(crate) fn metres_to_edge(&self, position: &Position) -> f64 {
        let angle = match &self.0 {
            Shape::Circle { centre, radius, .. } => (centre.angle(position.vector) - radius).abs(),
            Shape::Polygon(polygon) => polygon.angle_to_edge(position.vector),
        };
        angle * EARTH_RADIUS
    }

    /// Boxes that together hold the whole place.
    pub(crate) fn bounds(&self) -> Vec<Bounds> {
        match &self.0 {
            Shape::Circle { centre, radius, .. } => {
                let Point { latitude, longitude } = centre.to_point();
                let up = radius.to_degrees();
                let across = (radius.sin() / latitude.to_radians().cos()).min(1.0).asin();
                let across = across.to_degrees();
                Bounds::covering(
                    latitude - up..=latitude + up,
                    longitude - across..=longitude + across,
                )
            }
            Shape::Polygon(polygon) => polygon.bounds(),
        }
    }
}

// The constructors admit no NaN.
impl Eq for Place {}

impl Hash for Place {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let (Vector([x, y, z]), radius) = match &self.0 {
            Shape::Circle { centre, radius, .. } => (*centre, *radius),
            Shape::Polygon(polygon) => (polygon.middle(), 0.0),
        };
        // Adding zero turns -0.0 into the 0.0 that it equals.
        [x, y, z, radius].map(|number| (number + 0.0).to_bits()).hash(state);
    }
}

/// A point that is in range, with its trigonometry done once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Position {
    point: Point,
    vector: Vector,
}

impl Position {
    pub(crate) fn new(point: Point) -> Result<Self, PlaceError> {
        if !(-90.0..=90.0).contains(&point.latitude) {
            return Err(PlaceError::Latitude(point.latitude));
        }
        if !(-180.0..=180.0).contains(&point.longitude) {
            return Err(PlaceError::Longitude(point.longitude));
        }
        Ok(Self { point, vector: point.into() })
    }

    pub(crate) fn point(&self) -> Point {
        self.point
    }
}

pub(crate) fn check_radius(metres: f64) -> Result<f64, PlaceError> {
    if metres > 0.0 && metres <= MAX_RADIUS { Ok(metres) } else { Err(PlaceError::Radius(metres)) }
}
