//! HEP, as sngrep and a bare socket receive it.

use std::{fs, process::Command};

use tempfile::NamedTempFile;

use super::text;
use crate::{
    assert_has,
    lab::{Lab, MCDATA, NO_PARTNER},
    phone,
    process::{Process, free_ports, own_address},
};

/// Five requests with a Call-ID each: two REGISTERs, a location configuration, a message and its leg.
fn play(hep: &str, trace: &str) {
    let lab = Lab::start(MCDATA, &[NO_PARTNER, ("[hep]", hep), ("[trace]", trace)]);
    lab.run("ann", "authorise", &[]);
    lab.register(&["ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    lab.run("ann", "message-by-criteria", &["text=Gate 4"]);
    ben.finish();
    lab.shut_down();
}

/// All that a collector gets with these keys of `[trace]`.
fn collect(trace: &str) -> String {
    let collector = phone::udp(free_ports(own_address()));
    play(&format!("collector = '{}'\nid = 7", collector.local_addr().unwrap()), trace);
    let packets = phone::drain(&collector);
    for packet in &packets {
        assert_eq!(packet[..6], [&b"HEP3"[..], &(packet.len() as u16).to_be_bytes()].concat());
        assert_eq!(packet[63..73], *b"\0\0\0\x0c\0\x0a\0\0\0\x07");
    }
    text(&packets.concat())
}

#[test]
fn sngrep_takes_the_password_and_finds_every_dialog() {
    let collector = free_ports(own_address());
    let [settings, empty] = [(); 2].map(|()| NamedTempFile::new().unwrap());
    fs::write(&settings, "set eep.listen.pass sesame\n").unwrap();
    // An empty capture, so that it opens no interface.
    fs::write(&empty, b"\xd4\xc3\xb2\xa1\x02\0\x04\0\0\0\0\0\0\0\0\0\xff\xff\0\0\x01\0\0\0")
        .unwrap();
    let mut sngrep = Command::new("sngrep");
    sngrep.args(["-F", "-f"]).arg(settings.path()).arg("-I").arg(empty.path());
    sngrep.args(["-N", "-L", &format!("udp:{collector}")]);
    let mut sngrep = Process::start("sngrep", &mut sngrep);
    sngrep.wait_for_listener("udp", collector);
    play(&format!("collector = '{collector}'\npassword = 'sesame'"), "");
    sngrep.wait_until("five dialogs", |it| it.stdout().ends_with("Dialog count: 5").then_some(()));
}

#[test]
fn tokens_and_payloads_are_masked() {
    let seen = collect("");
    assert_has(&seen, "<mcdataString>***</mcdataString>");
    assert_has(&seen, "SIP/2.0 202 Accepted");
    assert_eq!(
        seen.matches("\x03\x01\x78\x00\x07\x01******\r\n").count(),
        seen.matches("mcdata-payload").count()
    );
    assert!(seen.contains("mcdata-payload") && !seen.contains("Gate 4"), "{seen}");
}

#[test]
fn the_settings_keep_them_and_hep_needs_no_trace() {
    let seen = collect("enabled = false\nkeep_payloads = true\nkeep_secrets = true");
    assert_has(&seen, "<mcdataString>lab<");
    assert_has(&seen, "\x01Gate 4\r\n");
}
