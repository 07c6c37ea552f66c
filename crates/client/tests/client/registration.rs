//! Registration, service authorisation and aliases.

use super::*;

#[test]
fn a_plain_register_names_the_user_and_every_service() {
    let mut ann = Ann::with(|settings| settings.impu = id("sip:+4912@ims.example"));
    let request = ann.client.register(ann.now, &[]);
    let [register] = ann.sent();
    assert_eq!(register.line(), "REGISTER sip:a.example SIP/2.0");
    assert_eq!(register.header("To"), "<sip:+4912@ims.example>");
    assert_has(
        register.header("Contact"),
        "<sip:+4912@192.0.2.10:5070>;+g.3gpp.mcptt;+g.3gpp.mcdata;+g.3gpp.mcdata.sds;\
         +g.3gpp.mcdata.fd;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt,urn",
    );
    assert_eq!([register.header("Expires"), register.header("Content-Length")], ["3600", "0"]);
    ann.receive(&register.respond("200 OK", "", &[]));
    assert_eq!(ann.event(), Event::Done { request, outcome: bare(200) });
}

#[test]
fn a_refresh_comes_halfway_to_our_own_expiry_until_we_unregister() {
    let mut ann = Ann::with(|settings| settings.access_token = Some(AccessToken::new("t0")));
    ann.client.register(ann.now, &Service::ALL);
    let [register] = ann.sent();
    assert_has(register.params(), "<mcpttString>t0</mcpttString></mcptt-access-token>");
    assert_has(register.part(DATA).unwrap(), "<mcdataString>urn:uuid:a</mcdataString>");
    let bindings =
        "Contact: <sip:ann@192.0.2.9>;expires=8, <sip:ann@192.0.2.10:5070>;expires=60\r\n";
    ann.receive(&register.respond("200 OK", bindings, &[]));
    ann.event();
    ann.advance(29);
    let [] = ann.sent();
    ann.advance(1);
    let [refresh] = ann.sent();
    assert_eq!(refresh.params(), register.params());
    ann.receive(&refresh.respond("500 Oops", "", &[]));
    assert_eq!(ann.event(), Event::RefreshFailed(bare(500)));
    ann.advance(30);
    let [retry] = ann.sent();

    ann.client.unregister(ann.now);
    let [unregister] = ann.sent();
    assert_eq!(unregister.header("Expires"), "0");
    ann.receive(&retry.respond("200 OK", bindings, &[]));
    ann.receive(&unregister.respond("200 OK", "", &[]));
    ann.advance(7200);
    let [] = ann.sent();
}

#[test]
fn silence_counts_as_408_and_leaves_no_timer() {
    let mut ann = Ann::new();
    let request = ann.client.register(ann.now, &[]);
    ann.advance(33);
    assert_eq!(ann.event(), Event::Done { request, outcome: bare(408) });
    assert_eq!(ann.client.next_deadline(), None);
}

#[test]
fn a_domain_that_would_break_a_header_is_refused() {
    let (domain, ports) = (String::from("a.example\r\nX: y"), Ann::new().client.ports());
    let settings = Settings { domain: domain.clone(), ..settings(id(SERVER)) };
    let tokens = Tokens::from_seed([1; 32]);
    let client = Client::new(Instant::now(), SystemTime::now(), settings, ports, tokens);
    assert_eq!(client.unwrap_err(), Error::Domain(domain));
}

#[test]
fn aliases_are_published_for_ever_and_given_up_with_zero() {
    let mut ann = Ann::new();
    ann.client.set_aliases(ann.now, Mcdata, &[id("sip:m1@fa.example")], true);
    ann.client.set_aliases(ann.now, Mcdata, &[], false);
    let [set, clear] = ann.sent();
    assert_eq!(set.line(), "PUBLISH sip:mcdata-pf@a.example SIP/2.0");
    assert_eq!([set.header("Event"), set.header("Expires")], ["presence", "4294967295"]);
    assert_has(set.params(), "<mcdataURI>sip:ann@a.example</mcdataURI></mcdata-request-uri>");
    assert_has(
        set.part("application/pidf+xml").unwrap(),
        "<tuple id=\"urn:uuid:a\"><status><fa:functionalAlias \
         functionalAliasID=\"sip:m1@fa.example\"/><fa:take-over>true</fa:take-over>",
    );
    assert_eq!(clear.header("Expires"), "0");
}
