//! Both sides of a subscription (RFC 6665).

use crate::harness::*;

const EVENT: &str = "Event: conference;id=7\n";

/// The peer subscribes; returns our 200 too.
fn subscribed(lab: &mut Lab, headers: &str) -> (SubscriptionKey, Sent) {
    lab.peer_sends("SUBSCRIBE", 1, &format!("{EVENT}{headers}"));
    let incoming = lab.incoming();
    let key = lab.act(|agent, now| agent.take_subscription(now, &incoming, contact()));
    let ok = lab.expect("200");
    lab.our_tag = ok.tag("To").into();
    (key, ok)
}

fn state(text: &str) -> Content {
    Content::default().parts(&[("text/plain", text.as_bytes())])
}

fn notify(lab: &mut Lab, key: SubscriptionKey, text: &str) {
    lab.act(|agent, now| agent.notify(now, key, state(text)));
}

#[track_caller]
fn terminate(mut lab: Lab, key: SubscriptionKey) -> Sent {
    lab.act(|agent, now| agent.terminate(now, key, "timeout", state("last")));
    let last = lab.accept("NOTIFY");
    assert_eq!(
        (last.header("Subscription-State"), last.body()),
        ("terminated;reason=timeout", "last")
    );
    lab.finish();
    last
}

/// We subscribe; returns the SUBSCRIBE too.
fn subscribe(lab: &mut Lab, expires: u32) -> (SubscriptionKey, Sent) {
    let peer = lab.peer();
    let request = outgoing(&peer, Content::default());
    let key =
        lab.act(|agent, now| agent.subscribe(now, contact(), request, "conference;id=7", expires));
    let sent = lab.expect("SUBSCRIBE");
    lab.join(&sent);
    (key, sent)
}

#[track_caller]
fn peer_notifies(lab: &mut Lab, cseq: u32, state: &str, status: &str) {
    lab.peer_sends("NOTIFY", cseq, &format!("{EVENT}Subscription-State: {state}\n"));
    lab.expect(status);
}

/// A subscription of ours that asked for 600 s and got 300.
fn active(lab: &mut Lab) -> SubscriptionKey {
    let (key, sent) = subscribe(lab, 600);
    lab.receive(&sent.reply(200, "Expires: 300\n"));
    peer_notifies(lab, 1, "active", "200");
    lab.expect_events(&["accepted", "notified"]);
    key
}

fn resubscribe(lab: &mut Lab, key: SubscriptionKey, expires: u32) -> Sent {
    lab.act(|agent, now| agent.resubscribe(now, key, expires));
    lab.expect("SUBSCRIBE")
}

#[test]
fn a_notify_follows_the_dialog_and_tells_the_time_left() {
    let mut lab = Lab::new(Udp);
    let (key, ok) = subscribed(&mut lab, "Expires: 600\nRecord-Route: <sip:127.0.0.3;lr>\n");
    assert_eq!((ok.header("Expires"), ok.header("Record-Route")), ("600", "<sip:127.0.0.3;lr>"));
    lab.advance(100_000);
    notify(&mut lab, key, "one");
    let sent = lab.accept("NOTIFY");
    assert_eq!(sent.header("Subscription-State"), "active;expires=500");
    assert_eq!(
        (sent.header("Event"), &*sent.destination()),
        ("conference;id=7", "UDP 127.0.0.3:5060")
    );
    assert_eq!(
        (sent.header("From"), sent.header("Contact")),
        (ok.header("To"), ok.header("Contact"))
    );
    lab.expect_events(&["ready"]);
    terminate(lab, key);
}

#[test]
fn notifies_go_one_at_a_time_and_nothing_follows_the_last() {
    let mut lab = Lab::new(Udp);
    let (key, ok) = subscribed(&mut lab, "");
    assert_eq!(ok.header("Expires"), "3600");
    notify(&mut lab, key, "1");
    notify(&mut lab, key, "2");
    lab.act(|agent, now| agent.terminate(now, key, "noresource", state("3")));
    lab.act(|agent, now| agent.terminate(now, key, "again", state("4")));
    notify(&mut lab, key, "5");
    for n in 1..=3 {
        assert_eq!(lab.sent.len(), 1);
        let sent = lab.accept("NOTIFY");
        assert_eq!((sent.header("CSeq"), sent.body()), (&*format!("{n} NOTIFY"), &*n.to_string()));
        assert_eq!(sent.header("Subscription-State") == "terminated;reason=noresource", n == 3);
    }
    lab.finish();
}

#[test]
fn a_refresh_moves_the_expiry_and_the_target() {
    let mut lab = Lab::new(Udp);
    let (key, _) = subscribed(&mut lab, "Expires: 60\n");
    lab.advance(59_999);
    lab.peer_sends("SUBSCRIBE", 2, &format!("{EVENT}Expires: 120\nContact: <sip:new@127.0.0.6>\n"));
    assert_eq!(lab.expect("200").header("Expires"), "120");
    lab.expect_events(&["refreshed(120)"]);
    lab.wait_exactly(120_000);
    lab.expect_events(&["expired"]);
    notify(&mut lab, key, "too late");
    lab.peer_sends("SUBSCRIBE", 3, EVENT);
    lab.expect_refusal("481", "no such dialog");
    assert_eq!(terminate(lab, key).destination(), "UDP 127.0.0.6:5060");
}

#[test]
fn a_fetch_and_an_unsubscribe_get_one_last_notify() {
    for is_fetch in [true, false] {
        let mut lab = Lab::new(Udp);
        let (key, mut ok) = subscribed(&mut lab, if is_fetch { "Expires: 0\n" } else { "" });
        if !is_fetch {
            lab.peer_sends("SUBSCRIBE", 2, &format!("{EVENT}Expires: 0\n"));
            ok = lab.expect("200");
        }
        assert_eq!(ok.header("Expires"), "0");
        lab.expect_events(&["expired"]);
        terminate(lab, key);
    }
}

#[test]
fn a_subscribe_for_another_event_does_not_touch_the_subscription() {
    let mut lab = Lab::new(Udp);
    let (key, _) = subscribed(&mut lab, "");
    for (cseq, event) in [(2, "presence;id=7"), (3, "conference")] {
        lab.peer_sends("SUBSCRIBE", cseq, &format!("Event: {event}\nExpires: 0\n"));
        lab.expect_refusal("403", "another subscription");
    }
    terminate(lab, key);
}

#[test]
fn a_notify_that_gets_481_or_nothing_ends_the_subscription_but_a_500_does_not() {
    for status in [Some(481), None] {
        let mut lab = Lab::new(Tcp);
        let (key, _) = subscribed(&mut lab, "");
        ["1", "2", "3"].into_iter().for_each(|text| notify(&mut lab, key, text));
        let first = lab.expect("NOTIFY");
        lab.receive(&first.reply(500, ""));
        let second = lab.expect("NOTIFY");
        assert!(lab.agent.is_notifying(key));
        match status {
            Some(status) => lab.receive(&second.reply(status, "")),
            None => lab.wait_exactly(32_000),
        }
        lab.expect_events(&["gone"]);
        lab.finish();
    }
}

#[test]
fn a_terminated_subscription_reports_nothing_more() {
    let mut lab = Lab::new(Udp);
    let (key, _) = subscribed(&mut lab, "");
    notify(&mut lab, key, "1");
    lab.act(|agent, now| agent.terminate(now, key, "", Content::default()));
    let sent = lab.expect("NOTIFY");
    lab.receive(&sent.reply(481, ""));
    lab.finish();
}

#[test]
fn a_subscriber_that_falls_far_behind_is_told_to_start_over() {
    let mut lab = Lab::new(Udp);
    let (key, _) = subscribed(&mut lab, "");
    (0..100).for_each(|_| notify(&mut lab, key, "news"));
    lab.expect_events(&["gone"]);
    lab.accept("NOTIFY");
    assert_eq!(lab.accept("NOTIFY").header("Subscription-State"), "terminated;reason=deactivated");
    lab.finish();
}

#[test]
fn we_refresh_and_unsubscribe_inside_the_dialog() {
    let mut lab = Lab::new(Udp);
    let key = active(&mut lab);
    for (cseq, expires, state) in
        [(2, 600, "active;expires=600"), (3, 0, "terminated;reason=timeout")]
    {
        lab.advance(299_000);
        let sent = resubscribe(&mut lab, key, expires);
        assert_eq!((sent.header("CSeq"), sent.tag("To")), (&*format!("{cseq} SUBSCRIBE"), "bob"));
        assert_eq!(
            (sent.header("Event"), sent.header("Expires")),
            ("conference;id=7", &*expires.to_string())
        );
        lab.receive(&sent.reply(200, &format!("Expires: {expires}\n")));
        peer_notifies(&mut lab, cseq, state, "200");
    }
    lab.expect_events(&["notified", "terminated timeout"]);
    peer_notifies(&mut lab, 4, "active", "481");
    lab.finish();
}

#[test]
fn a_notify_that_overtakes_the_2xx_creates_the_dialog() {
    let mut lab = Lab::new(Udp);
    let (key, sent) = subscribe(&mut lab, 600);
    let route = "Record-Route: <sip:127.0.0.3;lr>, <sip:127.0.0.4;lr>\n";
    lab.peer_sends("NOTIFY", 5, &format!("{EVENT}{route}Subscription-State: pending\n"));
    lab.expect("200");
    lab.receive(&sent.reply(202, ""));
    lab.expect_events(&["notified", "accepted"]);
    lab.advance(599_000);
    let refresh = resubscribe(&mut lab, key, 600);
    assert_eq!(refresh.headers("Route"), ["<sip:127.0.0.3;lr>", "<sip:127.0.0.4;lr>"]);
    lab.receive(&refresh.reply(481, ""));
    lab.expect_events(&["gone"]);
    lab.finish();
}

#[test]
fn our_fetch_ends_with_its_notify_whichever_comes_first() {
    for notify_first in [true, false] {
        let mut lab = Lab::new(Udp);
        let (_, sent) = subscribe(&mut lab, 0);
        let ok = sent.reply(200, "Expires: 0\n");
        if !notify_first {
            lab.receive(&ok);
            lab.expect_events(&["accepted"]);
        }
        peer_notifies(&mut lab, 1, "Terminated", "200");
        lab.receive(&ok);
        lab.expect_events(&["terminated "]);
        lab.finish();
    }
}

#[test]
fn a_notify_out_of_order_from_another_fork_or_for_another_event_is_refused() {
    let mut lab = Lab::new(Udp);
    active(&mut lab);
    peer_notifies(&mut lab, 0, "terminated", "500");
    let last = lab.request("NOTIFY", 2, &format!("{EVENT}Subscription-State: terminated\n"));
    for wrong in [last.replace("tag=bob", "tag=fork"), last.replace("id=7", "id=8")] {
        lab.receive(&wrong);
        lab.expect_refusal("481", "no such dialog");
    }
    peer_notifies(&mut lab, 3, "terminated;reason=noresource", "200");
    lab.expect_events(&["terminated noresource"]);
    lab.finish();
}

#[test]
fn a_subscribe_may_be_refused_time_out_or_never_get_its_notify() {
    let mut lab = Lab::new(Tcp);
    let (_, sent) = subscribe(&mut lab, 600);
    lab.receive(&sent.reply(489, ""));
    lab.expect_events(&["refused 489"]);

    subscribe(&mut lab, 600);
    lab.wait_exactly(32_000);
    lab.expect_events(&["refused no response"]);

    let (_, sent) = subscribe(&mut lab, 600);
    lab.receive(&sent.reply(200, "Expires: 600\n"));
    lab.expect_events(&["accepted"]);
    lab.wait_exactly(32_000);
    lab.expect_events(&["gone"]);
    lab.finish();
}

#[test]
fn after_a_refresh_that_fails_mildly_the_subscription_lasts_as_granted() {
    let mut lab = Lab::new(Udp);
    let key = active(&mut lab);
    let refresh = resubscribe(&mut lab, key, 600);
    lab.receive(&refresh.reply(503, ""));
    lab.wait_exactly(332_000);
    lab.expect_events(&["gone"]);
    lab.finish();
}

#[test]
fn a_notify_that_crosses_our_unsubscribe_does_not_prolong_it() {
    let mut lab = Lab::new(Udp);
    let key = active(&mut lab);
    let unsubscribe = resubscribe(&mut lab, key, 0);
    lab.receive(&unsubscribe.reply(200, "Expires: 0\n"));
    peer_notifies(&mut lab, 2, "active;expires=300", "200");
    lab.expect_events(&["notified"]);
    lab.wait_exactly(32_000);
    lab.expect_events(&["gone"]);
    lab.finish();
}
