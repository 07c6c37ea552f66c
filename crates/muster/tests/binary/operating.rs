//! `muster init`, SIGHUP, help and completions, and the systemd unit.

use std::{
    fs,
    process::{Command, Output},
};

use tempfile::TempDir;

use crate::{
    assert_has, muster,
    process::{Process, free_ports, own_address},
    workspace,
};

#[track_caller]
fn printed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success() && stderr.is_empty(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[test]
fn init_writes_a_file_that_is_valid_with_its_examples_too_and_overwrites_none() {
    let folder = TempDir::new().unwrap();
    let (path, run) = (folder.path().join("muster.toml"), |arguments: &[&str]| {
        let mut command = muster();
        command.args(arguments).current_dir(&folder);
        command
    });
    printed(&mut run(&["init", "--domain", "fire.example"]));
    let check = || printed(&mut run(&["check", "--config", "muster.toml"]));
    assert_has(&check(), "fire.example on udp:127.0.0.1:5060 and tcp:127.0.0.1:5060, with 2 users");

    let text = fs::read_to_string(&path).unwrap();
    let uncommented = text.lines().map(|line| match line.strip_prefix("# ") {
        Some(example) if example.starts_with('[') || example.contains(" = ") => example,
        _ => line,
    });
    fs::write(&path, Vec::from_iter(uncommented).join("\n")).unwrap();
    fs::write(folder.path().join("users.csv"), "id\ncat@fire.example").unwrap();
    let areas = r#"{"type": "FeatureCollection", "features": []}"#;
    fs::write(folder.path().join("areas.geojson"), areas).unwrap();
    let again = run(&["init"]).output().unwrap();
    assert!(!again.status.success());
    assert_has(&String::from_utf8_lossy(&again.stderr), "muster.toml exists already");
    assert_has(&check(), "with 3 users and 1 partner");
    assert!(!run(&["init", "-", "--domain", "a\"b"]).output().unwrap().status.success());
}

#[test]
fn sighup_changes_a_running_call_and_a_bad_file_changes_nothing() {
    let (ip, folder) = (own_address(), TempDir::new().unwrap());
    let (address, path) = (free_ports(ip), folder.path().join("muster.toml"));
    let write = |domain: &str, more: &str, users: &str| {
        let text = format!(
            "system.domain = '{domain}'\nsip.listen = ['udp:{address}', 'tcp:{address}']\n\
             sip.trusted = ['{ip}']\nadmin.listen = '{ip}:0'\nfiles.users = 'users.csv'\n{more}"
        );
        fs::write(&path, text).unwrap();
        let users = format!("id;role\nann@a.example\nben@a.example;medic\n{users}");
        fs::write(folder.path().join("users.csv"), users).unwrap();
    };
    write("a.example", "", "cat@a.example;officer");
    let mut server = Process::start("muster", muster().args(["serve", "--config"]).arg(&path));
    server.wait_for("serving");
    let client = |name: &str, commands: &[&str]| {
        let mut command = muster();
        command.args(["client", &format!("{name}@a.example"), "--timeout=5m"]);
        command.args([format!("--server={address}"), format!("--bind={ip}")]);
        command.args(commands.iter().map(|line| format!("--command={line}")));
        let mut client = Process::start(name, &mut command);
        client.wait_for("registered");
        client
    };
    let mut ben = client("ben", &["wait joined", "wait ended"]);
    let mut cat = client("cat", &["wait joined", "wait ended"]);
    let _ann = client("ann", &["call role=medic", "wait ended"]);
    ben.wait_for("joined");

    write("a.example", "", "cat@a.example;medic\ncat@a.example;medic");
    server.signal("HUP");
    assert_has(&server.wait_for("is defined twice"), "users.csv: line 5: ");
    write("other.example", "", "cat@a.example;medic");
    server.signal("HUP");
    server.wait_for("system.domain has changed, which needs a restart");
    assert!(!cat.stdout().contains("invited"));

    write("a.example", "floor.queue_depth = 1", "cat@a.example;medic\ndan@a.example");
    server.signal("HUP");
    assert_has(&server.wait_for("reloaded a.example"), "added=1 changed=1 removed=0");
    assert_has(&server.wait_for("these changes need a restart"), "floor.queue_depth");
    cat.wait_for("joined");
    assert!(!ben.stdout().contains("ended"));
}

#[test]
fn every_command_has_help_with_examples_and_is_completed() {
    assert_eq!(
        printed(muster().arg("--version")),
        format!("muster {}\n", env!("CARGO_PKG_VERSION"))
    );
    let help = printed(muster().arg("--help"));
    let listed = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|it| !it.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
    assert!(names.contains(&"serve") && help.contains("Examples:"));

    let script = printed(muster().args(["completions", "bash"]))
        + "\nCOMP_WORDS=(muster ''); COMP_CWORD=1; _muster muster '' muster; echo \"${COMPREPLY[@]}\"";
    let completed = printed(Command::new("bash").args(["-c", &script]));
    for name in names {
        assert_has(&printed(muster().args([name, "--help"])), &format!("  muster {name}"));
        assert!(completed.split_whitespace().any(|word| word == name), "{name}: {completed}");
    }
    for shell in ["zsh", "fish"] {
        assert_has(&printed(muster().args(["completions", shell])), "serve");
    }
}

#[test]
fn systemd_finds_no_fault_in_the_unit() {
    let folder = TempDir::new().unwrap();
    let (unit, path) =
        (workspace("packaging/muster.service"), folder.path().join("muster.service"));
    let unit = fs::read_to_string(unit).unwrap();
    fs::write(&path, unit.replace("/usr/local/bin/muster", env!("CARGO_BIN_EXE_muster"))).unwrap();
    assert_eq!(printed(Command::new("systemd-analyze").arg("verify").arg(path)), "");
}
