//! Live and past groups, and partners.

use serde_json::{Value, json};

use super::{HARBOUR, Site, System, TOWN};
use crate::assert_has;

const GROUP: &str = "/groups/sip:g@a.example";
const MEMBERS: &str = "/groups/sip:g@a.example/members";
const STATES: &[&str] = &["user", "state"];

fn why(system: &System, user: &str) -> String {
    let member = &system.get(&format!("{GROUP}/explain?user={user}"))["member"];
    format!("{}: {}", member["state"].as_str().unwrap(), member["reason"].as_str().unwrap())
}

#[test]
fn a_call_follows_the_api_and_is_explained_live_and_past() {
    let system = System::start("store.url = 'sqlite::memory:'");
    let eve = json!({"attributes": {"role": "medic"}});
    system.expect(201, "PUT", "/users/sip:eve@a.example", eve);
    let [ann, _ben, _cat, _dan] = ["ann", "ben", "cat", "dan"].map(|name| system.radio(name, &[]));
    let _eve = system.radio("eve", &["--answer", "decline"]);
    ["ann", "ben", "dan", "eve"].into_iter().for_each(|name| system.place(name, HARBOUR));
    system.place("cat", TOWN);
    let mut events = system.events("");
    ann.enter("call role=medic,near=1000 --group g@a.example");
    events.expect("group", json!({"group": "sip:g@a.example", "live": true}));
    events.expect("member", json!({"user": "sip:ben@a.example", "state": "joined"}));
    system.await_rows(MEMBERS, STATES, &["ann joined", "ben joined", "eve refused"]);
    let live = &system.list("/groups")[0];
    assert_eq!(
        (&live["criteria"], &live["live"]["joined"]),
        (&json!("role=medic,near=1000"), &json!(2))
    );
    assert_eq!(
        live["shapes"],
        json!([{"type": "circle", "centre": [53.53, 9.98], "radius": 1000.0}])
    );
    assert_has(&why(&system, "sip:eve@a.example"), "refused: 480");
    assert_has(&why(&system, "sip:cat@a.example"), "is 1224 m outside");
    assert_eq!(
        why(&system, "sip:dan@a.example"),
        "never-asked: role=medic fails: has role=officer"
    );

    system.place("cat", HARBOUR);
    system.place("ben", TOWN);
    let dan = "/users/sip:dan@a.example?temporary=true";
    system.expect(200, "PATCH", dan, json!({"attributes": {"role": "medic"}}));
    let states = ["ann joined", "ben dropped", "cat joined", "dan joined", "eve refused"];
    system.await_rows(MEMBERS, STATES, &states);
    assert_eq!(why(&system, "sip:ben@a.example"), "dropped: no longer meets the criteria: moved");

    system.expect(201, "PUT", "/users/sip:fay@a.example", json!({}));
    system.expect(204, "DELETE", GROUP, Value::Null);
    events.expect("record", json!({"event": "call-ended", "cause": "released by the operator"}));
    system.send("DELETE", GROUP, Value::Null).problem(409);
    assert_eq!(system.list("/groups"), [Value::Null; 0]);
    let past = system.get(GROUP);
    assert_eq!((&past["live"], &past["shapes"]), (&Value::Null, &live["shapes"]));
    assert_eq!(
        why(&system, "sip:cat@a.example"),
        "released: the call ended: released by the operator"
    );
    let lines = system.rows(&format!("{GROUP}/events"), &["event", "user"]);
    assert_eq!(lines[..3], ["call-started ann", "anchored null", "invited ben"]);
    let (_, printed) = system.explain(&["--group", "g@a.example"]);
    assert_has(&printed, "It is over: released by the operator\nMembers:\n");
    assert_has(&printed, "  sip:ben@a.example  dropped   no longer meets the criteria: moved\n");
    assert_has(
        &printed,
        "Never asked:\n  sip:fay@a.example  by their data as it is now: is not registered; ",
    );
    let (_, printed) = system.explain(&["--group", "g@a.example", "--user", "ben@a.example"]);
    assert_has(&printed, "  invited  meets the criteria\n");
    assert_has(&printed, "  FAILS  near=1000   is 1224 m outside");

    // The ID is used again, and each use keeps its own record.
    ann.enter("wait ended\ncall ben@a.example --group g@a.example");
    system.await_rows(MEMBERS, STATES, &["ann joined", "ben joined"]);
    assert_eq!(why(&system, "sip:cat@a.example"), "never-asked: is not on the list");
    let history = system.rows("/history/groups", &["criteria", "cause"]);
    assert_eq!(history, ["null null", "role=medic,near=1000 released by the operator"]);
    let first = format!("{GROUP}/events?run={}", past["run"].as_str().unwrap());
    assert_eq!(system.rows(&first, &["event", "user"]), lines);
}

#[test]
fn a_listed_member_follows_their_right_to_participate_and_their_deletion() {
    let system = System::start("");
    let [ann, _ben, _cat] = ["ann", "ben", "cat"].map(|name| system.radio(name, &[]));
    ann.enter("call ben@a.example,cat@a.example,dan@a.example --group g@a.example");
    system.await_rows("/groups", &["id"], &["g"]);
    system.await_rows(MEMBERS, STATES, &["ann joined", "ben joined", "cat joined", "dan refused"]);
    assert_eq!(why(&system, "sip:dan@a.example"), "refused: is not registered");

    let user = |name| format!("/users/sip:{name}@a.example?temporary=true");
    system.expect(200, "PATCH", &user("ben"), json!({"rights": []}));
    assert_eq!(why(&system, "sip:ben@a.example"), "dropped: lost the right to participate");
    system.expect(200, "PATCH", &user("ben"), json!({"rights": ["participate"]}));
    system.expect(204, "DELETE", &user("cat"), Value::Null);
    system.await_rows(MEMBERS, STATES, &["ann joined", "ben joined", "cat dropped", "dan refused"]);
    system.expect(204, "DELETE", &user("ann"), Value::Null);
    assert_eq!(system.get(GROUP)["cause"], "the initiator left");
}

#[test]
fn the_talker_is_shown_while_they_have_the_floor() {
    let system = System::start("");
    let [ann, ben] = ["ann", "ben"].map(|name| system.radio(name, &[]));
    let speech = system.site.folder.path().join("speech.amr");
    // A minute of AMR-WB at its lowest rate.
    std::fs::write(
        &speech,
        [&b"#!AMR-WB\n"[..], &[&[0x04][..], &[0; 17]].concat().repeat(3000)].concat(),
    )
    .unwrap();
    let mut events = system.events("?types=talker");
    ann.enter("call ben@a.example --group g@a.example --codec amr-wb");
    ben.enter(&format!("wait joined\nwait floor state=idle\nplay {}", speech.display()));
    events.expect("talker", json!({"group": "sip:g@a.example", "talkers": ["sip:ben@a.example"]}));
    assert_eq!(system.get(GROUP)["live"]["talkers"], json!(["sip:ben@a.example"]));
    system.expect(204, "DELETE", "/users/sip:ben@a.example?temporary=true", Value::Null);
    events.expect("talker", json!({"talkers": []}));
    assert_eq!(system.get(GROUP)["live"]["talkers"], json!([]));
}

#[test]
fn an_alert_and_its_call_are_one_group_and_a_full_group_says_so() {
    let mut system = System::start("mcptt.max_participants = 1");
    let [ann, _ben, _cat] = ["ann", "ben", "cat"].map(|name| system.radio(name, &[]));
    ann.enter("alert role=medic");
    system.await_rows("/groups", &["kind"], &["alert"]);
    let group = format!("/groups/{}", system.list("/groups")[0]["id"].as_str().unwrap());
    let (members, others) = (format!("{group}/members"), format!("{group}/never-asked"));
    assert_eq!(system.rows(&members, STATES), ["ann initiator", "ben alerted"]);
    assert_eq!(
        system.rows(&others, &["user", "reason"])[0],
        "cat meets the criteria now, and the group was full"
    );
    ann.enter("call --alert");
    system.await_rows(&members, STATES, &["ann joined", "ben joined", "cat waiting"]);
    assert_eq!(system.rows(&others, &["user"]), ["dan"]);

    system.process.kill();
    let system = system.site.start("");
    let history = system.rows("/history/groups", &["kind", "criteria", "cause"]);
    assert_eq!(history, ["alert role=medic the server restarted"]);
    assert_eq!(system.rows(&members, STATES), ["ann released", "ben released"]);
}

#[test]
fn partners_are_shown_with_their_watches_and_explained_in_a_group() {
    let [a, b, c, d] = ["a.example", "b.example", "c.example", "d.example"].map(Site::new);
    let partner = |site: &Site, more| {
        format!("{{ domain = '{}', route = 'sip:{}'{more} }}", site.domain, site.sip)
    };
    let ours = [partner(&b, ""), partner(&c, ", ask = false"), partner(&d, "")].join(", ");
    let b = b.start(&format!("partner = [{}]", partner(&a, ", expose = 'org!=army'")));
    let _d = d.start(&format!("partner = [{}]", partner(&a, ", answer = false")));
    let mut a = a.start(&format!("partner = [{ours}]"));
    let (ann, _theirs) = (a.radio("ann", &[]), ["ben", "cat"].map(|name| b.radio(name, &[])));
    let mut events = b.events("?types=watch");
    ann.enter("call role=medic --group g@a.example");
    events
        .expect("watch", json!({"partner": "a.example", "group": "sip:g@a.example", "live": true}));
    a.await_rows(MEMBERS, STATES, &["ann joined", "ben@b.example joined"]);

    assert_eq!(b.rows("/partners", &["domain", "expose", "watches"]), ["a.example org!=army 1"]);
    let watches = b.rows("/partners/a.example/watches", &["group", "criteria", "matches"]);
    assert_eq!(watches, ["g@a.example role=medic 1"]);
    assert_has(
        b.send("GET", GROUP, Value::Null).problem(404),
        "explain role=medic with the partner a.example",
    );
    assert_eq!(
        a.rows("/partners", &["domain", "ask"]),
        ["b.example true", "c.example false", "d.example true"]
    );

    a.process.wait_for("get userlist failed");
    a.expect(204, "DELETE", GROUP, Value::Null);
    events.expect("watch", json!({"live": false}));
    for (user, expected) in [
        ("sip:cat@b.example", "b.example, which did not name them"),
        ("sip:cat@c.example", "c.example, which was not asked: its policy has ask = false"),
        ("sip:cat@d.example", "d.example, which was asked in vain: 403"),
    ] {
        assert_has(&why(&a, user), &format!("never-asked: belongs to {expected}"));
    }
    let partners = &a.get(&format!("{GROUP}/explain"))["partners"];
    assert_eq!(
        partners[0],
        json!({"domain": "b.example", "state": "answered", "reason": "users in its list: 1"})
    );
}
