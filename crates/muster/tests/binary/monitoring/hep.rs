//! HEP, as sngrep and a bare socket receive it.

use std::{
    fs,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use tempfile::NamedTempFile;

use super::text;
use crate::{
    assert_has,
    lab::{Lab, MCDATA, NO_PARTNER},
    phone,
    process::{PATIENCE, Process, free_ports, own_address},
};

/// A token, a payload, and then a last message that shows the end.
fn play(lab: &Lab) {
    lab.run("ann", "authorise", &["-cid_str", "the-token"]);
    lab.register(&["ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    lab.run("ann", "message-by-criteria", &["text=Gate 4", "-cid_str", "the-message"]);
    ben.finish();
    lab.run("ben", "unregister", &["-cid_str", "the-end"]);
}

#[test]
fn sngrep_follows_the_dialogs_and_sees_neither_token_nor_payload() {
    let collector = free_ports(own_address());
    let [settings, dump, empty] = [(); 3].map(|()| NamedTempFile::new().unwrap());
    fs::write(&settings, "set eep.listen.pass sesame\nset sip.noincomplete off\n").unwrap();
    // An empty capture, so that it opens no interface.
    fs::write(&empty, b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0")
        .unwrap();
    let mut sngrep = Command::new("sngrep");
    sngrep.args(["-F", "-f"]).arg(settings.path()).args(["-N", "-L", &format!("udp:{collector}")]);
    sngrep.arg("-I").arg(empty.path()).arg("-O").arg(dump.path());
    let mut sngrep = Process::start("sngrep", &mut sngrep);
    sngrep.wait_for_listener("udp", collector);

    let keys = format!("collector = '{collector}'\npassword = 'sesame'");
    let lab = Lab::start(MCDATA, &[NO_PARTNER, ("[hep]", &keys)]);
    play(&lab);
    lab.shut_down();
    let deadline = Instant::now() + PATIENCE;
    let seen = loop {
        let seen = text(&fs::read(&dump).unwrap());
        if seen.contains("Call-ID: the-end") {
            break seen;
        }
        assert!(Instant::now() < deadline, "sngrep has only: {seen}");
        thread::sleep(Duration::from_millis(5));
    };
    assert_has(&seen, "<mcdataString>***</mcdataString>");
    assert_has(&seen, "SIP/2.0 202 Accepted");
    assert_has(&seen, "\x03\x01\x78\x00\x07\x01******\r\n");
    assert!(!seen.contains("Gate 4") && !seen.contains(">lab<"), "{seen}");
}

#[test]
fn the_settings_keep_tokens_and_payloads_and_hep_needs_no_trace() {
    let collector = phone::udp(free_ports(own_address()));
    let hep = format!("collector = '{}'\nid = 7", collector.local_addr().unwrap());
    let trace = "enabled = false\nkeep_payloads = true\nkeep_secrets = true";
    let lab = Lab::start(MCDATA, &[NO_PARTNER, ("[hep]", &hep), ("[trace]", trace)]);
    play(&lab);
    lab.shut_down();
    let packets = phone::drain(&collector);
    for packet in &packets {
        assert_eq!(packet[..6], [&b"HEP3"[..], &(packet.len() as u16).to_be_bytes()].concat());
        assert_eq!(packet[63..73], *b"\0\0\0\x0c\0\x0a\0\0\0\x07");
    }
    let seen = text(&packets.concat());
    ["<mcdataString>lab<", "\x01Gate 4\r\n", "the-end"].iter().for_each(|it| assert_has(&seen, it));
}
