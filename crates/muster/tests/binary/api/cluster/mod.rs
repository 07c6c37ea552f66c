//! Nodes on Debian's PostgreSQL, behind the dispatcher of `sip-profiles/cluster` or by themselves.

#[allow(dead_code, reason = "the store's own tests use the rest")]
#[path = "../../../../../store/tests/store/database.rs"]
mod database;
mod faults;
mod operating;
mod whole;

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use super::{Site, System};
use crate::{
    muster,
    process::{PATIENCE, Process},
};
use database::Database;

/// A `muster client` that has registered, and goes on with `commands`.
fn client(user: &str, server: SocketAddr, commands: &[&str]) -> Process {
    let mut command = muster();
    command.args(["client", user, "--bind=127.0.0.1", &format!("--server={server}")]);
    command.args(commands.iter().flat_map(|line| ["-c", line])).env_remove("MUSTER_TOKEN");
    let mut client = Process::start(user, &mut command);
    client.wait_for("registered");
    client
}

#[track_caller]
fn succeeds(mut process: Process) -> String {
    assert_eq!(process.wait_for_exit().code(), Some(0));
    process.stdout()
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came about that {what}");
        thread::sleep(Duration::from_millis(50));
    }
}

/// Starts nodes, and waits until each knows all.
fn nodes<const N: usize>(sites: [Site; N], database: &Database, keys: &str) -> [System; N] {
    let nodes = sites.map(|site| site.start(&format!("store.url = '{}'\n{keys}", database.url())));
    await_nodes(&nodes.each_ref());
    nodes
}

fn await_nodes(nodes: &[&System]) {
    for node in nodes {
        eventually("a node knows the others", || {
            let states = node.get("/status")["nodes"].as_array().unwrap().clone();
            states.len() == nodes.len() && states.iter().all(|it| it["state"] == "serving")
        });
    }
}
