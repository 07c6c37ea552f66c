//! Calls of a special kind, and offers within a call.

use super::BY_USER;
use crate::{
    assert_has,
    lab::{Lab, NO_PARTNER, Record, Setup},
    phone,
    process::{free_ports, own_address},
};

pub(super) fn imminent_peril_is_marked_in_the_invitation(setup: Setup) -> Record {
    with_right(setup, "imminent-peril", "peril-call", "take-peril-call")
}

pub(super) fn a_broadcast_is_marked_in_the_invitation(setup: Setup) -> Record {
    with_right(setup, "broadcast", "broadcast-call", "take-broadcast-call")
}

pub(super) fn the_caller_is_told_which_required_participant_is_missing(setup: Setup) -> Record {
    calling_ben(setup, |lab| {
        assert_has(&lab.run("ann", "call-with-required", &[]), "without sip:cat@a.example");
    })
}

pub(super) fn an_offer_that_crosses_the_servers_gets_491_and_may_be_repeated(
    setup: Setup,
) -> Record {
    calling_ben(setup, |lab| {
        assert_has(&lab.run("ann", "cross-offers", &[]), "ann got its offer through");
    })
}

pub(super) fn a_re_invite_moves_the_media_to_a_new_address(setup: Setup) -> Record {
    const FLOOR_REQUEST: &[u8] = b"\x80\xcc\x00\x02\x00\x00\x00\x01MCPT";
    const FLOOR_GRANTED: u8 = 1;
    calling_ben(setup, |lab| {
        let rtp = free_ports(own_address());
        let floor = phone::udp((rtp.ip(), rtp.port() + 2).into());
        let (port, address) = (format!("rtp={}", rtp.port()), rtp.ip().to_string());
        let keys = [&port, "hold=2000", "-key", "new_address", &address];
        let mut ann = lab.begin("ann", "move-media", &keys);
        let moved = ann.wait_for("ann has moved");
        if setup.service == "mcptt" {
            let port: u16 = moved.rsplit(' ').next().unwrap().parse().unwrap();
            floor.send_to(FLOOR_REQUEST, (lab.sip.ip(), port)).unwrap();
            let mut packet = [0; 1500];
            while packet[0] & 0x0f != FLOOR_GRANTED {
                floor.recv(&mut packet).unwrap();
            }
        }
        ann.finish();
    })
}

/// Dan, who is granted `right`, calls ben. The checks are in the two scenarios.
fn with_right(setup: Setup, right: &str, caller: &str, callee: &str) -> Record {
    let grant = format!("grant = ['{right}']");
    let lab = Lab::start(setup, &[NO_PARTNER, ("id = \"sip:dan@a.example\"", &grant)]);
    lab.register(&["ben", "dan"]);
    let ben = lab.listen("ben", callee, &[BY_USER, "caller=sip:dan@a.example"]);
    lab.run("dan", caller, &[]);
    assert_has(&ben.finish(), "ben joined sip:incident-1@a.example");
    lab.finish()
}

fn calling_ben(setup: Setup, call: impl FnOnce(&Lab)) -> Record {
    let lab = Lab::start(setup, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-call", &[BY_USER]);
    call(&lab);
    assert_has(&ben.finish(), "ben joined");
    lab.finish()
}
