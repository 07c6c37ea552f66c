//! SIP over TLS.

use std::{io::Read, net::TcpListener, sync::mpsc, thread};

use super::*;
use crate::{assert_has, kamailio, phone, process::PATIENCE, workspace};

/// Whether OpenSSL's client gets an answer to OPTIONS.
fn is_answered(system: &System, options: &str, own: Option<&Identity>) -> bool {
    let query = request("OPTIONS sips:a.example", "TLS 127.0.0.1", "ben", "", "");
    // The server closes a connection whose framing is lost, and that ends the client.
    let input = query + "OPTIONS sip:a.example SIP/2.0\r\nContent-Length: x\r\n\r\n";
    let arguments = format!("s_client -verify_return_error -connect {} {options}", system.sip);
    let (mut client, _input) = openssl(&arguments, own, &input);
    client.wait_for_exit();
    client.stdout().starts_with("SIP/2.0 200 OK")
}

fn believing(ca: &Authority, host: &str) -> String {
    format!("-CAfile {} -verify_hostname {host}", text(&ca.file()))
}

#[test]
fn s_client_is_served_only_with_a_good_certificate_and_sees_ours_change() {
    let (ca, other, system) = (Authority::new(), Authority::new(), System::new("a.example"));
    let (ours, theirs) = (ca.issue(&["old.example"]), ca.issue(&["core.example"]));
    let mut server =
        system.start("tls", &(tls_keys(&ca, &ours) + "tls.client_certificates = 'required'"));
    let is_served = |host, version, own| {
        let options = format!("{version} {}", believing(&ca, host));
        is_answered(&system, &options, own)
    };
    let (foreign, expired) = (other.issue(&["core.example"]), ca.issue_expired(&["core.example"]));
    for version in ["-tls1_2", "-tls1_3"] {
        assert!(is_served("old.example", version, Some(&theirs)));
        for own in [None, Some(&foreign), Some(&expired)] {
            assert!(!is_served("old.example", version, own), "{version} {own:?}");
        }
    }
    pki::replace(&ours, &ca.issue(&["new.example"]));
    server.wait_for("reloaded the TLS certificates");
    assert!(is_served("new.example", "-tls1_3", Some(&theirs)));
    assert!(!is_served("old.example", "-tls1_3", Some(&theirs)));
}

#[test]
fn a_sips_contact_is_never_tried_in_the_clear() {
    let (ca, system) = (Authority::new(), System::new("a.example"));
    let (plain, contact) = (free_ports(system.sip.ip()), free_ports([127, 0, 0, 1].into()));
    let (datagrams, streams) = (phone::udp(contact), TcpListener::bind(contact).unwrap());
    let keys = tls_keys(&ca, &ca.issue(&["a.example"]));
    let mut server = system.serve(&[format!("udp:{plain}"), format!("tls:{}", system.sip)], &keys);
    let header = format!("Contact: <sips:ben@{contact}>\r\n");
    let register = request("REGISTER sips:a.example", "TLS 127.0.0.1", "ben", &header, "");
    let arguments = format!("s_client -connect {} {}", system.sip, believing(&ca, "a.example"));
    let (mut ben, _input) = openssl(&arguments, None, &register);
    ben.wait_for("SIP/2.0 200 OK");
    succeeds(system.client_at(plain, "ann", &[], &["send role=medic one"]));
    ben.wait_for(&format!("MESSAGE sips:ben@{contact} SIP/2.0"));
    drop(ben);

    succeeds(system.client_at(plain, "ann", &[], &["send role=medic two"]));
    let (sender, accepted) = mpsc::channel();
    thread::spawn(move || sender.send(streams.accept().unwrap().0));
    let mut stream = accepted.recv_timeout(PATIENCE).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut record = [0; 2];
    stream.read_exact(&mut record).unwrap();
    assert_eq!(record, [0x16, 3], "a TLS handshake");
    drop(stream);
    server.wait_for("not delivered yet");
    assert!(phone::drain(&datagrams).is_empty());
}

#[test]
fn the_client_registers_only_with_a_server_that_proves_its_name() {
    let (ca, other, system) = (Authority::new(), Authority::new(), System::new("a.example"));
    let keys =
        tls_keys(&ca, &ca.issue(&["sip.a.example"])) + "tls.client_certificates = 'required'";
    let (_server, own) = (system.start("tls", &keys), ca.issue(&["ann.a.example"]));
    let certificate = ["--certificate", text(&own.chain), "--key", text(&own.key)];
    for (authority, name, certificate, status) in [
        (&ca, "sip.a.example", &certificate[..], 0),
        (&ca, "a.example", &certificate, 4),
        (&other, "sip.a.example", &certificate, 4),
        (&ca, "sip.a.example", &[], 4),
    ] {
        let file = authority.file();
        let options = [&["--tls", "--authority", text(&file), "--tls-name", name], certificate];
        let mut client = system.client("ann", &options.concat(), &["locate 1 2"]);
        assert_eq!(client.wait_for_exit().code(), Some(status), "{options:?}");
    }
}

/// The keys for `system` with a certificate for `name`, and `partner` known only by its own.
fn partnered(ca: &Authority, name: &str, partner: &System) -> String {
    let System { domain, sip, .. } = partner;
    tls_keys(ca, &ca.issue(&[name]))
        + &format!(
            "partner = [{{ domain = '{domain}', route = 'sips:{sip}', tls_name = '{domain}' }}]\n"
        )
}

#[test]
fn a_message_a_call_and_a_file_cross_between_partners_that_have_only_tls() {
    let (ca, [a, b]) = (Authority::new(), ["a.example", "b.example"].map(System::new));
    let a_keys = partnered(&ca, a.domain, &b) + "msrp.require_tls = true";
    let servers = [a.start("tls", &a_keys), b.start("tls", &partnered(&ca, b.domain, &a))];
    let (file, folder) = (ca.file(), text(a.folder.path()));
    let options = ["--tls", "--authority", text(&file), "--downloads", text(b.folder.path())];
    let content: Vec<u8> = (0..300_000_u32).map(|n| (n ^ n >> 9) as u8).collect();
    fs::write(a.folder.path().join("plan"), &content).unwrap();

    let waits = ["wait message text=hello", "wait joined kind=call", "wait ended", "wait received"];
    let ben = registered(b.client("ben", &options, &waits));
    succeeds(a.client("ann", &options, &["send role=medic hello", "call role=medic"]));
    let sender = a.client("ann", &options, &[&format!("send-file role=medic {folder}/plan")]);
    drop([sender, ben].map(succeeds));
    assert!(fs::read(b.folder.path().join("plan")).unwrap() == content);
    assert!(servers.iter().all(|server| !server.stderr().contains("WARN")));
}

#[test]
fn a_partner_with_another_name_is_neither_sent_to_nor_believed() {
    let (ca, [a, b]) = (Authority::new(), ["a.example", "b.example"].map(System::new));
    let mut honest = a.start("tls", &partnered(&ca, a.domain, &b));
    let mut misnamed = b.start("tls", &partnered(&ca, "c.example", &a));
    let file = ca.file();
    let options = |name| ["--tls", "--authority", text(&file), "--tls-name", name];
    let ben = registered(a.client("ben", &options("a.example"), &["wait message"]));
    succeeds(a.client("ann", &options("a.example"), &["send ben@b.example hello"]));
    assert_has(&honest.wait_for("a TLS handshake failed"), "not valid for name \"b.example\"");
    succeeds(b.client("ann", &options("c.example"), &["send ben@a.example hello"]));
    assert_has(&misnamed.wait_for("not delivered"), "403");
    assert!(!ben.stdout().contains("hello"));
}

#[test]
fn a_message_and_a_call_pass_kamailio_over_mutual_tls() {
    let (ca, system) = (Authority::new(), System::new("a.example"));
    let ip = system.sip.ip();
    let keys = tls_keys(&ca, &ca.issue(&["a.example", &ip.to_string()]))
        + &format!("tls.client_certificates = 'required'\nsip.trusted = ['127.0.0.1', '{ip}']");
    let _server = system.start("tls", &keys);
    let (own, plain, secure) = (ca.issue(&[&ip.to_string()]), free_ports(ip), free_ports(ip));
    let parameters =
        [("certificate", &own.chain), ("private_key", &own.key), ("ca_list", &ca.file())]
            .map(|(name, path)| format!("modparam(\"tls\", \"{name}\", {path:?})\n"));
    let module = format!(
        "enable_tls=yes\nloadmodule \"tls.so\"\n{}modparam(\"tls\", \"tls_method\", \"TLSv1.2+\")\n\
         modparam(\"tls\", \"verify_certificate\", 1)\nmodparam(\"tls\", \"require_certificate\", 1)\n\
         loadmodule",
        parameters.concat()
    );
    let script = fs::read_to_string(workspace("crates/muster/tests/binary/flows/kamailio.cfg"));
    let file = system.folder.path().join("kamailio.cfg");
    fs::write(&file, script.unwrap().replacen("loadmodule", &module, 1)).unwrap();
    let mut command = kamailio(&file);
    command.args(["-m", "64", "--atexit=no"]);
    command.args(["-A", &format!("SERVER=\"sip:{};transport=tls\"", system.sip)]);
    command.args(["-l", &format!("udp:{plain}"), "-l", &format!("tls:{secure}")]);
    let mut proxy = Process::start("kamailio", &mut command);
    proxy.wait_for_listener("udp", plain);
    proxy.wait_for_listener("tcp", secure);

    let waits = ["wait message text=hello", "wait joined", "wait ended"];
    let ben = registered(system.client_at(plain, "ben", &[], &waits));
    succeeds(system.client_at(plain, "ann", &[], &["send role=medic hello", "call role=medic"]));
    succeeds(ben);
    for method in ["INVITE", "ACK", "BYE"] {
        assert_has(&proxy.stderr(), &format!("relaying {method} from ann"));
        assert_has(&proxy.stderr(), &format!("relaying {method} from mcptt-pf"));
    }
}
