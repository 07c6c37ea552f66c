//! Who connects, which session a connection is for, and what its loss means.

use muster_media::{msrp::Failure, *};

use crate::{frame::*, harness::*};

const PASSIVE: &str = "a=setup:passive\r\n";

#[test]
fn the_server_connects_to_a_passive_peer_and_binds_with_an_empty_send() {
    let mut lab = session(&["ann"]);
    lab.join("bo", PASSIVE);
    lab.say("ann", &sds(1, b"hi"));
    assert_eq!(lab.dials[0].1, "192.0.2.10:7000".parse().unwrap());
    lab.accept("bo");
    let frames = lab.take("bo");
    assert_eq!((frames[0].header("Byte-Range"), frames[0].header("Content-Type")), ("1-0/0", ""));
    assert_sds(&frames, &[(1, "ann", b"hi")]);
    lab.say("bo", &sds(2, b"ho"));
    assert_sds(&lab.take("ann"), &[(2, "bo", b"ho")]);
    lab.advance(100);
    assert_eq!(lab.events(), []);
    lab.assert_nothing_is_left();
}

#[test]
fn a_refused_connection_is_tried_again_until_time_is_up() {
    let mut lab = session(&[]);
    lab.join("bo", PASSIVE);
    for attempt in 0..30 {
        assert_eq!((lab.dials.len(), lab.events()), (attempt + 1, vec![]));
        lab.plane.endpoint().handle_closed(lab.dials[attempt].0);
        lab.settle();
        lab.advance(1);
    }
    assert_eq!(lab.events(), [lab.failed("bo", Failure::NotConnected)]);
    lab.assert_nothing_is_left();
}

#[test]
fn a_host_name_stands_for_the_connection_line_and_some_addresses_for_nothing() {
    let mut lab = session(&[]);
    lab.join("bo", &format!("{PASSIVE}a=path:msrp://bo.example:81/s;tcp\r\n"));
    for (name, uri) in [("cy", "msrp://198.51.100.5:2855"), ("di", "msrps://192.0.2.10:7000")] {
        lab.join(name, &format!("{PASSIVE}a=path:{uri}/s;tcp\r\n"));
        lab.advance(0);
        assert_eq!(lab.events(), [lab.failed(name, Failure::Unreachable)]);
    }
    let [(_, address)] = lab.dials[..] else { panic!("{:?}", lab.dials) };
    assert_eq!(address, "192.0.2.99:81".parse().unwrap());
}

#[test]
fn a_connection_that_comes_before_its_leg_waits_for_it() {
    let mut lab = session(&["ann"]);
    lab.connect("bo");
    assert!(lab.send("bo", &Chunk::empty()).is_empty());
    assert!(lab.send("bo", &sds(1, b"early")).is_empty());
    lab.advance(4);
    lab.join("bo", "");
    assert_eq!(lab.responses("bo"), ["200 OK", "200 OK"]);
    assert_sds(&lab.take("ann"), &[(1, "bo", b"early")]);
}

#[test]
fn an_invited_leg_may_connect_but_neither_hears_nor_is_heard_before_it_joins() {
    let mut lab = session(&["ann"]);
    lab.invite("bo");
    lab.bind("bo");
    lab.say("ann", &sds(1, b"one"));
    assert!(lab.send("bo", &sds(2, b"two")).is_empty());
    lab.advance(20);
    assert_eq!((lab.take("ann"), lab.take("bo")), (vec![], vec![]));
    lab.join("bo", "");
    assert_eq!(lab.responses("bo"), ["200 OK"]);
    assert_sds(&lab.take("ann"), &[(2, "bo", b"two")]);
    assert_sds(&lab.take("bo"), &[(1, "ann", b"one")]);
}

#[test]
fn a_stranger_gets_nothing_and_is_closed() {
    let mut lab = session(&["ann"]);
    lab.join("bo", "");
    lab.say("ann", &sds(1, b"secret"));
    lab.connect("eve");
    for uri in [lab.uri("eve"), lab.uri("bo").to_uppercase(), "msrp://198.51.100.5:2855;tcp".into()]
    {
        lab.write("eve", &sds(2, b"forged").write("tx01", &uri, &path("bo")));
    }
    lab.advance(9);
    assert_eq!(lab.responses("eve"), ["481 no such session"; 3]);
    lab.advance(1);
    assert!(lab.pipe("eve").is_closed);
    assert_eq!((lab.take("eve"), lab.take("ann")), (vec![], vec![]));
}

#[test]
fn a_session_stays_with_its_first_connection() {
    let mut lab = session(&["ann", "bo"]);
    lab.connect("eve");
    let bytes = lab.bytes_of("bo", &sds(1, b"forged"));
    lab.write("eve", &bytes);
    assert_eq!(lab.responses("eve"), ["506 the session is bound to another connection"]);
    lab.say("ann", &sds(2, b"hi"));
    assert_sds(&lab.take("bo"), &[(2, "ann", b"hi")]);
    assert_eq!((lab.take("eve"), lab.take("ann")), (vec![], vec![]));
}

#[test]
fn connections_without_a_session_are_limited_and_the_oldest_goes_first() {
    let mut lab = session(&["ann"]);
    lab.connect("eve");
    (0..4096).for_each(|_| _ = lab.plane.endpoint().handle_accepted(lab.now));
    lab.enter("bo");
    assert!(lab.pipe("eve").is_closed && !lab.pipe("ann").is_closed);
    assert_eq!(lab.plane.endpoint().load(), (2, 4097));
    lab.assert_nothing_is_left();
}

#[test]
fn sessions_on_one_connection_take_turns_and_outlive_each_other() {
    let (mut lab, data) = (session(&["ann", "bo"]), noise(100_000));
    lab.join("cy", "");
    lab.leg("cy").pipe = lab.leg("bo").pipe;
    lab.say("cy", &Chunk::empty());
    lab.say("ann", &sds(1, &data));
    let frames = lab.take("bo");
    assert!(frames.windows(2).all(|pair| pair[0].header("To-Path") != pair[1].header("To-Path")));
    let (bo, cy): (Vec<_>, _) =
        frames.into_iter().partition(|it| it.header("To-Path") == path("bo"));
    [bo, cy].iter().for_each(|frames| assert_sds(frames, &[(1, "ann", &data)]));

    lab.leave("cy");
    assert_eq!(lab.send("cy", &sds(2, b"late")), ["481 no such session"]);
    lab.advance(60);
    lab.say("bo", &sds(3, b"still here"));
    assert_sds(&lab.take("ann"), &[(3, "bo", b"still here")]);
    lab.assert_nothing_is_left();
}

#[test]
fn a_lost_connection_fails_its_leg_unless_a_bye_explains_it() {
    let mut lab = session(&["ann", "bo", "cy", "di"]);
    lab.hang_up("bo");
    lab.hang_up("cy");
    lab.write("di", b"this is no MSRP\r\n");
    lab.advance(1);
    lab.leave("bo");
    assert_eq!(lab.events(), []);
    lab.advance(1);
    let events = lab.events();
    assert_eq!(events.len(), 2);
    assert!(
        ["cy", "di"].iter().all(|name| events.contains(&lab.failed(name, Failure::ConnectionLost)))
    );
    lab.assert_nothing_is_left();
}

#[test]
fn what_was_not_confirmed_follows_a_leg_to_its_new_connection() {
    let mut lab = session(&["ann", "bo"]);
    lab.say("ann", &sds(1, b"confirmed"));
    lab.pipe("bo").answer = None;
    lab.say("ann", &sds(2, b"in doubt"));
    lab.update("bo", &sdp("bo", ""));
    assert_eq!(lab.take("bo").len(), 2);
    lab.update("bo", &sdp("moved", ""));
    lab.bind("bo");
    let frames = lab.take("bo");
    assert_eq!(frames[0].header("To-Path"), path("moved"));
    assert_sds(&frames, &[(2, "ann", b"in doubt")]);
    lab.advance(100);
    assert_eq!(lab.events(), []);
}

#[test]
fn a_leg_fails_if_it_never_connects_never_answers_or_disowns_the_session() {
    let mut lab = session(&["ann", "cy", "di", "ed"]);
    lab.join("bo", "");
    lab.advance(1);
    (lab.pipe("cy").answer, lab.pipe("di").answer) = (None, Some("481 Gone"));
    lab.pipe("ed").answer = Some("415 Not this one");
    lab.say("ann", &sds(1, b"hi"));
    assert_eq!(
        lab.events(),
        [lab.failed("di", Failure::Refused { code: 481, comment: "Gone".into() })]
    );
    lab.advance(29);
    assert_eq!(lab.events(), [lab.failed("bo", Failure::NotConnected)]);
    lab.advance(1);
    assert_eq!(lab.events(), [lab.failed("cy", Failure::NoResponse)]);
    lab.update("ed", b"v=0\r\nm=message 0 TCP/MSRP *\r\n");
    assert_eq!(lab.events(), [lab.failed("ed", Failure::StreamClosed)]);
}

#[test]
fn a_peer_that_reads_no_responses_is_not_read_either() {
    let mut lab = Setup::default().start(MediaKind::Sds, "", &["ann"]);
    lab.pipe("ann").is_stalled = true;
    let requests = lab.bytes_of("ann", &Chunk::empty()).repeat(5000);
    lab.write("ann", &requests);
    assert!(!lab.pipe("ann").input.is_empty());
    lab.resume("ann");
    assert_eq!(lab.responses("ann").len(), 5000);
}
