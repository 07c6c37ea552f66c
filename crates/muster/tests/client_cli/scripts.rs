//! Scripts and exit statuses, with the commands that need no session.

use std::{fs, net::UdpSocket};

use muster_bodies::Point;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::json;

use crate::lab::{Lab, client, eventually, finish, id};

#[test]
fn a_message_by_criteria_reaches_a_user_who_has_reported_a_location() {
    let lab = Lab::start("");
    let mut ben = lab.user("ben", &["--tcp"]);
    ben.enter("locate 53.53 9.98").event("located");
    let send = "send role=medic,area=harbour --emergency --group g1@a.example Gate '#4,  now'";
    let printed = "registered user=sip:ann@a.example\nsent group=sip:g1@a.example\nunregistered\n";
    assert_eq!(lab.run("ann", &[send]), (0, printed.into(), String::new()));
    assert_eq!(
        ben.event("message"),
        json!({"event": "message", "from": "sip:ann@a.example", "group": "sip:g1@a.example",
               "emergency": true, "text": "Gate #4,  now"})
    );
    assert!(!lab.is_registered("ann") && lab.is_registered("ben"));
    assert_eq!(ben.finish(), 0);
    assert!(!lab.is_registered("ben"));
}

#[test]
fn a_script_waits_for_an_event_and_prints_no_control_characters() {
    let lab = Lab::start("");
    let mut ann = lab.user("ann", &[]);
    let script = "# Say hello\nsend ann@a.example ready\n\nwait message text~two from=sip:ann@a.example\nquit\nleave";
    fs::write(lab.path("script"), script).unwrap();
    let mut ben = lab.client("ben");
    let ben = std::thread::spawn(move || finish(ben.args(["--script", "script"])));
    ann.event("message");
    ann.enter("send ben@a.example one").enter("send ben@a.example \"\u{1b}[2Jtwo\u{9b}\"");
    let (status, printed, _) = ben.join().unwrap();
    assert_eq!(status, 0);
    assert!(printed.ends_with("text=\"\\u001b[2Jtwo\\u009b\"\nunregistered\n"), "{printed}");
}

#[test]
fn each_kind_of_failure_has_its_exit_status_and_stops_the_script() {
    let lab = Lab::start("");
    for (command, status, cause) in [
        ("leave", 1, "no session is joined"),
        ("release -s 7", 1, "session 7 is not joined"),
        ("cancel-alert", 1, "no alert is known"),
        ("send role=pilot hello", 3, "the message got 403 ("),
        ("call role=pilot", 3, "the call got 403 ("),
        ("wait message --timeout 10ms", 4, "no such message event came in 10ms"),
    ] {
        let (got, printed, errors) = lab.run("ann", &[command, "locate 1 1"]);
        assert_eq!(printed, "registered user=sip:ann@a.example\nunregistered\n");
        assert!(got == status && errors.starts_with(&format!("muster: {cause}")), "{got} {errors}");
    }
    let (status, _, errors) = lab.run("nobody", &["quit"]);
    assert!(status == 3 && errors.contains("the registration got 40"), "{status} {errors}");
}

#[test]
fn a_mistake_anywhere_in_a_script_keeps_all_of_it_from_running() {
    let lab = Lab::start("");
    for (mistake, cause) in [
        ("shout", "unrecognized command 'shout'"),
        ("wait for-godot", "invalid value 'for-godot'"),
        ("send medics it's", "a quotation mark is not closed"),
    ] {
        fs::write(lab.path("script"), format!("locate 1 1\n{mistake}")).unwrap();
        let (status, printed, errors) = finish(lab.client("ann").args(["--script", "script"]));
        assert_eq!((status, printed.as_str()), (2, ""));
        assert!(errors.starts_with(&format!("muster: script:2: {cause}")), "{errors}");
    }
}

#[test]
fn a_refusal_is_an_event_in_json() {
    let lab = Lab::start("");
    let mut ben = lab.user("ben", &[]);
    let error = ben.enter("send role=pilot hello").event("error");
    assert_eq!(error["status"], 403);
    assert!(
        error["text"].as_str().unwrap().contains(&format!("({} ", error["warning"])),
        "{error}"
    );
    assert_eq!(ben.finish(), 3);
}

#[test]
fn a_silent_server_is_a_time_out() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut ann = client("ann", silent.local_addr().unwrap());
    let complaint = "muster: the registration got no answer in 50ms\n";
    assert_eq!(finish(ann.args(["--timeout", "50ms"])), (4, String::new(), complaint.into()));
}

#[test]
fn a_signal_ends_the_call_and_the_registration() {
    let lab = Lab::start("");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ann.enter("call role=medic").enter("sleep 500000000000years").event("joined");
    kill(Pid::from_raw(ann.process.0.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert_eq!(ann.process.status(), 143);
    assert_eq!(ben.event("ended")["reason"], "the initiator left");
    assert!(!lab.is_registered("ann"));
}

#[test]
fn a_closed_pipe_ends_the_registration() {
    let (lab, (reader, writer)) = (Lab::start(""), std::io::pipe().unwrap());
    drop(reader);
    let (status, _, errors) = finish(lab.client("ann").args(["-c", "sleep 1h"]).stdout(writer));
    assert!(status == 1 && errors.contains("Broken pipe"), "{status} {errors}");
    assert!(!lab.is_registered("ann"));
}

#[test]
fn the_location_is_reported_again_as_configured_and_when_asked_for() {
    let lab = Lab::start("location = { report_period = '1s', report_interval = '1s' }");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    ben.enter("locate -33.5 -70.5 --cell c7").enter("sleep 1h").event("located");
    let found = ann.enter("where ben@a.example").event_with("location", "cell", "c7");
    assert_eq!(found["user"], "sip:ben@a.example");
    for (field, degrees) in [("latitude", -33.5), ("longitude", -70.5)] {
        // One step of the wire's coding, and the rounding for print.
        assert!((found[field].as_f64().unwrap() - degrees).abs() < 2.7e-5, "{found}");
    }
    for _ in 0..2 {
        let elsewhere = Some(Point { latitude: 1.0, longitude: 1.0 });
        lab.engine(move |now, engine| {
            engine.update_directory(now, |users| {
                users.report_location(now, &id("ben"), elsewhere, None)
            })
        })
        .unwrap();
        eventually(|| {
            lab.engine(|now, engine| engine.directory().location(now, &id("ben")).unwrap().point)
                .is_some_and(|point| point.latitude < -33.0)
        });
    }
}

#[test]
fn an_alias_is_held_reached_and_given_up() {
    let lab = Lab::start("");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    let held = ben.enter("aliases medic.1@a.example").event("aliases");
    assert_eq!(held["held"], json!(["sip:medic.1@a.example"]));
    ben.enter("send ann@a.example --as medic.1@a.example here");
    assert_eq!(ann.event("message")["alias"], "sip:medic.1@a.example");
    let send = "send medic.1@a.example --to-aliases go";
    ann.enter(send);
    assert_eq!(ben.event("message")["text"], "go");

    assert_eq!(ben.enter("aliases").event("aliases")["held"], json!([]));
    assert_eq!(ann.enter(send).finish(), 3);
    assert_eq!(ben.enter("aliases chief@a.example").finish(), 3);
}

#[test]
fn an_alert_is_raised_called_and_cancelled() {
    let lab = Lab::start("");
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &[]));
    let group = ann.enter("alert role=medic").event("alert-receipt")["group"].clone();
    assert_eq!(ben.event_with("alert", "active", true)["group"], group);
    ann.enter("call --alert");
    assert_eq!(ben.event("joined")["group"], group);
    ann.enter("release").enter("cancel-alert");
    assert_eq!(ben.event_with("alert", "active", false)["group"], group);
    assert_eq!(ann.finish(), 0);
}
