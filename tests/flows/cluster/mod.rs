//! System A as several nodes. Its partner B knows only the first, as a dispatcher might have it.

mod failure;
mod handover;
mod users;

use std::net::SocketAddr;

use crate::short_data::post::*;

const ONE: &str = "node one";
const TWO: &str = "node two";
const THREE: &str = "node three";

fn address(node: &str) -> SocketAddr {
    let host = [(ONE, 11), (TWO, 21), (THREE, 22)].into_iter().find(|it| it.0 == node).unwrap().1;
    ([127, 0, 0, host], 5060).into()
}

fn start_node(world: &mut World, scene: &Scene, node: &str) {
    world.start_node(node, &scene.file(A).replace("127.0.0.11:5060", &address(node).to_string()));
}

/// Three nodes and B. Ann and cat are at the second node, ben and dan at the first.
fn start(scene: &Scene) -> World {
    let scene =
        scene.clone().without(A).partner(B, A, "sources = ['127.0.0.8/30', '127.0.0.20/30']");
    let mut world = scene.servers();
    [ONE, TWO, THREE].into_iter().for_each(|node| start_node(&mut world, &scene, node));
    for (name, node) in [("ann", TWO), ("ben", ONE), ("cat", TWO), ("dan", ONE)] {
        log_on_at(&mut world, name, name, node);
    }
    ["eve", "fay", "gus"].into_iter().for_each(|name| world.log_on(name, name));
    ["ann", "ben", "dan", "eve", "fay"].into_iter().for_each(|name| world.move_to(name, HARBOUR));
    ["cat", "gus"].into_iter().for_each(|name| world.move_to(name, TOWN));
    world.take_record();
    world
}

fn log_on_at(world: &mut World, name: &str, user: &str, node: &str) {
    world.start_client(name, user, |settings| settings.server = address(node));
    assert_eq!(world.request(name, |client, now| client.register(now, &[])).status, 200);
}

fn clients(world: &mut World, node: &str, user: &str) -> usize {
    world.engine(node, |engine, _| {
        engine.directory().user(&id(user)).map_or(0, |it| it.bindings().len())
    })
}
