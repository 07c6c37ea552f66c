//! `muster load` against real servers.

use std::{fs, net::SocketAddr};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    assert_has, muster,
    process::{Process, free_ports, own_address},
};

/// Two partners that have the users of three teams of four.
struct Systems {
    addresses: [SocketAddr; 2],
    _servers: [Process; 2],
    _folder: TempDir,
}

impl Systems {
    /// `edit` changes the partner's users.
    fn start(edit: fn(String) -> String) -> Self {
        let (ip, folder) = (own_address(), TempDir::new().unwrap());
        let addresses = [free_ports(ip), free_ports(ip)];
        let servers = [(0, "a", "b"), (1, "b", "a")].map(|(index, own, other)| {
            let domain = format!("{own}.example");
            let mut printer = load(addresses, &["--print-users", &domain]);
            assert!(printer.wait_for_exit().success());
            let users = if index == 1 { edit(printer.stdout()) } else { printer.stdout() };
            let (address, route) = (addresses[index], addresses[1 - index]);
            let text = format!(
                "system.domain = '{domain}'\nsip.listen = ['udp:{address}', 'tcp:{address}']\n\
                 sip.trusted = ['{ip}']\nadmin.listen = '{ip}:0'\n\
                 partner = [{{ domain = '{other}.example', route = 'sip:{route}' }}]\n{users}"
            );
            let path = folder.path().join(format!("{own}.toml"));
            fs::write(&path, text).unwrap();
            let mut server =
                Process::start(&domain, muster().args(["serve", "--config"]).arg(path));
            server.wait_for("serving");
            server
        });
        Self { addresses, _servers: servers, _folder: folder }
    }
}

fn load([server, partner]: [SocketAddr; 2], arguments: &[&str]) -> Process {
    let mut command = muster();
    command.args(["load", "--teams=3", "--members=4", "--duration=1s"]).args(arguments).args([
        format!("--server={server}"),
        format!("--partner=b.example={partner}"),
        format!("--bind={}", server.ip()),
    ]);
    Process::start("muster load", &mut command)
}

#[test]
fn every_kind_of_work_is_counted_to_its_end_across_two_systems() {
    let systems = Systems::start(|users| users);
    let rates = ["--messages=7", "--calls=2", "--emergency-calls=1", "--reports=20", "--json"];
    let mut run = load(systems.addresses, &rates);
    assert!(run.wait_for_exit().success());
    let result: Value = serde_json::from_str(&run.stdout()).unwrap();
    for (kind, count, legs) in
        [("messages", 7, 28), ("calls", 2, 8), ("emergency_calls", 1, 4), ("reports", 20, 0)]
    {
        let counts = ["started", "completed", "legs", "refused"].map(|key| &result[kind][key]);
        assert_eq!(json!(counts), json!([count, count, legs, {}]), "{kind}");
        assert!(result[kind]["milliseconds"]["median"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn every_member_hears_every_packet_of_a_burst() {
    let systems = Systems::start(|users| users);
    let mut run = load(systems.addresses, &["--calls=1", "--hold=3s", "--talk", "--json"]);
    assert!(run.wait_for_exit().success());
    let result: Value = serde_json::from_str(&run.stdout()).unwrap();
    let bursts = result["floor_requests"]["completed"].as_u64().unwrap();
    assert!(bursts > 0);
    assert_eq!(result["speech_packets"]["heard"], bursts * 50 * 4);
}

#[test]
fn refusals_fail_the_run_and_are_explained() {
    let systems = Systems::start(|users| users);
    let mut run = load(systems.addresses, &["--messages=2", "--text-bytes=60000"]);
    assert_eq!(run.wait_for_exit().code(), Some(1));
    assert_has(&run.stdout(), "2 refused, the first with 403");
}

#[test]
fn a_server_without_the_users_is_told_apart_from_a_slow_one() {
    let systems = Systems::start(|_| String::new());
    let mut run = load(systems.addresses, &["--messages=1"]);
    assert_eq!(run.wait_for_exit().code(), Some(1));
    assert_has(&run.stderr(), "have the users of --print-users");
}
