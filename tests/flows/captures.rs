//! Messages of real S-CSCFs and of RFC 4475, replayed on the fake network.

use std::{net::SocketAddr, path::Path};

use muster_bodies::McId;
use muster_sip::{Message, Response};
use muster_tests::{A, Packet, Scene, World, address_of};

use crate::{literal::*, steps::*};

const CORE: &str = "127.0.1.2:5060";

/// System A with these further users, and ann logged on.
fn start(users: &[&str]) -> World {
    let users: String = users.iter().map(|id| format!("[[user]]\nid = '{id}'\n")).collect();
    let file = format!("[system.psi]\nmcptt_pf = 'sip:mcptt@ims.example.org'\n{users}");
    let mut world = Scene::default().config(A, &file).servers();
    world.log_on("ann", "ann");
    world
}

/// Sends a file from the core, with the addresses in its head rewritten.
fn replay(world: &mut World, folder: &Path, file: &str) -> Response {
    let text = std::fs::read_to_string(folder.join(file)).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    let senders = ["127.0.0.1:46060", "127.0.0.1:5071", "198.51.100.9:5052", "sprout:5054"];
    let head = senders.iter().fold(head.to_owned(), |head, old| head.replace(old, CORE));
    let head = head.replace("127.0.0.1:5060", &address_of(A).to_string());
    let head = head.replace("/TCP", "/UDP").replace(";transport=tcp", "");
    let core: SocketAddr = CORE.parse().unwrap();
    world.send(core, address_of(A), format!("{head}\r\n\r\n{body}"));
    let answers = world.receive(core).into_iter().filter_map(|packet| match packet.sip()? {
        Message::Response(response) if response.status() >= 200 => Some(response),
        _ => None,
    });
    answers.last().expect(file)
}

/// The first line of what the core gets when ann writes to `user`.
fn way_to(world: &mut World, user: &str) -> Option<String> {
    let to = muster_client::Addressees::List(vec![user.parse::<McId>().unwrap()]);
    send_text(world, "ann", &to, "hello");
    let message = world.receive(CORE.parse().unwrap()).iter().find_map(Packet::sip)?;
    Some(message.start_line().into())
}

#[test]
fn every_captured_register_binds_its_user() {
    let Some(folder) = shared("field-messages") else { return };
    for (file, user) in [
        ("kamailio-scscf/register-include-request.sip", "sip:alice@ims.example.org"),
        ("kamailio-scscf/register-service-info.sip", "sip:bob@ims.example.org"),
        ("kamailio-scscf/register-include-response.sip", "sip:carol@ims.example.org"),
        ("kamailio-scscf/register-no-body.sip", "sip:dave@ims.example.org"),
        ("clearwater-scscf/third-party-register.sip", "sip:6505550169@example.com"),
        ("sipp-alishir/register-token.sip", "sip:mcptt_c1@127.0.1.2:5060"),
    ] {
        let mut world = start(&[user]);
        assert_eq!(replay(&mut world, &folder, file).status(), 200, "{file}");
        assert_eq!(way_to(&mut world, user), Some(format!("MESSAGE {user} SIP/2.0")), "{file}");
        world.outlast_what_is_stored();
        world.assert_nothing_is_left();
    }
}

#[test]
fn kamailio_refreshes_and_deregisters_under_new_call_ids() {
    let Some(folder) = shared("field-messages/kamailio-scscf") else { return };
    let alice = "sip:alice@ims.example.org";
    let mut world = start(&[alice]);
    for file in ["register-include-request.sip", "register-refresh-no-token.sip"] {
        assert_eq!(replay(&mut world, &folder, file).expires(), Some(720));
        world.advance(seconds(700));
    }
    let refusal = replay(&mut world, &folder, "invite-via-isc.sip");
    assert_refused(&refusal, 403, None, "INVITE of type 'private'");
    assert_eq!(replay(&mut world, &folder, "deregister.sip").status(), 200);
    assert_eq!(way_to(&mut world, alice), None);
    world.outlast_what_is_stored();
    world.assert_nothing_is_left();
}

#[test]
fn captured_invites_to_other_services_are_told_so() {
    let Some(folder) = shared("field-messages") else { return };
    let mut world = start(&[]);
    for file in ["clearwater-scscf/invite-odi.sip", "sipp-alishir/invite-group.sip"] {
        assert_refused(&replay(&mut world, &folder, file), 404, None, "is no service identity");
    }
    world.assert_nothing_is_left();
}

#[test]
fn the_torture_messages_for_an_application_get_their_status() {
    let Some(folder) = shared("sip-messages/rfc4475") else { return };
    let mut world = start(&["sip:watson@example.com", "sip:user@example.com"]);
    for (file, status) in [("invut", 415), ("sdp01", 406), ("unksm2", 400), ("zeromf", 200)] {
        assert_eq!(replay(&mut world, &folder, &format!("{file}.dat")).status(), status, "{file}");
    }
    for (file, contact) in [
        ("cparam01.dat", "<sip:+19725552222@gw1.example.net>;"),
        ("cparam02.dat", "<sip:+19725552222@gw1.example.net;unknownparam>;"),
        ("regescrt.dat", "<sip:user@example.com?Route="),
    ] {
        let ok = replay(&mut world, &folder, file);
        assert!(ok.all("Contact").any(|bound| bound.starts_with(contact)), "{file}");
    }
    world.assert_nothing_is_left();
}
