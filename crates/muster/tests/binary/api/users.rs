//! Users, bindings, locations, areas and labels.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{HARBOUR, System};
use crate::assert_has;

const EVE: &str = "/users/sip:eve@a.example";

#[test]
fn an_acknowledged_change_survives_a_crash_unless_it_was_temporary() {
    let mut system = System::start("");
    let mut events = system.events("?types=user");
    let eve = json!({"id": "sip:eve@a.example", "attributes": {"Role": ["medic", "<b>"]}, "floor_priority": 3});
    let created = system.send("POST", "/users", eve);
    assert_eq!((created.status, &created.json["source"]), (201, &json!("api")));
    assert_has(&created.head, "location: /api/v1/users/sip:eve@a.example\r\n");
    let odd = "/users/sip:a%2Fb%3Fc%2520@a.example";
    assert_eq!(system.expect(201, "PUT", odd, json!({}))["id"], "sip:a/b?c%20@a.example");
    system.expect(204, "DELETE", odd, Value::Null);
    events.expect("user", json!({"user": "sip:a/b?c%20@a.example", "removed": true}));

    let (ben, change) = ("/users/sip:ben@a.example", json!({"attributes": {"role": "cook"}}));
    assert_has(system.send("PATCH", ben, change.clone()).problem(409), "temporary=true");
    system.send("DELETE", ben, Value::Null).problem(409);
    let changed = system.expect(200, "PATCH", &format!("{ben}?temporary=true"), change);
    assert_eq!(
        (&changed["source"], &changed["attributes"]),
        (&json!("file"), &json!({"role": ["cook"]}))
    );
    events.expect("user", json!({"user": "sip:ben@a.example", "removed": false}));

    let eve = system.expect(200, "PATCH", EVE, json!({"answer": "manual", "rights": ["alert"]}));
    system.process.kill();
    let system = system.site.start("");
    assert_eq!(system.get(EVE), eve);
    assert_eq!(eve["attributes"], json!({"role": ["<b>", "medic"]}));
    assert_eq!(
        [&eve["floor_priority"], &eve["answer"], &eve["rights"]],
        [&json!(3), &json!("manual"), &json!(["alert"])]
    );
    assert_eq!(system.get(ben)["attributes"], json!({"role": ["medic"]}));
    system.send("GET", odd, Value::Null).problem(404);
    let replaced = system.expect(200, "PUT", EVE, json!({}));
    assert_eq!((&replaced["attributes"], &replaced["floor_priority"]), (&json!({}), &json!(0)));
}

#[test]
fn while_the_store_fails_no_change_is_acknowledged() {
    let system = System::start("");
    system.process.limit_files(Some(4096));
    assert_has(system.send("PUT", EVE, json!({})).problem(503), "lost in a restart");
    assert_has(system.send("DELETE", EVE, Value::Null).problem(503), "nothing was changed");
    assert!(system.get("/status")["store_failure"].is_string());
    assert_eq!(system.list("/history/groups"), [Value::Null; 0]);
}

#[test]
fn bindings_locations_areas_and_labels_are_shown() {
    let system = System::start("");
    let (mut events, ben) = (system.events(""), system.radio("ben", &[]));
    // Commands run in turn, so the alias shows that no report of the client's is still under way.
    ben.enter("locate 10 20\naliases medic.1@a.example");
    events.expect("location", json!({"user": "sip:ben@a.example"}));
    events.expect("alias", json!({"service": "mcptt", "aliases": ["sip:medic.1@a.example"]}));
    system.place("ben", HARBOUR);
    events.expect("location", json!({"latitude": 53.53, "longitude": 9.98}));
    system.expect(200, "PUT", "/users/sip:cat@a.example/location", json!({"cell": "262-01"}));
    let fields = ["user", "registered", "latitude", "cell"];
    assert_eq!(
        system.rows("/locations", &fields),
        ["ben true 53.53 null", "cat false null 262-01"]
    );
    system.expect(204, "DELETE", "/users/sip:cat@a.example/location", Value::Null);
    assert_eq!(system.rows("/locations", &["user"]), ["ben"]);

    let bindings = system.list("/bindings");
    assert_eq!((bindings.len(), &bindings[0]["user"]), (1, &json!("sip:ben@a.example")));
    assert_has(bindings[0]["bindings"][0]["contact"].as_str().unwrap(), "127.0.0.1:");
    assert_eq!(system.rows("/users?registered=false", &["id"]), ["ann", "cat", "dan"]);
    assert_eq!(system.rows("/users?search=ROLE=med", &["id"]), ["ben", "cat"]);

    let ben = "/users/sip:ben@a.example?temporary=true";
    let without_aliases = system.expect(200, "PATCH", ben, json!({"aliases": []}));
    assert_eq!(without_aliases["active_aliases"], json!({"mcptt": [], "mcdata": []}));
    assert_eq!(without_aliases["location"]["latitude"], 53.53);
    assert_eq!(system.expect(200, "PATCH", ben, json!({"impu": "tel:+4940"}))["registered"], false);
    assert_eq!(system.rows("/users?search=4940", &["id"]), ["ben"]);

    let quay = json!({"type": "polygon", "points": [[53.54, 9.96], [53.54, 10.0], [53.52, 10.0]]});
    let harbour = json!({"type": "circle", "centre": [53.53, 9.98], "radius": 1000.0});
    let areas =
        [json!({"name": "harbour", "shape": harbour}), json!({"name": "quay", "shape": quay})];
    assert_eq!(system.list("/areas"), areas);
    assert_eq!(
        system.rows("/labels", &["name", "criteria"]),
        ["harbour-medics role=medic,area=harbour"]
    );
}

#[test]
fn a_walk_over_many_users_meets_each_once_while_others_come_and_go() {
    let user = |number| format!("[[user]]\nid = 'sip:u{number}@a.example'\n");
    let system = System::start(&(0..3000).map(user).collect::<String>());
    let (mut seen, mut cursor) = (BTreeSet::new(), String::new());
    for round in 0.. {
        let page = system.get(&format!("/users?limit=1000&search=sip:u{cursor}"));
        for user in page["items"].as_array().unwrap() {
            assert!(seen.insert(user["id"].to_string()));
        }
        let Some(next) = page["next"].as_str() else { break };
        cursor = format!("&cursor={next}");
        system.expect(
            204,
            "DELETE",
            &format!("/users/sip:u{round}@a.example?temporary=true"),
            Value::Null,
        );
        system.expect(201, "PUT", &format!("/users/sip:new{round}@a.example"), json!({}));
    }
    assert_eq!(seen.len(), 3000);
    assert_eq!(system.rows("/users?search=officer", &["id"]), ["dan"]);
}
