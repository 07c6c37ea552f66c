//! The SDP of calls.

use std::{fs, path::Path};

use muster_media::*;
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{CALLER, key, local, media, sdp};

const AMR: &str = "m=audio 40000 RTP/AVP 9 104 0 101
    a=rtpmap:104 amr-wb/16000/1
    a=fmtp:104 octet-align=1; mode-set=0,1,2
    a=rtpmap:101 telephone-event/8000
    a=ptime:20
    a=maxptime:240
    m=application 40002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=12;mc_granted;mc_implicit_request;mc_floor_ssrc=8";
const AMR_AUDIO: [&str; 6] = [
    "m=audio 20000 RTP/AVP 104",
    "i=speech",
    "a=rtpmap:104 amr-wb/16000/1",
    "a=fmtp:104 octet-align=1; mode-set=0,1,2",
    "a=ptime:20",
    "a=maxptime:240",
];
const FLOOR: &str = "m=application 20002 udp MCPTT";

fn group(offer: &[u8]) -> Result<(Profile, Remote), SdpError> {
    crate::group(MediaKind::Voice, offer)
}

fn answer(offer: &[u8]) -> Vec<String> {
    let (profile, remote) = group(offer).unwrap();
    media(&profile.answer(&local(20000), &mut key(), &remote, CALLER))
}

fn reanswer(first: &str, second: &str) -> Result<Vec<String>, SdpError> {
    let (profile, _) = group(&sdp(first)).unwrap();
    let remote = profile.read_offer(&sdp(second))?;
    Ok(media(&profile.answer(&local(20000), &mut key(), &remote, AnswerOptions::default())))
}

fn version(description: &[u8]) -> u32 {
    str::from_utf8(description).unwrap().split(' ').nth(2).unwrap().parse().unwrap()
}

#[test]
fn the_caller_gets_its_first_allowed_codec_and_what_it_asked_of_the_floor() {
    let floor = "a=fmtp:MCPTT mc_queueing;mc_priority=9;mc_granted;mc_implicit_request;mc_ssrc=N;mc_floor_ssrc=N";
    assert_eq!(answer(&sdp(AMR)), [&AMR_AUDIO[..], &[FLOOR, floor]].concat());
}

#[test]
fn invitees_are_offered_the_callers_codec_each_with_its_own_secret() {
    let (profile, _) = group(&sdp(AMR)).unwrap();
    let mut tokens = muster_sip::Tokens::from_seed([1; 32]);
    let [one, other] = [(); 2].map(|()| profile.offer(&local(20000), &LegKey::new(&mut tokens)));
    let floor = "a=fmtp:MCPTT mc_queueing;mc_priority=15;mc_floor_ssrc=N";
    assert_eq!(media(&one), [&AMR_AUDIO[..], &[FLOOR, floor]].concat());
    let secret = |offer| client::Server::parse(offer).unwrap().parameters.floor_ssrc;
    assert_ne!(secret(&one), secret(&other));
    let text = str::from_utf8(&one).unwrap();
    assert!(text.starts_with("v=0\r\no=- "));
    assert!(text.contains(" 1 IN IP4 198.51.100.5\r\ns=-\r\nc=IN IP4 198.51.100.5\r\nt=0 0\r\nm="));
}

#[test]
fn floor_parameters_are_read_in_every_spelling_and_only_those_offered_are_answered() {
    for (offered, answered) in [
        ("a=fmtp:MCPTT mc_queing;mc_priority=7", "a=fmtp:MCPTT mc_queueing;mc_priority=7"),
        (
            "a=fmtp:mcptt MC_Queuing:mc-priority=3; other=1;",
            "a=fmtp:MCPTT mc_queueing;mc_priority=3",
        ),
        ("a=fmtp:MCPTT mc_implicit_request", "a=fmtp:MCPTT mc_implicit_request;mc_ssrc=N"),
        ("a=fmtp:MCPTT mc_granted;mc_priority=high;mc_floor_ssrc=", FLOOR),
        ("", FLOOR),
    ] {
        let offer = format!("m=audio 6000 RTP/AVP 0\nm=application 1234 UDP MCPTT\n{offered}");
        assert_eq!(answer(&sdp(&offer)).last().unwrap(), answered);
    }
}

#[test]
fn the_settings_bound_codecs_queueing_and_priority() {
    let floor = FloorSettings { queue_depth: 0, priority_levels: 200, ..FloorSettings::default() };
    let settings = Settings { codecs: vec!["g722".into()], floor, ..Settings::default() };
    let (profile, remote) = Profile::from_offer(MediaKind::Voice, &sdp(AMR), &settings).unwrap();
    let offer = media(&profile.offer(&local(20000), &key()));
    assert_eq!(offer[2], "a=rtpmap:9 G722/8000");
    assert_eq!(offer.last().unwrap(), "a=fmtp:MCPTT mc_priority=99;mc_floor_ssrc=N");
    let answer = profile.answer(&local(20000), &mut key(), &remote, AnswerOptions::default());
    assert_eq!(media(&answer).last().unwrap(), "a=fmtp:MCPTT mc_floor_ssrc=N");
}

#[test]
fn an_answer_repeats_every_m_line_in_order_and_rejects_the_unknown() {
    let offer = "m=video 5000 RTP/AVP 31 32
        m=application 5002 udp MCPTT
        m=audio 5004 RTP/AVP 18
        m=audio 5006 RTP/AVP 8
        m=application 5008 UDP/BFCP *";
    let lines = answer(&sdp(offer));
    let lines: Vec<_> = lines.iter().filter(|line| line.starts_with("m=")).collect();
    let expected = [
        "m=video 0 RTP/AVP 31 32",
        FLOOR,
        "m=audio 0 RTP/AVP 18",
        "m=audio 20000 RTP/AVP 8",
        "m=application 0 UDP/BFCP *",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_hold_is_answered_in_kind() {
    let pcmu = "m=audio 6000 RTP/AVP 0";
    for (offered, answered) in [
        ("m=audio 6000 RTP/AVP 0\na=sendonly", "a=recvonly"),
        ("m=audio 6000 RTP/AVP 0\na=recvonly", "a=sendonly"),
        ("a=inactive\nm=audio 6000 RTP/AVP 0", "a=inactive"),
        ("m=audio 6000 RTP/AVP 0\nc=IN IP4 0.0.0.0", "a=rtpmap:0 PCMU/8000"),
        ("m=audio 0 RTP/AVP 0", "m=audio 0 RTP/AVP 0"),
    ] {
        assert_eq!(reanswer(pcmu, offered).unwrap().last().unwrap(), answered);
    }
}

#[test]
fn the_version_rises_only_with_a_change() {
    let (profile, remote) = group(&sdp(AMR)).unwrap();
    let (local, mut key) = (local(20000), key());
    let mut answer = |remote: &Remote| profile.answer(&local, &mut key, remote, CALLER);
    let first = answer(&remote);
    assert_eq!(answer(&remote), first);
    let moved = profile.read_offer(&sdp(&AMR.replace("40000", "41000"))).unwrap();
    assert_ne!(moved, remote);
    assert_eq!(answer(&moved), first);
    let held = answer(&profile.read_offer(&sdp(&AMR.replace("a=ptime:20", "a=inactive"))).unwrap());
    assert_eq!(version(&held), version(&first) + 1);
    assert_eq!(profile.offer(&local, &key), held);
}

#[test]
fn an_answer_to_an_invitee_goes_on_from_the_version_of_our_offer() {
    let (profile, remote) = group(&sdp(AMR)).unwrap();
    let (local, mut key) = (local(20000), key());
    let offer = profile.offer(&local, &key);
    let options = AnswerOptions { max_priority: 15, accept_implicit_request: false };
    assert_eq!(
        profile.answer(&local, &mut key, &profile.read_offer(&offer).unwrap(), options),
        offer
    );
    assert_eq!(version(&profile.answer(&local, &mut key, &remote, options)), version(&offer) + 1);
}

#[test]
fn a_rejoin_keeps_its_payload_type_but_must_match_the_framing() {
    let rejoin = "m=audio 6000 RTP/AVP 96 99
        a=rtpmap:96 AMR-WB/16000
        a=rtpmap:99 AMR-WB/16000
        a=fmtp:99 octet-align=1";
    assert_eq!(reanswer(AMR, rejoin).unwrap()[0], "m=audio 20000 RTP/AVP 99");
    let error = reanswer(AMR, &rejoin.replace("96 99", "96")).unwrap_err();
    assert_eq!(error.to_string(), "the SDP has no acceptable codec; use amr-wb with octet-align=1");
}

#[test]
fn an_invitees_answer_may_be_terse_but_not_of_another_codec() {
    let (profile, _) = group(&sdp(AMR)).unwrap();
    for answer in
        ["m=audio 6000 RTP/AVP 104", "m=audio 0 RTP/AVP 0\nm=application 0 udp MCPTT", AMR]
    {
        assert!(!profile.read_answer(&sdp(answer)).unwrap().implicit_request());
    }
    for answer in ["m=audio 6000 RTP/AVP 0", "m=audio 6000 RTP/AVP 104\na=rtpmap:104 opus/48000/2"]
    {
        assert!(matches!(profile.read_answer(&sdp(answer)), Err(SdpError::Codec(_))));
    }
}

#[test]
fn srtp_keeps_one_payload_type_and_passes_key_material_on() {
    let plain = "m=audio 6000 RTP/AVP 97\na=rtpmap:97 AMR-WB/16000";
    let secure = &plain.replace("AVP", "SAVP");
    let keys = "a=key-mgmt:mikey AQAFgM0XflABAAAAAAAA+/==";
    let first = &format!("{keys}\n{secure}\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c2VjcmV0");
    let (profile, _) = group(&sdp(first)).unwrap();
    assert!(profile.is_secure());
    let audio = ["m=audio 20000 RTP/SAVP 97", "i=speech", "a=rtpmap:97 AMR-WB/16000", keys];
    assert_eq!(media(&profile.offer(&local(20000), &key()))[..5], [&audio[..], &[FLOOR]].concat());
    assert_eq!(answer(&sdp(first)), audio[..3]);
    assert_eq!(reanswer(first, secure).unwrap(), audio);
    assert_eq!(reanswer(first, plain), Err(SdpError::Protocol("RTP/SAVP")));
    assert_eq!(reanswer(plain, secure), Err(SdpError::Protocol("RTP/AVP")));
    assert_eq!(reanswer(first, &secure.replace("97", "98")), Err(SdpError::PayloadType(97)));
}

#[test]
fn ipv6_bare_line_feeds_and_stray_white_space_are_read() {
    let offer = b"\r\nv=0\no=x 1 1 IN IP6 ::1\ns=\nt=0 0\n\nm=audio 6000 RTP/AVP 8 \nc=IN IP6 [2001:db8::1] \n\n";
    let (profile, remote) = group(offer).unwrap();
    let local = Local::new("2001:db8::5".parse().unwrap(), 20000);
    let answer = profile.answer(&local, &mut key(), &remote, CALLER);
    assert!(str::from_utf8(&answer).unwrap().contains("\r\nc=IN IP6 2001:db8::5\r\n"));
}

#[test]
fn an_unusable_offer_is_refused_with_its_cause() {
    let at = |address| sdp(&format!("m=audio 6000 RTP/AVP 0\nc=IN IP4 {address}"));
    for (offer, cause) in [
        (b"hello".to_vec(), "malformed"),
        (b"v=\"\\\xc3\xa9".to_vec(), "malformed"),
        (sdp("m=audio 70000 RTP/AVP 0"), "malformed"),
        (sdp("m=audio 6000 RTP/AVP 0\na=ptime:20\rc=IN IP4 192.0.2.99"), "control character"),
        (sdp(&"m=audio 6000 RTP/AVP 0\n".repeat(17)), "16 media lines"),
        (sdp(&format!("a={}", "x".repeat(16384))), "16384 bytes"),
        (sdp("m=video 6000 RTP/AVP 31"), "no audio"),
        (sdp("m=audio 0 RTP/AVP 0"), "no audio"),
        (sdp("m=audio 6000 UDP/TLS/RTP/SAVPF 0"), "no audio"),
        (sdp("m=audio 6000 RTP/AVP 18 97"), "use AMR-WB or PCMU or PCMA"),
        (sdp("m=audio 6000 RTP/AVP 72\na=rtpmap:72 PCMU/8000"), "no acceptable codec"),
        (b"v=0\r\nm=audio 6000 RTP/AVP 0".to_vec(), "unicast"),
        (at("phone.example"), "unicast"),
        (at("224.2.1.1"), "unicast"),
        (at("255.255.255.255"), "unicast"),
    ] {
        let text = group(&offer).unwrap_err().to_string();
        assert!(text.contains(cause), "{text}");
        assert!(text.bytes().all(|c| matches!(c, b' '..=b'~') && !b"\"\\".contains(&c)), "{text}");
    }
}

#[test]
fn offers_seen_in_the_field_are_answered() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared");
    if !shared.exists() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", shared.display());
        return eprintln!("skipped: {} is absent", shared.display());
    }
    for file in
        ["field-messages/sipp-alishir/invite-group.sip", "sip-messages/rfc5118/mult-ip-in-sdp.dat"]
    {
        let message = fs::read_to_string(shared.join(file)).unwrap();
        let offer = message[message.find("v=0").unwrap()..].split("\n--").next().unwrap();
        let answer = answer(offer.as_bytes());
        assert_eq!(answer[0], "m=audio 20000 RTP/AVP 0");
        assert_eq!(answer.iter().filter(|line| line.starts_with("m=")).count(), 2);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_damaged_offer_is_accepted_leads_to_sdp_that_can_be_read(
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut offer = sdp(AMR);
        for (index, byte) in damage {
            *index.get_mut(&mut offer) = byte;
        }
        if let Ok((profile, remote)) = group(&offer) {
            let answer = profile.answer(&local(20000), &mut key(), &remote, CALLER);
            prop_assert!(profile.read_answer(&answer).is_ok());
            prop_assert!(profile.read_offer(&profile.offer(&local(20000), &key())).is_ok());
        }
    }
}
