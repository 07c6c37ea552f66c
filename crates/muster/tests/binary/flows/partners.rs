//! SIPp as another MC system: as the partner of our groups, and as the primary of its own.

use super::{BY_USER, EVE, HARBOUR_MEDICS, IN_HARBOUR, IN_TOWN};
use crate::{
    assert_has,
    lab::{Lab, Record, Setup},
    phone::Bystander,
};

const THEIR_GROUP: &str = "group=sip:fire-7@b.example";
const THEIR_CALLER: &str = "caller=sip:zoe@b.example";

pub(super) fn a_partners_notifications_add_and_remove_its_users(setup: Setup) -> Record {
    const FAY: &str = "member=sip:fay@b.example";
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann"]);
    let mut partner = lab.listen("partner", "partner", &[&format!("member={EVE}"), "calls=4"]);
    let mut ann = lab.begin("ann", "call-until-released", &[]);
    ann.wait_for("ann is in");

    lab.run("partner", "partner-notify", &[FAY, "change=add"]);
    partner.wait_for("sip:fay@b.example joined sip:incident-1@a.example");
    lab.run("partner", "partner-notify", &[FAY, "change=remove"]);
    partner.wait_for("sip:fay@b.example was released: no longer meets the criteria");

    lab.shut_down();
    ann.finish();
    assert_has(&partner.finish(), &format!("{EVE} was released: the server is shutting down"));
    lab.finish()
}

pub(super) fn a_primary_is_told_who_matches_until_it_releases(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ben", "cat"]);
    lab.run("ben", "report-location", &[IN_HARBOUR]);
    let only = |user| format!(r#": <list><entry uri="sip:{user}@a.example"/></list>"#);
    let mut primary = lab.listen("partner", "primary-take-lists", &[THEIR_GROUP, "calls=3"]);
    lab.run("partner", "primary-ask", &[THEIR_GROUP, HARBOUR_MEDICS]);
    assert_has(&primary.wait_for("-response"), &only("ben"));
    lab.run("cat", "report-location", &[IN_HARBOUR]);
    assert_has(&primary.wait_for("-add-participants-request"), &only("cat"));
    lab.run("ben", "report-location", &[IN_TOWN]);
    assert_has(&primary.wait_for("-remove-participants-request"), &only("ben"));
    primary.finish();

    lab.run("partner", "primary-release", &[THEIR_GROUP]);
    let primary = Bystander::at(lab.contact("partner"));
    lab.run("ben", "report-location", &[IN_HARBOUR]);
    lab.shut_down();
    primary.assert_undisturbed();
    lab.finish()
}

pub(super) fn a_primary_invites_our_user(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ben"]);
    let ben = lab.listen("ben", "take-call", &[THEIR_CALLER, BY_USER]);
    lab.run("partner", "primary-invite", &[THEIR_CALLER, THEIR_GROUP]);
    assert_has(&ben.finish(), "ben joined sip:fire-7@b.example");
    lab.finish()
}

pub(super) fn a_primary_sends_our_user_a_message(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ben"]);
    let ben = lab.listen("ben", "take-message", &[THEIR_CALLER]);
    lab.run("partner", "primary-message", &[THEIR_CALLER, THEIR_GROUP]);
    assert_has(&ben.finish(), "to sip:fire-7@b.example");
    lab.finish()
}

pub(super) fn sigterm_releases_a_live_call_in_both_systems(setup: Setup) -> Record {
    const REASON: &str = "reason=the server is shutting down";
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let mut ben = lab.listen("ben", "take-call", &[REASON]);
    let mut partner =
        lab.listen("partner", "partner", &[&format!("member={EVE}"), REASON, "calls=3"]);
    let ann = lab.begin("ann", "call-until-released", &[REASON]);
    ben.wait_for("ben joined");
    partner.wait_for(&format!("{EVE} joined"));

    lab.shut_down();
    ann.finish();
    ben.finish();
    assert_has(&partner.finish(), "release-notification-request for sip:incident-1@a.example");
    lab.finish()
}
