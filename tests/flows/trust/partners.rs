//! What a partner may say, and how it is recognised.

use muster_sip::{Flow, PeerNames, Transport};
use muster_tests::{A, B, C, Draft, Peer, Scene, World, address_of};

use crate::literal::*;

const EVE: &str = "sip:eve@b.example";
const GROUP: &str = "sip:g@b.example";

fn start() -> World {
    Scene::default().without(B).without(C).start()
}

/// What a partner's controlling function sends to ben.
pub(super) fn delivery(form: Form, peer: &mut Peer, caller: &str, group: &str, ext: &str) -> Draft {
    addressed(form, peer, "sip:ben@a.example", &naming(form, caller, group), ext)
}

fn naming(form: Form, caller: &str, group: &str) -> String {
    form.uri("calling-user-id", caller) + &form.uri("calling-group-id", group)
}

fn addressed(form: Form, peer: &mut Peer, user: &str, params: &str, ext: &str) -> Draft {
    let params = form.uri("request-uri", user) + params;
    let request = form.request(peer, &form.psi("pf", A), &params, ext);
    request.set("Contact", format_args!("{};isfocus", peer.contact()))
}

#[test]
fn a_partner_speaks_only_for_its_own_users() {
    for form in BOTH {
        let (mut world, mut partner) = (start(), form.partner("cf", B, A));
        for caller in ["sip:ann@a.example", "sip:new@a.example", "sip:ivy@c.example", "tel:+1"] {
            let request = delivery(form, &mut partner, caller, GROUP, "");
            assert_refused(&partner.ask(&mut world, &request), 403, None, "its own users");
        }
        // The recipient's parser might take another element, or another part, than ours.
        let forged = form.uri("calling-user-id", "sip:ann@a.example");
        let twice = forged.clone() + &naming(form, EVE, GROUP);
        let twice = addressed(form, &mut partner, "sip:ben@a.example", &twice, "");
        assert_refused(&partner.ask(&mut world, &twice), 400, None, "the one named before");
        let parts = delivery(form, &mut partner, EVE, GROUP, "");
        let parts = parts.part(&form.info_type(), form.info(&forged, ""));
        assert_refused(&partner.ask(&mut world, &parts), 400, None, "several info bodies");
        let binary = delivery(form, &mut partner, EVE, GROUP, "").without(SIGNALLING);
        let binary = binary.part(SIGNALLING, [HEADER, b"\x51\0\x11sip:ann@a.example"].concat());
        assert_refused(&partner.ask(&mut world, &binary), 403, None, "its own users");
        assert!(reached(&mut world).is_empty());

        let request = delivery(form, &mut partner, EVE, GROUP, "");
        assert_eq!(partner.ask(&mut world, &request).status() / 100, 2);
        assert_eq!(reached(&mut world), ["ben"]);
    }
}

#[test]
fn a_partner_s_alert_group_is_called_in_our_user_s_name_only_if_that_user_called() {
    let (mut world, mut partner, mut ann) = (start(), CALL.partner("cf", B, A), ann());
    let on_alert = tag("adhoc-grp-emg-alert-grp-ind", "true");
    let mut invite = |world: &mut World, group| {
        let request = delivery(CALL, &mut partner, "sip:ann@a.example", group, &on_alert);
        partner.ask(world, &request).status()
    };
    assert_eq!(invite(&mut world, GROUP), 403);
    let call =
        CALL.request(&mut ann, &CALL.psi("pf", A), &CALL.uri("request-uri", GROUP), &on_alert);
    ann.send(&mut world, &call);
    assert_eq!([invite(&mut world, "sip:other@b.example"), invite(&mut world, GROUP)], [403, 200]);
}

#[test]
fn a_partner_speaks_of_no_group_that_we_or_another_partner_control() {
    for form in BOTH {
        let (mut world, mut partner) = (start(), form.partner("cf", B, A));
        for group in ["sip:g@a.example", "sip:g@mc.a.example", "sip:g@c.example"] {
            let marker = format!("get-userlist-adhoc-group-{}-request", form.word);
            let (params, ext) = match form {
                CALL => (String::new(), tag("req-type", &tag("mcpttString", &marker))),
                _ => (tag("request-type", &marker), String::new()),
            };
            let info = form.info(
                &(params + &form.uri("request-uri", group)),
                &(ext + &tag(form.criteria, "role=medic")),
            );
            let question =
                partner.request("MESSAGE", form.psi("pf", A)).part(&form.info_type(), info);
            for request in [delivery(form, &mut partner, EVE, group, ""), question] {
                assert_refused(&partner.ask(&mut world, &request), 403, None, "does not control");
            }
        }
        assert!(reached(&mut world).is_empty());
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_partner_reaches_no_third_system_through_us() {
    for form in BOTH {
        let (mut world, mut partner) = (start(), form.partner("cf", B, A));
        let (ivy, own) = ("sip:ivy@c.example", form.uri("calling-user-id", EVE));
        let (psi, route) = (form.psi("pf", A), format!("<sip:{};lr>", address_of(C)));
        let session = super::issuer::encode(format!("\0{C} sip:focus@{C}"));
        let on_alert = tag("adhoc-grp-emg-alert-grp-ind", "true");
        for request in [
            addressed(form, &mut partner, ivy, &naming(form, EVE, GROUP), ""),
            addressed(form, &mut partner, "sip:g@c.example", &own, &on_alert),
            form.request(&mut partner, &psi, &own, "").part(LIST, list(&[ivy])),
            form.request(&mut partner, &psi, &own, &tag(form.criteria, "role=medic")),
            form.request(&mut partner, &form.psi("pf", C), &own, "").header("Route", &route),
            form.request(&mut partner, &format!("sip:remote-{session}@{A}"), &own, ""),
        ] {
            assert!(matches!(partner.ask(&mut world, &request).status(), 403 | 404));
        }
        let record = world.take_record();
        assert!(record.iter().all(|it| [address_of(A), partner.address].contains(&it.to)));
    }
}

#[test]
fn a_partner_is_not_believed_from_another_s_address() {
    let (mut world, mut impostor) = (start(), SDS.partner("cf", B, A));
    for (address, cause) in [([127, 0, 0, 13], "not an address of b"), ([127, 0, 2, 1], "trusted")]
    {
        impostor.address = (address, 5060).into();
        let request = delivery(SDS, &mut impostor, EVE, GROUP, "");
        assert_refused(&impostor.ask(&mut world, &request), 403, None, cause);
    }
    assert!(reached(&mut world).is_empty());
}

#[test]
fn a_partner_with_a_certificate_name_is_believed_by_that_alone() {
    let (home, away) = (address_of(B), ([127, 0, 2, 1], 5060).into());
    for (sources, from_away) in [("", 200), ("sources = ['127.0.0.12']", 403)] {
        let keys = format!("tls_name = 'mc.b.example'\n{sources}");
        let mut world = crate::secure_routes::start(&keys);
        let mut partner = CALL.partner("cf", B, A);
        for (address, transport, name, status) in [
            (home, Transport::Udp, None, 403),
            (home, Transport::Tls, None, 403),
            (home, Transport::Tls, Some("b.example"), 403),
            (home, Transport::Tls, Some("mc.b.example"), 200),
            (away, Transport::Tls, Some("mc.c.example"), 403),
            (away, Transport::Tls, Some("mc.b.example"), from_away),
        ] {
            partner.address = address;
            let request = delivery(CALL, &mut partner, EVE, GROUP, "");
            let flow = Flow { transport, local: address_of(A), remote: address };
            let names = PeerNames::from_iter(name);
            world.engine(A, |engine, now| {
                engine.handle_sip(now, |it| it.handle_certified(now, flow, names, request.bytes()));
            });
            let outcome = partner.outcome(&mut world, &request).unwrap();
            assert_eq!(outcome.status(), status, "{address} {transport:?} {name:?}");
        }
    }
}

/// An SDS NOTIFICATION; the octet says which.
fn notification(disposition: u8, sender: &str) -> Vec<u8> {
    [&[5, disposition][..], &HEADER[1..], b"\x51\0\x11", sender.as_bytes()].concat()
}

#[test]
fn a_partner_reports_in_our_user_s_name_only_what_that_user_reported() {
    let (mut world, mut partner, mut ann) = (start(), SDS.partner("cf", B, A), ann());
    let (ours, third) = ("sip:ann@a.example", "sip:ivy@c.example");
    let mut report = |caller: &str, ext: &str, octets: &[u8]| {
        let params = SDS.uri("request-uri", "sip:ben@a.example") + &naming(SDS, caller, GROUP);
        let request = SDS.tagged(partner.request("MESSAGE", SDS.psi("pf", A)));
        request.part(&SDS.info_type(), SDS.info(&params, ext)).part(SIGNALLING, octets)
    };
    let (anns, ivys) = (notification(2, ours), notification(2, third));
    let forged = [
        report(ours, "", b"\x05"),
        report(ours, "", &ivys),
        report(third, "", &anns),
        report(third, "", &ivys).part(SIGNALLING, &anns),
        report(third, "", &ivys).part("text/plain", "evacuate"),
        report(third, "", &ivys).part(SIGNALLING, HEADER),
        report(third, &tag("adhoc-alert-ind", "true"), &ivys),
        report(ours, "", &anns),
    ];
    let other = report(ours, "", &notification(3, ours));
    let genuine = [report(third, "", &ivys), report(ours, "", &anns)];
    for request in forged {
        assert_refused(&partner.ask(&mut world, &request), 403, None, "its own users");
    }
    let record = world.take_record();
    assert!(sent_to(&world, &record, "ben", "MESSAGE").is_empty());

    let own = SDS.tagged(ann.request("MESSAGE", SDS.psi("pf", A)));
    let own = own.part(&SDS.info_type(), SDS.info(&SDS.uri("calling-group-id", GROUP), ""));
    ann.send(&mut world, &own.part(LIST, list(&["ben"])).part(SIGNALLING, &anns));
    partner.accept(&mut world, "MESSAGE");
    assert_refused(&partner.ask(&mut world, &other), 403, None, "its own users");
    for request in genuine {
        assert_eq!(partner.ask(&mut world, &request).status() / 100, 2);
    }
}

#[test]
fn within_a_call_and_in_referred_by_a_partner_names_only_our_users_who_are_in_the_group() {
    let (mut world, mut partner, cat) = (start(), CALL.partner("cf", B, A), "sip:cat@a.example");
    let referrers = |world: &mut World| {
        let record = world.take_record();
        let invites = sent_to(world, &record, "ben", "INVITE");
        let named = |it: &muster_sip::Request| it.get("Referred-By").unwrap_or("-").to_owned();
        let mut named = Vec::from_iter(invites.iter().map(named));
        named.dedup();
        named
    };
    let by_cat = format!("<{cat}>");
    let invite = delivery(CALL, &mut partner, EVE, GROUP, "").header("Referred-By", &by_cat);
    let ok = partner.ask(&mut world, &invite);
    assert_eq!(referrers(&mut world), ["-"]);
    let again = |world: &mut World, partner: &mut Peer, caller: &str| {
        let request = partner.within(&ok, "INVITE").header("Referred-By", &by_cat);
        let info = CALL.info(&CALL.uri("calling-user-id", caller), "");
        let request = request.part(SDP, sdp(partner)).part(&CALL.info_type(), info);
        (partner.ask(world, &request).status(), referrers(world))
    };
    assert_eq!(again(&mut world, &mut partner, cat), (403, vec![]));
    assert_eq!(again(&mut world, &mut partner, EVE), (200, vec!["-".into()]));

    let invite = addressed(CALL, &mut partner, cat, &naming(CALL, EVE, GROUP), "");
    let cats = partner.ask(&mut world, &invite);
    assert_eq!(again(&mut world, &mut partner, cat), (200, vec![by_cat.clone()]));
    CALL.finish(&mut world, &mut partner, &cats);
    assert_eq!(again(&mut world, &mut partner, cat), (403, vec![]));
}
