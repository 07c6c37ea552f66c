//! `--log-format json`.

use std::fs;

use serde_json::Value;
use tempfile::NamedTempFile;

use super::text;
use crate::{
    assert_has, muster, phone,
    process::{Process, free_ports, own_address},
};

#[test]
fn every_line_is_an_object_and_a_peers_text_stays_a_value() {
    const CALL_ID: &str = r#"a","level":"\ERROR"#;
    let ip = own_address();
    let [sip, admin, peer] = [(); 3].map(|()| free_ports(ip));
    let file = NamedTempFile::new().unwrap();
    let lines = format!(
        "system.domain = 'a.example'\nsip.listen = ['udp:{sip}']\nadmin.listen = '{admin}'"
    );
    fs::write(&file, lines).unwrap();
    let mut command = muster();
    command.args(["serve", "--log-format", "json", "--config"]).arg(file.path());
    let mut server = Process::start("muster", &mut command);
    server.wait_for("serving a.example");
    let request = format!(
        "MESSAGE sip:nobody@a.example SIP/2.0\r\nVia: SIP/2.0/UDP {peer};branch=z9hG4bK1\r\n\
         From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: {CALL_ID}\r\nCSeq: 1 MESSAGE\r\n\r\n"
    );
    let socket = phone::udp(peer);
    socket.send_to(request.as_bytes(), sip).unwrap();
    server.wait_for("call_id");
    server.signal("TERM");
    server.wait_for_exit();

    let log = server.stderr();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for line in &lines {
        assert!(line["timestamp"].is_string() && line["message"].is_string(), "{line}");
        assert_eq!(line["level"], "INFO");
    }
    assert!(lines.iter().any(|line| line["call_id"] == CALL_ID), "{log}");
    assert_eq!(lines.last().unwrap()["groups"], 0);
}

#[test]
fn a_failure_to_start_is_an_object_too() {
    let arguments = ["serve", "--config", "/no/such.toml"];
    let output = muster().args(arguments).env("MUSTER_LOG_FORMAT", "json").output().unwrap();
    let line: Value = serde_json::from_str(&text(&output.stderr)).unwrap();
    assert_eq!((output.status.code(), line["level"].as_str()), (Some(1), Some("ERROR")));
    assert_has(line["message"].as_str().unwrap(), "/no/such.toml");
}
