//! tshark reads every kind of MSRP frame that the server writes.

use std::{collections::BTreeSet, fs, process};

use crate::{frame::*, harness::*};

/// Each field under tshark's name for it.
fn fields(frame: &Frame) -> Vec<(&'static str, String)> {
    let word = frame.start.split(' ').next().unwrap();
    let (method, code) = if word.parse::<u16>().is_ok() { ("", word) } else { (word, "") };
    let parts = frame.header("Content-Type").starts_with("multipart/");
    // tshark shows a body as a string too, and remarks on any that goes on after a NUL.
    let has_nul = frame.body.contains(&0);
    [
        // Once from the start line and once from the end line.
        ("msrp.transaction.id", &*format!("{0},{0}", frame.transaction)),
        ("msrp.method", method),
        ("msrp.status.code", code),
        ("msrp.to.path", frame.header("To-Path")),
        ("msrp.from.path", frame.header("From-Path")),
        ("msrp.messageid", frame.header("Message-ID")),
        ("msrp.byte.range", frame.header("Byte-Range")),
        ("msrp.status", frame.header("Status")),
        ("msrp.content.type", frame.header("Content-Type")),
        ("msrp.cnt.flg", &frame.flag.to_string()),
        (
            "mime_multipart.header.content-type",
            &[SIGNALLING, PAYLOAD].join(",").repeat(parts.into()),
        ),
        ("_ws.malformed", ""),
        ("_ws.expert.message", if has_nul { "Trailing stray characters" } else { "" }),
    ]
    .map(|(name, value)| (name, value.to_owned()))
    .into()
}

/// A pcap file of one TCP stream from port 2855, with a segment for each frame.
fn capture(frames: &[Frame]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, 101].map(u32::to_be_bytes).concat();
    let mut sequence = 1;
    for Frame { bytes, .. } in frames {
        let length = bytes.len() as u32 + 40;
        let ip = [0x4500_0000 + length, 0, 0x4006_0000, 0xc633_6405, 0xc000_020a];
        let tcp = [2855 << 16 | 7000, sequence, 1, 0x5018_ffff, 0];
        file.extend(
            [&[0, 0, length, length][..], &ip, &tcp]
                .concat()
                .iter()
                .flat_map(|word| word.to_be_bytes()),
        );
        file.extend(bytes);
        sequence += bytes.len() as u32;
    }
    file
}

fn everything_a_server_says() -> Vec<Frame> {
    let mut talk = session(&["ann"]);
    talk.join("bo", "a=setup:passive\r\n");
    talk.accept("bo");
    talk.say("ann", &sds(1, b"Gate 4").with("Success-Report: yes"));
    talk.say("bo", &Chunk::whole("note", SIGNALLING, &delivered(1, None)));
    talk.send("bo", &Chunk::whole("text", "text/plain", b"hi"));
    talk.say("bo", &Chunk::new("half", "1-1/2", MIXED, b"-", '+'));
    talk.advance(30);

    let mut whole = Setup::default().file(40_000, &["ann"]);
    whole.say("ann", &Chunk::whole("file", FILE, &noise(40_000)));
    whole.enter("bo");
    let mut empty = Setup::default().file(0, &["ann", "bo"]);
    empty.say("ann", &Chunk::whole("file", FILE, b""));
    let mut broken = Setup::default().file(6, &["ann", "bo"]);
    broken.say("ann", &Chunk::new("file", "1-3/6", FILE, b"abc", '+'));
    broken.send("ann", &Chunk::new("file", "4-7/6", FILE, b"defg", '$'));
    [talk, whole, empty, broken].into_iter().flat_map(|lab| lab.history).collect()
}

#[test]
fn tshark_finds_the_right_values_and_nothing_malformed() {
    let frames = everything_a_server_says();
    let kinds: BTreeSet<_> = frames.iter().map(|frame| (&frame.start[..3], frame.flag)).collect();
    let others = ["200", "413", "415", "REP", "SEN"].map(|start| (start, '$'));
    assert_eq!(kinds, others.into_iter().chain([("SEN", '+'), ("SEN", '#')]).collect());

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, capture(&frames)).unwrap();
    let output = process::Command::new("tshark")
        .args(["-n", "-d", "tcp.port==2855,msrp", "-T", "fields", "-r"])
        .arg(file.path())
        .args(fields(&frames[0]).iter().flat_map(|(name, _)| ["-e", name]))
        .output()
        .expect("tshark runs; scripts/test installs it");
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(text.lines().count(), frames.len(), "{}", String::from_utf8_lossy(&output.stderr));
    for (line, frame) in text.lines().zip(&frames) {
        let expected: Vec<_> = fields(frame).into_iter().map(|(_, value)| value).collect();
        assert_eq!(line.split('\t').collect::<Vec<_>>(), expected);
    }
}
