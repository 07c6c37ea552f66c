//! Session timers, glare, PRACK and new media addresses, directly and through a partner.

use super::{phone::*, stage::*};
use crate::steps::speech;

const SERVER_REFRESHES: [(&str, &str); 2] =
    [("Require", "timer"), ("Session-Expires", "90;refresher=uac")];
const PHONE_REFRESHES: [(&str, &str); 2] =
    [("Require", "timer"), ("Session-Expires", "90;refresher=uas")];
const REFRESH: [(&str, &str); 2] =
    [("Supported", "timer"), ("Session-Expires", "90;refresher=uac")];

fn participants(stage: &mut Stage) -> usize {
    stage.watch("ann", "ann", 0);
    stage.rosters("ann")[0].split(' ').count()
}

#[test]
fn the_server_refreshes_by_update_where_that_is_allowed_and_else_by_re_invite() {
    for method in ["UPDATE", "INVITE"] {
        for (mut stage, mut phone, invite) in invited() {
            assert!(invite.has("Supported", "timer"));
            let headers = [&SERVER_REFRESHES[..], &[("Allow", method)]].concat();
            pick_up(&mut stage, &mut phone, &invite, &headers);
            for _ in 0..3 {
                stage.wait(45);
                let refresh = phone.expect(&mut stage, method);
                assert_eq!(refresh.get("Session-Expires"), Some("90;refresher=uac"));
                match method {
                    "UPDATE" => {
                        phone.send(&mut stage, &with(phone.response(&refresh, 200), &headers))
                    }
                    _ => pick_up(&mut stage, &mut phone, &refresh, &headers),
                }
            }
            assert_eq!(participants(&mut stage), 3);
            stage.finish();
        }
    }
}

#[test]
fn a_participant_refreshes_by_update_or_re_invite_with_or_without_an_offer() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &PHONE_REFRESHES);
        for (method, offers) in
            [("UPDATE", true), ("INVITE", true), ("UPDATE", false), ("INVITE", false)]
        {
            stage.wait(45);
            let refresh = with(phone.within(&invite, method), &REFRESH)
                .part(SDP, sdp(&stage, 6000, "actpass"));
            let ok = phone.ask(&mut stage, &if offers { refresh } else { refresh.without(SDP) });
            assert_eq!((ok.status(), ok.get("Session-Expires")), (200, Some("90;refresher=uac")));
            assert_eq!(ok.sdp().is_some(), offers || method == "INVITE");
        }
        assert_eq!(participants(&mut stage), 3);
        stage.finish();
    }
}

#[test]
fn a_refresh_may_repeat_the_first_list_but_not_change_the_priority() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &[]);
        for (emergency, status) in [(false, 200), (true, 403)] {
            let refresh = phone.within(&invite, "INVITE").part(SDP, sdp(&stage, 6000, "actpass"));
            let info =
                format!("<anyExt><adhoc-emergency-ind>{emergency}</adhoc-emergency-ind></anyExt>");
            let refresh = with_list(with_info(&stage, refresh, &info), &["ben"]);
            assert_eq!(phone.ask(&mut stage, &refresh).status(), status);
        }
        stage.assert_no_change();
        stage.finish();
    }
}

#[test]
fn a_leg_whose_session_expires_is_ended_and_its_user_invited_again() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &PHONE_REFRESHES);
        stage.wait(60);
        let bye = phone.accept(&mut stage, "BYE");
        assert_eq!(bye.get("Reason"), Some("SIP;cause=408;text=\"session expired\""));
        assert_eq!(participants(&mut stage), 2);
        stage.wait(5);
        let again = phone.expect(&mut stage, "INVITE");
        pick_up(&mut stage, &mut phone, &again, &[]);
        assert_eq!(participants(&mut stage), 3);
        stage.finish();
    }
}

#[test]
fn a_group_outlasts_many_session_intervals_and_ends_when_its_initiator_vanishes() {
    let short = "session_expires = '90s'";
    for mut stage in both(Scene::default().config(A, short).config(B, short)) {
        stage.call("ann", &list(&["ben", "eve"]));
        stage.joiners();
        stage.wait(2000);
        stage.assert_no_change();
        stage.vanish("ann");
        stage.wait(1800);
        assert_eq!(stage.dropped("the initiator left"), ["ben", "eve"]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn crossing_re_invites_get_491_and_the_server_tries_again() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &SERVER_REFRESHES);
        stage.wait(45);
        let theirs = phone.expect(&mut stage, "INVITE");
        let ours = phone.within(&invite, "INVITE").part(SDP, sdp(&stage, 6010, "actpass"));
        assert_eq!(phone.ask(&mut stage, &ours).status(), 491);
        phone.answer(&mut stage, &theirs, 491);
        stage.wait(2);
        assert!(phone.requests(&mut stage, "INVITE").is_empty());
        stage.wait(2);
        let again = phone.expect(&mut stage, "INVITE");
        pick_up(&mut stage, &mut phone, &again, &SERVER_REFRESHES);
        assert_eq!(participants(&mut stage), 3);
        stage.finish();
    }
}

#[test]
fn an_invitee_s_reliable_ringing_gets_a_prack() {
    for (mut stage, mut phone, invite) in invited() {
        let ringing = phone.response(&invite, 180).header("Require", "100rel").header("RSeq", 7);
        phone.send(&mut stage, &ringing);
        let prack = phone.accept(&mut stage, "PRACK");
        assert_eq!(prack.get("RAck").unwrap(), format!("7 {} INVITE", invite.cseq()));
        pick_up(&mut stage, &mut phone, &invite, &[]);
        assert_eq!(participants(&mut stage), 3);
        stage.finish();
    }
}

#[test]
fn an_initiator_that_requires_100rel_gets_the_request_return_reliably() {
    for mut stage in both(with_phones()) {
        let mut phone = register(&mut stage, KIM);
        stage.set_answering(&["ben", "eve"], Answering::Ring);
        let invite = with(
            invitation(&stage, &mut phone, ""),
            &[("Require", "100rel"), ("Supported", "timer"), ("Session-Expires", "600")],
        );
        phone.send(&mut stage, &invite);
        let progress = phone.progress(&mut stage, &invite).remove(0);
        assert_eq!((progress.status(), progress.get("Require")), (183, Some("100rel")));
        let rack = format!("{} {} INVITE", progress.get("RSeq").unwrap(), progress.cseq());
        let prack = phone.within(&progress, "PRACK").header("RAck", rack);
        assert_eq!(phone.ask(&mut stage, &prack).status(), 200);
        stage.accept("ben");
        let ok = phone.outcome(&mut stage, &invite).unwrap();
        assert_eq!(
            [ok.get("Require"), ok.get("Session-Expires")],
            [Some("timer"), Some("600;refresher=uac")]
        );
        let bye = phone.within(&ok, "BYE");
        phone.send(&mut stage, &bye);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_session_interval_below_90_seconds_gets_422() {
    for mut stage in both(with_phones()) {
        let mut phone = register(&mut stage, KIM);
        let invite = with(
            invitation(&stage, &mut phone, ""),
            &[("Supported", "timer"), ("Session-Expires", "89")],
        );
        let refusal = phone.ask(&mut stage, &invite);
        assert_eq!((refusal.status(), refusal.get("Min-SE")), (422, Some("90")));
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_new_media_address_reaches_the_controlling_function() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &[]);
        stage.take_record();
        let offer = sdp(&stage, 6010, "actpass");
        let moved = phone.within(&invite, "INVITE").part(SDP, &offer);
        assert_eq!(phone.ask(&mut stage, &moved).status(), 200);
        assert!(stage.sent_to(A, "INVITE")[0].contains(&offer));
        if stage.service == Service::Mcptt {
            let call = stage.session("ann");
            stage.act("ann", |client, _| client.request_floor(call, None)).unwrap();
            stage.act("ann", |client, _| client.talk(call, b"go")).unwrap();
            let heard = [6000, 6010].map(|port| stage.receive(([127, 0, 1, 1], port).into()).len());
            assert_eq!((heard, stage.who(speech)), ([0, 1], vec!["ben".into()]));
        }
        stage.finish();
    }
}

#[test]
fn an_unusable_offer_gets_488_and_the_leg_stays() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &[]);
        let offer = sdp(&stage, 6010, "actpass").replace("AMR-WB", "EVS").replace("MSRP", "BFCP");
        let unusable = phone.within(&invite, "INVITE").part(SDP, offer);
        assert_eq!(phone.ask(&mut stage, &unusable).status(), 488);
        assert_eq!(participants(&mut stage), 3);
        stage.finish();
    }
}

#[test]
fn an_unusable_answer_in_the_initiator_s_ack_ends_the_group() {
    for mut stage in both(with_phones()) {
        let mut phone = register(&mut stage, KIM);
        let invite = invitation(&stage, &mut phone, "");
        let ok = phone.ask(&mut stage, &invite);
        assert_eq!(stage.joiners(), ["ben", "eve"]);
        let offerless = phone.within(&ok, "INVITE");
        phone.send(&mut stage, &offerless);
        let answer = sdp(&stage, 6000, "active").replace(" RTP/", " X/").replace("MSRP", "BFCP");
        let cseq = offerless.get("CSeq").unwrap().replace("INVITE", "ACK");
        let ack = phone.within(&ok, "ACK").set("CSeq", cseq).part(SDP, answer);
        phone.send(&mut stage, &ack);
        let bye = phone.accept(&mut stage, "BYE");
        assert!(bye.get("Reason").unwrap().contains("unusable SDP: "));
        assert_eq!(stage.dropped("the initiator left"), ["ben", "eve"]);
        stage.assert_nothing_is_left();
    }
}
