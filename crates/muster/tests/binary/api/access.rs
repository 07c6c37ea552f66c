//! Who gets in: tokens, origins, TLS, and the limits of the port.

use std::{
    io::{Read, Write},
    process::{Command, Stdio},
    time::Instant,
};

use serde_json::json;

use super::{Site, System, bearer, http};
use crate::{assert_has, process::PATIENCE, serve::get};

#[test]
fn with_a_token_nobody_gets_in_without_it() {
    let mut system = System::start("admin.token = 'sesame-1234'");
    for headers in
        ["", &bearer("sesame-123"), &bearer("sesame-12345"), "Authorization: Basic sesame-1234\r\n"]
    {
        for (method, target) in [
            ("GET", "/users"),
            ("GET", "/events"),
            ("DELETE", "/users/sip:ben@a.example?temporary=true"),
        ] {
            let answer = system.raw(method, target, headers, "");
            answer.problem(401);
            assert_has(&answer.head, "www-authenticate: bearer");
        }
    }
    let by_name = format!("Host: muster.a.example\r\n{}", bearer("sesame-1234"));
    assert_eq!(system.raw("GET", "/status", &by_name, "").json["users"], 4);
    assert!(get(system.site.admin, "/healthz").ends_with("ok\n"));

    let (passed, said) = system.explain(&["role=medic"]);
    assert!(!passed && said.contains("401"), "{said}");
    assert!(system.explain(&["role=medic", "--token", "sesame-1234"]).0);
    system.process.signal("TERM");
    system.process.wait_for_exit();
    assert!(!system.process.stderr().contains("sesame"));
}

#[test]
fn another_web_page_cannot_drive_it() {
    let system = System::start("");
    let admin = system.site.admin;
    let delete = |headers: &str| {
        system.raw("DELETE", "/users/sip:dan@a.example?temporary=true", headers, "")
    };
    for headers in [
        "Origin: http://evil.example\r\n".into(),
        "Origin: null\r\n".into(),
        format!("Origin: http://{}:1\r\n", admin.ip()),
        "Sec-Fetch-Site: cross-site\r\n".into(),
        "Sec-Fetch-Site: same-site\r\n".into(),
        // After DNS rebinding the page's origin is the host.
        "Host: evil.example:8080\r\nOrigin: http://evil.example:8080\r\n".into(),
        "Host: 127.0.0.1.evil.example\r\n".into(),
    ] {
        let answer = delete(&headers);
        answer.problem(403);
        assert!(!answer.head.contains("access-control"));
    }
    for host in ["localhost:9", "[::1]:9"] {
        assert_eq!(system.raw("GET", "/status", &format!("Host: {host}\r\n"), "").json["users"], 4);
    }
    assert_eq!(
        delete(&format!("Origin: http://{admin}\r\nSec-Fetch-Site: same-origin\r\n")).status,
        204
    );
}

#[test]
fn slow_senders_are_cut_off() {
    let system = System::start("admin.timeout = '1s'");
    let admin = system.site.admin;
    let mut slow_head = http::connect(admin);
    slow_head.write_all(b"GET /healthz HTTP/1.1\r\n").unwrap();
    let slow_body =
        format!("POST /api/v1/users HTTP/1.1\r\nHost: {admin}\r\nContent-Length: 9\r\n\r\n{{");
    assert_has(http::exchange(&mut http::connect(admin), &slow_body).problem(408), "admin.timeout");
    assert_eq!(slow_head.read_to_end(&mut Vec::new()).unwrap(), 0);
}

#[test]
fn connections_and_streams_beyond_their_limits_are_told_so() {
    let site = Site::new("a.example");
    let _server = site.launch("admin.max_connections = 2\nadmin.timeout = '1h'");
    let request = |path| format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let (stream, mut second) = (http::Events::open(site.admin, "", ""), http::connect(site.admin));
    assert_has(
        http::exchange(&mut second, &request("/api/v1/events")).problem(503),
        "event streams",
    );
    let third = || http::exchange(&mut http::connect(site.admin), &request("/healthz"));
    assert_has(third().problem(503), "there are 2 connections");
    drop(stream);
    let deadline = Instant::now() + PATIENCE;
    while third().status != 200 {
        assert!(Instant::now() < deadline, "the stream's place was not freed");
    }
}

#[test]
fn a_reader_that_falls_behind_is_told_and_goes_on() {
    let system = System::start("admin.timeout = '1h'\nstore.url = 'sqlite::memory:'");
    let (mut events, admin) = (system.events(""), system.site.admin);
    // The event has the cell as it was reported, so the sockets' buffers are soon full.
    let cell = format!("{}x", " ".repeat(60_000));
    let target = "/users/sip:ben@a.example/location";
    let mut stream = http::connect(admin);
    let mut report = |cell: &str| {
        let body = json!({"cell": cell}).to_string();
        let head = format!(
            "PUT /api/v1{target} HTTP/1.1\r\nHost: {admin}\r\nContent-Type: application/json"
        );
        let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        assert_eq!(http::exchange(&mut stream, &request).status, 200);
    };
    (0..200).for_each(|_| report(&cell));
    (0..2200).for_each(|_| report("x"));
    events.expect("lagged", json!({}));
    report("last");
    assert_eq!(events.next().1["cell"], "last");
}

#[test]
fn with_tls_openssl_and_explain_get_in_and_plain_http_does_not() {
    let site = Site::new("a.example");
    let (ip, folder) = (site.admin.ip(), site.folder.path().to_owned());
    for name in ["own", "other"] {
        let make = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -addext subjectAltName=IP:{ip} -addext basicConstraints=CA:FALSE \
             -keyout {name}.key -out {name}.pem"
        );
        let made = Command::new("openssl").args(make.split(' ')).current_dir(&folder).output();
        assert!(made.unwrap().status.success());
    }
    let process =
        site.launch("admin.tls = true\ntls = { certificate = 'own.pem', key = 'own.key' }");
    let system = System { site, process, headers: String::new(), document: json!({}) };
    let admin = system.site.admin;
    let request =
        format!("GET /api/v1/status HTTP/1.1\r\nHost: {admin}\r\nConnection: close\r\n\r\n");
    for version in ["-tls1_2", "-tls1_3"] {
        let options = format!(
            "s_client -connect {admin} {version} -quiet -CAfile own.pem -verify_ip {ip} -verify_return_error"
        );
        let mut command = Command::new("openssl");
        command.args(options.split(' ')).current_dir(&folder).stderr(Stdio::piped());
        let openssl = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        openssl.stdin.as_ref().unwrap().write_all(request.as_bytes()).unwrap();
        let answer = String::from_utf8(openssl.wait_with_output().unwrap().stdout).unwrap();
        assert!(answer.starts_with("HTTP/1.1 200 ") && answer.contains("a.example"), "{answer}");
    }

    let (mut plain, mut answer) = (http::connect(admin), Vec::new());
    plain.write_all(request.as_bytes()).unwrap();
    let _reset = plain.read_to_end(&mut answer);
    assert!(!answer.starts_with(b"HTTP"));

    let explain = |authority: &str| {
        let (server, file) = (format!("https://{admin}"), folder.join(authority));
        system.explain(&["role=medic", "--server", &server, "--ca", file.to_str().unwrap()])
    };
    assert_eq!(explain("own.pem"), (true, "Nobody in this system matches.\n".into()));
    assert_has(&explain("other.pem").1, "certificate");
}
