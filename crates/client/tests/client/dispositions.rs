//! Disposition notifications on the signalling plane.

use super::*;

/// Ann has been sent a text by Bo, with this disposition request.
fn asked(request: &str, change: impl FnOnce(&mut Settings)) -> (Ann, Message) {
    let (mut ann, signalling) = (Ann::with(change), binary("\x01", request, "bo"));
    let info = data(DATA_GROUP);
    let parts = [(DATA, &*info), (SIGNALLING, &signalling), (PAYLOAD, "\x03\x01\x78\0\x03\x01hi")];
    ann.receive(&Wire::request("MESSAGE", "", &parts));
    assert!(ann.client.poll_transmit().unwrap().bytes.starts_with(b"SIP/2.0 200 OK"));
    let Event::Message(message) = ann.event() else { panic!("no message") };
    (ann, message)
}

/// The notification types that Ann has sent, each answered as the server would.
fn reported(ann: &mut Ann) -> Vec<u8> {
    let sent: Vec<_> = iter::from_fn(|| ann.client.poll_transmit()).collect();
    let requests = sent.iter().map(|transmit| Wire::new(&transmit.bytes));
    let types = requests.map(|request| {
        ann.receive(&request.respond("202 Accepted", "", &[]));
        request.part(SIGNALLING).unwrap().as_bytes()[1]
    });
    types.collect()
}

#[test]
fn a_message_asks_for_notifications_under_an_id_of_the_sender_s_choice() {
    let mut ann = Ann::new();
    let options = Options {
        disposition: Some(DispositionRequest::DeliveryAndRead),
        message_id: Some(Uuid::from_bytes([b'm'; 16])),
        ..Options::default()
    };
    ann.client.send_message(ann.now, &medics(), &options, "hi").unwrap();
    let [request] = ann.sent();
    assert!(
        request
            .part(SIGNALLING)
            .unwrap()
            .ends_with("mmmmmmmmmmmmmmmm\u{83}\x51\0\x11sip:ann@a.example")
    );
}

#[test]
fn a_notification_names_the_sender_the_group_and_the_message() {
    let (mut ann, _) = asked("\u{81}", |_| ());
    let [request] = ann.sent();
    assert_eq!(request.line(), "MESSAGE sip:mcdata-pf@a.example SIP/2.0");
    assert_eq!(request.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds");
    assert_eq!(request.part(SIGNALLING).unwrap(), binary("\x05\x02", "", "ann"));
    assert_has(
        request.part("application/resource-lists+xml").unwrap(),
        "<entry uri=\"sip:bo@a.example\"/>",
    );
    assert_has(request.params(), DATA_GROUP);
    assert!(request.part(PAYLOAD).is_none() && !request.params().contains("request-type"));
}

#[test]
fn delivery_and_reading_are_one_notification_if_the_message_is_shown_at_once() {
    for (request, wait, before, after) in [
        ("", 0, &[][..], &[][..]),
        ("\u{81}", 0, &[2], &[]),
        ("\u{82}", 0, &[], &[3]),
        ("\u{83}", 119, &[], &[4]),
        ("\u{83}", 120, &[2], &[3]),
    ] {
        let (mut ann, message) = asked(request, |_| ());
        ann.now += Duration::from_millis(wait);
        ann.advance(0);
        assert_eq!(reported(&mut ann), before);
        ann.client.mark_read(ann.now, &message);
        assert_eq!(reported(&mut ann), after);
        ann.advance(1);
        assert_eq!((reported(&mut ann), ann.events()), (vec![], vec![]));
    }
}

#[test]
fn a_client_may_send_only_the_notifications_that_it_is_told_to() {
    let (mut ann, message) = asked("\u{81}", |settings| settings.sends_dispositions = false);
    let request = ann.client.notify(ann.now, &message, Disposition::Undelivered).unwrap().unwrap();
    assert_eq!(reported(&mut ann), [1]);
    assert_eq!(ann.event(), Event::Done { request, outcome: bare(202) });
}

#[test]
fn each_part_of_an_aggregate_is_an_event() {
    let mut ann = Ann::new();
    let (info, bo, cy) =
        (data(DATA_GROUP), binary("\x05\x02", "", "bo"), binary("\x06\x03", "", "cy"));
    ann.receive(&Wire::request(
        "MESSAGE",
        "",
        &[(DATA, &info), (SIGNALLING, &bo), (SIGNALLING, &cy)],
    ));
    let told = ann.events().into_iter().map(|event| match event {
        Event::Disposition { user: Some(user), group: Some(_), session: None, notification } => {
            assert_eq!(notification.message_id.as_bytes(), &[b'm'; 16]);
            (user, notification.disposition)
        }
        other => panic!("{other:?}"),
    });
    assert_eq!(
        told.collect::<Vec<_>>(),
        [
            (id("sip:bo@a.example"), Disposition::Delivered),
            (id("sip:cy@a.example"), Disposition::FileDownloaded)
        ]
    );
}
