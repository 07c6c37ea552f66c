//! Standalone short data.

use std::net::TcpListener;

use super::{EVE, HARBOUR_MEDICS, IN_HARBOUR, IN_TOWN};
use crate::{
    assert_has,
    lab::{Lab, NO_PARTNER, Record, Setup},
    phone::{self, Bystander},
    wireshark::Packet,
};

pub(super) fn a_message_by_list_reaches_both_systems(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    let partner = lab.listen("partner", "partner", &[]);
    let sent = lab.run("ann", "message-by-list", &[&format!("other={EVE}")]);
    let group = sent.rsplit(' ').next().unwrap();
    assert!(group.starts_with("sip:adhoc-"), "{sent}");
    assert_has(&ben.finish(), group);
    assert_has(&partner.finish(), &format!("got ad-hoc-group-sds for {EVE}"));
    lab.finish()
}

pub(super) fn a_message_by_criteria_reaches_those_who_match(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben", "cat", "dan"]);
    for (user, place) in [("ben", IN_HARBOUR), ("cat", IN_TOWN), ("dan", IN_HARBOUR)] {
        lab.run(user, "report-location", &[place]);
    }
    let others = ["cat", "dan"].map(|user| Bystander::at(lab.contact(user)));
    let ben = lab.listen("ben", "take-message", &[]);
    let partner = lab.listen("partner", "partner", &[&format!("member={EVE}"), "calls=3"]);
    lab.run("ann", "message-by-criteria", &[HARBOUR_MEDICS]);
    ben.finish();
    let seen = partner.finish();
    assert_has(&seen, &format!("listed {EVE} for role=medic,area=harbour"));
    assert_has(&seen, &format!("got ad-hoc-group-sds for {EVE}"));
    assert_has(&seen, "got adhoc-group-data-comn-release-notification-request");
    others.into_iter().for_each(Bystander::assert_undisturbed);
    lab.finish()
}

pub(super) fn a_protected_message_follows_its_group_determination(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-secure-message", &[]);
    let partner = lab.listen("partner", "partner", &[&format!("member={EVE}"), "calls=3"]);
    let sent = lab.run("ann", "secure-message", &[]);
    assert_has(&ben.finish(), sent.rsplit(' ').next().unwrap());
    assert_has(&partner.finish(), &format!("got ad-hoc-group-sds for {EVE}"));
    lab.finish()
}

pub(super) fn an_emergency_message_is_marked_and_needs_its_right(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben", "dan"]);
    let ben = lab.listen("ben", "take-emergency-message", &[]);
    lab.run("dan", "emergency-message-refused", &[]);
    lab.run("ann", "emergency-message", &[]);
    ben.finish();
    lab.finish()
}

pub(super) fn the_sender_gets_a_result_and_then_a_disposition(setup: Setup) -> Record {
    const ID: &str = "id=the-message-id-1";
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    let ann = lab.listen("ann", "take-result", &[]);
    let sent = lab.run("ann", "message-with-reports", &[ID]);
    ben.finish();
    let result = ann.finish();
    assert_has(&result, "delivered>sip:ben@a.example<");
    assert_has(&result, "stored>sip:cat@a.example<");

    let group = format!("group={}", sent.trim().rsplit(' ').next().unwrap());
    let ann = lab.listen("ann", "take-disposition", &[]);
    lab.run("ben", "disposition", &[ID, &group]);
    assert_has(&ann.finish(), "got a disposition from sip:ben@a.example");

    let cat = lab.listen("cat", "take-message", &[]);
    lab.register(&["cat"]);
    cat.finish();
    lab.finish()
}

pub(super) fn binary_parts_arrive_untouched(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = phone::udp(lab.contact("ben"));
    lab.run("ann", "message-by-criteria", &["text=Tor 4 ✓", "id=the-message-id-1"]);
    let message = phone::take_datagram(&ben);
    let ids = b"\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x11\
                the-message-id-1";
    let signalling = [b"signalling\r\n\r\n\x01\x00\x6a\x00\x00\x00", &ids[..], b"\r\n--"].concat();
    let payload = b"payload\r\n\r\n\x03\x01\x78\x00\x0a\x01Tor 4 \xe2\x9c\x93\r\n--";
    for part in [&signalling[..], payload] {
        let found = message.windows(part.len()).any(|window| window == part);
        assert!(found, "{} is not in {}", part.escape_ascii(), message.escape_ascii());
    }
    lab.record.borrow_mut().packets.push(Packet::Sip(message));
    lab.finish()
}

pub(super) fn a_large_request_moves_to_tcp_and_falls_back_to_udp(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[]);
    lab.register(&["ann", "ben", "cat"]);
    let [ben, cat] = ["ben", "cat"].map(|user| phone::udp(lab.contact(user)));
    let bens_listener = TcpListener::bind(lab.contact("ben")).unwrap();
    lab.run("ann", "message-by-list", &[&long_text()]);
    assert_large(&phone::take_from_stream(&bens_listener), "TCP");
    assert_large(&phone::take_datagram(&cat), "UDP");
    assert_eq!(phone::drain(&ben).len(), 0);
    lab.finish()
}

pub(super) fn the_size_that_moves_a_request_to_tcp_is_a_setting(setup: Setup) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER, ("[sip]", "udp_limit = 4000")]);
    lab.register(&["ann", "ben"]);
    let ben = phone::udp(lab.contact("ben"));
    let _bens_listener = TcpListener::bind(lab.contact("ben")).unwrap();
    lab.run("ann", "message-by-criteria", &[&long_text()]);
    assert_large(&phone::take_datagram(&ben), "UDP");
    lab.finish()
}

fn long_text() -> String {
    format!("text={}", "x".repeat(250))
}

fn assert_large(request: &[u8], transport: &str) {
    assert!(request.len() > 1300);
    assert_has(&String::from_utf8_lossy(request), &format!("\r\nVia: SIP/2.0/{transport} "));
}
