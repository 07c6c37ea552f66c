//! The floor, and files that are played and recorded.

use std::fs;

use crate::lab::{Lab, User};

/// Frames of every mode, and of comfort noise and no data, whose padding bits are zero.
fn amr_wb(frames: usize) -> Vec<u8> {
    let kinds = (0..).zip([17, 23, 32, 36, 40, 46, 50, 58, 60, 5]).chain([(15, 0)]);
    let mut file = b"#!AMR-WB\n".to_vec();
    for (kind, size) in Vec::from_iter(kinds).into_iter().cycle().take(frames) {
        file.push(kind << 3 | 4);
        file.extend(
            (1..=size).map(|n: u8| if n == size { 0x80 } else { n.wrapping_mul(37) ^ kind }),
        );
    }
    file
}

/// 400 samples with this format tag.
fn wav(tag: u8) -> Vec<u8> {
    let start = b"RIFF\xc2\x01\0\0WAVEfmt \x12\0\0\0";
    let rest = b"\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0\0\0fact\x04\0\0\0\x90\x01\0\0data\x90\x01\0\0";
    [start, &[tag][..], rest, &Vec::from_iter((0..=255).cycle().take(400))].concat()
}

fn in_call(lab: &Lab, options: &str) -> (User, User) {
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ann.enter(&format!("call ben@a.example {options}")).event("joined");
    ben.event("floor");
    (ann, ben)
}

#[test]
fn what_is_played_is_recorded_byte_for_byte() {
    for (codec, file, packets) in
        [("amr-wb", amr_wb(11), 11), ("pcmu", wav(7), 3), ("pcma", wav(6), 3)]
    {
        let lab = Lab::start("");
        fs::write(lab.path("said"), &file).unwrap();
        let (mut ann, mut ben) = in_call(&lab, &format!("--codec {codec}"));
        ben.enter("record heard").event("recording");
        assert_eq!(ann.enter("play said").event("played")["packets"], packets);
        assert_eq!(ben.event_with("floor", "state", "taken")["by"], "sip:ann@a.example");
        ann.enter("release");
        assert_eq!(ben.event("recorded")["packets"], packets);
        assert_eq!(fs::read(lab.path("heard")).unwrap(), file, "{codec}");
    }
}

#[test]
fn a_recording_is_completed_when_stopped_and_on_exit() {
    let lab = Lab::start("");
    let (_ann, mut ben) = in_call(&lab, "--codec pcmu");
    assert_eq!(ben.enter("record one").enter("record --stop").enter("record two").finish(), 0);
    for file in ["one", "two"] {
        assert!(fs::read(lab.path(file)).unwrap().ends_with(b"data\0\0\0\0"));
    }
}

#[test]
fn no_file_is_overwritten_or_transcoded() {
    let lab = Lab::start("");
    fs::write(lab.path("kept"), wav(7)).unwrap();
    let (mut ann, mut ben) = in_call(&lab, "");
    assert_eq!(ben.enter("record kept").finish(), 1);
    assert_eq!(fs::read(lab.path("kept")).unwrap(), wav(7));
    let error = ann.enter("play kept").event("error");
    assert_eq!(error["text"], "kept: the call needs an AMR-WB file, and nothing is transcoded");
}

#[test]
fn a_queued_talker_plays_when_the_floor_is_free() {
    let lab = Lab::start("");
    fs::write(lab.path("long"), amr_wb(3000)).unwrap();
    fs::write(lab.path("short"), amr_wb(2)).unwrap();
    let ((mut ann, mut ben), mut cat) = (in_call(&lab, ""), lab.user("cat", &[]));
    ann.enter("add cat@a.example");
    cat.event("floor");
    ben.enter("play long").event_with("floor", "state", "granted");
    assert_eq!(cat.enter("play short").event_with("floor", "state", "queued")["position"], 1);
    ann.enter("remove ben@a.example");
    assert_eq!(cat.event("played")["packets"], 2);
    assert_eq!(ben.finish(), 3);
}

#[test]
fn a_talker_who_is_pre_empted_stops() {
    let lab = Lab::start("");
    fs::write(lab.path("long"), amr_wb(3000)).unwrap();
    let (mut ann, mut ben) = in_call(&lab, "");
    ben.enter("play long").event_with("floor", "state", "granted");
    ann.enter("play long --priority 12");
    let revoked = "the floor is revoked: someone with a higher priority wants it";
    assert_eq!(ben.event("error")["text"], revoked);
    assert_eq!(ben.finish(), 3);
}

#[test]
fn a_listener_of_a_broadcast_is_denied_the_floor() {
    let lab = Lab::start("");
    fs::write(lab.path("said"), amr_wb(2)).unwrap();
    let (mut ann, mut ben) = in_call(&lab, "--broadcast");
    assert_eq!(ben.event("invited")["broadcast"], true);
    let mut cat = lab.user("cat", &[]);
    ann.enter("add cat@a.example");
    cat.event("floor");
    assert_eq!(
        ben.enter("play said").event("error")["text"],
        "the floor is denied: you may only listen"
    );
    assert_eq!(ann.enter("play said").finish(), 0);
}
