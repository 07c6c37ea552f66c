//! Calls and data sessions from set-up to release.

use std::fs;

use super::{BY_USER, EVE, HARBOUR_MEDICS, IN_HARBOUR, IN_TOWN};
use crate::{
    assert_has,
    lab::{Lab, NO_PARTNER, Record, Setup},
    phone::{self, Bystander},
    process::free_ports,
    wireshark::Packet,
    workspace,
};

pub(super) fn a_call_by_list_reaches_both_systems(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-call", &[]);
    let partner = lab.listen("partner", "partner", &[]);
    let called = lab.run("ann", "call-by-list", &[&format!("other={EVE}")]);
    let group = called.split(' ').find(|word| word.starts_with("sip:adhoc-")).unwrap();
    assert_has(&ben.finish(), &format!("ben joined {group}"));
    assert_has(&partner.finish(), &format!("{EVE} joined {group}"));
    lab.finish()
}

pub(super) fn a_call_by_criteria_reaches_those_who_match(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben", "cat", "dan"]);
    for (user, place) in [("ben", IN_HARBOUR), ("cat", IN_TOWN), ("dan", IN_HARBOUR)] {
        lab.run(user, "report-location", &[place]);
    }
    let others = ["cat", "dan"].map(|user| Bystander::at(lab.contact(user)));
    let ben = lab.listen("ben", "take-call", &[BY_USER]);
    lab.run("ann", "call-by-criteria", &[HARBOUR_MEDICS]);
    assert_has(&ben.finish(), "ben joined sip:incident-1@a.example");
    others.into_iter().for_each(Bystander::assert_undisturbed);
    lab.finish()
}

pub(super) fn a_listener_hears_every_packet_of_the_caller(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let rtp = free_ports(lab.sip.ip());
    let (speech, floor) = (phone::udp(rtp), phone::udp((rtp.ip(), rtp.port() + 2).into()));
    let ben = lab.listen("ben", "take-call", &[BY_USER, &format!("rtp={}", rtp.port())]);
    lab.run("ann", "call-and-talk", &["hold=3000"]);
    ben.finish();

    let (speech, floor) = (phone::drain(&speech), phone::drain(&floor));
    let tone = fs::read(workspace("sip-profiles/sipp/tone.pcmu")).unwrap();
    let sequence = |packet: &[u8]| u16::from_be_bytes([packet[2], packet[3]]);
    assert_eq!(speech.len(), 50);
    for (index, packet) in (0..).zip(&speech) {
        assert_eq!((packet[1] & 0x7f, &packet[12..]), (0, &tone[..]));
        assert_eq!(sequence(packet), sequence(&speech[0]).wrapping_add(index));
    }
    const FLOOR_TAKEN: [u8; 2] = [0x82, 204];
    assert_eq!(floor[0][..2], FLOOR_TAKEN);
    assert_has(&String::from_utf8_lossy(&floor[0]), "sip:ann@a.example");

    let packets =
        speech.into_iter().map(Packet::Speech).chain(floor.into_iter().map(Packet::Floor));
    lab.record.borrow_mut().packets.extend(packets);
    lab.finish()
}

pub(super) fn cancel_stops_the_ringing(setup: Setup) -> Record {
    between_ann_and_ben(setup, "call-and-cancel", "ring")
}

pub(super) fn a_session_is_refreshed_by_update_and_by_invite(setup: Setup) -> Record {
    between_ann_and_ben(setup, "refresh-session", "take-call")
}

pub(super) fn the_request_return_is_reliable_if_required(setup: Setup) -> Record {
    between_ann_and_ben(setup, "call-with-prack", "take-call")
}

pub(super) fn an_emergency_is_marked_in_the_invitation(setup: Setup) -> Record {
    between_ann_and_ben(setup, "emergency-call", "take-emergency-call")
}

pub(super) fn a_secure_call_names_its_preconfigured_group(setup: Setup) -> Record {
    between_ann_and_ben(setup, "secure-call", "take-secure-call")
}

pub(super) fn the_server_releases_at_the_maximum_duration(setup: Setup) -> Record {
    released_by(setup, "max_duration = \"200ms\"", "reason=the maximum duration ran out")
}

pub(super) fn the_server_releases_after_the_hang_time(setup: Setup) -> Record {
    released_by(setup, "hang_time = \"200ms\"", "reason=the hang time ran out")
}

/// A flow whose checks are all in its two scenarios.
fn between_ann_and_ben(setup: Setup, caller: &str, callee: &str) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", callee, &[BY_USER]);
    lab.run("ann", caller, &[]);
    assert_has(&ben.finish(), "sip:incident-1@a.example");
    lab.finish()
}

fn released_by(setup: Setup, condition: &str, reason: &str) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER, ("[release]", condition)]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-call", &[reason]);
    lab.run("ann", "call-until-released", &[reason]);
    ben.finish();
    lab.finish()
}
