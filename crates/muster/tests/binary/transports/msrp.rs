//! MSRP over TLS, with OpenSSL as the initiator's end.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
};

use super::*;
use crate::{assert_has, phone, process::PATIENCE};

const SECURE: &str = "m=message 9 TCP/TLS/MSRP *\r\na=path:msrps://127.0.0.1:9/ann;tcp\r\n";

/// A server, and ben who takes every invitation.
fn start(ca: &Authority, own: &Identity, more: &str) -> (System, Process, Process) {
    let system = System::new("a.example");
    let server = system.start("udp", &(tls_keys(ca, own) + more));
    let ben = registered(system.client("ben", &[], &["wait message"]));
    (system, server, ben)
}

/// The final response to ann's offer of an SDS session.
fn offer(system: &System, stream: &str) -> String {
    let socket = phone::udp(([127, 0, 0, 1], 0).into());
    let address = socket.local_addr().unwrap();
    let (via, contact) = (format!("UDP {address}"), format!("Contact: <sip:ann@{address}>\r\n"));
    let body = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nc=IN IP4 127.0.0.1\r\n{stream}\r\n\
         --b\r\nContent-Type: application/vnd.3gpp.mcdata-info+xml\r\n\r\n\
         <mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'><mcdata-Params>\
         <request-type>adhoc-group-sds-session</request-type>\
         <anyExt><comn-participants-criteria>role=medic</comn-participants-criteria></anyExt>\
         </mcdata-Params></mcdatainfo>\r\n--b--\r\n"
    );
    let ask = |request: String| {
        socket.send_to(request.as_bytes(), system.sip).unwrap();
        let mut buffer = [0; 8192];
        loop {
            let length = socket.recv(&mut buffer).unwrap();
            if buffer.starts_with(b"SIP/2.0 ") && buffer[8] != b'1' {
                return String::from_utf8_lossy(&buffer[..length]).into_owned();
            }
        }
    };
    ask(request("REGISTER sip:a.example", &via, "ann", &contact, ""));
    let headers = contact
        + "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit\r\n\
           Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\";require;explicit\r\n\
           Content-Type: multipart/mixed;boundary=b\r\n";
    ask(request("INVITE sip:mcdata-pf@a.example", &via, "ann", &headers, &body))
}

fn attribute<'a>(response: &'a str, name: &str) -> &'a str {
    let value = response.lines().find_map(|line| line.strip_prefix(&format!("a={name}:")));
    value.unwrap_or_else(|| panic!("no {name} in {response}"))
}

/// The value of `a=fingerprint`, as OpenSSL works it out.
fn fingerprint(identity: &Identity, bits: u16) -> String {
    let hash = format!("-sha{bits}");
    let arguments = ["x509", "-noout", "-fingerprint", &hash, "-in", text(&identity.chain)];
    let output = Command::new("openssl").args(arguments).output().unwrap().stdout;
    format!("SHA-{bits} {}", str::from_utf8(&output).unwrap().split_once('=').unwrap().1.trim())
}

fn binding(path: &str) -> String {
    format!(
        "MSRP tx01 SEND\r\nTo-Path: {path}\r\nFrom-Path: msrps://127.0.0.1:9/ann;tcp\r\n\
         Message-ID: m001\r\nByte-Range: 1-0/0\r\n-------tx01$\r\n"
    )
}

/// The response that OpenSSL's client gets to its first SEND.
fn bind(path: &str, own: Option<&Identity>) -> String {
    let arguments = format!("s_client -connect {}", path.split('/').nth(2).unwrap());
    let (mut client, _input) = openssl(&arguments, own, &binding(path));
    client.wait_for("MSRP tx01 ")
}

#[test]
fn a_session_is_bound_only_over_tls_and_by_the_certificate_in_the_offer() {
    let (ca, stranger) = (Authority::new(), Authority::new());
    let (ours, anns) = (ca.issue(&["a.example"]), stranger.issue(&["any.example"]));
    let (system, _server, mut ben) = start(&ca, &ours, "");
    // Of two hash functions, only the stronger counts.
    let pins = [fingerprint(&ours, 1), fingerprint(&anns, 512).to_lowercase()];
    let pins = pins.map(|pin| format!("a=fingerprint:{pin}\r\n")).concat();
    let answer = offer(&system, &format!("{SECURE}{pins}"));
    assert_has(&answer, "m=message 2856 TCP/TLS/MSRP *\r\n");
    assert_eq!(attribute(&answer, "fingerprint"), fingerprint(&ours, 256));
    ben.wait_for("joined");

    let path = attribute(&answer, "path");
    let mut plain = TcpStream::connect((system.sip.ip(), 2855)).unwrap();
    plain.set_read_timeout(Some(PATIENCE)).unwrap();
    plain.write_all(binding(path).as_bytes()).unwrap();
    let refusal = BufReader::new(plain).lines().next().unwrap().unwrap();
    assert_eq!(refusal, "MSRP tx01 403 the session needs TLS");
    for wrong in [None, Some(&ours)] {
        assert_has(&bind(path, wrong), "403 the certificate is not the one in the SDP");
    }
    assert_has(&bind(path, Some(&anns)), "200 OK");
}

#[test]
fn the_server_speaks_only_to_a_passive_peer_with_the_right_fingerprint_or_name() {
    let (ca, stranger) = (Authority::new(), Authority::new());
    let (named, unknown) = (ca.issue(&["ann.example"]), stranger.issue(&["ann.example"]));
    for (shown, host, pinned, failure) in [
        (&unknown, "127.0.0.1", Some(&unknown), None),
        (&named, "ann.example", None, None),
        (&named, "ann.example", Some(&unknown), Some("not the one in the SDP")),
        (&named, "bob.example", None, Some("not valid for name")),
        (&unknown, "ann.example", None, Some("UnknownIssuer")),
    ] {
        let (system, mut server, ben) = start(&ca, &ca.issue(&["a.example"]), "");
        let address = free_ports([127, 0, 0, 1].into());
        let (mut ann, _input) = openssl(&format!("s_server -accept {address}"), Some(shown), "");
        ann.wait_for_listener("tcp", address);
        let pin = pinned.map(|it| format!("a=fingerprint:{}\r\n", fingerprint(it, 256)));
        let (port, pin) = (address.port(), pin.unwrap_or_default());
        let path = format!("msrps://{host}:{port}/ann;tcp");
        offer(
            &system,
            &format!(
                "m=message {port} TCP/TLS/MSRP *\r\na=setup:passive\r\na=path:{path}\r\n{pin}"
            ),
        );
        match failure {
            None => assert_has(&ann.wait_for("To-Path"), &path),
            Some(cause) => {
                assert_has(&server.wait_for("a TLS handshake for MSRP failed"), cause);
                assert!(!ann.stdout().contains("MSRP"));
            }
        }
        // Nobody would answer its BYE to ann.
        drop(ben);
        server.kill();
    }
}

#[test]
fn an_offer_that_would_not_be_protected_is_refused() {
    let ca = Authority::new();
    let more = "msrp.require_tls = true\nmsrp.tls_name = 'data.a.example'\nmsrp.tls_port = 2900";
    let (system, _server, _ben) = start(&ca, &ca.issue(&["a.example"]), more);
    let plain = SECURE.replace("TLS/", "").replace("msrps", "msrp");
    for (stream, cause) in [
        (plain.clone(), "over TCP/TLS/MSRP"),
        (SECURE.replace("msrps", "msrp"), "with an msrps URI"),
        (format!("{SECURE}a=fingerprint:MD5 00:11\r\n"), "no readable fingerprint"),
    ] {
        let refusal = offer(&system, &stream);
        assert!(refusal.starts_with("SIP/2.0 488") && refusal.contains(cause), "{refusal}");
    }
    let answer = offer(&system, &(plain + SECURE));
    assert_has(&answer, "m=message 0 TCP/MSRP *\r\nm=message 2900 TCP/TLS/MSRP *\r\n");
    assert!(attribute(&answer, "path").starts_with("msrps://data.a.example:2900/"));

    let without = System::new("a.example");
    let _server = without.start("udp", "");
    assert!(offer(&without, SECURE).starts_with("SIP/2.0 488"));
}

#[test]
fn someone_who_is_added_after_a_reload_is_told_the_new_certificate() {
    let (ca, system) = (Authority::new(), System::new("a.example"));
    let (ours, file) = (ca.issue(&["a.example"]), ca.file());
    let cat = "[[user]]\nid = 'sip:cat@a.example'\nattributes.role = 'medic'";
    let mut server = system.start("tls", &(tls_keys(&ca, &ours) + cat));
    let options = ["--tls", "--authority", text(&file)];
    let _ben = registered(system.client("ben", &options, &["wait ended"]));
    let mut ann = system.client("ann", &options, &["open role=medic", "wait message text=late"]);
    ann.wait_for("joined");
    pki::replace(&ours, &ca.issue(&["a.example"]));
    server.wait_for("reloaded the TLS certificates");
    succeeds(system.client("cat", &options, &["wait joined", "say late"]));
    succeeds(ann);
}
