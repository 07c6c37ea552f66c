//! Places anywhere on the globe, through both indexes.

use muster_bodies::Point;
use muster_directory::{MAX_POLYGON_POINTS, Place, PlaceError};

use crate::lab::{Lab, NOBODY, QUAY, at, towards};

/// Checks that a standing query and a single one both tell `inside` from `outside`.
#[track_caller]
fn divides(criteria: &str, inside: &[Point], outside: &[Point]) {
    let mut lab = Lab::new();
    lab.watch(criteria);
    for (points, expected) in [(inside, 1), (outside, 0)] {
        for &point in points {
            lab.join("ann", "");
            lab.go("ann", point);
            let found = (lab.events().len(), lab.find(criteria).len());
            assert_eq!(found, (expected, expected), "{criteria} at {point:?}");
            lab.directory.remove_user(lab.now, &crate::lab::id("ann")).unwrap();
            lab.events();
        }
    }
}

fn ring(centre: Point, metres: f64, count: usize) -> Vec<Point> {
    (0..count).map(|n| towards(centre, 360.0 * n as f64 / count as f64, metres)).collect()
}

#[test]
fn a_circle_is_true_to_the_metre_everywhere() {
    for latitude in [-89.999, -60.0, -33.45, 0.0, 53.53, 85.0, 89.999] {
        for longitude in [-180.0, -179.999, -70.66, 0.0, 151.2, 180.0] {
            for metres in [30.0, 2000.0, 900_000.0, 15_000_000.0] {
                let around = |metres| ring(at(latitude, longitude), metres, 12);
                let criteria = format!("circle={latitude} {longitude} {metres}");
                divides(&criteria, &around(metres - 1.0), &around(metres + 1.0));
            }
        }
    }
}

#[test]
fn a_pole_is_one_point_whatever_its_longitude() {
    divides("circle=90 0 200", &[at(90.0, 77.0), at(89.999, -180.0)], &[at(89.998, 0.0)]);
    divides("circle=-90 10 200", &[at(-90.0, -5.0), at(-89.999, 99.0)], &[at(90.0, 10.0)]);
}

#[test]
fn a_polygon_spans_the_antimeridian_the_short_way() {
    let inside = [at(-17.0, 179.5), at(-17.0, -179.5), at(-17.0, 180.0), at(-17.0, -180.0)];
    let outside = [at(-17.0, 0.0), at(17.0, 0.0), at(-17.0, 178.9), at(-17.0, -178.9)];
    divides("polygon=-16 179;-16 -179;-18 -179;-18 179", &inside, &outside);
    divides("polygon=-18 -179;-16 -179;-16 179;-18 179;-18 -179", &inside, &outside);
    divides("polygon=-16 179;-16 180;-16 -180;-16 -179;-18 -179;-18 179", &inside, &outside);
}

#[test]
fn a_polygon_may_surround_or_touch_a_pole() {
    let inside = [at(90.0, 0.0), at(85.0, 180.0), at(80.1, 90.0)];
    divides("polygon=80 0;80 90;80 180;80 -90", &inside, &[at(81.0, 45.0), at(-90.0, 0.0)]);
    divides("polygon=-80 0;-80 120;-80 -120", &[at(-90.0, 9.0)], &[at(-79.0, 0.0)]);
    let outside = [at(85.0, 5.0), at(85.0, -150.0)];
    divides("polygon=90 10;80 10;80 50;90 50", &[at(89.9, 30.0), at(82.0, 11.0)], &outside);
}

#[test]
fn a_concave_polygon_keeps_its_notch_in_every_hemisphere() {
    for (north, east) in [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)] {
        let point = |(y, x): (f64, f64)| at(north * (33.0 + y), east * (70.0 + x));
        let corners = [(0.0, 0.0), (0.0, 0.3), (0.3, 0.3), (0.1, 0.15), (0.3, 0.0)].map(point);
        let text = corners.map(|p| format!("{} {}", p.latitude, p.longitude)).join(";");
        let inside = [(0.05, 0.15), (0.2, 0.02), (0.2, 0.28)].map(point);
        let outside = [point((0.2, 0.15)), at(-inside[0].latitude, inside[0].longitude)];
        divides(&format!("polygon={text}"), &inside, &outside);
    }
}

#[test]
fn an_edge_is_the_shortest_path() {
    // Midway, the edges at 60° and 50° reach 61.52° and 51.74°.
    let (inside, outside) = ([at(61.5, 0.0), at(51.8, 0.0)], [at(61.6, 0.0), at(51.7, 0.0)]);
    divides("polygon=60 -20;60 20;50 20;50 -20", &inside, &outside);
}

#[test]
fn the_corners_of_a_polygon_are_limited() {
    assert!(Place::polygon(ring(QUAY, 100.0, MAX_POLYGON_POINTS)).is_ok());
    let too_many = Place::polygon(ring(QUAY, 100.0, MAX_POLYGON_POINTS + 1));
    assert_eq!(too_many, Err(PlaceError::TooManyPoints(501)));
    assert_eq!(Place::polygon([]), Err(PlaceError::TooFewPoints(0)));
}

#[test]
fn a_rare_user_is_found_in_a_crowd() {
    let mut lab = Lab::new();
    for n in 0..100 {
        lab.join(&format!("u{n}"), if n == 99 { "role=medic" } else { "" });
        lab.go(&format!("u{n}"), QUAY);
    }
    assert_eq!(lab.find("area=harbour,role=medic"), ["u99"]);
    assert_eq!(lab.find("area=airport,role=medic"), NOBODY);
    assert_eq!(lab.find("area=harbour").len(), 100);
}
