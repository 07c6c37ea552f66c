//! Session timers (RFC 4028), and the back-off after glare (RFC 3261 §14.1).

use crate::harness::*;

const WE_REFRESH: &str = "Session-Expires: 600;refresher=uac\nRequire: timer\n";
const BY_UPDATE: &str = "Session-Expires: 600;refresher=uac\nRequire: timer\nAllow: BYE, UPDATE\n";

#[track_caller]
fn expect_expiry(mut lab: Lab) {
    assert_eq!(lab.accept("BYE").header("Reason"), "SIP;cause=408;text=\"session expired\"");
    lab.expect_events(&["ended: session expired"]);
    lab.finish();
}

/// Waits for our refresh, and lets the peer give it this response.
#[track_caller]
fn refresh(lab: &mut Lab, after: u64, method: &str, status: u16, rest: &str) -> Sent {
    if after == 0 {
        lab.advance(0)
    } else {
        lab.wait_exactly(after)
    }
    let request = lab.expect(method);
    lab.receive(&request.reply(status, rest));
    if method == "INVITE" {
        lab.expect("ACK");
    }
    request
}

#[test]
fn the_2xx_settles_the_interval_and_the_refresher() {
    for (asked, granted, require) in [
        ("Supported: timer\nSession-Expires: 600\n", "600;refresher=uac", "timer"),
        ("k: timer\nx: 90 ; refresher=UAS\n", "90;refresher=uas", "timer"),
        ("Supported: timer\n", "1800;refresher=uac", "timer"),
        ("Supported: timer\nMin-SE: 3600\n", "3600;refresher=uac", "timer"),
        ("Session-Expires: 600\n", "600;refresher=uas", ""),
        ("", "1800;refresher=uas", ""),
    ] {
        let mut lab = Lab::new(Udp);
        let (call, ok) = lab.call_in(asked);
        assert_eq!((ok.header("Session-Expires"), ok.header("Require")), (granted, require));
        lab.finish_call(call);
    }
}

#[test]
fn we_refresh_at_half_the_interval_by_update_where_that_is_allowed() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out(BY_UPDATE);
    let update = refresh(&mut lab, 300_000, "UPDATE", 200, &WE_REFRESH.replace("600", "400"));
    assert_eq!(update.header("Session-Expires"), "600;refresher=uac");
    assert_eq!((update.header("Supported"), update.header("Min-SE")), ("timer, 100rel", ""));
    assert_eq!((update.header("Contact"), update.body()), ("<sip:us@127.0.0.1:5060>;isfocus", ""));
    refresh(&mut lab, 200_000, "UPDATE", 200, WE_REFRESH);
    lab.finish_call(call);
}

#[test]
fn otherwise_we_refresh_by_a_reinvite_that_repeats_our_description() {
    let mut lab = Lab::new(Udp);
    let (call, _) =
        lab.call_in("Supported: timer\nSession-Expires: 600;refresher=uas\nMin-SE: 120\n");
    for _ in 0..3 {
        let invite = refresh(&mut lab, 300_000, "INVITE", 200, &format!("{WE_REFRESH}{SDP}"));
        assert_eq!(invite.header("Session-Expires"), "600;refresher=uac");
        assert_eq!((invite.header("Min-SE"), invite.body()), ("120", OUR_SDP));
        lab.expect_events(&["description v=0 theirs"]);
    }
    lab.finish_call(call);
}

#[test]
fn a_peer_that_stops_refreshing_gets_bye_shortly_before_the_interval_ends() {
    for (method, seconds, patience) in [("UPDATE", 600, 568_000), ("INVITE", 90, 60_000)] {
        let mut lab = Lab::new(Udp);
        let headers = format!("Supported: timer\nSession-Expires: {seconds};refresher=uac\n");
        lab.call_in(&headers);
        lab.advance(patience - 1);
        lab.peer_sends(method, 2, &headers);
        assert_eq!(lab.expect("200").header("Session-Expires"), format!("{seconds};refresher=uac"));
        lab.peer_acknowledges(2, "");
        lab.wait_exactly(patience);
        expect_expiry(lab);
    }
}

#[test]
fn a_callee_may_take_the_refreshing_on_itself() {
    let mut lab = Lab::new(Udp);
    lab.call_out("Session-Expires: 600;refresher=uas\nRequire: timer\n");
    lab.wait_exactly(568_000);
    expect_expiry(lab);
}

#[test]
fn a_refresh_that_finds_no_dialog_or_no_peer_ends_the_call() {
    for status in [408, 481] {
        let mut lab = Lab::new(Udp);
        lab.call_out(WE_REFRESH);
        refresh(&mut lab, 300_000, "INVITE", status, "");
        expect_expiry(lab);
    }
    let mut lab = Lab::new(Tcp);
    lab.call_out(BY_UPDATE);
    lab.wait_exactly(300_000);
    lab.expect("UPDATE");
    lab.wait_exactly(32_000);
    expect_expiry(lab);
}

#[test]
fn a_refused_refresh_is_tried_a_few_more_times_before_the_session_expires() {
    let mut lab = Lab::new(Udp);
    lab.call_out(BY_UPDATE);
    for after in [300_000, 150_000, 75_000, 37_500, 18_750] {
        refresh(&mut lab, after, "UPDATE", 500, "");
    }
    lab.wait_exactly(18_750);
    expect_expiry(lab);
}

#[test]
fn a_refresh_honours_retry_after_and_falls_back_from_update_to_reinvite() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out(BY_UPDATE);
    refresh(&mut lab, 300_000, "UPDATE", 500, "Retry-After: 7 (busy)\n");
    refresh(&mut lab, 7000, "UPDATE", 405, "");
    refresh(&mut lab, 0, "INVITE", 200, WE_REFRESH);
    lab.finish_call(call);
}

#[test]
fn from_a_peer_without_timers_any_response_is_a_sign_of_life() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    for status in [200, 488, 501, 200] {
        refresh(&mut lab, 900_000, "INVITE", status, "");
    }
    lab.finish_call(call);
}

#[test]
fn too_short_an_interval_gets_422() {
    let mut lab = Lab::new(Udp);
    let short = "Supported: timer\nSession-Expires: 89\n";
    lab.peer_sends("INVITE", 0, short);
    assert_eq!(lab.expect_refusal("422", "at least 90").header("Min-SE"), "90");
    lab.peer_sends("ACK", 0, "");
    let (call, _) = lab.call_in("");
    lab.peer_sends("UPDATE", 2, short);
    lab.expect_refusal("422", "at least 90");
    lab.finish_call(call);
}

#[test]
fn our_invite_is_sent_again_for_each_422_that_asks_for_more() {
    let mut lab = Lab::new(Udp);
    let (_, first) = lab.invite();
    assert_eq!(first.header("Session-Expires"), "1800");
    let mut invite = first.clone();
    for (cseq, least) in [("2 INVITE", "3600"), ("3 INVITE", "4000")] {
        lab.receive(&invite.reply(422, &format!("Min-SE: {least}\n")));
        lab.expect("ACK");
        invite = lab.expect("INVITE");
        let found = ["CSeq", "Session-Expires", "Min-SE"].map(|name| invite.header(name));
        assert_eq!((found, invite.body()), ([cseq, least, least], OUR_SDP));
        for name in ["From", "To", "Call-ID"] {
            assert_eq!(invite.header(name), first.header(name));
        }
    }
    lab.receive(&invite.reply(422, "Min-SE: 4000\n"));
    lab.expect("ACK");
    lab.expect_events(&["failed 422"]);
    lab.finish();
}

#[test]
fn after_a_422_every_refresh_carries_the_min_se() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out(BY_UPDATE);
    refresh(&mut lab, 300_000, "UPDATE", 422, "Min-SE: 1000\n");
    for after in [0, 500_000] {
        let update = refresh(&mut lab, after, "UPDATE", 200, &WE_REFRESH.replace("600", "1000"));
        assert_eq!(update.header("Session-Expires"), "1000;refresher=uac");
        assert_eq!(update.header("Min-SE"), "1000");
    }
    lab.finish_call(call);
}

#[test]
fn a_refresh_waits_while_the_peers_offer_is_open() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out(BY_UPDATE);
    lab.advance(299_000);
    lab.peer_sends("UPDATE", 1, SDP);
    lab.expect_events(&["offer UPDATE"]);
    lab.advance(2000);
    lab.answer(call, Reply::new(488));
    refresh(&mut lab, 1000, "UPDATE", 200, WE_REFRESH);
    lab.finish_call(call);
}

#[test]
fn after_glare_the_caller_waits_longer_than_the_callee() {
    for (is_caller, allowed) in [(true, 2100..=4000), (false, 0..=2000)] {
        let mut lab = Lab::new(Udp);
        let call = match is_caller {
            true => lab.call_out(WE_REFRESH),
            false => lab.call_in("Session-Expires: 600\n").0,
        };
        lab.wait_exactly(300_000);
        let mut waits = Vec::new();
        for _ in 0..40 {
            let invite = lab.expect("INVITE");
            lab.receive(&invite.reply(491, ""));
            lab.expect("ACK");
            let steps = (1..1000).find(|_| {
                lab.advance(10);
                !lab.sent.is_empty()
            });
            waits.push(steps.unwrap() * 10);
        }
        assert!(waits.iter().all(|wait| allowed.contains(wait)), "{waits:?}");
        assert!(waits.iter().any(|&wait| wait != waits[0]));
        lab.accept("INVITE");
        lab.expect("ACK");
        lab.finish_call(call);
    }
}
