//! MCData sessions.

use super::*;

const MSRP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
    m=message 2855 TCP/MSRP *\r\na=path:msrp://192.0.2.1:2855/s;tcp\r\n";

#[test]
fn an_sds_session_is_signalled_like_a_call_and_has_no_speech() {
    let mut ann = Ann::new();
    let (session, invite) = ann.start(&SessionKind::Sds, &Options::default());
    assert_eq!(invite.line(), "INVITE sip:mcdata-pf@a.example SIP/2.0");
    assert_eq!(invite.headers("Accept-Contact")[0], "*;+g.3gpp.mcdata.sds;require;explicit");
    assert_has(invite.params(), "<request-type>adhoc-group-sds-session</request-type>");
    assert_has(
        invite.part(SDP).unwrap(),
        "m=message 9 TCP/MSRP *\r\na=sendrecv\r\na=setup:actpass\r\na=path:msrp://192.0.2.10:9/",
    );
    ann.receive(&invite.respond("200 OK", FOCUS, &[(SDP, MSRP), (DATA, &data(DATA_GROUP))]));
    let Event::Joined { group, .. } = ann.event() else { panic!("not joined") };
    assert_eq!((group.kind, group.id), (MediaKind::Sds, Some(id("sip:g1@a.example"))));
    assert_eq!(ann.client.talk(session, b"x"), Err(Error::NoSpeech));

    ann.client.remove_users(ann.now, session, &[id("sip:bo@a.example")]).unwrap();
    let [_ack, reinvite] = ann.sent();
    assert_eq!(reinvite.part(SDP), invite.part(SDP));
    assert_has(&reinvite.0, "<entry uri=\"sip:bo@a.example;method=BYE\"/>");
}

#[test]
fn a_file_is_offered_with_its_signalling_and_a_name_that_stays_text() {
    let file = File { name: "a \"b\"\r\n.txt".into(), media_type: "text/plain".into(), size: 5 };
    let (_, invite) = Ann::new().start(&SessionKind::File(file), &Options::default());
    assert_eq!(invite.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd");
    assert_has(invite.params(), "<request-type>adhoc-group-fd-session</request-type>");
    assert!(invite.part(SIGNALLING).unwrap().starts_with("\x02\x00\x69\u{a5}\x47\x04"));
    let sdp = invite.part(SDP).unwrap();
    assert_has(sdp, "a=sendonly\r\n");
    assert_has(sdp, "a=file-selector:name:\"a %22b%22%0D%0A.txt\" type:text/plain size:5\r\n");
    let settings = muster_media::Settings::default();
    let read = muster_media::Profile::from_offer(MediaKind::File, sdp.as_bytes(), &settings);
    assert_eq!(read.unwrap().0.file_size(), Some(5));
}

#[test]
fn the_answer_to_a_file_receives_and_repeats_what_names_it() {
    let mut ann = Ann::new();
    let file = "a=file-selector:name:\"x\" size:5\r\na=file-transfer-id:t7\r\n";
    let sdp = format!("{MSRP}a=sendonly\r\na=setup:actpass\r\n{file}");
    let info = data("<request-type>adhoc-group-fd-session</request-type>");
    let parts = [(SDP, &*sdp), (DATA, &info), (SIGNALLING, "\x02\u{ff}")];
    ann.receive(&Wire::request("INVITE", FOCUS, &parts));
    let [_trying, ok] = ann.sent();
    assert_has(ok.header("Contact"), ";+g.3gpp.mcdata.fd;");
    assert_has(ok.part(SDP).unwrap(), "a=recvonly\r\na=setup:active\r\n");
    assert_has(ok.part(SDP).unwrap(), file);
    let [Event::Invited { invitation, .. }, Event::Joined { .. }] = &ann.events()[..] else {
        panic!("other events")
    };
    assert_eq!(invitation.signalling.as_deref(), Some(&b"\x02\xff"[..]));
}
