//! Starting, joining, changing and ending a call.

use super::*;

const LIST: &str = "application/resource-lists+xml";

fn invitation(headers: &str) -> Wire {
    let sdp = voice_sdp(6000, "mc_queueing;mc_priority=4");
    Wire::request("INVITE", &format!("{FOCUS}{headers}"), &[(SDP, &sdp), (PTT, &ptt(PTT_GROUP))])
}

#[test]
fn an_invite_carries_tags_sdp_and_every_option() {
    let options = Options {
        group: Some(id("sip:mine@a.example")),
        alias: Some(id("sip:chief@fa.example")),
        emergency: true,
        imminent_peril: true,
        broadcast: true,
        requested_priority: Some(3),
        resource_priority: Some("mcpttp.15".into()),
        end_to_end_security: true,
        preconfigured_group: Some(id("sip:keys@a.example")),
        required: vec![id("sip:bo@a.example")],
        implicit_floor_request: true,
        codec: Some(muster_media::client::Codec::pcmu()),
        ..Options::default()
    };
    let (_, invite) = Ann::new().start(&SessionKind::Call, &options);
    assert_eq!(invite.line(), "INVITE sip:mcptt-pf@a.example SIP/2.0");
    assert_eq!(
        invite.headers("Accept-Contact"),
        [
            "*;+g.3gpp.mcptt;require;explicit",
            "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit"
        ]
    );
    assert_eq!(invite.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt");
    assert_eq!(invite.header("Resource-Priority"), "mcpttp.15");
    assert_has(invite.header("Contact"), "<sip:ann@192.0.2.10:5070>;+g.3gpp.mcptt;");
    assert_has(invite.part(SDP).unwrap(), "m=audio 4000 RTP/SAVP 0\r\n");
    assert_has(
        invite.part(SDP).unwrap(),
        "m=application 4002 udp MCPTT\r\n\
         a=fmtp:MCPTT mc_queueing;mc_priority=99;mc_granted;mc_implicit_request;mc_floor_ssrc=",
    );
    assert_eq!(
        invite.params(),
        format!(
            "<session-type>adhoc</session-type>\
             <mcptt-request-uri type=\"Normal\"><mcpttURI>sip:mine@a.example</mcpttURI></mcptt-request-uri>\
             <imminentperil-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></imminentperil-ind>\
             <broadcast-ind>true</broadcast-ind>{PTT_CLIENT}<anyExt>\
             <call-participants-criterias>role=medic</call-participants-criterias>\
             <end-to-end-security>true</end-to-end-security>\
             <preconfigured-group-id>sip:keys@a.example</preconfigured-group-id>\
             <adhoc-emergency-ind>true</adhoc-emergency-ind>\
             <functional-alias-URI type=\"Normal\"><mcpttURI>sip:chief@fa.example</mcpttURI></functional-alias-URI>\
             <user-requested-priority>3</user-requested-priority>\
             <required xmlns=\"urn:muster:ext:1.0\"><user>sip:bo@a.example</user></required></anyExt>"
        )
    );
}

#[test]
fn addressees_go_in_a_list_or_in_the_info() {
    let mut ann = Ann::new();
    for to in [
        Addressees::List(vec![id("sip:bo@a.example")]),
        Addressees::Aliases(vec![id("sip:m1@fa.example")]),
        Addressees::AlertGroup(id("sip:g1@a.example")),
    ] {
        ann.client.start(ann.now, &SessionKind::Call, &to, &Options::default()).unwrap();
    }
    let [users, aliases, alert] = ann.sent();
    assert_eq!(users.params(), format!("<session-type>adhoc</session-type>{PTT_CLIENT}"));
    assert_has(users.part(LIST).unwrap(), "<list><entry uri=\"sip:bo@a.example\"/></list>");
    assert_has(aliases.part(LIST).unwrap(), "<list><entry uri=\"sip:m1@fa.example\"/></list>");
    assert_has(aliases.params(), "<call-to-functional-alias-ind>true<");
    assert_has(alert.params(), "sip:g1@a.example</mcpttURI></mcptt-request-uri>");
    assert_has(alert.params(), "<adhoc-grp-emg-alert-grp-ind>true<");
    assert_eq!(alert.part(LIST), None);
}

#[test]
fn progress_and_answer_name_the_group_and_the_bye_says_why_it_ends() {
    let mut ann = Ann::new();
    let (session, invite) = ann.start(&SessionKind::Call, &Options::default());
    let (sdp, group) = (voice_sdp(6000, "mc_queueing"), Some(id::<GroupId>("sip:g1@a.example")));
    ann.receive(&invite.respond("100 Trying", "", &[]));
    ann.receive(&invite.respond("183 Session Progress", FOCUS, &[(PTT, &ptt(PTT_GROUP))]));
    ann.receive(&invite.answer(&sdp));
    let reason = "Reason: SIP;cause=200;text=\"time, \\\"up\\\"\"\r\n";
    ann.receive(&invite.follow("BYE", reason, &[]));

    let info = Box::new(Info { calling_group_id: group.clone(), ..Info::default() });
    let outcome = |status| Outcome { info: info.clone(), ..bare(status) };
    let identity = id("sip:s1@192.0.2.1:5060");
    let group = Group { kind: MediaKind::Voice, id: group, identity, sdp: sdp.into() };
    assert_eq!(
        ann.events(),
        [
            Event::Progress { session, outcome: outcome(183) },
            Event::Joined { session, group, outcome: outcome(200) },
            Event::Ended { session, reason: Some("time, \"up\"".into()) },
        ]
    );
    assert_eq!(ann.client.leave(ann.now, session), Err(Error::Ended));
}

#[test]
fn a_refusal_gives_every_warning() {
    let mut ann = Ann::new();
    let (session, invite) = ann.start(&SessionKind::Call, &Options::default());
    let warnings =
        "Warning: 399 a.example \"187 can't, sorry\", 399 a.example \"2 \\\"x\\\"; y\"\r\n";
    ann.receive(&invite.respond("403 Forbidden", warnings, &[]));
    let warnings = vec![
        Warning { number: Some(187), text: "can't, sorry".into() },
        Warning { number: None, text: "2 \"x\"; y".into() },
    ];
    assert_eq!(ann.event(), Event::Failed { session, outcome: Outcome { warnings, ..bare(403) } });
}

#[test]
fn an_answer_without_sdp_is_hung_up_on() {
    let mut ann = Ann::new();
    let (session, invite) = ann.start(&SessionKind::Call, &Options::default());
    ann.receive(&invite.respond("200 OK", FOCUS, &[]));
    let [_ack, bye] = ann.sent();
    assert_eq!(bye.header("Reason"), "SIP;cause=488;text=\"the message has no SDP\"");
    assert_eq!(
        ann.event(),
        Event::Ended { session, reason: Some("the message has no SDP".into()) }
    );
}

#[test]
fn leaving_is_cancel_or_a_plain_bye_and_releasing_has_a_reason() {
    let mut ann = Ann::new();
    let (first, second) = (ann.call(6000).0, ann.call(6004).0);
    let (ringing, invite) = ann.start(&SessionKind::Call, &Options::default());
    ann.receive(&invite.respond("100 Trying", "", &[]));
    ann.client.leave(ann.now, first).unwrap();
    ann.client.release(ann.now, second).unwrap();
    ann.client.leave(ann.now, ringing).unwrap();
    let [leave, release, cancel] = ann.sent();
    assert_eq!(leave.line(), "BYE sip:s1@192.0.2.1:5060 SIP/2.0");
    assert!(leave.headers("Reason").is_empty());
    assert_eq!(release.header("Reason"), "SIP;cause=200;text=\"User requested release\"");
    assert_eq!(cancel.line(), "CANCEL sip:mcptt-pf@a.example SIP/2.0");
}

#[test]
fn a_rejoin_goes_to_the_identity_through_the_server_with_the_groups_codec() {
    let mut ann = Ann::new();
    let sdp = voice_sdp(6000, "mc_queueing").replace("97", "104").into();
    let group = Group { identity: id("sip:s9@192.0.2.99;gr=x"), sdp, ..ann.call(6000).1 };
    ann.client.rejoin(ann.now, &group, &Options::default());
    let [invite] = ann.sent();
    assert_eq!(invite.line(), "INVITE sip:s9@192.0.2.99;gr=x SIP/2.0");
    assert_eq!(invite.headers("Accept-Contact").len(), 2);
    assert_has(invite.part(SDP).unwrap(), "m=audio 4000 RTP/AVP 104\r\n");
    assert_has(invite.params(), "<session-type>adhoc</session-type>");
}

#[test]
fn a_change_repeats_the_sdp_and_only_one_is_under_way() {
    let mut ann = Ann::new();
    let (session, invite) = ann.start(&SessionKind::Call, &Options::default());
    assert_eq!(ann.client.change_criteria(ann.now, session, "x=y"), Err(Error::NotJoined));
    let sdp = voice_sdp(6000, "mc_queueing")
        .replace("/1\r\n", "/1\r\na=fmtp:97 mode-change-capability=2;max-red=0\r\n");
    ann.receive(&invite.answer(&sdp));
    let ([_ack], _joined) = (ann.sent(), ann.event());

    let (bo, cy) = (id("sip:bo@a.example"), id("sip:cy@b.example"));
    ann.client.change_users(ann.now, session, &[bo], &[cy]).unwrap();
    assert_eq!(ann.client.change_criteria(ann.now, session, "x=y"), Err(Error::Busy));
    let [by_list] = ann.sent();
    assert_eq!(by_list.part(SDP), invite.part(SDP));
    assert_has(
        by_list.part(LIST).unwrap(),
        "<entry uri=\"sip:bo@a.example;method=INVITE\"/><entry uri=\"sip:cy@b.example;method=BYE\"/>",
    );
    assert!(!by_list.params().contains("criteria"));
    ann.receive(&by_list.respond("403 Forbidden", "", &[]));
    assert_eq!(ann.event(), Event::Modified { session, outcome: bare(403) });

    ann.client.change_criteria(ann.now, session, "a<b").unwrap();
    let [_ack, by_criteria] = ann.sent();
    assert_has(by_criteria.params(), "<call-participants-criterias>a&lt;b<");
    assert_eq!(by_criteria.part(LIST), None);
}

#[test]
fn the_servers_reinvite_is_answered_with_or_without_an_offer() {
    let mut ann = Ann::new();
    let (session, _, invite) = ann.call(6000);
    let info = ptt("<anyExt><adhoc-emergency-ind>true</adhoc-emergency-ind></anyExt>");
    let sdp = voice_sdp(6000, "mc_queueing");
    for parts in [&[(PTT, &*info), (SDP, &*sdp)][..], &[(PTT, &*info)]] {
        ann.receive(&invite.follow("INVITE", FOCUS, parts));
        let [ok] = ann.sent();
        assert_has(ok.part(SDP).unwrap(), "m=audio 4000 RTP/AVP 97\r\n");
        let info = Box::new(Info { emergency: Some(true), ..Info::default() });
        assert_eq!(ann.event(), Event::Updated { session, info });
    }
}

#[test]
fn the_policy_and_the_answer_mode_decide_the_response() {
    for (answering, mode, status) in [
        (Answering::Automatic, "Auto", "200 OK"),
        (Answering::Automatic, "manual;require", "180 Ringing"),
        (Answering::Ring, "Auto", "180 Ringing"),
        (Answering::Decline, "Auto", "480 Temporarily Unavailable"),
        (Answering::Ignore, "Auto", "100 Trying"),
    ] {
        let mut ann = Ann::new();
        ann.client.set_answering(answering);
        ann.receive(&invitation(&format!("Answer-Mode: {mode}\r\n")));
        let last = iter::from_fn(|| ann.client.poll_transmit()).last().unwrap();
        assert_eq!(Wire::new(&last.bytes).line(), format!("SIP/2.0 {status}"));
        assert!(matches!(ann.events()[0], Event::Invited { .. }));
    }
}

#[test]
fn an_open_invitation_is_accepted_declined_or_cancelled() {
    let mut ann = Ann::new();
    let invites = [(); 3].map(|()| invitation("Answer-Mode: Manual\r\nResource-Priority: q.7\r\n"));
    let [first, second, third] = invites.each_ref().map(|invite| {
        ann.receive(invite);
        let [_trying, _ringing] = ann.sent();
        let Event::Invited { session, invitation } = ann.event() else { panic!("not invited") };
        assert_eq!(invitation.answer_mode, Some(AnswerMode::Manual));
        assert_eq!(invitation.resource_priority.as_deref(), Some("q.7"));
        assert_eq!(invitation.group.id, Some(id("sip:g1@a.example")));
        session
    });
    ann.client.accept(ann.now, first).unwrap();
    assert!(matches!(ann.event(), Event::Joined { session, .. } if session == first));
    assert_eq!(ann.client.decline(ann.now, first), Err(Error::NotInvited));
    ann.client.decline(ann.now, second).unwrap();
    let [ok, declined] = ann.sent();
    assert_has(ok.part(SDP).unwrap(), "a=fmtp:MCPTT mc_queueing;mc_priority=4\r\n");
    assert_eq!(
        declined.header("Warning"),
        "399 a.example \"110 user declined the call invitation\""
    );

    ann.receive(&invites[2].cancel("Reason: SIP;cause=200;text=\"gone\"\r\n"));
    assert_eq!(ann.event(), Event::Ended { session: third, reason: Some("gone".into()) });
    assert_eq!(ann.client.accept(ann.now, third), Err(Error::Ended));
}

#[test]
fn an_invitation_with_unusable_sdp_gets_488() {
    let mut ann = Ann::new();
    ann.receive(&Wire::request("INVITE", FOCUS, &[(SDP, "nonsense"), (PTT, &ptt(""))]));
    let [refusal] = ann.sent();
    assert_eq!(refusal.line(), "SIP/2.0 488 Not Acceptable Here");
    assert!(matches!(ann.event(), Event::Unreadable(Error::Sdp(_))));
}
