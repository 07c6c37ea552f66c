//! Polygons whose edges are shortest paths.
//!
//! Seen from the centre of the earth on a plane that touches the polygon's middle (the gnomonic
//! projection), those edges are straight, so plane geometry is exact anywhere on the globe.

use geo::{Area, Coord, Intersects, LineString};

use super::{Bounds, EARTH_RADIUS, MAX_POLYGON_POINTS, PlaceError, bounds::wrap, vector::Vector};

/// How far a corner may be from the middle, in metres. The projection ends at 10,000 km.
pub(super) const MAX_REACH: f64 = 8_000_000.0;
/// A millimetre in radians: corners nearer than this are one, and a thinner polygon is a line.
const RESOLUTION: f64 = 0.001 / EARTH_RADIUS;

#[derive(Debug, PartialEq)]
pub(super) struct Polygon {
    plane: Plane,
    pub(super) corners: Vec<Vector>,
    outline: geo::Polygon,
}

impl Polygon {
    pub(super) fn new(points: Vec<Vector>, limit: usize) -> Result<Self, PlaceError> {
        let (numbers, corners) = distinct(points);
        match corners.len() {
            count @ ..3 => return Err(PlaceError::TooFewPoints(count)),
            count if count <= limit => {}
            count if limit == MAX_POLYGON_POINTS => return Err(PlaceError::TooManyPoints(count)),
            count => return Err(PlaceError::MorePointsThan(limit, count)),
        }
        let plane = Plane::touching(corners.iter().fold(Vector::ZERO, |sum, &next| sum + next));
        if !corners.iter().all(|corner| corner.angle(plane.middle) <= MAX_REACH / EARTH_RADIUS) {
            return Err(PlaceError::TooLarge);
        }
        let ring = corners.iter().map(|&corner| plane.project(corner)).collect();
        let outline = geo::Polygon::new(ring, Vec::new());
        if let Some((first, second)) = crossing(outline.exterior()) {
            return Err(PlaceError::SelfCrossing(numbers[first], numbers[second]));
        }
        let perimeter: f64 = outline.exterior().lines().map(|e| e.dx().hypot(e.dy())).sum();
        if outline.unsigned_area() < perimeter * RESOLUTION {
            return Err(PlaceError::Flat);
        }
        Ok(Self { plane, corners, outline })
    }

    pub(super) fn middle(&self) -> Vector {
        self.plane.middle
    }

    pub(super) fn contains(&self, point: Vector) -> bool {
        // The far half of the earth would project onto the same plane.
        point.dot(self.plane.middle) > RESOLUTION
            && self.outline.intersects(&self.plane.project(point))
    }

    pub(super) fn angle_to_edge(&self, point: Vector) -> f64 {
        let ends = self.corners.iter().cycle().skip(1);
        let angles = self.corners.iter().zip(ends).map(|(&from, &to)| point.angle_to_arc(from, to));
        angles.fold(f64::INFINITY, f64::min)
    }

    pub(super) fn bounds(&self) -> Vec<Bounds> {
        // An edge bulges towards a pole, so the corners do not give the range of latitudes.
        let gap = |pole| if self.contains(pole) { 0.0 } else { self.angle_to_edge(pole) };
        let south = gap(Vector::SOUTH_POLE).to_degrees() - 90.0;
        let north = 90.0 - gap(Vector::NORTH_POLE).to_degrees();

        let mut longitude = self.corners[0].to_point().longitude;
        let (mut west, mut east) = (longitude, longitude);
        for corner in &self.corners {
            longitude += wrap(corner.to_point().longitude - longitude);
            (west, east) = (west.min(longitude), east.max(longitude));
        }
        Bounds::covering(south..=north, west..=east)
    }
}

#[derive(Debug, PartialEq)]
struct Plane {
    middle: Vector,
    x: Vector,
    y: Vector,
}

impl Plane {
    fn touching(direction: Vector) -> Self {
        let middle = direction.unit();
        let x = middle.perpendicular();
        Self { middle, x, y: middle.cross(x) }
    }

    fn project(&self, point: Vector) -> Coord {
        let height = point.dot(self.middle);
        Coord { x: point.dot(self.x) / height, y: point.dot(self.y) / height }
    }
}

/// Drops points that repeat their neighbour. Also gives the number each had, counted from 1.
fn distinct(points: Vec<Vector>) -> (Vec<usize>, Vec<Vector>) {
    let same = |a: Vector, b: Vector| a.angle(b) < RESOLUTION;
    let mut points: Vec<_> = (1..).zip(points).collect();
    points.dedup_by(|a, b| same(a.1, b.1));
    while matches!(points[..], [(_, first), .., (_, last)] if same(first, last)) {
        points.pop();
    }
    points.into_iter().unzip()
}

/// Two edges that meet although they are not neighbours.
fn crossing(ring: &LineString) -> Option<(usize, usize)> {
    let edges: Vec<_> = ring.lines().collect();
    (0..edges.len())
        .flat_map(|first| (first + 2..edges.len()).map(move |second| (first, second)))
        .filter(|&pair| pair != (0, edges.len() - 1))
        .find(|&(first, second)| edges[first].intersects(&edges[second]))
}
