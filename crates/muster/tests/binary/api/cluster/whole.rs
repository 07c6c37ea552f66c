//! The API of any node shows the whole system.

use serde_json::{Value, json};

use super::{super::HARBOUR, *};

#[test]
fn groups_users_events_and_traces_of_one_node_are_shown_by_the_other() {
    let database = Database::start();
    let [one, two] = nodes(["a.example"; 2].map(Site::new), &database, "admin.token = 'secret'");
    let mut events = two.events("");
    let [ann, _ben] = ["ann", "ben"].map(|name| one.radio(name, &[]));
    let [cat, _dan] = ["cat", "dan"].map(|name| two.radio(name, &[]));
    eventually("both know of all", || {
        [&one, &two].iter().all(|it| it.get("/status")["registered"] == 4)
    });
    one.place("ben", HARBOUR);
    events.expect("location", json!({"user": one.id("ben")}));
    ann.enter("call role=medic,area=harbour --group g1@a.example");
    events.expect(
        "member",
        json!({"group": "sip:g1@a.example", "user": one.id("ben"), "state": "joined"}),
    );
    cat.enter("call role=officer --group g2@a.example");
    ann.enter("call role=officer --group g3@a.example");

    for node in [&one, &two] {
        node.await_rows("/groups", &["id", "initiator"], &["g1 ann", "g2 cat", "g3 ann"]);
        node.await_rows(
            "/groups/sip:g1@a.example/members",
            &["user", "state"],
            &["ann joined", "ben joined"],
        );
        let status = node.get("/status");
        let each =
            Vec::from_iter(status["nodes"].as_array().unwrap().iter().map(|it| &it["groups"]));
        assert_eq!(json!([status["groups"], status["registered"], each]), json!([3, 4, [2, 1]]));
        eventually("all are on record", || node.list("/history/groups").len() == 3);
        assert!(node.list("/history/groups").iter().all(|group| group["live"]["has_call"] == true));
    }

    let dan = "/users/sip:dan@a.example";
    two.expect(
        200,
        "PATCH",
        &format!("{dan}?temporary=true"),
        json!({"attributes": {"role": "cook"}}),
    );
    assert_eq!(one.get(dan)["attributes"], json!({"role": ["cook"]}));
    two.expect(201, "PUT", "/users/sip:kim@a.example", json!({}));
    eventually("kim is known", || {
        one.send("GET", "/users/sip:kim@a.example", Value::Null).status == 200
    });

    two.expect(204, "DELETE", "/groups/sip:g1@a.example", Value::Null);
    events.expect("group", json!({"group": "sip:g1@a.example", "live": false}));
    eventually("the trace is the same on both", || {
        let [near, far] = [&one, &two].map(|node| node.get("/groups/sip:g1@a.example/trace"));
        near["total"].as_u64() > Some(8) && near == far
    });
}

#[test]
fn a_partner_s_watches_are_counted_and_listed_together() {
    let (database, sites, partner) =
        (Database::start(), ["a.example"; 2].map(Site::new), Site::new("b.example"));
    let entry = |domain, route: SocketAddr, sources: &[SocketAddr]| {
        let sources = Vec::from_iter(sources.iter().map(|it| it.ip().to_string()));
        format!(
            "partner = [{{ domain = '{domain}', route = 'sip:{route}', sources = {sources:?} }}]"
        )
    };
    let ours = sites.each_ref().map(|site| site.sip);
    let [one, two] = nodes(sites, &database, &entry("b.example", partner.sip, &[partner.sip]));
    let partner = partner.start(&entry("a.example", ours[0], &ours));
    let (ann, _ben) = (partner.radio("ann", &[]), two.radio("ben", &[]));
    eventually("both know of ben", || one.get("/status")["registered"] == 1);
    ann.enter("call role=medic --group g@b.example");
    for node in [&one, &two] {
        node.await_rows("/partners/b.example/watches", &["group", "matches"], &["g@b.example 1"]);
        assert_eq!(node.rows("/partners", &["watches"]), ["1"]);
    }
}
