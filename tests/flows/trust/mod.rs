//! Who is believed. In each test the wrong party tries, and is refused.

mod dialogs;
mod direct;
mod issuer;
mod partners;
mod publishing;
mod tokens;

use std::net::SocketAddr;

use muster_tests::{Peer, World};

/// Somebody who has asked for nothing.
const BYSTANDER: &str = "127.0.3.1:5060";

/// A peer at an address that is neither trusted nor a partner's.
fn outsider(host: u8, user: &str) -> Peer {
    let mut peer = Peer::client(host, user);
    peer.address = ([127, 0, 2, host], 5060).into();
    peer
}

#[track_caller]
fn assert_bystander_is_left_alone(world: &mut World) {
    let bystander: SocketAddr = BYSTANDER.parse().unwrap();
    let mut sent = world.take_record().into_iter().filter(|it| it.to.ip() == bystander.ip());
    assert_eq!(sent.next().map(|packet| packet.text()), None);
}
