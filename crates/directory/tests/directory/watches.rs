//! Standing queries, the leave margin and the age of locations.

use std::time::Duration;

use muster_directory::{Location, LocationError, PlaceError, Settings, TooManyWatches};

use crate::lab::{Lab, NOBODY, QUAY, RUNWAY, at, attributes, id, profile, query, towards};

fn ann_watched(criteria: &str) -> Lab {
    let mut lab = Lab::new();
    lab.join("ann", "role=medic");
    lab.watch(criteria);
    lab
}

#[test]
fn a_watch_starts_from_the_present_matches_and_reports_only_changes() {
    let mut lab = Lab::new();
    lab.join("ann", "role=medic");
    lab.join("ben", "role=cook");
    lab.go("ann", QUAY);
    let (_, found) = lab.directory.watch(lab.now, query("role=medic,area=harbour")).unwrap();
    assert_eq!(found, [id("ann")]);
    lab.go("ann", towards(QUAY, 0.0, 100.0));
    lab.go("ben", QUAY);
    assert_eq!(lab.events(), NOBODY);
    lab.directory.set_attributes(lab.now, &id("ben"), &attributes("role=cook+medic")).unwrap();
    lab.go("ann", RUNWAY);
    lab.directory.set_attributes(lab.now, &id("ben"), &[]).unwrap();
    assert_eq!(lab.events(), ["+ben attributes changed", "-ann moved", "-ben attributes changed"]);
}

#[test]
fn leaving_takes_the_margin_and_entering_does_not() {
    for (criteria, edge, outwards) in [
        ("area=airport", towards(RUNWAY, 0.0, 2000.0), 0.0),
        ("area=harbour", at(53.53, 10.0), 90.0),
        ("area=harbour", at(53.52, 9.96), 225.0),
        ("area!=harbour", at(53.53, 10.0), 270.0),
        ("area!=airport", towards(RUNWAY, 0.0, 2000.0), 180.0),
        ("polygon=-1 179;-1 180;1 180;1 179", at(0.0, 180.0), 90.0),
    ] {
        let mut lab = ann_watched(criteria);
        let mut step = |metres| {
            lab.go("ann", towards(edge, outwards, metres));
            lab.events().join("")
        };
        let events = [1.0, -1.0, 24.0, -1.0, 10.0, 24.0, 26.0, 1.0].map(&mut step);
        assert_eq!(events, ["", "+ann moved", "", "", "", "", "-ann moved", ""], "{criteria}");
    }
}

#[test]
fn the_margin_belongs_to_the_watch_that_the_user_is_in() {
    let mut lab = ann_watched("area=airport");
    lab.go("ann", RUNWAY);
    lab.go("ann", towards(RUNWAY, 0.0, 2010.0));
    assert_eq!(lab.directory.watch(lab.now, query("area=airport")).unwrap().1, []);
    assert_eq!(lab.find("area=airport"), NOBODY);
    lab.directory.set_attributes(lab.now, &id("ann"), &[]).unwrap();
    assert_eq!(lab.events(), ["+ann moved"]);
    lab.go("ann", QUAY);
    assert_eq!(lab.events(), ["-ann moved"]);
}

#[test]
fn a_location_goes_stale_unless_it_is_reported_again() {
    for criteria in ["area=harbour", "area!=airport", "cell=c1", "cell!=c2"] {
        let mut lab = ann_watched(criteria);
        for _ in 0..2 {
            lab.directory.report_location(lab.now, &id("ann"), Some(QUAY), Some("c1")).unwrap();
            lab.wait(599);
        }
        assert_eq!(lab.events(), ["+ann moved"], "{criteria}");
        lab.now += Duration::from_secs(1);
        assert_eq!(lab.find(criteria), NOBODY);
        lab.wait(0);
        assert_eq!(lab.events(), ["-ann location too old"]);
    }
}

#[test]
fn point_and_cell_age_separately() {
    let mut lab = ann_watched("area=harbour");
    lab.go("ann", QUAY);
    lab.wait(300);
    lab.camp("ann", "C1");
    for expected in [
        Some(Location { point: Some(QUAY), cell: Some("c1") }),
        Some(Location { point: None, cell: Some("c1") }),
        None,
    ] {
        assert_eq!(lab.directory.location(lab.now, &id("ann")), expected);
        lab.wait(300);
    }
}

#[test]
fn a_location_known_before_registration_counts_from_then() {
    let mut lab = ann_watched("area=harbour");
    lab.directory.add_user(profile("ben", "")).unwrap();
    lab.go("ben", QUAY);
    assert_eq!(lab.events(), NOBODY);
    lab.bind("ben", "radio", 60);
    assert_eq!(lab.events(), ["+ben registered"]);
}

#[test]
fn a_bad_report_changes_nothing() {
    let mut lab = ann_watched("area=harbour");
    let mut report =
        |point, cell| lab.directory.report_location(lab.now, &id("ann"), Some(point), Some(cell));
    assert_eq!(report(at(90.5, 0.0), "c1"), Err(PlaceError::Latitude(90.5).into()));
    assert!(report(at(0.0, f64::NAN), "c1").is_err());
    assert_eq!(report(QUAY, " "), Err(LocationError::Cell));
    assert_eq!(report(QUAY, &"1".repeat(65)), Err(LocationError::Cell));
    assert_eq!(lab.directory.location(lab.now, &id("ann")), None);
}

#[test]
fn ending_a_watch_drops_its_queued_changes_and_no_others() {
    let mut lab = ann_watched("area=harbour");
    let ended = lab.watch("area=harbour");
    lab.go("ann", QUAY);
    lab.directory.unwatch(ended);
    let next = lab.watch("role=cook");
    lab.directory.unwatch(ended);
    assert_ne!(next, ended);
    assert_eq!(lab.directory.watch_count(), 2);
    lab.go("ann", RUNWAY);
    assert_eq!(lab.events(), ["+ann moved", "-ann moved"]);
}

#[test]
fn watches_are_limited() {
    let mut lab =
        Lab::with(Settings { max_watches: 1, ..Settings::new("a.example") }, &[]).unwrap();
    let first = lab.watch("a=1");
    assert_eq!(lab.directory.watch(lab.now, query("a=2")), Err(TooManyWatches(1)));
    lab.directory.unwatch(first);
    assert!(lab.directory.watch(lab.now, query("a=2")).is_ok());
}
