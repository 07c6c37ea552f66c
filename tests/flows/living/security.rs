//! End-to-end security as the server sees it.

use muster_client::SessionKind;

use super::{phone::*, stage::*};

const KEYS: &str = "[mcptt]\npreconfigured_groups = ['sip:k1@a.example', 'sip:k2@a.example']\n\
                    [mcdata]\npreconfigured_groups = ['sip:k1@a.example', 'sip:k2@a.example']";

fn secure(proposed: Option<&str>) -> Options {
    let preconfigured_group = proposed.map(|name| id(name).into());
    Options { end_to_end_security: true, preconfigured_group, ..Options::default() }
}

#[test]
fn the_preconfigured_group_is_chosen_or_accepted_and_given_to_everyone() {
    let cases = [
        (KEYS, None, "k1"),
        (KEYS, Some("k2"), "k2"),
        (KEYS, Some("k9"), "k1"),
        ("", Some("k9"), "k9"),
    ];
    for (keys, proposed, chosen) in cases {
        for mut stage in both(Scene::default().config(A, keys)) {
            let chosen = Some(id(chosen).into());
            let outcome = stage.try_call("ann", &criteria(HARBOUR_MEDICS), &secure(proposed));
            assert_eq!(outcome.info.preconfigured_group_id, chosen);
            stage.move_to("gus", HARBOUR);
            for name in ["ben", "eve", "gus"] {
                let info = stage.invitation(name).unwrap().info;
                assert_eq!(
                    (info.end_to_end_security, &info.preconfigured_group_id),
                    (true, &chosen)
                );
            }
            assert_eq!(stage.joiners(), ["ben", "eve", "fay", "gus"]);
            stage.leave("eve");
            assert_eq!(stage.rejoin("eve", "eve").info.preconfigured_group_id, chosen);
            stage.finish();
        }
    }
}

#[test]
fn a_group_that_asks_for_no_security_gets_no_preconfigured_group() {
    for mut stage in running(Scene::default().config(A, KEYS)) {
        assert_eq!(stage.invitation("eve").unwrap().info.preconfigured_group_id, None);
        stage.finish();
    }
}

#[test]
fn security_without_any_preconfigured_group_is_refused() {
    for mut stage in both(Scene::default()) {
        let outcome = stage.try_call("ann", &list(&["ben"]), &secure(None));
        assert!(
            outcome.to_string().starts_with("403 (end-to-end security needs a preconfigured group")
        );
        stage.assert_nothing_is_left();
    }
}

#[test]
fn srtp_is_relayed_byte_for_byte() {
    let mut stage = Stage::new(&Scene::default().config(A, KEYS), SessionKind::Call);
    stage.try_call("ann", &list(&["ben", "eve"]), &secure(None));
    assert!(stage.sent_to("eve", "INVITE")[0].contains(" RTP/SAVP "));
    let (call, ciphertext) = (stage.session("ann"), Vec::from_iter(0..=255));
    stage.act("ann", |client, _| client.request_floor(call, None)).unwrap();
    stage.take_record();
    stage.act("ann", |client, _| client.talk(call, &ciphertext)).unwrap();
    let record = stage.take_record();
    assert_eq!(
        Vec::from_iter(record.iter().map(|sent| sent.to.ip())),
        [A, "ben", "eve"].map(|name| stage.address(name).ip())
    );
    assert!(record.iter().all(|sent| sent.bytes == record[0].bytes));
    stage.finish();
}

#[test]
fn key_material_reaches_every_invitee_untouched() {
    let (attribute, message) = ("a=key-mgmt:mikey AQAFgM0X\r\n", "\x01\x1a\x00\r\n\x7f\u{fe}");
    for mut stage in both(with_phones().config(A, KEYS)) {
        let mut phone = register(&mut stage, KIM);
        let offer = sdp(&stage, 6000, "actpass").replace("RTP/AVP", "RTP/SAVP");
        let invite =
            invitation(&stage, &mut phone, "<end-to-end-security>true</end-to-end-security>")
                .without(SDP)
                .part(SDP, offer.replace("m=application", &format!("{attribute}m=application")))
                .part("application/mikey", message);
        let ok = phone.ask(&mut stage, &invite);
        let record = stage.take_record();
        for name in ["ben", "eve"] {
            let invite = record
                .iter()
                .find(|sent| sent.to == stage.address(name) && sent.is("INVITE"))
                .unwrap();
            assert!(invite.contains(&format!("\r\n\r\n{message}\r\n--")));
            assert_eq!(invite.contains(attribute), stage.service == Service::Mcptt);
        }
        let bye = phone.within(&ok, "BYE");
        phone.send(&mut stage, &bye);
        stage.assert_nothing_is_left();
    }
}
