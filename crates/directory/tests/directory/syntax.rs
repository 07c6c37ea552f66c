//! What parses, and what is said about what does not.

use muster_directory::{Criteria, CriteriaError, MAX_ALTERNATIVES, MAX_CRITERIA_LENGTH, MAX_TERMS};

use crate::lab::at;

fn refusal(text: &str) -> String {
    text.parse::<Criteria>().unwrap_err().to_string()
}

#[test]
fn the_text_is_kept_as_written() {
    let text = "\n Role = Medic | Doctor ,Harbour-Medics\t";
    assert_eq!(text.parse::<Criteria>().unwrap().as_str(), text);
}

#[test]
fn a_refusal_names_the_term_and_the_fault() {
    let circle = "expected latitude, longitude and metres, between spaces";
    let polygon = "expected points between semicolons, each a latitude, a space and a longitude";
    let alias = "not an alias or a pattern for one";
    for (term, fault) in [
        ("", "a name is missing"),
        ("=medic", "a name is missing"),
        ("medics|", "a name is missing"),
        ("role=", "a value is missing"),
        ("role!=medic||doctor", "a value is missing"),
        ("area=", "a value is missing"),
        ("cell=|", "a value is missing"),
        ("rank>=3", "'>' is not allowed in a name"),
        ("!medics", "'!' is not allowed in a name"),
        ("medics|role=doctor", "'|' is not allowed in a name"),
        ("role==medic", "'=' is not allowed in a value"),
        ("role=medic|org=fire", "'=' is not allowed in a value"),
        ("Near", "near is a reserved word, used as near=value"),
        ("circle=53.5 9.9", circle),
        ("circle=53.5 9.9 2km", circle),
        ("circle=53.5 9.9 1 1", circle),
        ("circle=91 0 5", "latitude 91.0 is not between -90 and 90"),
        ("circle=NaN 0 5", "latitude NaN is not between -90 and 90"),
        ("circle=0 -1e300 5", "longitude -1e300 is not between -180 and 180"),
        ("circle=0 0 0", "a radius is more than 0 and at most 20000000 metres, not 0.0"),
        ("near=inf", "a radius is more than 0 and at most 20000000 metres, not inf"),
        ("near=far", "expected a number of metres"),
        ("polygon=1 1;2;3 3", polygon),
        ("polygon=1 1;2 2;1 1", "a polygon needs at least 3 different points, not 2"),
        ("polygon=1 7;2 7;3 7", "the points of the polygon lie on one line"),
        ("polygon=0 0;0 120;0 -120", "the polygon reaches more than 8000 km from its middle"),
        (
            "polygon=0 0;0 0;1 1;1 0;0 1",
            "the polygon crosses itself: the edges from point 1 and from point 4 meet",
        ),
        ("system=sip:b.example", "expected a domain name"),
        ("alias=driver*", &format!("{alias}: an identity starts with sip:, sips: or tel:")),
        ("alias=sip:a b*", &format!("{alias}: ' ' is not allowed in an identity")),
        (
            "alias=sip:a",
            &format!("{alias}: an identity has the form sip:user@domain or tel:number"),
        ),
    ] {
        assert_eq!(refusal(&format!("org=fire, {term}")), format!("term 2 ({term}): {fault}"));
    }
    assert_eq!(refusal(" \n"), "the criteria are empty");
}

#[test]
fn a_refusal_is_one_short_line() {
    let expected = format!("term 1 (a=b  {}...): '\\r' is not allowed in a value", "é".repeat(43));
    assert_eq!(refusal(&format!("a=b\r\n{}", "é".repeat(900))), expected);
}

#[test]
fn each_limit_admits_its_own_size_and_no_more() {
    let check = |text: &dyn Fn(usize) -> String, limit, message: &str| {
        assert!(text(limit).parse::<Criteria>().is_ok());
        assert!(refusal(&text(limit + 1)).ends_with(message));
    };
    check(&|n| "a".repeat(n), MAX_CRITERIA_LENGTH, "criteria have at most 8192 bytes");
    check(&|n| vec!["a"; n].join(","), MAX_TERMS, "criteria have at most 32 terms");
    check(&|n| vec!["a"; n].join("|"), MAX_ALTERNATIVES, "a term has at most 128 alternatives");
}

#[test]
fn anchoring_turns_near_into_a_circle_and_leaves_the_rest() {
    let criteria: Criteria = "Role = Medic, NEAR = 800 ,near!=10|20.5,nearby".parse().unwrap();
    assert_eq!(
        criteria.anchored(Some(at(-33.45, -70.66))).unwrap().as_str(),
        "Role = Medic, circle=-33.450000 -70.660000 800 ,\
         circle!=-33.450000 -70.660000 10|-33.450000 -70.660000 20.5,nearby"
    );
}

#[test]
fn only_near_needs_an_origin() {
    let anchored = |text: &str| text.parse::<Criteria>().unwrap().anchored(None);
    assert_eq!(anchored(" role=near").unwrap().as_str(), " role=near");
    assert_eq!(
        anchored("role=medic,near=800").unwrap_err().to_string(),
        "term 2 (near=800): the initiator's location is not known"
    );
}

#[test]
fn anchoring_does_not_yield_text_that_a_partner_would_refuse() {
    let text = format!("near=1,{}", "a".repeat(MAX_CRITERIA_LENGTH - 7));
    let anchored = text.parse::<Criteria>().unwrap().anchored(Some(at(1.0, 1.0)));
    assert_eq!(anchored, Err(CriteriaError::TooLong));
}
