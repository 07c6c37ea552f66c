//! TLS to the database, moving a store into it, and reloading one node after the other.

use std::{fs, os::unix::fs::PermissionsExt};

use tempfile::TempDir;

use super::*;
use crate::{
    assert_has,
    process::{free_ports, own_address},
    transports::pki::{Authority, text},
};

fn run(site: &Site, arguments: &[&str]) -> (Option<i32>, String) {
    let mut command = muster();
    command.args(arguments).arg("--config").arg(site.folder.path().join("muster.toml"));
    let mut process = Process::start("muster", &mut command);
    (process.wait_for_exit().code(), process.stdout() + &process.stderr())
}

fn edit(site: &Site, old: &str, new: &str) {
    let file = site.folder.path().join("muster.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap().replacen(old, new, 1)).unwrap();
}

#[test]
fn the_database_is_reached_by_tls_and_only_if_it_proves_its_name() {
    let (authority, folder, address) =
        (Authority::new(), TempDir::new().unwrap(), free_ports(own_address()));
    let (host, port) = (address.ip().to_string(), address.port().to_string());
    let identity = authority.issue(&[&host]);
    for (from, name) in [(identity.chain, "chain.pem"), (identity.key, "key.pem")] {
        fs::copy(from, folder.path().join(name)).unwrap();
        fs::set_permissions(folder.path().join(name), PermissionsExt::from_mode(0o600)).unwrap();
    }
    fs::write(folder.path().join("hba"), "hostssl all all all trust\n").unwrap();
    let hba = format!("--hba_file={}/hba", text(folder.path()));
    let tls = ["--ssl=on", "--ssl_cert_file=../chain.pem", "--ssl_key_file=../key.pem", &hba];
    let _database = Database::start_in(folder, &[&["-h", &host, "-p", &port][..], &tls].concat());

    let (ours, other) = (format!("?sslrootcert={}", text(&authority.file())), Authority::new());
    let mut node = Site::new("a.example")
        .start(&format!("store.url = 'postgres://muster:hush@{address}/postgres{ours}'"));
    node.expect(201, "PUT", "/users/sip:kim@a.example", serde_json::json!({}));
    node.process.kill();
    assert!(!node.process.stderr().contains("hush"));

    let (theirs, by_name) =
        (format!("?sslrootcert={}", text(&other.file())), format!("{ours}&hostaddr={host}"));
    for (place, query, cause) in [
        (&*host, &*theirs, "UnknownIssuer"),
        ("db.example", &by_name, "not valid for name"),
        (&host, "", "no encryption"),
        (&host, "?sslmode=always", "sslmode is"),
    ] {
        let url = format!("postgres://muster:hush@{place}:{port}/postgres{query}");
        edit(&node.site, "store.url = ", &format!("store.url = '{url}'\n# "));
        let (status, said) = run(&node.site, &["serve"]);
        assert_has(&said, cause);
        assert!(status == Some(1) && !said.contains("hush"), "{said}");
    }
}

#[test]
fn a_message_that_sqlite_owes_is_delivered_from_postgresql_after_a_copy() {
    let database = Database::start();
    let mut single = Site::new("a.example").start("store.url = 'sqlite:old.db'");
    succeeds(client("ann@a.example", single.site.sip, &["send ben@a.example Owed"]));
    let old = single.site.folder.path().join("old.db");
    let copy = |site: &Site| run(site, &["store", "copy", text(&old)]);
    assert_has(&copy(&single.site).1, "store.url is no postgres:// URL");
    edit(&single.site, "sqlite:old.db", &database.url());
    assert_has(&copy(&single.site).1, "another Muster is using it");

    single.process.kill();
    let (status, said) = copy(&single.site);
    assert_eq!((status, said.contains(" 1 contents\n")), (Some(0), true), "{said}");
    assert_has(&copy(&single.site).1, "it is not empty");
    let [node] = nodes([Site::new("a.example")], &database, "");
    succeeds(client("ben@a.example", node.site.sip, &["wait message text=Owed"]));
    assert_eq!(node.rows("/messages", &["sender"]), ["ann"]);
}

#[test]
fn a_node_that_gains_a_user_by_a_reload_learns_that_they_have_registered_elsewhere() {
    let database = Database::start();
    let mut nodes = nodes(["a.example"; 2].map(Site::new), &database, "");
    let reload = |node: &mut System| {
        edit(&node.site, "[[user]]", "[[user]]\nid = 'sip:kim@a.example'\n[[user]]");
        node.process.signal("HUP");
        node.process.wait_for("reloaded");
    };
    reload(&mut nodes[0]);
    let _kim = nodes[0].radio("kim", &[]);
    eventually("the log is read", || database.query("SELECT min(applied) > 0 FROM nodes") == "t");
    reload(&mut nodes[1]);
    nodes[1].await_rows("/bindings", &["user"], &["kim"]);
}
