//! Short messages, alerts and locations.

use super::*;

const LOCATION: &str = "application/vnd.3gpp.mcptt-location-info+xml";

impl Ann {
    /// The event of a MESSAGE that gets 200.
    fn told(&mut self, parts: &[(&str, &str)]) -> Event {
        self.receive(&Wire::request("MESSAGE", "", parts));
        assert!(self.client.poll_transmit().unwrap().bytes.starts_with(b"SIP/2.0 200 OK"));
        self.event()
    }

    fn told_location(&mut self, inner: &str) -> Event {
        let namespace = "urn:3gpp:ns:mcpttLocationInfo:1.0";
        let body = format!("<location-info xmlns=\"{namespace}\">{inner}</location-info>");
        self.told(&[(LOCATION, &body)])
    }
}

#[test]
fn a_text_goes_out_with_the_time_and_its_202_names_the_group() {
    let mut ann = Ann::new();
    ann.advance(2);
    let options = Options::default();
    let key = ann.client.send_message(ann.now, &medics(), &options, "Pier 9").unwrap();
    let [message] = ann.sent();
    assert_eq!(message.line(), "MESSAGE sip:mcdata-pf@a.example SIP/2.0");
    assert_eq!(message.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds");
    assert_has(message.params(), "<request-type>ad-hoc-group-sds</request-type>");
    assert_has(message.params(), "<comn-participants-criteria>role=medic<");
    assert_eq!(message.part(PAYLOAD), Some("\x03\x01\x78\x00\x07\x01Pier 9"));
    let signalling = message.part(SIGNALLING).unwrap();
    assert!(signalling.starts_with("\x01\x00\x69\u{a5}\x47\x06"));
    assert!(signalling.ends_with("\x51\x00\x11sip:ann@a.example"));

    ann.receive(&message.respond("202 Accepted", "", &[(DATA, &data(DATA_GROUP))]));
    let Event::Done { request, outcome } = ann.event() else { panic!("not done") };
    assert_eq!((request, outcome.status), (key, 202));
    assert_eq!(outcome.info.calling_group_id, Some(id("sip:g1@a.example")));
    let too_long = ann.client.send_message(ann.now, &medics(), &options, &"x".repeat(70_000));
    assert!(matches!(too_long, Err(Error::Body(_))));
}

#[test]
fn a_received_message_keeps_its_octets() {
    let info = data(&format!(
        "<mcdata-calling-user-id><mcdataURI>sip:bo@b.example</mcdataURI></mcdata-calling-user-id>\
         {DATA_GROUP}"
    ));
    for (payload, text) in [("\x03\x01\x78\x00\x03\x01hi", Some("hi")), ("\x43\u{ff}\0", None)] {
        let parts = [(DATA, &*info), (SIGNALLING, "\x01\u{fe}"), (PAYLOAD, payload)];
        let Event::Message(message) = Ann::new().told(&parts) else { panic!("no message") };
        assert_eq!(message.sender, Some(id("sip:bo@b.example")));
        assert_eq!(message.group, Some(id("sip:g1@a.example")));
        assert_eq!((message.text.as_deref(), &message.signalling[..]), (text, &b"\x01\xfe"[..]));
        assert_eq!(Wire::new(&message.payload.unwrap()).0, payload);
    }
}

#[test]
fn an_alert_has_criteria_and_its_cancellation_the_group() {
    let mut ann = Ann::new();
    ann.client.alert(ann.now, Mcptt, "near=800", &Options::default());
    ann.client.cancel_alert(ann.now, Mcdata, &id("sip:g1@a.example"));
    let [alert, cancel] = ann.sent();
    assert_eq!(
        alert.params(),
        format!(
            "{PTT_CLIENT}<anyExt><call-participants-criterias>near=800</call-participants-criterias>\
             <adhoc-alert-ind>true</adhoc-alert-ind></anyExt>"
        )
    );
    assert_eq!(cancel.line(), "MESSAGE sip:mcdata-pf@a.example SIP/2.0");
    assert_has(cancel.params(), "sip:g1@a.example</mcdataURI></mcdata-request-uri>");
    assert_has(cancel.params(), "<adhoc-alert-ind>false</adhoc-alert-ind>");
}

#[test]
fn alerts_and_receipts_are_told_apart() {
    let told = |extra: &str, on: bool| {
        let flags = format!("<anyExt><adhoc-alert-ind>{on}</adhoc-alert-ind>{extra}</anyExt>");
        Ann::new().told(&[(DATA, &data(&format!("{DATA_GROUP}{flags}")))])
    };
    for on in [true, false] {
        let Event::Alert { service, active, group, .. } = told("", on) else { panic!("no alert") };
        assert_eq!((service, active, group), (Mcdata, on, Some(id("sip:g1@a.example"))));
    }
    let receipt = told("<adhoc-alert-ind-rcvd>true</adhoc-alert-ind-rcvd>", true);
    assert!(matches!(receipt, Event::AlertReceipt { service: Mcdata, group: Some(_), .. }));
}

#[test]
fn a_location_request_gets_the_last_report_under_its_id() {
    let mut ann = Ann::new();
    let point = Some(Point { latitude: 45.0, longitude: 90.0 });
    ann.client.report_location(ann.now, Mcptt, LocationReport { point, ..Default::default() });
    let event = {
        let [report] = ann.sent();
        assert_has(report.part(LOCATION).unwrap(), "<Report ReportType=\"NonEmergency\">");
        ann.told_location("<Request RequestId=\"r7\"/>")
    };
    assert!(matches!(event, Event::LocationRequested { request, .. } if request.id == "r7"));
    let [answer] = ann.sent();
    assert_eq!(answer.line(), "MESSAGE sip:mcptt-pf@a.example SIP/2.0");
    assert_has(answer.part(LOCATION).unwrap(), "<Report ReportID=\"r7\" ");
    assert_has(answer.part(LOCATION).unwrap(), "<threebytes>4194304</threebytes></latitude>");
}

#[test]
fn another_users_location_and_the_configuration_come_as_messages() {
    let mut ann = Ann::new();
    ann.client.request_location(ann.now, Mcptt, &id("sip:bo@a.example"));
    let [request] = ann.sent();
    assert_has(&request.0, "<target xmlns=\"urn:muster:ext:1.0\">sip:bo@a.example</target>");
    let event = ann.told_location(
        "<Report ReportType=\"NonEmergency\"><mcptt-reporting-uri>sip:bo@a.example\
         </mcptt-reporting-uri><CurrentLocation/></Report>",
    );
    let report = LocationReport { user: Some(id("sip:bo@a.example")), ..Default::default() };
    assert_eq!(event, Event::Location { service: Mcptt, report });

    let event = ann.told_location(
        "<Configuration><TriggeringCriteria><TravelledDistance TriggerId=\"d\">50\
         </TravelledDistance></TriggeringCriteria></Configuration>",
    );
    let configuration = LocationConfiguration { distance: Some(50), ..Default::default() };
    assert_eq!(event, Event::LocationConfigured { service: Mcptt, configuration });
}

#[test]
fn a_message_that_makes_no_sense_gets_400_and_is_reported() {
    for part in [("text/plain", "hi"), (PTT, "<mcpttinfo"), (PTT, &ptt(""))] {
        let mut ann = Ann::new();
        ann.receive(&Wire::request("MESSAGE", "", &[part]));
        let [refusal] = ann.sent();
        assert_eq!(refusal.line(), "SIP/2.0 400 Bad Request");
        let Event::Unreadable(error) = ann.event() else { panic!("not reported") };
        assert_has(refusal.header("Warning"), &error.to_string()[..12]);
    }
}
