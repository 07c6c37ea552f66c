//! A place on the earth and its coding in two 24-bit numbers (TS 23.032 §6.1).

/// Half the range of a coded value: the sign bit of a latitude, and 180° of longitude.
const HALF: u32 = 1 << 23;

/// A WGS 84 position in degrees. The wire keeps it to 1.2 m of latitude and 2.4 m of longitude.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// North of the equator, from -90 to 90.
    pub latitude: f64,
    /// East of Greenwich, from -180 to 180.
    pub longitude: f64,
}

impl Point {
    /// The largest coded value.
    pub(crate) const MAX_CODE: u32 = 2 * HALF - 1;

    /// Each code stands for a small range of degrees; this gives the value where it starts.
    pub(crate) fn decode(latitude: u32, longitude: u32) -> Self {
        let degrees = |code: u32, range: f64| f64::from(code) * range / f64::from(HALF);
        let magnitude = degrees(latitude % HALF, 90.0);
        Self {
            latitude: if latitude < HALF { magnitude } else { -magnitude },
            longitude: degrees(longitude, 180.0) - if longitude < HALF { 0.0 } else { 360.0 },
        }
    }

    /// Latitude as sign and magnitude, longitude in two's complement; `None` if off the globe.
    pub(crate) fn encode(self) -> Option<(u32, u32)> {
        let code = |degrees: f64, range: f64| (degrees * f64::from(HALF) / range).floor() as i32;
        (self.latitude.abs() <= 90.0 && self.longitude.abs() <= 180.0).then(|| {
            let magnitude = code(self.latitude.abs(), 90.0).cast_unsigned().min(HALF - 1);
            let sign = if self.latitude < 0.0 { HALF } else { 0 };
            (sign | magnitude, code(self.longitude, 180.0).cast_unsigned() & Self::MAX_CODE)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hemisphere_has_its_code() {
        for (latitude, longitude, code) in [
            (48.8584, 2.2945, (4_553_932, 106_931)),
            (48.1372, 11.5756, (4_486_712, 539_462)),
            (-33.45, -70.66, (11_506_373, 13_484_221)),
            (45.0, -90.0, (0x40_0000, 0xc0_0000)),
            (-45.0, 90.0, (0xc0_0000, 0x40_0000)),
            (0.0, 0.0, (0, 0)),
            (-1e-9, -1e-9, (0x80_0000, 0xff_ffff)),
            (90.0, 179.999_999, (0x7f_ffff, 0x7f_ffff)),
            (-90.0, -180.0, (0xff_ffff, 0x80_0000)),
        ] {
            assert_eq!(Point { latitude, longitude }.encode(), Some(code));
            let decoded = Point::decode(code.0, code.1);
            assert!((decoded.latitude - latitude).abs() < 1.1e-5, "{decoded:?}");
            assert!((decoded.longitude - longitude).abs() < 2.2e-5, "{decoded:?}");
        }
    }

    #[test]
    fn the_antimeridian_has_one_code() {
        assert_eq!(Point { latitude: 0.0, longitude: 180.0 }.encode(), Some((0, 0x80_0000)));
        assert_eq!(Point::decode(0, 0x80_0000).longitude, -180.0);
    }

    #[test]
    fn coding_again_does_not_move_a_point() {
        for code in (0..=Point::MAX_CODE).step_by(257) {
            assert_eq!(Point::decode(code, code).encode(), Some((code, code)));
        }
    }

    #[test]
    fn a_point_off_the_globe_has_no_code() {
        for (latitude, longitude) in [(90.1, 0.0), (0.0, -181.0), (f64::NAN, 0.0), (0.0, f64::NAN)]
        {
            assert_eq!(Point { latitude, longitude }.encode(), None);
        }
    }
}
