//! `muster serve` as an operator sees it.

use std::{
    fs,
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream, UdpSocket},
};

use tempfile::NamedTempFile;

use crate::{
    assert_has,
    lab::{Lab, MCPTT, NO_PARTNER},
    muster,
    process::{PATIENCE, Process, free_ports, own_address},
};

#[test]
fn healthz_is_200_once_the_server_listens() {
    let lab = Lab::start(MCPTT, &[]);
    let health = get(lab.admin, "/healthz");
    assert!(health.starts_with("HTTP/1.1 200 ") && health.ends_with("\r\n\r\nok\n"), "{health}");
    TcpStream::connect(lab.sip).unwrap();
    assert!(get(lab.admin, "/no-such-page").starts_with("HTTP/1.1 404 "));
}

#[test]
fn the_log_is_on_standard_error_and_carries_call_id_and_group_id() {
    let lab = Lab::start(MCPTT, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-call", &[]);
    lab.run("ann", "call-by-criteria", &["-cid_str", "the-call"]);
    ben.finish();
    let ben = lab.listen("ben", "take-message", &[]);
    let sent = lab.run("ann", "message-by-criteria", &["-cid_str", "the-message"]);
    ben.finish();

    let call = lab.wait_for_log("MCPTT call");
    assert_has(&call, r#"group=sip:incident-1@a.example call_id="the-call""#);
    assert_has(&lab.wait_for_log("released"), "group=sip:incident-1@a.example");
    let group = sent.trim().rsplit(' ').next().unwrap();
    assert_has(&lab.wait_for_log("short data"), &format!(r#"group={group} call_id="the-message""#));
    assert_eq!(lab.server.borrow().stdout(), "");
}

#[test]
fn a_refusal_is_logged_once_with_its_call_id_and_cause() {
    let lab = Lab::start(MCPTT, &[]);
    let options = ["-cid_str", "the-report", "-default_behaviors", "abortunexp"];
    let mut ann = lab.begin("ann", "report-location", &options);
    assert_eq!(ann.wait_for_exit().code(), Some(1));
    assert_has(&lab.wait_for_log("the-report"), "sip:ann@a.example is not registered");
    assert_eq!(lab.server.borrow().stderr().matches("the-report").count(), 1);
}

#[test]
fn ctrl_c_ends_the_server_like_sigterm() {
    let lab = Lab::start(MCPTT, &[]);
    let mut server = lab.server.borrow_mut();
    server.signal("INT");
    assert_eq!(server.wait_for_exit().code(), Some(0));
    assert_has(&server.stderr(), "shutting down");
}

#[test]
fn a_port_in_use_is_named_in_the_only_line_of_output() {
    let ip = own_address();
    let [udp, tcp, sip, admin] = [(); 4].map(|()| free_ports(ip));
    let _held = (UdpSocket::bind(udp).unwrap(), TcpListener::bind(tcp).unwrap());
    for (sip, admin, culprit) in [
        (udp, admin, format!("udp:{udp}")),
        (tcp, admin, format!("tcp:{tcp}")),
        (sip, tcp, format!("{tcp} (admin.listen)")),
    ] {
        let file = NamedTempFile::new().unwrap();
        let text = format!(
            "system.domain = 'a.example'\nsip.listen = ['udp:{sip}', 'tcp:{sip}']\nadmin.listen = '{admin}'"
        );
        fs::write(&file, text).unwrap();
        let mut server =
            Process::start("muster", muster().args(["serve", "--config"]).arg(file.path()));
        assert_eq!(server.wait_for_exit().code(), Some(1));
        let expected = format!("muster: cannot listen on {culprit}: Address already in use");
        let said = server.stderr();
        assert!(said.starts_with(&expected) && said.lines().count() == 1, "{said}");
    }
}

pub(crate) fn get(server: SocketAddr, path: &str) -> String {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: {server}\r\nConnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}
