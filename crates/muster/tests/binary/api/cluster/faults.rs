//! Two nodes, the dispatcher and a partner under load, while one of them or the database fails.

use std::fs;

use serde_json::Value;

use super::*;
use crate::{assert_has, kamailio, process::free_ports, serve::get, workspace};

const CAST: [&str; 2] = ["--teams=4", "--members=4"];

/// Its parts end in this order.
struct Lab {
    nodes: [System; 2],
    partner: System,
    dispatcher: Process,
    entry: SocketAddr,
    database: Database,
}

/// A call that runs on one node, with a member in each system.
struct Call {
    node: usize,
    parties: [Process; 3],
}

impl Lab {
    fn start() -> Self {
        let (database, sites) = (Database::start(), ["a.example"; 2].map(Site::new));
        let entry = free_ports([127, 0, 0, 1].into());
        let mut partner = Site::new("b.example");
        partner.sip.set_port(entry.port());
        let list = partner.folder.path().join("dispatcher.list");
        fs::write(
            &list,
            sites.each_ref().map(|site| format!("1 sip:{0} 8\n2 sip:{0}\n", site.sip)).concat(),
        )
        .unwrap();

        let mut command = kamailio(&workspace("sip-profiles/cluster/kamailio.cfg"));
        command.args(["-l", &format!("udp:{entry}"), "-l", &format!("tcp:{entry}")]);
        command.args([
            format!("--substdef=!NODES!{}!g", list.display()),
            format!("--substdef=!OWN_ADDRESS!{}!g", entry.ip()),
            format!("--substdef=!PARTNER_ADDRESS!{}!g", partner.sip.ip()),
            format!("--substdef=!SIP_PORT!{}!g", entry.port()),
        ]);

        let keys = |domain: &str, other: &str| {
            let mut printer = load(entry, partner.sip, &["--print-users", domain]);
            printer.wait_for_exit();
            format!("[[partner]]\ndomain = '{other}'\nroute = 'sip:{entry}'\n{}", printer.stdout())
        };
        let (ours, theirs) = (keys("a.example", "b.example"), keys("b.example", "a.example"));
        let nodes = nodes(sites, &database, &format!("sip.core = 'sip:{entry}'\n{ours}"));
        let mut dispatcher = Process::start("kamailio", &mut command);
        dispatcher.wait_for("dispatcher is up");
        Self { nodes, partner: partner.start(&theirs), dispatcher, entry, database }
    }

    /// Messages and reports that go on for a while, once some have been accepted.
    fn load(&self, seconds: u32) -> Process {
        let work = ["--messages=20", "--reports=20", "--json", &format!("--duration={seconds}s")];
        let load = load(self.entry, self.partner.site.sip, &work);
        eventually("messages flow", || {
            self.database.query("SELECT count(*) > 10 FROM messages") == "t"
        });
        load
    }

    /// Ann calls ben and the partner's dan. Before that she writes to dan, who is offline.
    fn call(&self, end: &str) -> Call {
        let ben = client("ben@a.example", self.entry, &["wait joined", end]);
        let theirs = client("dan@b.example", self.partner.site.sip, &["wait joined", end]);
        let calls = ["send dan@a.example Owed", "call ben@a.example,dan@b.example", end];
        let parties = [client("ann@a.example", self.entry, &calls), ben, theirs];
        eventually("the call is stored", || {
            self.database.query("SELECT count(*) FROM dialogs") == "3"
        });
        let runs_it = |node: &System| node.process.stderr().contains("MCPTT call");
        Call { node: self.nodes.iter().position(runs_it).unwrap(), parties }
    }

    /// New work succeeds, and dan gets what he is owed.
    fn assert_service(&self) {
        let dan = client("dan@a.example", self.entry, &["wait message text=Owed", "wait joined"]);
        succeeds(client(
            "cat@a.example",
            self.entry,
            &["send ben@a.example Hi", "call dan@a.example", "sleep 1s"],
        ));
        succeeds(dan);
    }
}

fn load(entry: SocketAddr, partner: SocketAddr, arguments: &[&str]) -> Process {
    let mut command = muster();
    command.args(["load", "--bind=127.0.0.1", &format!("--server={entry}")]).args(CAST);
    Process::start(
        "muster load",
        command.arg(format!("--partner=b.example={partner}")).args(arguments),
    )
}

/// Every message was either refused or reached all its recipients. Returns how many were refused.
#[track_caller]
fn assert_nothing_is_lost(mut load: Process) -> u64 {
    load.wait_for("the work is over");
    load.wait_for_exit();
    let messages = &serde_json::from_str::<Value>(&load.stdout()).unwrap()["messages"];
    let refused = messages["refused"].as_object().unwrap().values().flat_map(Value::as_u64).sum();
    let [started, completed] =
        ["started", "completed"].map(|count| messages[count].as_u64().unwrap());
    assert!(completed + refused == started && completed > 20, "{messages}");
    refused
}

const FAILED: &str = "wait ended 'reason=the server node failed'";

#[test]
fn a_node_is_killed() {
    let mut lab = Lab::start();
    let (call, load) = (lab.call(FAILED), lab.load(8));
    let mut second = client("ann@a.example", lab.entry, &["sleep 1h"]);
    lab.nodes[call.node].process.kill();
    // The dispatcher still sends all that is ann's to that node.
    second.signal("TERM");
    second.wait_for("unregistered");
    call.parties.into_iter().for_each(|party| drop(succeeds(party)));
    lab.assert_service();
    assert_nothing_is_lost(load);
    lab.dispatcher.wait_for(&format!("{} is down", lab.nodes[call.node].site.sip));
    let survivor = &lab.nodes[1 - call.node];
    assert!(
        survivor
            .rows("/history/groups?kind=call", &["cause"])
            .contains(&"the server node failed".into())
    );
    lab.partner.await_rows("/partners", &["watches"], &["0"]);
}

#[test]
fn a_node_is_paused_and_then_acts_on_nothing_that_it_has_lost() {
    let mut lab = Lab::start();
    let (call, load) = (lab.call(FAILED), lab.load(8));
    lab.nodes[call.node].process.signal("STOP");
    let ended = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        call.parties.into_iter().for_each(|party| drop(succeeds(party)));
        lab.assert_service();
    }));
    // It still holds the message for dan, and would deliver it to this client.
    let mut dan = client("dan@a.example", lab.entry, &["wait message text=Fresh"]);
    let paused = &mut lab.nodes[call.node];
    paused.process.signal("CONT");
    ended.unwrap();
    paused.process.wait_for("starting afresh");
    paused.process.wait_until("a second start", |it| {
        (it.stderr().matches("serving ").count() == 2).then_some(())
    });
    await_nodes(&lab.nodes.each_ref());
    succeeds(client("ann@a.example", lab.nodes[call.node].site.sip, &["send dan@a.example Fresh"]));
    dan.wait_for("Fresh");
    assert!(!succeeds(dan).contains("Owed"));
    assert_nothing_is_lost(load);
    assert_eq!(lab.nodes[call.node].list("/groups"), [Value::Null; 0]);
}

#[test]
fn the_database_crashes_and_returns() {
    let mut lab = Lab::start();
    let released = "wait ended 'reason=released by the operator'";
    let (call, load) = (lab.call(released), lab.load(10));
    let cat = client("cat@b.example", lab.partner.site.sip, &["wait joined"]);
    let mut mine = client("cat@a.example", lab.entry, &["wait message text=Never --timeout 1h"]);
    lab.database.crash();
    for node in &lab.nodes {
        eventually("a node says so", || {
            get(node.site.admin, "/healthz").contains("messages are refused")
        });
    }
    succeeds(client("cat@a.example", lab.entry, &["call org=army,system=b.example", "sleep 1s"]));
    succeeds(cat);
    let mut refused = client("cat@a.example", lab.entry, &["send ben@a.example Never"]);
    assert_eq!(refused.wait_for_exit().code(), Some(3));
    assert_has(&refused.stderr(), "the store is failing");
    mine.signal("TERM");

    lab.database.start_again();
    for node in &lab.nodes {
        eventually("a node recovers", || get(node.site.admin, "/healthz").ends_with("ok\n"));
    }
    lab.assert_service();
    assert!(assert_nothing_is_lost(load) > 0);
    let other = &lab.nodes[1 - call.node];
    let group = other.list("/groups")[0]["id"].as_str().unwrap().to_owned();
    other.expect(204, "DELETE", &format!("/groups/{group}"), Value::Null);
    call.parties.into_iter().for_each(|party| drop(succeeds(party)));
    assert!(lab.nodes.iter().all(|node| !node.process.stderr().contains("taking over")));
}

#[test]
fn a_node_drains_until_its_call_is_over() {
    let mut lab = Lab::start();
    let (call, load) = (lab.call("wait ended 'reason=released by the operator'"), lab.load(6));
    let draining = &mut lab.nodes[call.node];
    draining.process.signal("USR1");
    lab.dispatcher.wait_for(&format!("{} is down", draining.site.sip));
    assert_has(&get(draining.site.admin, "/healthz"), "draining");
    assert_eq!(assert_nothing_is_lost(load), 0);

    let other = &lab.nodes[1 - call.node];
    let group = other.list("/groups")[0]["id"].as_str().unwrap().to_owned();
    other.expect(204, "DELETE", &format!("/groups/{group}"), Value::Null);
    call.parties.into_iter().for_each(|party| drop(succeeds(party)));
    assert_eq!(lab.nodes[call.node].process.wait_for_exit().code(), Some(0));
    lab.nodes[1 - call.node].process.wait_for("taking over from a node that left");
    lab.assert_service();
}
