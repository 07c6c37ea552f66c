//! Groups that change while they run.

use super::{EVE, HARBOUR_MEDICS, IN_HARBOUR, IN_TOWN};
use crate::{
    assert_has,
    lab::{Lab, NO_PARTNER, Record, Setup},
};

const NO_MATCH: &str = "reason=no longer meets the criteria";

pub(super) fn members_follow_the_criteria_as_they_move(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben", "cat"]);
    lab.run("ben", "report-location", &[IN_HARBOUR]);
    let ben = lab.listen("ben", "take-call", &[NO_MATCH]);
    let mut ann = lab.begin("ann", "call-until-released", &[HARBOUR_MEDICS]);
    ann.wait_for("ann is in");

    let mut cat = lab.listen("cat", "take-call", &[NO_MATCH]);
    lab.run("cat", "report-location", &[IN_HARBOUR]);
    cat.wait_for("cat joined sip:incident-1@a.example");
    lab.run("cat", "report-location", &[IN_TOWN]);
    cat.finish();
    lab.run("ben", "unregister", &[]);
    ben.finish();

    lab.shut_down();
    ann.finish();
    lab.finish()
}

pub(super) fn a_list_adds_and_removes_members(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben", "cat"]);
    let ben = lab.listen("ben", "take-call", &["reason=removed by an authorised user"]);
    let cat = lab.listen("cat", "take-call", &[]);
    lab.run("ann", "modify-by-list", &[]);
    ben.finish();
    cat.finish();
    lab.finish()
}

pub(super) fn new_criteria_replace_members_and_release_a_partner(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "dan"]);
    let partner =
        lab.listen("partner", "partner", &[&format!("member={EVE}"), NO_MATCH, "calls=3"]);
    let dan = lab.listen("dan", "take-call", &[]);
    lab.run("ann", "modify-by-criteria", &["new_criteria=role=officer,system=a.example"]);
    let seen = partner.finish();
    assert_has(&seen, &format!("{EVE} was released"));
    assert_has(&seen, "release-notification-request for sip:incident-1@a.example");
    dan.finish();
    lab.finish()
}

pub(super) fn a_member_who_left_rejoins(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let mut ben = lab.listen("ben", "leave-and-rejoin", &[]);
    let ann = lab.begin("ann", "call-until-released", &[]);
    ben.wait_for("ben rejoined sip:incident-1@a.example");
    lab.shut_down();
    ann.finish();
    ben.finish();
    lab.finish()
}

pub(super) fn a_subscriber_sees_who_joins(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let [ben, cat] = ["ben", "cat"].map(|user| lab.listen(user, "take-call", &[]));
    let mut ann = lab.begin("ann", "call-until-released", &[]);
    let session = format!("session={}", ann.wait_for("ann is in").rsplit(' ').next().unwrap());

    let connected = |user| format!(r#"entity="sip:{user}@a.example"><status>connected<"#);
    let mut subscriber = lab.begin("ann", "subscribe", &[&session]);
    let first = subscriber.wait_for(&connected("ben"));
    assert!(first.contains(&connected("ann")) && !first.contains("sip:cat@"), "{first}");
    lab.register(&["cat"]);
    assert_has(&subscriber.wait_for(&connected("cat")), &connected("ben"));

    lab.shut_down();
    let seen = subscriber.finish();
    assert!(!seen.lines().last().unwrap().contains("<status>"), "{seen}");
    [ann, ben, cat].into_iter().for_each(|party| drop(party.finish()));
    lab.finish()
}

pub(super) fn an_alert_is_raised_called_and_cancelled_across_systems(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let mut partner = lab.listen("partner", "partner", &[&format!("member={EVE}"), "calls=5"]);
    let alert = |active| {
        let told = ["ann", "ben"].map(|user| lab.listen(user, "take-alert", &[active]));
        lab.run("ann", "alert", &[active]);
        told.into_iter().for_each(|user| drop(user.finish()));
    };
    alert("active=true");
    partner.wait_for(&format!("got adhoc-alert-ind for {EVE}"));

    let ben = lab.listen("ben", "take-emergency-call", &[]);
    lab.run("ann", "call-on-alert", &[]);
    assert_has(&ben.finish(), "ben joined sip:incident-1@a.example");
    partner.wait_for(&format!("{EVE} was released"));

    alert("active=false");
    let seen = partner.finish();
    assert_eq!(seen.matches("got adhoc-alert-ind").count(), 2, "{seen}");
    assert_has(&seen, "release-notification-request for sip:incident-1@a.example");
    lab.finish()
}
