//! The life of a group.

use serde_json::json;

use crate::lab::{Lab, User, eventually};

#[track_caller]
fn roster(watcher: &mut User, names: &[&str]) {
    let members = Vec::from_iter(names.iter().map(|name| format!("sip:{name}@a.example")));
    assert_eq!(watcher.event_with("roster", "members", members)["count"], names.len());
}

#[test]
fn a_group_is_watched_changed_left_rejoined_and_released() {
    let lab = Lab::start("groups.notify_interval = '10ms'");
    let [mut ann, mut ben, mut cat] = ["ann", "ben", "cat"].map(|name| lab.user(name, &[]));
    let group = ann.enter("call role=medic").event("joined")["group"].clone();
    assert_eq!(
        ben.event("invited"),
        json!({"event": "invited", "session": 1, "kind": "call",
               "from": "sip:ann@a.example", "group": group})
    );
    ben.event("joined");
    roster(ann.enter("watch"), &["ann", "ben"]);
    roster(ann.enter("add cat@a.example"), &["ann", "ben", "cat"]);
    ben.enter("leave").event("left");
    roster(&mut ann, &["ann", "cat"]);
    assert_eq!(ben.enter("sessions").event("session")["state"], "over");
    assert_eq!(ben.enter("rejoin").event("joined")["session"], 1);
    ann.enter("remove cat@a.example");
    cat.event("ended");

    ann.enter("release").event("left");
    assert_eq!(ben.event("ended")["reason"], "User requested release");
    assert_eq!(ann.event("watch-ended")["group"], group);
    assert_eq!([ann.finish(), ben.finish(), cat.finish()], [0; 3]);
    eventually(|| lab.engine(|_, engine| engine.load().dialogs) == 0);
}

#[test]
fn new_criteria_exchange_the_members() {
    let lab = Lab::start("");
    let [mut ann, mut ben, mut cat] = ["ann", "ben", "cat"].map(|name| lab.user(name, &[]));
    ann.enter("call role=medic --group g@a.example")
        .enter("criteria role=officer")
        .event("modified");
    assert_eq!(cat.event("joined")["group"], "sip:g@a.example");
    assert!(ben.event("ended")["reason"].as_str().unwrap().contains("criteria"));
    assert_eq!(cat.enter("watch g@a.example").finish(), 3);

    let dialogs = || lab.engine(|_, engine| engine.load().dialogs);
    roster(ann.enter("watch g@a.example"), &["ann"]);
    eventually(|| dialogs() == 2);
    ann.enter("unwatch");
    eventually(|| dialogs() == 1);
}

#[test]
fn an_invitation_is_answered_or_declined_by_its_number() {
    let lab = Lab::start("");
    let (mut ann, mut cat) = (lab.user("ann", &[]), lab.user("cat", &[]));
    let mut ben = lab.user("ben", &["--answer", "manual"]);
    ann.enter("call ben@a.example");
    ben.event_with("invited", "session", 1);
    cat.enter("call ben@a.example");
    ben.event_with("invited", "session", 2);

    ben.enter("answer -s 1").enter("decline");
    assert_eq!(ben.event("joined")["group"], ann.event("joined")["group"]);
    assert_eq!(ben.event("left")["session"], 2);
    assert_eq!(cat.finish(), 3);
}

#[test]
fn a_client_can_decline_everything() {
    let lab = Lab::start("");
    let mut ben = lab.user("ben", &["--answer", "decline"]);
    assert_eq!(lab.run("ann", &["call ben@a.example"]).0, 3);
    ben.event("invited");
    assert_eq!(ben.enter("sessions").event("session")["state"], "over");
}

#[test]
fn a_call_that_rings_too_long_is_cancelled() {
    let lab = Lab::start("");
    let mut ben = lab.user("ben", &["--answer", "manual"]);
    let mut ann = lab.user("ann", &["--timeout", "3s"]);
    assert_eq!(ann.enter("call ben@a.example").finish(), 4);
    assert_eq!(ben.event("ended")["session"], 1);
}
