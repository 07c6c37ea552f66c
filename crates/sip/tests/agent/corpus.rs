//! The messages of RFC 4475 and RFC 5118, and captures of IMS cores, read from `../shared`.
//!
//! They name outside hosts, so they are used in memory only.

use std::{collections::BTreeSet, fs, net::IpAddr, path::PathBuf};

use bytes::BytesMut;

use crate::harness::*;

/// What the agent does with a message.
#[derive(Clone, Copy, Debug)]
enum Fate {
    /// It reaches the application.
    Passed,
    Ok,
    /// With this status, and a Warning that holds this text.
    Refused(&'static str, &'static str),
    Dropped,
}
use Fate::{Dropped, Ok, Passed, Refused};

type Check = fn(&Message);

const NO_DIALOG: Fate = Refused("481", "no such dialog");

/// File, fate as a datagram, and the values that the file is about.
#[rustfmt::skip]
const VALID: &[(&str, Fate, Check)] = &[
    ("wsinv", NO_DIALOG, |m| {
        assert_eq!((m.to_tag(), m.from_tag(), m.branch()), ("1918181833n", "98asjd8", "390skdjuw"));
        assert_eq!((m.cseq(), request(m).max_forwards(), m.body().len()), (9, 68, 150));
        assert_eq!(m.from().name(), "J Rosenberg \\\"");
        assert_eq!(vias(m, |via| via.host), ["192.0.2.2", "spindle.example.com", "192.168.255.111"]);
        assert_eq!(vias(m, |via| via.branch())[2], "z9hG4bK30239");
        assert_eq!((m.get("Subject"), m.get("UnknownHeaderWithUnusualValue")), (Some(""), Some(";;,,;;,;")));
        assert_eq!(contacts(m)[0].params.get("q"), Some("0.33"));
    }),
    ("intmeth", Refused("501", "interesting"), |m| {
        assert_eq!((m.method(), request(m).method_name().len()), (Method::Extension, 43));
        assert_eq!((uri(m).user(), uri(m).host()), (m.to().uri().user(), "example.com"));
        assert!(uri(m).user().ends_with("?,/;;*") && m.call_id().ends_with("\"][?}{"));
        assert_eq!(m.to().name().matches(['\x07', '\0', '\x7f']).count(), 3);
        assert_eq!((m.from_tag(), request(m).max_forwards()), ("_token~1'+`*%!-.", 255));
    }),
    ("esc01", Passed, |m| {
        assert_eq!((&*uri(m).user(), uri(m).host()), ("sips:user@example.com", "example.net"));
        assert_eq!((&*m.to().uri().user(), &*m.from().uri().user()), ("user", "I have spaces"));
        assert_eq!(users(m), ["caller"]);
    }),
    ("escnull", Passed, |m| {
        assert_eq!(m.to().uri().user(), "null-\0-null");
        assert_eq!(users(m), ["\0", "\0\0"]);
    }),
    ("esc02", Refused("501", "RE%47IST%45R"), |m| {
        assert_eq!((m.method(), &*m.to().name()), (Method::Extension, "%Z%45"));
        assert_eq!(users(m), ["alias1", "alias3"]);
    }),
    ("lwsdisp", Ok, |m| assert_eq!((&*m.from().name(), m.from_tag()), ("caller", "323"))),
    ("longreq", Passed, |m| {
        let hosts = vias(m, |via| via.host);
        assert_eq!((hosts.len(), hosts[0], hosts[33]), (34, "sip33.example.com", "host.example.com"));
        assert_eq!((m.cseq(), m.body().len()), (3_882_340, 150));
        assert!(m.call_id().len() > 100 && m.from_tag().len() > 100);
    }),
    ("dblreq", Passed, |m| assert_eq!((m.method(), m.body().len()), (Method::REGISTER, 0))),
    ("semiuri", Ok, |m| {
        assert_eq!((&*uri(m).user(), uri(m).host()), ("user;par=u@example.net", "example.com"));
        assert_eq!((uri(m).params().iter().count(), m.list("Accept").count()), (0, 6));
    }),
    ("transports", Ok, |m| assert_eq!(vias(m, |via| via.transport), ["UDP", "SCTP", "TLS", "UNKNOWN", "TCP"])),
    ("mpart01", Passed, |m| {
        let parts = m.parts().unwrap();
        assert_eq!((parts.iter().count(), &parts.get("text/plain").unwrap()[..]), (2, &b"Hello"[..]));
        // A DER sequence, which states its own length.
        let signature = parts.get("application/octet-stream").unwrap();
        assert_eq!((&signature[..4], signature.len()), (&[0x30, 0x82, 1, 0x52][..], 4 + 0x152));
        assert!(signature.contains(&0));
    }),
    ("unreason", Dropped, |m| {
        assert_eq!(response(m).status(), 200);
        assert!(response(m).reason().starts_with("= 2") && response(m).reason().ends_with("простое"));
    }),
    ("noreason", Dropped, |m| assert_eq!((response(m).status(), response(m).reason()), (100, ""))),
    ("badbranch", Ok, |m| assert_eq!(m.branch(), "z9hG4bK")),
    ("unkscm", Refused("416", "sip:"), |m| assert_eq!(uri(m).scheme(), Scheme::Other)),
    ("novelsc", Refused("416", "sip:"), |m| assert_eq!((uri(m).scheme(), uri(m).host()), (Scheme::Other, ""))),
    ("unksm2", Passed, |m| {
        assert_eq!([m.to(), m.from(), contacts(m)[0]].map(|address| address.uri().scheme()), [Scheme::Other; 3]);
    }),
    ("bext01", Refused("420", ": nothingSupportsThis, nothingSupportsThisEither\""), |m| {
        assert_eq!((m.list("Require").count(), m.list("Proxy-Require").count()), (2, 2));
    }),
    ("invut", Passed, |m| {
        let part = m.parts().unwrap().iter().next().unwrap().clone();
        assert!(part.is("application/unknownformat") && !part.optional && m.sdp().is_none());
    }),
    ("regaut01", Passed, |m| assert!(m.get("Authorization").unwrap().starts_with("NoOneKnows"))),
    ("bcast", Dropped, |m| assert_eq!(vias(m, |via| via.host)[1], "255.255.255.255")),
    ("zeromf", Ok, |m| assert_eq!(request(m).max_forwards(), 0)),
    ("cparam01", Passed, |m| assert_eq!(unknown_param(m), (true, false))),
    ("cparam02", Passed, |m| assert_eq!(unknown_param(m), (false, true))),
    ("regescrt", Passed, |m| {
        let uri = contacts(m)[0].uri();
        assert_eq!((uri.host(), &uri.headers()[..10], m.get("Route")), ("example.com", "?Route=%3C", None));
    }),
    ("sdp01", Passed, |m| assert!(m.sdp().is_some() && !request(m).accepts("application/sdp"))),
    ("inv2543", Passed, |m| {
        assert_eq!((m.branch(), m.from_tag(), request(m).max_forwards()), ("", "", 70));
        assert!(sdp(m).starts_with("v=0\r\n") && sdp(m).ends_with("RTP/AVP 0\r\n"));
    }),
    ("ipv6-good", Passed, |m| {
        assert_eq!((uri(m).ip(), contacts(m)[0].uri().ip()), (ip("2001:db8::10"), ip("2001:db8::1")));
        assert_eq!(vias(m, |via| (via.host, via.port)), [("[2001:db8::9:1]", None)]);
    }),
    ("port-ambiguous", Passed, |m| assert_eq!((uri(m).ip(), uri(m).port()), (ip("2001:db8::10:5070"), None))),
    ("port-unambiguous", Passed, |m| assert_eq!((uri(m).ip(), uri(m).port()), (ip("2001:db8::10"), Some(5070)))),
    ("via-received-param-with-delim", NO_DIALOG, |m| assert_eq!(vias(m, |via| via.received()), [ip("2001:db8::9:255")])),
    ("via-received-param-no-delim", Ok, |m| assert_eq!(vias(m, |via| via.received()), [ip("2001:db8::9:255")])),
    ("ipv6-in-sdp", Passed, |m| assert!(sdp(m).len() == 251 && sdp(m).contains("IP6 2001:db8::20\r\n"))),
    ("mult-ip-in-header", NO_DIALOG, |m| {
        let expected = [("[2001:db8::9:1]", Some(6050)), ("192.0.2.1", None), ("[2001:db8::9:255]", None)];
        assert_eq!(vias(m, |via| (via.host, via.port)), expected);
        assert_eq!(vias(m, |via| via.received())[2], ip("192.0.2.200"));
    }),
    ("mult-ip-in-sdp", Passed, |m| assert!(sdp(m).len() == 189 && sdp(m).matches("c=IN IP").count() == 2)),
    ("ipv4-mapped-ipv6", Passed, |m| {
        assert_eq!(vias(m, |via| (via.host, via.port))[0], ("[::ffff:192.0.2.10]", Some(19823)));
        assert_eq!((contacts(m)[0].uri().ip(), sdp(m).len()), (ip("::ffff:192.0.2.2"), 245));
    }),
    ("ipv6-bug-abnf-3-colons", Ok, |m| assert_eq!([uri(m).ip(), m.to().uri().ip()], [ip("2001:db8::c000:201"); 2])),
    ("ipv6-correct-abnf-2-colons", Ok, |m| assert_eq!([uri(m).ip(), m.to().uri().ip()], [ip("2001:db8::c000:201"); 2])),
];

/// What a stream makes of an invalid message.
#[derive(Clone, Copy, Debug, PartialEq)]
enum OnStream {
    Same,
    /// The same response, after which the connection must close.
    Closes,
    /// The message is not complete, so it falls to the driver's time-out.
    Waits,
}
use OnStream::{Closes, Same, Waits};

const INVALID: &[(&str, Fate, OnStream)] = &[
    ("badinv01", Refused("400", "Via"), Same),
    ("clerr", Refused("400", "Content-Length is 9999"), Waits),
    ("ncl", Refused("400", "Content-Length"), Closes),
    ("scalar02", Refused("400", "CSeq"), Same),
    ("scalarlg", Dropped, Same),
    ("quotbal", Refused("400", "To header has an unclosed quote"), Same),
    ("ltgtruri", Refused("400", "Request-URI"), Same),
    ("lwsruri", Refused("400", "Request-URI"), Same),
    ("lwsstart", Refused("400", "Request-URI"), Same),
    ("trws", Refused("400", "first line"), Same),
    ("escruri", Refused("400", "URI with headers"), Same),
    ("baddate", Passed, Same),
    ("regbadct", Refused("400", "Contact"), Same),
    ("badaspec", Refused("400", "To header"), Same),
    ("baddn", Refused("400", "display name"), Waits),
    ("badvers", Refused("505", "SIP/2.0"), Same),
    ("mismatch01", Refused("400", "different methods"), Same),
    ("mismatch02", Refused("400", "different methods"), Same),
    ("bigcode", Dropped, Same),
    ("insuf", Refused("400", "is missing"), Same),
    ("multi01", Refused("400", "only once"), Same),
    ("mcl01", Refused("400", "Content-Length header may appear only once"), Closes),
    ("ipv6-bad", Refused("400", "malformed host"), Same),
];

#[test]
fn every_row_of_the_expectations_is_covered() {
    let Some(folder) = shared("sip-messages") else { return };
    let table = fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let rows = table.lines().skip(1).map(|row| {
        let columns: Vec<_> = row.split('\t').collect();
        (columns[0].split(['/', '.']).nth(1).unwrap(), columns[2])
    });
    let valid = VALID.iter().map(|(name, ..)| (*name, "valid"));
    let covered = valid.chain(INVALID.iter().map(|(name, ..)| (*name, "invalid")));
    assert_eq!(rows.collect::<BTreeSet<_>>(), covered.collect());
    assert_eq!((VALID.len(), INVALID.len()), (38, 23));
}

#[test]
fn the_valid_messages_have_the_right_values_and_the_right_fate() {
    for &(name, fate, check) in VALID {
        let Some(bytes) = load(name) else { return };
        check(&Message::parse(bytes.clone().into()).unwrap());
        let mut lab = lab(Udp);
        lab.receive_bytes(&bytes);
        expect_fate(lab, fate);
    }
}

#[test]
fn the_invalid_messages_get_their_answer_as_datagrams() {
    for &(name, fate, _) in INVALID {
        let Some(bytes) = load(name) else { return };
        assert_eq!(Message::parse(bytes.clone().into()).is_ok(), matches!(fate, Passed));
        let mut lab = lab(Udp);
        lab.receive_bytes(&bytes);
        expect_fate(lab, fate);
    }
}

#[test]
fn the_invalid_messages_get_their_answer_on_a_stream() {
    for &(name, fate, expected) in INVALID {
        let Some(bytes) = load(name) else { return };
        let mut lab = lab(Tcp);
        let found = match Framer::new(1 << 20).next(&mut BytesMut::from(&bytes[..])).transpose() {
            None => Waits,
            Some(Err(malformed)) => {
                let flow = lab.flow;
                lab.act(|agent, _| agent.handle_malformed(flow, &malformed));
                Closes
            }
            Some(frame) => {
                let Some(Frame::Message(bytes)) = frame.ok() else { panic!("a ping") };
                lab.receive_bytes(&bytes);
                Same
            }
        };
        assert_eq!(found, expected);
        expect_fate(lab, if found == Waits { Dropped } else { fate });
    }
}

#[test]
fn an_agent_that_is_no_registrar_answers_405() {
    let Some(bytes) = load("regaut01") else { return };
    let mut lab = Lab::with(Udp, |settings| settings.methods = &[]);
    lab.receive_bytes(&bytes);
    expect_fate(lab, Refused("405", "REGISTER"));
}

#[test]
fn the_messages_of_real_cores_parse_with_their_bodies_and_reach_the_application() {
    let Some(folder) = shared("field-messages") else { return };
    let entries =
        |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = entries(folder).filter(|path| path.is_dir()).flat_map(entries).collect();
    assert!(files.len() >= 11);
    for file in files {
        println!("{}", file.display());
        let bytes = fs::read(&file).unwrap();
        let message = Message::parse(bytes.clone().into()).unwrap();
        let name = file.file_name().unwrap().to_str().unwrap();
        let method = if name.starts_with("invite") { Method::INVITE } else { Method::REGISTER };
        assert_eq!(message.method(), method);
        assert!(bytes.ends_with(&[b"\r\n\r\n", &message.body()[..]].concat()));
        let parts = message.parts().unwrap();
        assert_eq!(message.sdp().is_some(), parts.iter().count() > 1);
        if let Some(inner) = parts.get("message/sip") {
            assert_eq!(Message::parse(inner.clone()).unwrap().method(), Method::REGISTER);
        }
        let mut lab = lab(Udp);
        lab.receive_bytes(&bytes);
        expect_fate(lab, Passed);
    }
}

fn shared(name: &str) -> Option<PathBuf> {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(name);
    if !folder.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "../shared/{name} is absent");
        println!("skipped: ../shared/{name} is absent");
    }
    folder.is_dir().then_some(folder)
}

/// The wire bytes of a file, whose name is printed so that a failure shows it.
fn load(name: &str) -> Option<Vec<u8>> {
    let folder = shared("sip-messages")?;
    println!("{name}");
    fs::read(folder.join(format!("rfc4475/{name}.dat"))).ok().or_else(|| {
        // These have bare line feeds, and lengths that fit neither kind of line end.
        let text = fs::read_to_string(folder.join(format!("rfc5118/{name}.dat"))).unwrap();
        let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
        let head: Vec<_> =
            head.lines().filter(|line| !line.starts_with("Content-Length")).collect();
        Some(wire(&format!("{}\n\n{}", head.join("\n"), body.replace('\n', "\r\n"))).into())
    })
}

fn lab(transport: Transport) -> Lab {
    Lab { second_opinion: false, ..Lab::new(transport) }
}

fn expect_fate(mut lab: Lab, fate: Fate) {
    let response = match fate {
        Passed => lab.respond(404),
        Ok => lab.expect("200"),
        Refused(status, cause) => {
            let refusal = lab.expect(status);
            assert!(refusal.header("Warning").contains(cause), "{}", refusal.text);
            refusal
        }
        Dropped => return lab.finish(),
    };
    assert_eq!(response.transmit.flow.remote.ip(), lab.flow.remote.ip());
    lab.advance(32_000);
    lab.repeats(&response);
    lab.finish();
}

fn request(message: &Message) -> &Request {
    let Message::Request(request) = message else { panic!("not a request") };
    request
}

fn response(message: &Message) -> &Response {
    let Message::Response(response) = message else { panic!("not a response") };
    response
}

fn uri(message: &Message) -> &Uri {
    request(message).uri()
}

fn vias<'a, T>(message: &'a Message, value: impl Fn(Via<'a>) -> T) -> Vec<T> {
    message.list("Via").map(|via| value(Via::parse(via).unwrap())).collect()
}

fn contacts(message: &Message) -> Vec<Address<'_>> {
    message.addresses("Contact").collect()
}

fn users(message: &Message) -> Vec<String> {
    contacts(message).iter().map(|contact| contact.uri().user().into()).collect()
}

/// Whether the Contact header has the parameter, and whether its URI has.
fn unknown_param(message: &Message) -> (bool, bool) {
    let contact = contacts(message)[0];
    let has = |params: Params<'_>| params.get("unknownparam").is_some();
    (has(contact.params), has(contact.uri().params()))
}

fn sdp(message: &Message) -> String {
    String::from_utf8(message.sdp().unwrap().into()).unwrap()
}

fn ip(text: &str) -> Option<IpAddr> {
    Some(text.parse().unwrap())
}
