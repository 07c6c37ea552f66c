//! Whom each kind of term finds.

use muster_bodies::Service;
use muster_directory::{ConfigError, Directory, MAX_LABEL_DEPTH, Place, Query, Settings};

use crate::lab::{Lab, NOBODY, QUAY, RUNWAY, profile, query, towards};

fn labelled(labels: &[(&str, &str)]) -> Result<Lab, ConfigError> {
    Lab::with(Settings::new("A.example"), labels)
}

/// Ann is in the harbour, Ben at the airport, Cy 3 km from Ann; Di has no location, Ed no client.
fn town() -> Lab {
    let mut lab = labelled(&[
        ("Medics", "role=medic"),
        ("harbour medics", "medics,area=harbour"),
        ("police", "org=police"),
        ("close", "near=500"),
        ("abroad", "system=b.example|c.example"),
        ("broken", "area=moon,ghosts,medics"),
    ])
    .unwrap();
    lab.join("di", "role=Ärztin");
    lab.join("cy", "role=doctor org=police");
    lab.join("ben", "Role=Medic+driver org=police");
    lab.join("ann", "role=medic org=fire");
    lab.directory.add_user(profile("ed", "role=medic shift=night")).unwrap();
    let south = towards(QUAY, 180.0, 3000.0);
    for (name, point) in [("ann", QUAY), ("ben", RUNWAY), ("cy", south), ("ed", QUAY)] {
        lab.go(name, point);
    }
    lab
}

#[test]
fn every_term_must_hold_and_one_alternative_is_enough() {
    let lab = town();
    assert_eq!(lab.find("role=medic"), ["ann", "ben"]);
    assert_eq!(lab.find(" ROLE = doctor | äRZTIN "), ["cy", "di"]);
    assert_eq!(lab.find("role=medic,role=driver"), ["ben"]);
    assert_eq!(lab.find("role=medic|doctor,org=police"), ["ben", "cy"]);
    assert_eq!(lab.find("role=pilot"), NOBODY);
    assert_eq!(lab.find("org=medic"), NOBODY);
}

#[test]
fn an_accent_is_the_same_apart_from_its_letter() {
    let mut lab = town();
    lab.join("fay", "role=A\u{308}rztin");
    assert_eq!(lab.find("role=\u{e4}rztin"), ["di", "fay"]);
    assert_eq!(lab.find("role=a\u{308}rztin"), ["di", "fay"]);
}

#[test]
fn a_negated_attribute_finds_those_with_none_of_the_values() {
    let lab = town();
    assert_eq!(lab.find("org!=police"), ["ann", "di"]);
    assert_eq!(lab.find("role != driver|doctor"), ["ann", "di"]);
    assert_eq!(lab.find("hat!=red"), ["ann", "ben", "cy", "di"]);
}

#[test]
fn places_find_those_inside() {
    let lab = town();
    assert_eq!(lab.find("area=HARBOUR"), ["ann"]);
    assert_eq!(lab.find("area=harbour|airport"), ["ann", "ben"]);
    assert_eq!(lab.find("circle=53.53 9.98 2999"), ["ann"]);
    assert_eq!(lab.find("circle=53.53 9.98 3001"), ["ann", "cy"]);
    assert_eq!(lab.find("circle=53.53 9.98 1|53.63 9.99 1"), ["ann", "ben"]);
    assert_eq!(lab.find("polygon=53.54 9.9; 53.54 10.1; 53.4 9.98"), ["ann", "cy"]);
}

#[test]
fn a_negated_place_finds_only_those_known_to_be_outside() {
    let lab = town();
    assert_eq!(lab.find("area!=harbour"), ["ben", "cy"]);
    assert_eq!(lab.find("area!=harbour|airport"), ["cy"]);
    assert_eq!(lab.find("circle=53.53 9.98 5000,circle!=53.53 9.98 100"), ["cy"]);
}

#[test]
fn an_unknown_name_matches_nobody_even_when_negated() {
    let lab = town();
    for criteria in ["area=moon", "area!=moon", "area!=harbour|moon", "ghosts", "hat=red"] {
        assert_eq!(lab.find(criteria), NOBODY, "{criteria}");
    }
    assert_eq!(lab.find("area=moon|harbour"), ["ann"]);
    assert_eq!(lab.find("ghosts|police"), ["ben", "cy"]);
}

#[test]
fn unknown_names_are_listed_once_each() {
    let lab = town();
    let unknown = |text: &str| lab.directory.unknown_names(&text.parse().unwrap());
    assert_eq!(unknown("Hat!=red|blue,broken,area=moon|harbour"), ["ghosts", "hat", "moon"]);
    assert_eq!(unknown("role=pilot,shift=day,harbour medics,cell=1"), NOBODY);
}

#[test]
fn cells_are_compared_as_text() {
    let mut lab = town();
    lab.camp("ann", "2620010A");
    lab.camp("di", "2620010b");
    assert_eq!(lab.find("cell=2620010a"), ["ann"]);
    assert_eq!(lab.find("cell=2620010A|2620010B"), ["ann", "di"]);
    assert_eq!(lab.find("cell!=2620010a"), ["di"]);
}

#[test]
fn aliases_match_by_pattern_and_per_service() {
    let mut lab = town();
    lab.activate("ann", &["Driver.1", "guard"]);
    lab.activate("ben", &["driver.2"]);
    lab.activate("cy", &["drivers"]);
    assert_eq!(lab.find("alias=sip:driver.*@rail.example"), ["ann", "ben"]);
    assert_eq!(lab.find("alias=sip:driver.1@rail.example|*s@*"), ["ann", "cy"]);
    assert_eq!(lab.find("alias!=sip:guard@*"), ["ben", "cy", "di"]);
    assert_eq!(lab.find("alias!=*"), ["di"]);
    assert_eq!(lab.ask(&Query { service: Service::Mcdata, ..query("alias=*") }), NOBODY);
}

#[test]
fn system_selects_everyone_here_or_nobody() {
    let lab = town();
    assert_eq!(lab.find("system=a.EXAMPLE|b.example"), ["ann", "ben", "cy", "di"]);
    assert_eq!(lab.find("system!=b.example,medics"), ["ann", "ben"]);
    assert_eq!(lab.find("system!=a.example"), NOBODY);
    assert_eq!(lab.find("abroad"), NOBODY);
}

#[test]
fn only_system_terms_rule_a_system_out() {
    let lab = town();
    for (text, expected) in [
        ("role=medic,area=moon,ghosts", [true, true, true]),
        ("system=B.example", [false, true, false]),
        ("system!=b.example", [true, false, true]),
        ("abroad,system!=c.example", [false, true, false]),
        ("abroad|medics", [true, true, true]),
    ] {
        let involved = |domain| lab.directory.involves(&text.parse().unwrap(), domain);
        assert_eq!(["a.example", "b.Example", "c.example"].map(involved), expected, "{text}");
    }
}

#[test]
fn labels_nest_and_combine_with_terms() {
    let lab = town();
    assert_eq!(lab.find("Harbour Medics"), ["ann"]);
    assert_eq!(lab.find("medics,police"), ["ben"]);
    assert_eq!(lab.find("harbour medics|police,role!=doctor"), ["ann", "ben"]);
}

#[test]
fn near_in_a_label_takes_the_origin_of_the_query() {
    let lab = town();
    assert_eq!(lab.ask(&Query { origin: Some(RUNWAY), ..query("close") }), ["ben"]);
    assert_eq!(lab.ask(&Query { origin: Some(RUNWAY), ..query("near!=500") }), ["ann", "cy"]);
    assert_eq!([lab.find("close"), lab.find("near!=500")], [NOBODY; 2]);
    let needs = |text: &str| lab.directory.needs_origin(&text.parse().unwrap());
    assert_eq!(["medics,close", "near=1", "medics"].map(needs), [true, true, false]);
}

#[test]
fn a_filter_must_hold_too() {
    let filter = Some("org!=police".parse().unwrap());
    assert_eq!(town().ask(&Query { filter, ..query("medics") }), ["ann"]);
}

#[test]
fn bad_labels_are_a_configuration_error() {
    let error = |labels| labelled(labels).err().unwrap().to_string();
    assert_eq!(
        error(&[("a", "b"), ("b", "x=1,C"), ("c", "d|b")]),
        "a label is defined by itself: b -> c -> b"
    );
    assert_eq!(error(&[("a", "x=1"), ("A", "x=2")]), r#"label "A" is defined twice"#);
    assert_eq!(error(&[("a,b", "x=1")]), r#"label "a,b": ',' is not allowed in a name"#);
}

#[test]
fn labels_may_not_grow_without_bound() {
    let chain = |length: usize, copies| {
        let texts: Vec<_> = (0..length)
            .map(|n| (format!("l{n}"), vec![format!("l{}", n + 1); copies].join(",")))
            .collect();
        labelled(&texts.iter().map(|(a, b)| (&**a, &**b)).collect::<Vec<_>>()).err()
    };
    let too_large = Some(ConfigError::LabelTooLarge("l0".into()));
    assert_eq!(chain(MAX_LABEL_DEPTH, 1), None);
    assert_eq!(chain(MAX_LABEL_DEPTH + 1, 1), too_large);
    assert_eq!(chain(12, 30), too_large);
}

#[test]
fn bad_areas_and_settings_are_a_configuration_error() {
    let error = |settings, names: &[&str]| {
        let areas = names.iter().map(|&name| (name.into(), Place::circle(QUAY, 1.0).unwrap()));
        Directory::new(settings, areas, []).unwrap_err().to_string()
    };
    let good = || Settings::new("a.example");
    assert_eq!(error(good(), &["x", "X"]), r#"area "X" is defined twice"#);
    assert_eq!(error(good(), &["x|y"]), r#"area "x|y": '|' is not allowed in a value"#);
    assert!(error(Settings { leave_margin: -1.0, ..good() }, &[]).contains("leave margin"));
    let location_max_age = std::time::Duration::MAX;
    assert!(error(Settings { location_max_age, ..good() }, &[]).contains("maximum age"));
}
