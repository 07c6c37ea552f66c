//! Short data in a session.

use std::time::Duration;

use muster_media::{msrp::Failure, *};

use crate::{frame::*, harness::*};

fn parts(id: &str, parts: &[(&str, &[u8])]) -> Chunk {
    Chunk::whole(id, MIXED, &multipart("b", parts))
}

fn report(number: u8, sender: Option<&str>) -> Chunk {
    Chunk::whole("note", SIGNALLING, &delivered(number, sender))
}

#[test]
fn anyone_sends_and_all_others_receive_in_order() {
    let (mut lab, large) = (session(&["ann", "bo", "cy"]), noise(200_000));
    lab.say("ann", &sds(1, &large));
    lab.say("bo", &sds(2, b"two"));
    assert_sds(&lab.take("ann"), &[(2, "bo", b"two")]);
    assert_sds(&lab.take("bo"), &[(1, "ann", &large)]);
    assert_sds(&lab.take("cy"), &[(1, "ann", &large), (2, "bo", b"two")]);
    lab.leave("cy");
    lab.say("ann", &sds(3, b"three"));
    assert_eq!(lab.take("cy"), []);
    lab.assert_nothing_is_left();
}

#[test]
fn the_server_says_who_sent_it() {
    let mut lab = session(&["ann", "bo"]);
    let (forged, hi) = (signalling(1, Some("chief")), payload(b"hi"));
    lab.say(
        "bo",
        &parts("msg1", &[("text/plain", b"from the chief"), (PAYLOAD, &hi), (SIGNALLING, &forged)]),
    );
    assert_sds(&lab.take("ann"), &[(1, "bo", b"hi")]);

    let (own, protected) = (signalling(1, None), [0x41, 1, 2, 3]);
    for (body, status) in [
        (
            &[(SIGNALLING, &own[..]), (SIGNALLING, &forged), (PAYLOAD, &hi)][..],
            "400 a message has one signalling part and at most one payload",
        ),
        (&[(SIGNALLING, &protected), (PAYLOAD, &hi)], "403 protected signalling is not supported"),
        (&[(SIGNALLING, &own)], "400 it is neither short data nor a notification"),
        (&[(SIGNALLING, &own), (PAYLOAD, &forged)], "400 the payload is no DATA PAYLOAD"),
    ] {
        assert_eq!(lab.send("bo", &parts("msg2", body)), [status]);
    }
    assert_eq!(lab.take("ann"), []);
}

#[test]
fn an_encrypted_payload_passes_as_it_is() {
    let (mut lab, secret) = (session(&["ann", "bo"]), [&[0x43][..], &noise(300)].concat());
    lab.say("ann", &parts("msg1", &[(SIGNALLING, &signalling(1, None)), (PAYLOAD, &secret)]));
    let [(content_type, body)] = messages(&lab.take("bo")).try_into().unwrap();
    let expected = [(SIGNALLING, &signalling(1, Some("ann"))[..]), (PAYLOAD, &secret)];
    assert_eq!(body, multipart(content_type.split_once('=').unwrap().1, &expected));
}

#[test]
fn a_notification_goes_to_the_author_or_if_there_is_none_to_everyone() {
    let mut lab = session(&["ann", "bo", "cy"]);
    lab.say("ann", &sds(1, b"hi"));
    lab.take("cy");
    lab.say("bo", &report(1, Some("cy")));
    assert_eq!(messages(&lab.take("ann")), [(SIGNALLING.into(), delivered(1, Some("bo")))]);
    assert_eq!(lab.take("cy"), []);
    lab.say("bo", &report(9, None));
    for name in ["ann", "cy"] {
        assert_eq!(messages(&lab.take(name)), [(SIGNALLING.into(), delivered(9, Some("bo")))]);
    }
    lab.leave("ann");
    assert_eq!(lab.send("cy", &report(1, None)), ["403 the author is not in the session"]);
}

#[test]
fn in_a_broadcast_the_others_may_only_report() {
    let mode = Mode { broadcast: true, ..Mode::default() };
    let mut lab = Setup { mode, ..Setup::default() }.session(&["ann", "bo", "cy"]);
    lab.say("ann", &sds(1, b"hear this"));
    for chunk in [sds(2, b"no"), report(9, None)] {
        assert_eq!(lab.send("bo", &chunk), ["403 only the initiator sends in a broadcast"]);
    }
    lab.say("bo", &report(1, None));
    assert_eq!(messages(&lab.take("ann")).len(), 1);
    assert_sds(&lab.take("cy"), &[(1, "ann", b"hear this")]);
}

#[test]
fn a_leg_does_only_what_its_sdp_says() {
    let mut lab = session(&["ann", "bo"]);
    lab.update("bo", &sdp("bo", "a=recvonly\r\n"));
    assert_eq!(
        lab.send("bo", &sds(1, b"x")),
        ["403 the SDP of this leg says that it does not send"]
    );
    lab.update("bo", &sdp("bo", "a=sendonly\r\n"));
    lab.say("bo", &sds(2, b"y"));
    lab.say("ann", &sds(3, b"z"));
    assert_sds(&lab.take("ann"), &[(2, "bo", b"y")]);
    assert_eq!(lab.take("bo"), []);
}

#[test]
fn the_size_limit_is_that_of_the_payload_and_a_giant_is_stopped_at_its_head() {
    let mut lab = Setup::with(|settings| settings.max_message_size = 1000).session(&["ann", "bo"]);
    lab.say("ann", &sds(1, &[7; 1000]));
    assert_eq!(
        lab.send("ann", &sds(2, &[7; 1001])),
        ["403 the payload has 1001 bytes and the limit is 1000"]
    );
    let giant = lab.bytes_of("ann", &sds(3, &[7; 100_000]));
    lab.write("ann", &giant[..300]);
    assert_eq!(lab.responses("ann"), ["413 the message is larger than the limit of 66536 bytes"]);
    lab.write("ann", &giant[300..]);
    lab.say("ann", &sds(4, b"small"));
    assert_sds(&lab.take("bo"), &[(1, "ann", &[7; 1000]), (4, "ann", b"small")]);
}

#[test]
fn messages_wait_for_a_leg_from_its_invitation_on() {
    let mut lab = session(&["ann"]);
    lab.say("ann", &sds(1, b"before"));
    lab.invite("bo");
    lab.say("ann", &sds(2, b"ringing"));
    lab.advance(25);
    lab.join("bo", "");
    lab.say("ann", &sds(3, b"answered"));
    lab.advance(25);
    lab.bind("bo");
    assert_sds(&lab.take("bo"), &[(2, "ann", b"ringing"), (3, "ann", b"answered")]);
}

#[test]
fn a_full_backlog_refuses_a_burst_and_then_drops_the_leg_that_lags() {
    let mut lab = Setup::with(|settings| settings.backlog = 3000).session(&["ann", "bo", "cy"]);
    lab.invite("di");
    lab.pipe("bo").is_stalled = true;
    let data = [7; 900];
    (1..=2).for_each(|number| lab.say("ann", &sds(number, &data)));
    assert_eq!(lab.send("ann", &sds(3, &data)), ["413 too much data is waiting"]);
    lab.advance(5);
    lab.say("ann", &sds(4, &data));
    assert_eq!(lab.events(), [lab.failed("bo", Failure::TooSlow)]);
    assert_sds(&lab.take("cy"), &[(1, "ann", &data), (2, "ann", &data), (4, "ann", &data)]);
    lab.enter("di");
    assert_sds(&lab.take("di"), &[(1, "ann", &data), (2, "ann", &data)]);
    lab.assert_nothing_is_left();
}

#[test]
fn memory_is_limited_and_comes_back_with_delivery() {
    let mut lab = Setup::with(|settings| settings.memory = 4000).session(&["ann", "bo"]);
    lab.pipe("bo").is_stalled = true;
    (1..=2).for_each(|number| lab.say("ann", &sds(number, &[7; 900])));
    assert_eq!(lab.send("ann", &sds(3, &[7; 900])), ["413 too much data is waiting"]);
    lab.resume("bo");
    (4..50).for_each(|number| lab.say("ann", &sds(number, &[7; 900])));
}

#[test]
fn a_draining_session_delivers_what_it_has_and_takes_no_more() {
    let mut lab = session(&["ann", "bo", "cy"]);
    lab.pipe("bo").is_stalled = true;
    lab.say("ann", &sds(1, b"last words"));
    lab.leave("ann");
    lab.command(Command::Drain { group: GROUP });
    assert_eq!(lab.send("cy", &sds(2, b"wait")), ["403 the session is ending"]);
    assert_eq!(lab.events(), []);
    lab.resume("bo");
    assert_sds(&lab.take("bo"), &[(1, "ann", b"last words")]);
    assert_eq!(lab.events(), [Event::Drained { group: GROUP }]);
}

#[test]
fn the_hang_time_counts_from_the_last_data_and_not_while_some_is_owed() {
    let hang_time = Some(Duration::from_secs(10));
    let mut lab = Setup { hang_time, ..Setup::default() }.session(&["bo"]);
    lab.advance(60);
    lab.enter("ann");
    lab.advance(9);
    lab.pipe("bo").is_stalled = true;
    lab.say("ann", &sds(1, b"hi"));
    lab.advance(25);
    lab.resume("bo");
    lab.advance(9);
    lab.say("ann", &Chunk::empty());
    assert_eq!(lab.events(), []);
    lab.advance(1);
    assert_eq!(lab.events(), [Event::Inactive { group: GROUP }]);
}

#[test]
fn one_large_message_reaches_those_who_answer_after_its_sender_has_gone() {
    let mut lab = Setup::default().start(MediaKind::Sds, "a=sendonly\r\n", &["ann", "bo"]);
    let large = noise(150_000);
    assert_eq!(lab.send("bo", &sds(9, b"no")), ["403 only the initiator sends in this session"]);
    lab.say("ann", &sds(1, &large));
    assert_eq!(
        lab.send("ann", &sds(2, b"more")),
        ["403 the session is for one short data message"]
    );
    lab.leave("ann");
    lab.command(Command::Drain { group: GROUP });
    lab.advance(100);
    lab.enter("cy");
    ["bo", "cy"].into_iter().for_each(|name| assert_sds(&lab.take(name), &[(1, "ann", &large)]));
    assert_eq!(lab.events(), [lab.delivered("bo"), lab.delivered("cy")]);
    lab.assert_nothing_is_left();
}

#[test]
fn one_message_that_is_too_large_breaks_its_session() {
    let setup = Setup::with(|settings| settings.max_message_size = 10);
    let mut lab = setup.start(MediaKind::Sds, "a=sendonly\r\n", &["ann", "bo"]);
    let cause = Failure::PayloadTooLarge { size: 11, limit: 10 };
    assert_eq!(lab.send("ann", &sds(1, &[7; 11])), [format!("403 {cause}")]);
    assert_eq!(
        (lab.events(), lab.take("bo")),
        (vec![Event::Broken { group: GROUP, cause }], vec![])
    );
}
