//! Vectors from the centre of the earth.

use std::ops::{Add, Sub};

use muster_bodies::Point;

/// A vector in units of the earth's radius; the third axis points north.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Vector(pub(super) [f64; 3]);

impl Vector {
    pub(super) const ZERO: Self = Self([0.0; 3]);
    pub(super) const NORTH_POLE: Self = Self([0.0, 0.0, 1.0]);
    pub(super) const SOUTH_POLE: Self = Self([0.0, 0.0, -1.0]);

    pub(super) fn dot(self, other: Self) -> f64 {
        let ([a, b, c], [x, y, z]) = (self.0, other.0);
        a * x + b * y + c * z
    }

    pub(super) fn cross(self, other: Self) -> Self {
        let ([a, b, c], [x, y, z]) = (self.0, other.0);
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }

    pub(super) fn unit(self) -> Self {
        let length = self.length();
        Self(self.0.map(|part| part / length))
    }

    /// Some unit vector at a right angle to this one.
    pub(super) fn perpendicular(self) -> Self {
        let polar = self.0[2].abs() > 0.5;
        self.cross(if polar { Self([1.0, 0.0, 0.0]) } else { Self::NORTH_POLE }).unit()
    }

    /// The square of the straight distance: the cheapest measure that grows with the angle.
    pub(super) fn chord_squared(self, other: Self) -> f64 {
        (self - other).dot(self - other)
    }

    /// The distance along the surface, in radians.
    pub(super) fn angle(self, other: Self) -> f64 {
        self.cross(other).length().atan2(self.dot(other))
    }

    /// The distance to the shortest path between two distinct points, in radians.
    pub(super) fn angle_to_arc(self, from: Self, to: Self) -> f64 {
        // Subtracting first keeps the digits that a short arc would lose.
        let normal = from.cross(to - from).unit();
        let abreast = from.cross(self).dot(normal) > 0.0 && self.cross(to).dot(normal) > 0.0;
        if abreast {
            self.dot(normal).abs().min(1.0).asin()
        } else {
            self.angle(from).min(self.angle(to))
        }
    }

    pub(super) fn to_point(self) -> Point {
        let [x, y, z] = self.0;
        Point { latitude: z.atan2(x.hypot(y)).to_degrees(), longitude: y.atan2(x).to_degrees() }
    }

    fn length(self) -> f64 {
        self.dot(self).sqrt()
    }
}

impl From<Point> for Vector {
    fn from(point: Point) -> Self {
        let (sin_latitude, cos_latitude) = point.latitude.to_radians().sin_cos();
        let (sin_longitude, cos_longitude) = point.longitude.to_radians().sin_cos();
        Self([cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude])
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|axis| self.0[axis] + other.0[axis]))
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(std::array::from_fn(|axis| self.0[axis] - other.0[axis]))
    }
}
