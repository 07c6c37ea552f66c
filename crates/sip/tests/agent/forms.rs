//! Unusual but valid ways to write a message.

use crate::harness::*;

fn parse(bytes: impl Into<Vec<u8>>) -> Request {
    match Message::parse(bytes.into().into()).unwrap() {
        Message::Request(request) => request,
        Message::Response(response) => panic!("{response:?}"),
    }
}

fn with(headers: &str) -> Request {
    parse(wire(&Lab::new(Udp).request("REGISTER", 1, headers)))
}

#[test]
fn folding_spacing_case_compact_names_and_leading_zeros_change_nothing() {
    let text = "\r\nMESSAGE sip:ann@a.example;x sip/2.0\r\n\
                t  :\r\n\tsip:ann@a.example  ;  TAG\r\n = one\r\n\
                FROM:\"B \\\"ob\\\\\"<sip:bob@b.example>\r\n ;tag=two\r\n\
                I: a{b}@<c>\r\ncSeQ: 007\r\n\tMESSAGE\r\nmax-FORWARDS : 009\r\nOdd: ,;,\r\n\
                V: SIP /\r\n 2.0 / QUIC one.example : 7 ;\r\n branch = b1 ,\r\n SIP/2.0/UDP [::1]\r\n\
                c: text/plain\r\nL:   02\r\n\r\nhiOPTIONS sip:trailing@a.example SIP/2.0\r\n\r\n";
    for text in [text.to_owned(), text.replace("\r\n", "\n")] {
        let request = parse(text);
        assert_eq!((request.to_tag(), request.from_tag(), request.branch()), ("one", "two", "b1"));
        assert_eq!((request.cseq(), request.max_forwards(), request.call_id()), (7, 9, "a{b}@<c>"));
        assert_eq!((&*request.from().name(), request.get("odd")), ("B \"ob\\", Some(",;,")));
        let vias = request.list("Via").map(|via| Via::parse(via).unwrap());
        let vias: Vec<_> = vias.map(|via| (via.transport, via.host, via.port)).collect();
        assert_eq!(vias, [("QUIC", "one.example", Some(7)), ("UDP", "[::1]", None)]);
        assert_eq!(request.parts().unwrap().get("text/plain").unwrap(), "hi");
    }
}

#[test]
fn escapes_are_decoded_once_and_only_in_uris() {
    let request = with(
        "Contact: \"%41\" <sip:a%00%2540%3B;b=c@h>, sip:d@h;p, <sip:e@h;p?Route=%3Csip:r%3E>\n\
         %43ontact: <sip:no@h>\n",
    );
    let contacts: Vec<_> = request.addresses("Contact").collect();
    let [first, bare, bracketed] = contacts[..] else { panic!("{contacts:?}") };
    assert_eq!((&*first.name(), &*first.uri().user()), ("%41", "a\0%40;;b=c"));
    assert_eq!((bare.params.get("p"), bare.uri().params().get("p")), (Some(""), None));
    assert_eq!((bracketed.params.get("p"), bracketed.uri().params().get("p")), (None, Some("")));
    assert_eq!(bracketed.uri().headers(), "?Route=%3Csip:r%3E");
}

#[test]
fn headers_that_we_do_not_need_may_be_broken_and_large_numbers_take_a_default() {
    let text = Lab::new(Udp).request(
        "REGISTER",
        1,
        "Date: yesterday\nP-Associated-URI: <sip:a@h, tel:1>, <sip:b@h>\nAuthorization: Odd x\n\
         Contact: *\nExpires: 99999999999999999999\n",
    );
    let request = parse(wire(&text.replace("Forwards: 70", "Forwards: 256")));
    assert_eq!((request.expires(), request.max_forwards()), (Some(u32::MAX), 70));
    let readable = request.addresses("P-Associated-URI").map(|address| address.uri().to_string());
    assert_eq!(readable.collect::<Vec<_>>(), ["sip:b@h"]);
}

#[test]
fn other_schemes_and_every_spelling_of_ipv6_are_read() {
    let request = with(
        "Contact: <urn:x:1>, <tel:+1-555>, <sip:[::1:5070]>, <sip:[::1]:5070>, \
         <sip:[::ffff:127.0.0.1]>, <sip:[64:ff9b:::127.0.0.1]>\n",
    );
    let uris: Vec<_> = request.addresses("Contact").map(|contact| contact.uri()).collect();
    assert_eq!((uris[0].scheme(), uris[1].scheme()), (Scheme::Other, Scheme::Tel));
    let found: Vec<_> = uris[2..].iter().map(|uri| (uri.ip().unwrap(), uri.port())).collect();
    let expected = [
        ("::1:5070", None),
        ("::1", Some(5070)),
        ("::ffff:7f00:1", None),
        ("64:ff9b::7f00:1", None),
    ];
    assert_eq!(found, expected.map(|(ip, port)| (ip.parse().unwrap(), port)));
    for via in ["SIP/2.0/UDP h;received=::1", "SIP/2.0/UDP h;received=[::1]"] {
        assert_eq!(Via::parse(via).unwrap().received(), "::1".parse().ok());
    }
}

#[test]
fn accept_decides_what_a_response_may_carry() {
    for (header, accepted) in [
        ("", true),
        ("Accept: text/plain, Application/SDP;q=0.5\n", true),
        ("Accept: application/*\n", true),
        ("Accept: */*\n", true),
        ("Accept: text/*\n", false),
        ("Accept:\n", false),
    ] {
        assert_eq!(with(header).accepts("application/sdp"), accepted, "{header}");
    }
}

#[test]
fn a_reason_phrase_may_be_empty_or_any_text() {
    for (line, reason) in [("200 ", ""), ("200", ""), ("200 très bien = 5", "très bien = 5")] {
        let request = Lab::new(Udp).request("INVITE", 1, "");
        let text =
            request.replace("INVITE sip:us@127.0.0.1:5060 SIP/2.0", &format!("SIP/2.0 {line}"));
        let Ok(Message::Response(response)) = Message::parse(wire(&text).into()) else { panic!() };
        assert_eq!((response.status(), response.reason()), (200, reason));
    }
}

#[test]
fn a_long_list_of_vias_is_echoed_in_order() {
    let mut lab = Lab::new(Udp);
    let hops: Vec<_> = (0..60).map(|n| format!("SIP/2.0/TCP h{n};x={}", "y".repeat(300))).collect();
    lab.peer_sends("OPTIONS", 1, &format!("v: {}\n", hops.join(",")));
    assert_eq!(lab.expect("200").headers("Via")[1..], hops);
    lab.finish();
}

#[test]
fn every_octet_of_a_part_survives_the_way_out_and_in() {
    let mut lab = Lab::new(Tcp);
    let (peer, octets) = (lab.peer(), (0..=255).collect::<Vec<u8>>());
    let content = Content::default().parts(&[("text/plain", b"hi\r\n"), ("a/b", &octets)]);
    lab.act(|agent, now| agent.request(now, Method::MESSAGE, &outgoing(&peer, content)));
    let bytes = lab.expect("MESSAGE").transmit.bytes;
    let start = b"--muster\r\nContent-Type: text/plain\r\n\r\nhi\r\n\r\n--muster\r\nContent-Type: a/b\r\n\r\n";
    assert!(bytes.ends_with(&[start, &octets[..], b"\r\n--muster--\r\n"].concat()));
    assert_eq!(parse(bytes).parts().unwrap().get("a/b").unwrap(), &octets);
}
