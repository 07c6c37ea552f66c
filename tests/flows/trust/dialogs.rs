//! Requests that name another party's call, and names that cannot be guessed.

use std::collections::BTreeSet;

use muster_tests::{A, B, C, Peer, Scene};

use super::{
    BYSTANDER,
    direct::{ask_as, scene},
    issuer::encode,
    outsider,
};
use crate::{literal::*, steps::ended};

#[test]
fn knowing_a_dialog_does_not_let_an_outsider_or_a_partner_act_in_it() {
    let (mut world, mut ann) = (scene().without(B).start(), ann());
    let call = CALL.by_list(&mut ann, &["ben"]);
    let ok = ann.ask(&mut world, &call);
    let session = ok.addresses("Contact").next().unwrap().uri();
    let subscribe = ann.request("SUBSCRIBE", session).header("Event", "conference");
    let subscribed = ann.ask(&mut world, &subscribe);
    for (mut wrong, base) in [(outsider(1, "ann"), 100), (CALL.partner("cf", B, A), 200)] {
        for (dialog, method) in [(&ok, "BYE"), (&ok, "INVITE"), (&subscribed, "SUBSCRIBE")] {
            let request = wrong.within(dialog, method).set("CSeq", format_args!("{base} {method}"));
            assert_refused(&wrong.ask(&mut world, &request), 403, None, "not the peer");
        }
    }
    assert_eq!(world.who(ended), [""; 0]);

    // Another node of the core may, and the CSeq of the refused requests has not counted.
    let mut node = Peer::client(2, "ann");
    let bye = node.within(&ok, "BYE").set("CSeq", "50 BYE");
    assert_eq!(node.ask(&mut world, &bye).status(), 200);
    assert_eq!(world.who(ended), ["ben"]);
}

#[test]
fn a_partner_acts_in_its_own_dialogs_from_any_of_its_addresses() {
    let sources = "sources = ['127.0.0.12', '127.0.2.1']";
    let mut world = Scene::default().without(B).without(C).partner(A, B, sources).start();
    let mut partner = CALL.partner("cf", B, A);
    let invite =
        super::partners::delivery(CALL, &mut partner, "sip:eve@b.example", "sip:g@b.example", "");
    let ok = partner.ask(&mut world, &invite);
    for (mut peer, cseq, status) in
        [(CALL.partner("cf", C, A), 8, 403), (outsider(1, "ann"), 9, 200)]
    {
        let bye = peer.within(&ok, "BYE").set("CSeq", format_args!("{cseq} BYE"));
        assert_eq!(peer.ask(&mut world, &bye).status(), status);
    }
}

#[test]
fn from_a_new_address_only_the_direct_client_s_own_password_reaches_its_dialog() {
    let (mut world, mut ann) = (scene().start(), outsider(1, "ann"));
    let ok = ask_as(&mut world, &mut ann, "ann", |ann| CALL.by_list(ann, &["ben"]));
    // Behind the same NAT, and with CSeq numbers beyond those of the call.
    let mut neighbour = outsider(1, "ann");
    neighbour.address.set_port(5070);
    (0..9).for_each(|_| drop(neighbour.register()));
    let bye = |peer: &mut Peer| peer.within(&ok, "BYE");
    assert_refused(&ask_as(&mut world, &mut neighbour, "cat", bye), 403, None, "password is wrong");
    assert_eq!(world.who(ended), [""; 0]);
    assert_eq!(ask_as(&mut world, &mut neighbour, "ann", bye).status(), 200);
    assert_eq!(world.who(ended), ["ben"]);
}

#[test]
fn only_the_address_that_sent_an_invite_cancels_it() {
    let (mut world, mut ann) = (Scene::default().user("ben", "answer = 'manual'").start(), ann());
    let (call, mut wrong) = (CALL.by_list(&mut ann, &["ben"]), outsider(1, "ann"));
    ann.send(&mut world, &call);
    assert_refused(&wrong.ask(&mut world, &call.cancel()), 403, None, "came another way");
    assert!(ann.outcome(&mut world, &call).is_none());
    assert_eq!(ann.ask(&mut world, &call.cancel()).status(), 200);
    assert_eq!(ann.outcome(&mut world, &call).unwrap().status(), 487);
}

#[test]
fn group_ids_and_session_identities_are_random_and_admit_no_stranger() {
    let (mut world, mut ann, mut dan) = (Scene::default().start(), ann(), Peer::client(2, "dan"));
    let mut names = Vec::new();
    for _ in 0..8 {
        let call = CALL.by_list(&mut ann, &["ben"]);
        let ok = ann.ask(&mut world, &call);
        let session = ok.addresses("Contact").next().unwrap().uri();
        let join = CALL.request(&mut dan, session.as_str(), "", "");
        let watch = dan.request("SUBSCRIBE", &session).header("Event", "conference");
        assert_eq!([join, watch].map(|it| dan.ask(&mut world, &it).status()), [403, 403]);
        names.extend([CALL.group(&ok), session.to_string()]);
        CALL.finish(&mut world, &mut ann, &ok);
    }
    // A counter or a clock would keep most of the 16 characters from one name to the next.
    let random = |name: &String| name.split('@').next().unwrap().bytes().rev().take(16).collect();
    let names: Vec<Vec<u8>> = names.iter().map(random).collect();
    for place in 0..16 {
        assert!(BTreeSet::from_iter(names.iter().map(|name| name[place])).len() > 6, "{names:?}");
    }
}

#[test]
fn a_made_up_identity_of_a_partner_s_session_leads_nowhere() {
    let (mut world, mut ben) = (Scene::default().without(B).servers(), Peer::client(1, "ben"));
    let (mut partner, register) = (CALL.partner("cf", B, A), ben.register());
    ben.ask(&mut world, &register);
    let invite =
        super::partners::delivery(CALL, &mut partner, "sip:eve@b.example", "sip:g@b.example", "");
    partner.send(&mut world, &invite.set("Contact", "<sip:focus@node-3.carrier.example>;isfocus"));
    let given = ben.expect(&mut world, "INVITE").addresses("Contact").next().unwrap().uri();
    let seal = given.user().split_once('.').unwrap().1.to_owned();

    let name = encode(format!("\0{B} sip:victim@{BYSTANDER}"));
    for user in [format!("remote-{name}"), format!("remote-{name}.{seal}")] {
        let rejoin = CALL.request(&mut ben, &format!("sip:{user}@127.0.0.11"), "", "");
        assert_refused(&ben.ask(&mut world, &rejoin), 404, None, "no service identity");
    }
    let rejoin = CALL.request(&mut ben, given.as_str(), "", "");
    ben.send(&mut world, &rejoin);
    assert_eq!(
        partner.expect(&mut world, "INVITE").uri().as_str(),
        "sip:focus@node-3.carrier.example"
    );
}
