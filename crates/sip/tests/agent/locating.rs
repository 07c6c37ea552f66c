//! From a name to addresses (RFC 3263 §4.1, §4.2), and what is remembered of it.

use std::time::Duration;

use crate::{harness::*, zone::listen_on_tls};

const HOSTS: &str = "
    b.example A 127.0.0.9
    b.example AAAA ::9
    one. A 127.0.0.2
    two. A 127.0.0.3
    three. A 127.0.0.4";
const SERVICES: &str = "
    _sip._udp.b.example SRV 2 0 5072 two.
    _sip._udp.b.example SRV 1 0 5071 one.
    _sip._tcp.b.example SRV 1 0 5073 three.
    _sips._tcp.b.example SRV 1 0 5074 three.";

fn bob() -> Target {
    target("sip:bob@B.example:5070")
}

fn limited(change: impl FnOnce(&mut DnsSettings)) -> Lab {
    Lab::resolving(|settings| change(settings.dns.as_mut().unwrap()))
}

#[test]
fn an_agent_that_does_not_resolve_asks_nothing() {
    let mut lab = Lab::new(Udp);
    assert_eq!(lab.first_try(&bob().seen_on(lab.flow), HOSTS), "UDP 127.0.0.2:5070");
    lab.message_to(&bob(), 2);
    lab.expect_events(&["outcome unreachable"]);
    assert!(lab.agent.poll_query().is_none());
    lab.finish();
}

#[test]
fn the_uri_says_where_the_search_starts() {
    let (naptr, a) = ("b.example NAPTR", "b.example A");
    let [udp, tcp, tls] =
        ["sip._udp", "sip._tcp", "sips._tcp"].map(|it| format!("_{it}.b.example SRV"));
    for (uri, asked, destination) in [
        ("sip:127.0.0.9", &[][..], "UDP 127.0.0.9:5060"),
        ("sip:b.example:5070", &[a], "UDP 127.0.0.9:5070"),
        ("sip:b.example;transport=tcp", &[&tcp, a], "TCP 127.0.0.9:5060"),
        ("sip:b.example;transport=tls", &[&tls, a], "TLS 127.0.0.9:5061"),
        ("sips:b.example;transport=tcp", &[&tls, a], "TLS 127.0.0.9:5061"),
        ("sips:b.example", &[naptr, &tls, a], "TLS 127.0.0.9:5061"),
        ("sip:b.example", &[naptr, &tls, &udp, &tcp, a], "UDP 127.0.0.9:5060"),
    ] {
        let mut lab = Lab::resolving(listen_on_tls);
        lab.message_to(&target(uri), 2);
        assert_eq!(lab.resolve(HOSTS), asked, "{uri}");
        assert_eq!(lab.expect("MESSAGE").destination(), destination, "{uri}");
    }
}

#[test]
fn naptr_picks_among_our_transports_by_order_and_preference() {
    let zone = format!(
        "b.example NAPTR 30 1 s SIP+D2U _sip._udp.b.example
         b.example NAPTR 20 9 S sip+d2t _sip._tcp.b.example
         b.example NAPTR 10 1 s SIPS+D2T _sips._tcp.b.example
         b.example NAPTR 5 1 s SIP+D2S _sip._udp.b.example
         b.example NAPTR 5 1 u SIP+D2U _sip._udp.b.example {SERVICES}{HOSTS}"
    );
    let tried = Lab::resolving(|_| {}).tries(&target("sip:b.example"), &zone);
    assert_eq!(tried, ["TCP 127.0.0.4:5073", "UDP 127.0.0.2:5071", "UDP 127.0.0.3:5072"]);
}

#[test]
fn no_plain_transport_follows_tls_or_stands_in_for_it() {
    let naptr = "b.example NAPTR 1 1 s SIPS+D2T _sips._tcp.b.example
                 b.example NAPTR 2 1 s SIP+D2U _sip._udp.b.example";
    for zone in [format!("{naptr}{SERVICES}{HOSTS}"), format!("{SERVICES}{HOSTS}")] {
        let mut lab = Lab::resolving(listen_on_tls);
        let peer = target("sip:b.example").seen_on(Flow { transport: Tcp, ..lab.flow });
        assert_eq!(lab.tries(&peer, &zone), ["TLS 127.0.0.4:5074"]);
    }
    let mut lab = Lab::resolving(listen_on_tls);
    assert!(lab.tries(&target("sips:c.example").seen_on(lab.flow), HOSTS).is_empty());
    assert!(Lab::resolving(|_| {}).tries(&target("sips:b.example"), HOSTS).is_empty());
}

#[test]
fn tls_verifies_the_name_in_the_uri_and_not_the_srv_target() {
    let mut lab = Lab::resolving(listen_on_tls);
    lab.message_to(&target("sips:bob@b.example"), 2);
    lab.resolve(&format!("{SERVICES}{HOSTS}"));
    let peer = TlsPeer { name: "b.example".into(), was_seen: false };
    assert_eq!(lab.expect("MESSAGE").transmit.tls, Some(peer));
}

#[test]
fn a_service_that_is_declined_or_an_address_that_is_no_host_is_not_tried() {
    let zone = format!("_sip._udp.b.example SRV 0 0 0 .\nc A 0.0.0.0\nc A 224.0.0.1{HOSTS}");
    for uri in ["sip:b.example", "sip:c"] {
        assert!(Lab::resolving(|_| {}).tries(&target(uri), &zone).is_empty(), "{uri}");
    }
}

#[test]
fn only_our_address_families_are_asked_for() {
    let v6 = Listener { transport: Udp, address: "[::1]:5060".parse().unwrap() };
    let mut both = Lab::resolving(|settings| settings.listeners.push(v6));
    assert_eq!(both.tries(&bob(), HOSTS), ["UDP 127.0.0.9:5070", "UDP [::9]:5070"]);
    let mut lab = Lab::resolving(|settings| settings.listeners = vec![v6]);
    lab.message_to(&bob(), 2);
    assert_eq!(lab.resolve(HOSTS), ["b.example AAAA"]);
}

#[test]
fn requests_are_spread_by_weight_within_the_best_priority() {
    let zone = format!(
        "_sip._udp.b.example SRV 1 3 1 one.
         _sip._udp.b.example SRV 1 1 2 one.
         _sip._udp.b.example SRV 1 0 3 one.
         _sip._udp.b.example SRV 2 65535 4 one.{HOSTS}"
    );
    let (mut lab, peer) = (Lab::resolving(|_| {}), target("sip:b.example"));
    let firsts: Vec<_> = (0..1000).map(|_| lab.first_try(&peer, &zone)).collect();
    let count = |port| firsts.iter().filter(|first| first.ends_with(port)).count();
    assert!((700..800).contains(&count(":1")) && count(":1") + count(":2") == 1000);
    assert_eq!(lab.tries(&peer, &zone)[2..], ["UDP 127.0.0.2:3", "UDP 127.0.0.2:4"]);
}

#[test]
fn requests_wait_for_one_search_in_order_and_delay_no_other() {
    let mut lab = Lab::resolving(|_| {});
    (1..=3).for_each(|size| lab.message_to(&bob(), size));
    assert!(!lab.agent.is_quiet());
    lab.message_to(&lab.peer(), 9);
    assert_eq!(lab.accept("MESSAGE").body().len(), 9);
    assert_eq!(lab.resolve(HOSTS), ["b.example A"]);
    assert_eq!([(); 3].map(|()| lab.accept("MESSAGE").body().len()), [1, 2, 3]);
    lab.expect_events(&["outcome 200"; 4]);
    lab.finish();
}

#[test]
fn an_answer_holds_for_its_ttl_even_if_it_is_empty() {
    let mut lab = Lab::resolving(|_| {});
    let peer = bob().seen_on(lab.flow);
    for (wait, zone, address) in [
        (0, HOSTS, "127.0.0.9"),
        (29_999, "", "127.0.0.9"),
        (1, "", "127.0.0.2"),
        (29_999, HOSTS, "127.0.0.2"),
        (1, HOSTS, "127.0.0.9"),
    ] {
        lab.advance(wait);
        assert_eq!(lab.first_try(&peer, zone), format!("UDP {address}:5070"));
    }
    lab.finish();
}

#[test]
fn an_answer_with_a_ttl_of_zero_still_serves_those_who_waited() {
    let mut lab = Lab::resolving(|_| {});
    lab.message_to(&bob(), 2);
    let query = lab.agent.poll_query().unwrap();
    let answer = Answer::Records(vec![Record::Address([127, 0, 0, 8].into())], Duration::ZERO);
    lab.act(|agent, now| agent.handle_answer(now, query, answer));
    assert_eq!(lab.accept("MESSAGE").destination(), "UDP 127.0.0.8:5070");
}

#[test]
fn a_silent_name_server_holds_requests_once_and_the_seen_address_stands_in() {
    let mut lab = Lab::resolving(|_| {});
    let peer = bob().seen_on(lab.flow);
    lab.message_to(&peer, 2);
    lab.message_to(&bob(), 2);
    lab.wait_exactly(8000);
    assert_eq!(lab.accept("MESSAGE").destination(), "UDP 127.0.0.2:5070");
    lab.expect_events(&["outcome unreachable", "outcome 200"]);
    lab.advance(5000);
    lab.message_to(&peer, 2);
    lab.accept("MESSAGE");
    lab.expect_events(&["outcome 200"]);
    lab.resolve(HOSTS);
    assert_eq!(lab.first_try(&peer, ""), "UDP 127.0.0.9:5070");
    lab.finish();
}

#[test]
fn expired_addresses_stay_in_use_while_the_name_server_fails() {
    let mut lab = Lab::resolving(|_| {});
    for zone in [HOSTS, "fail", "fail"] {
        assert_eq!(lab.first_try(&bob(), zone), "UDP 127.0.0.9:5070");
        lab.advance(30_000);
    }
    lab.finish();
}

#[test]
fn the_server_that_the_peer_was_seen_on_comes_first() {
    let (zone, peer) = (format!("{SERVICES}{HOSTS}"), target("sip:b.example"));
    for (transport, remote, tried) in [
        (Udp, "127.0.0.3:5072", &["UDP 127.0.0.3:5072", "UDP 127.0.0.2:5071"][..]),
        (
            Tcp,
            "127.0.0.3:40000",
            &["TCP 127.0.0.3:40000", "UDP 127.0.0.2:5071", "UDP 127.0.0.3:5072"],
        ),
        (Tcp, "127.0.0.8:40000", &["UDP 127.0.0.2:5071", "UDP 127.0.0.3:5072"]),
    ] {
        let mut lab = Lab::resolving(|_| {});
        let seen = Flow { transport, remote: remote.parse().unwrap(), ..lab.flow };
        assert_eq!(
            lab.tries(&peer.clone().seen_on(seen), &zone),
            [tried, &["TCP 127.0.0.4:5073"]].concat()
        );
    }
}

#[test]
fn a_request_by_way_of_a_uri_goes_there_and_names_its_own_target() {
    for (proxy, destination) in [
        ("sip:b.example:5080", "UDP 127.0.0.9:5080"),
        ("sip:127.0.0.7;transport=tcp", "TCP 127.0.0.7:5060"),
    ] {
        let mut lab = Lab::resolving(|_| {});
        lab.message_to(&target("sip:bob@c.example").by_way_of(proxy.parse().unwrap()), 2);
        lab.resolve(HOSTS);
        let sent = lab.expect("MESSAGE");
        assert_eq!((&*sent.destination(), sent.header("Route")), (destination, ""));
        assert_eq!(sent.first_line(), "MESSAGE sip:bob@c.example SIP/2.0");
    }
}

#[test]
fn the_name_that_expires_first_makes_room() {
    let mut lab = limited(|dns| dns.max_names = 2);
    for (host, queries) in
        [("one.", 1), ("two.", 1), ("one.", 0), ("three.", 1), ("two.", 0), ("one.", 1)]
    {
        lab.advance(1);
        lab.message_to(&target(&format!("sip:{host}:5070")), 2);
        assert_eq!(lab.resolve(HOSTS).len(), queries, "{host}");
        lab.accept("MESSAGE");
    }
}

#[test]
fn past_the_limits_on_searches_and_held_requests_a_request_fails_at_once() {
    let mut lab = limited(|dns| (dns.max_searches, dns.max_held) = (1, 2));
    for peer in [bob(), target("sip:one.:5070"), bob(), bob()] {
        lab.message_to(&peer, 2);
    }
    lab.expect_events(&["outcome unreachable"; 2]);
    assert_eq!(lab.resolve(HOSTS), ["b.example A"]);
    assert_eq!(lab.sent.drain(..).count(), 2);
    assert_eq!(lab.first_try(&target("sip:one.:5070"), HOSTS), "UDP 127.0.0.2:5070");
}

#[test]
fn the_addresses_of_a_watched_name_follow_its_records() {
    let mut lab = Lab::resolving(|_| {});
    let [name, address] = ["sip:b.example", "sip:127.0.0.7"]
        .map(|uri| lab.act(|agent, now| agent.watch_name(now, &uri.parse().unwrap())));
    let known = |lab: &Lab, key| format!("{:?}", lab.agent.addresses(key));
    assert_eq!([known(&lab, name), known(&lab, address)], ["[]", "[127.0.0.7]"]);
    for (wait, zone, addresses) in [
        (0, &*format!("{SERVICES}{HOSTS}"), "[127.0.0.2, 127.0.0.3, 127.0.0.4]"),
        (30_000, HOSTS, "[127.0.0.9]"),
        (30_000, "fail", "[127.0.0.9]"),
        (5000, "", "[]"),
    ] {
        lab.advance(wait);
        assert!(!lab.resolve(zone).is_empty());
        assert_eq!(known(&lab, name), addresses);
    }
    lab.agent.unwatch_name(name);
    lab.finish();
}
