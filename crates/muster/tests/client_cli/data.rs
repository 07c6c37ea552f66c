//! Short data in sessions, and files.

use std::fs;

use crate::lab::{Lab, eventually};

pub(crate) fn content(size: usize) -> Vec<u8> {
    (0..size).map(|n| (n ^ n >> 9) as u8).collect()
}

pub(crate) fn names_in(lab: &Lab, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(lab.path(folder)).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn everyone_in_a_session_may_say_something() {
    let lab = Lab::start("");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ann.enter("open role=medic").enter("say --confirm where are you");
    assert_eq!(ben.event("joined")["kind"], "sds");
    let asked = ben.event_with("message", "text", "where are you");
    assert!(asked["from"] == "sip:ann@a.example" && asked["session"] == 1, "{asked}");
    assert_eq!(ann.event_with("disposition", "state", "delivered")["user"], "sip:ben@a.example");

    // A later call does not get in the way.
    ann.enter("call role=medic");
    ben.event_with("joined", "kind", "call");
    ben.enter("say pier 4");
    assert_eq!(ann.event("message")["text"], "pier 4");
    assert_eq!(ben.enter("say -s 2 hello").event("error")["text"], "session 2 is not a joined sds");
}

#[test]
fn a_large_message_has_a_session_of_its_own() {
    let lab = Lab::start("");
    let (mut ben, text) = (lab.user("ben", &[]), "x".repeat(70_000));
    assert_eq!(lab.run("ann", &[&format!("send --large role=medic {text}")]).0, 0);
    assert_eq!(ben.event("message")["text"], text);
}

#[test]
fn files_arrive_whole_under_safe_new_names() {
    let lab = Lab::start("");
    fs::create_dir(lab.path("in")).unwrap();
    fs::write(lab.path("in/site_plan.bin"), "kept").unwrap();
    let mut ben = lab.user("ben", &["--downloads", "in"]);
    for (size, name) in [(3_000_000, "in/site_plan-2.bin"), (0, "in/site_plan-3.bin")] {
        fs::write(lab.path(".site plan.bin"), content(size)).unwrap();
        let (status, printed, errors) = lab.run("ann", &["send-file role=medic '.site plan.bin'"]);
        assert_eq!((status, errors.as_str()), (0, ""));
        assert!(printed.contains(&format!("file=\".site plan.bin\" bytes={size}\n")), "{printed}");
        assert_eq!(ben.event_with("invited", "bytes", size)["file"], ".site plan.bin");
        assert_eq!(ben.event_with("received", "bytes", size)["file"], name);
        assert!(fs::read(lab.path(name)).unwrap() == content(size));
    }
    assert_eq!(fs::read(lab.path("in/site_plan.bin")).unwrap(), b"kept");
    assert_eq!(names_in(&lab, "in"), ["site_plan-2.bin", "site_plan-3.bin", "site_plan.bin"]);
}

#[test]
fn a_file_rings_unless_it_is_mandatory() {
    let lab = Lab::start("");
    fs::write(lab.path("plan"), content(100)).unwrap();
    let mut ben = lab.user("ben", &["--downloads", ".", "--answer", "manual"]);
    let mut ann = lab.user("ann", &[]);
    ann.enter("send-file role=medic plan");
    ben.event("invited");
    assert_eq!(ben.enter("sessions").event("session")["state"], "ringing");
    assert_eq!(ben.enter("answer").event("received")["file"], "./plan-2");
    ann.enter("send-file role=medic plan --mandatory");
    assert_eq!(ben.event("received")["file"], "./plan-3");
}

#[test]
fn without_a_folder_no_file_is_taken() {
    let lab = Lab::start("");
    fs::write(lab.path("plan"), content(100)).unwrap();
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ann.enter("send-file role=medic plan --mandatory");
    assert_eq!(
        ben.event("warning")["text"],
        "a file is turned down: there is no --downloads folder"
    );
    assert_eq!(ben.finish(), 0);
    assert_eq!(names_in(&lab, "."), ["plan"]);
}

#[test]
fn a_missing_file_or_folder_is_named() {
    let lab = Lab::start("");
    let (status, _, errors) = lab.run("ann", &["send-file role=medic absent"]);
    assert!(status == 1 && errors.starts_with("muster: absent: No such file"), "{status} {errors}");
    let (status, _, errors) = crate::lab::finish(lab.client("ann").args(["--downloads", "absent"]));
    assert!(status == 2 && errors.contains("it is not a folder"), "{status} {errors}");
}

#[test]
fn a_receiver_who_answers_after_the_sender_has_gone_gets_the_file() {
    let lab = Lab::start("");
    fs::create_dir(lab.path("late")).unwrap();
    fs::write(lab.path("plan"), content(300_000)).unwrap();
    let mut ben = lab.user("ben", &["--downloads", "."]);
    let mut cat = lab.user("cat", &["--downloads", "late", "--answer", "manual"]);
    assert_eq!(lab.run("ann", &["send-file sip:ben@a.example,sip:cat@a.example plan"]).0, 0);
    ben.event("received");
    cat.event("invited");
    cat.enter("answer").event("received");
    assert_eq!(fs::read(lab.path("late/plan")).unwrap(), content(300_000));
    assert_eq!(cat.event("ended")["reason"], "transmission succeeded");
}

#[test]
fn a_small_file_is_mandatory_and_a_large_one_is_refused() {
    let lab = Lab::start("msrp = { auto_receive = 100, max_file_size = 200 }");
    let mut ben = lab.user("ben", &["--downloads", ".", "--answer", "manual"]);
    let mut ann = lab.user("ann", &[]);
    for size in [100, 201] {
        fs::write(lab.path(&format!("f{size}")), content(size)).unwrap();
    }
    ann.enter("send-file role=medic f100");
    assert_eq!(ben.event("received")["file"], "./f100-2");
    let refusal = ann.enter("send-file role=medic f201").event("error").to_string();
    assert!(refusal.contains("403") && refusal.contains("219"), "{refusal}");
}

#[test]
fn the_sender_hears_that_its_file_was_downloaded() {
    let lab = Lab::start("");
    fs::write(lab.path("plan"), content(100)).unwrap();
    let (mut ann, _ben) = (lab.user("ann", &[]), lab.user("ben", &["--downloads", "."]));
    ann.enter("send-file role=medic plan --confirm");
    while ann.event("disposition")["state"] != "downloaded" {}
}

#[test]
fn a_session_crosses_the_border_and_a_disposition_comes_back() {
    let [ours, theirs] = Lab::partners();
    let (mut ann, mut ben) = (ours.user("ann", &[]), theirs.user("ben", &[]));
    ann.enter("open role=medic").enter("say --confirm where are you");
    let asked = ben.event_with("message", "text", "where are you");
    assert!(asked["from"] == "sip:ann@a.example" && asked["session"] == 1, "{asked}");
    assert_eq!(ann.event_with("disposition", "state", "delivered")["user"], "sip:ben@b.example");
    ben.enter("say pier 4");
    assert_eq!(ann.event_with("message", "text", "pier 4")["from"], "sip:ben@b.example");
    ann.enter("release");
    assert_eq!(ben.event("ended")["reason"], "User requested release");
}

#[test]
fn a_file_crosses_the_border_and_its_completion_report_comes_back() {
    let [ours, theirs] = Lab::partners();
    fs::write(ours.path("plan"), content(300_000)).unwrap();
    let (mut ann, mut ben) = (ours.user("ann", &[]), theirs.user("ben", &["--downloads", "."]));
    ann.enter("send-file role=medic plan --confirm");
    ben.event("received");
    assert!(fs::read(theirs.path("plan")).unwrap() == content(300_000));
    assert_eq!(ben.event("ended")["reason"], "transmission succeeded");
    assert_eq!(ann.event_with("disposition", "state", "downloaded")["user"], "sip:ben@b.example");
}

#[test]
fn a_silent_session_is_released_after_the_hang_time() {
    let lab = Lab::start("release.hang_time = '2s'");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ann.enter("open role=medic").enter("say anyone");
    ben.event_with("message", "text", "anyone");
    for user in [&mut ann, &mut ben] {
        assert_eq!(user.event("ended")["reason"], "the hang time ran out");
    }
}

#[test]
fn a_receiver_who_declines_does_not_keep_the_file_from_another() {
    let lab = Lab::start("");
    fs::write(lab.path("plan"), content(300_000)).unwrap();
    let [mut ben, mut cat] = ["ben", "cat"].map(|name| {
        fs::create_dir(lab.path(name)).unwrap();
        lab.user(name, &["--downloads", name, "--answer", "manual"])
    });
    let mut ann = lab.user("ann", &[]);
    ann.enter("send-file sip:ben@a.example,sip:cat@a.example plan");
    cat.event("invited");
    cat.enter("decline").event("left");
    ben.event("invited");
    ben.enter("answer").event("received");
    assert_eq!(ann.event("sent")["bytes"], 300_000);
    assert!(fs::read(lab.path("ben/plan")).unwrap() == content(300_000));
    eventually(|| lab.engine(|_, engine| engine.load().groups) == 0);
    assert_eq!(names_in(&lab, "cat"), [""; 0]);
}
