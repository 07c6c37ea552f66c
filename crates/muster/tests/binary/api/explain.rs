//! Who matches, and why a user does not.

use serde_json::{Value, json};

use super::{HARBOUR, Site, System, TOWN};
use crate::assert_has;

fn reason(system: &System, criteria: &str, more: &str, user: &str) -> String {
    let criteria = muster_admin::segment(criteria);
    let verdict = system.get(&format!("/explain?criteria={criteria}{more}&user={user}"));
    assert_eq!(verdict["selected"], verdict["reason"] == "meets the criteria");
    verdict["reason"].as_str().unwrap().into()
}

#[test]
fn a_verdict_names_each_obstacle_and_its_data() {
    let partner = format!(
        "partner = [{{ domain = 'b.example', route = 'sip:{}', expose = 'org!=army' }}]",
        Site::new("b.example").sip
    );
    let system = System::start(&partner);
    let _radios = ["ben", "cat", "dan"].map(|name| system.radio(name, &[]));
    system.place("ben", HARBOUR);
    system.place("cat", TOWN);
    system.expect(200, "PATCH", "/users/sip:dan@a.example?temporary=true", json!({"rights": []}));

    for (criteria, more, user, expected) in [
        ("role=medic,area=harbour", "", "ben", "meets the criteria"),
        (
            "role=medic,area=harbour",
            "",
            "cat",
            "area=harbour fails: is 1224 m outside, by a location ",
        ),
        ("area!=harbour", "", "ben", "area!=harbour fails: is 1000 m inside"),
        ("near=2000", "&initiator=sip:ben@a.example", "cat", "near=2000 fails: is 224 m outside"),
        ("near=2000", "&initiator=sip:ben@a.example", "ben", "is the initiator"),
        (
            "harbour-medics",
            "",
            "cat",
            "harbour-medics fails: in harbour-medics, area=harbour fails: is 1224",
        ),
        ("area=harbor", "", "ben", "area=harbor fails: the area harbor is unknown here"),
        ("cooks", "", "ben", "cooks fails: the label cooks is unknown here"),
        (
            "org=fire,alias=*",
            "",
            "ben",
            "org=fire fails: has no attribute org; alias=* fails: holds no alias in MCPTT",
        ),
        ("cell=7", "", "ben", "cell=7 fails: has reported no cell"),
        ("system=b.example", "", "ben", "system=b.example fails: belongs to a.example"),
        ("role=medic", "", "ann", "is not registered; role=medic fails: has role=dispatcher"),
        (
            "area=harbour",
            "",
            "dan",
            "lacks the right to participate; area=harbour fails: has reported no location",
        ),
        (
            "role=medic",
            "&partner=b.example",
            "cat",
            "is hidden from b.example by expose, where org!=army fails: has org=army",
        ),
        ("role=medic", "", "zoe", "is no user of this system or of a partner"),
    ] {
        let said = reason(&system, criteria, more, &system.id(user));
        assert!(said.starts_with(expected), "{criteria}, {user}: {said}");
    }
    let foreign = reason(&system, "system=a.example", "", "sip:zoe@b.example");
    assert_eq!(foreign, "belongs to b.example, which is not asked: a system term rules it out");
    let verdict = system.get("/explain?criteria=harbour-medics&user=sip:cat@a.example");
    let term = &verdict["terms"][2];
    assert_eq!((&term["label"], &term["distance"]), (&json!("harbour-medics"), &json!(1223.9)));

    let everyone = "/matches?criteria=system=a.example";
    assert_eq!(
        system.rows(everyone, &["user", "may_participate"]),
        ["ben true", "cat true", "dan false"]
    );
    assert_eq!(system.get(&format!("{everyone}&limit=1"))["total"], 3);
    assert_eq!(system.rows("/matches?criteria=role=medic&partner=b.example", &["user"]), ["ben"]);
    let drawn = system.get("/matches?criteria=polygon=53.54+9.9;53.6+9.98;53.54+10.1");
    assert_eq!(drawn["items"], json!([{"user": "sip:cat@a.example", "may_participate": true}]));
    assert_eq!(drawn["shapes"][0]["points"][1], json!([53.6, 9.98]));

    let expected = "\
2 users of this system match:
  sip:ben@a.example
  ... and more beyond --limit
Unknown in this system: rank
Partners:
  b.example  would be asked
";
    assert_eq!(system.explain(&["role=medic,rank!=1", "--limit", "1"]), (true, expected.into()));
    let expected = "\
sip:cat@a.example is not selected: org=fire fails: has org=army
Terms:
  holds  role=medic  has role=medic
  FAILS  org=fire    has org=army
";
    assert_eq!(system.explain(&["role=medic,org=fire", "--user", "cat@a.example"]).1, expected);
    let json: Value =
        system.explain(&["near=9", "--near", "53.55,9.98", "--json"]).1.parse().unwrap();
    assert_eq!(json["items"][0]["user"], "sip:cat@a.example");
    let (passed, said) = system.explain(&["rank>=3"]);
    assert!(!passed && said.starts_with("muster: criteria: term 1 (rank>=3)"), "{said}");
}

#[test]
fn a_location_that_is_too_old_is_named_with_its_age() {
    let system = System::start("location.max_age = '200ms'");
    system.place("ben", HARBOUR);
    system.await_rows("/locations", &["user"], &[]);
    let verdict = system.get("/explain?criteria=area=harbour&user=sip:ben@a.example");
    assert_has(verdict["reason"].as_str().unwrap(), " s old, and the limit is 200ms");
    assert!(verdict["terms"][0]["location_age"].as_f64().unwrap() >= 0.2);
}
