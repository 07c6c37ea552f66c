//! The SDP of data sessions.

use muster_media::*;

use crate::{CALLER, group, key, local, media, sdp};

const MESSAGE: &str = "m=message 7000 TCP/MSRP *\na=path:msrp://192.0.2.10:7000/Zk3;tcp";
const SELECTOR: &str =
    r#"a=file-selector:name:"plan size:1 b.png" type:image/png size:4096 hash:sha-1:0A:1B"#;

/// The lines that all our descriptions of a data session have.
fn ours(direction: &str, setup: &str, content: &str) -> Vec<String> {
    vec![
        "m=message 2855 TCP/MSRP *".into(),
        format!("a={direction}"),
        format!("a=setup:{setup}"),
        format!("a=path:msrp://198.51.100.5:2855/{};tcp", key().msrp_session()),
        format!(
            "a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-{content}"
        ),
    ]
}

fn message(attributes: &str) -> Vec<u8> {
    sdp(&format!("{MESSAGE}\n{attributes}"))
}

fn answer(profile: &Profile, remote: &Remote) -> Vec<String> {
    media(&profile.answer(&local(2855), &mut key(), remote, CALLER))
}

#[test]
fn a_session_goes_both_ways_and_one_large_message_one_way() {
    for (offered, answered) in [("sendrecv", "sendrecv"), ("sendonly", "recvonly")] {
        let (profile, remote) =
            group(MediaKind::Sds, &message(&format!("a={offered}\na=setup:actpass"))).unwrap();
        assert_eq!((profile.kind(), profile.is_one_way()), (MediaKind::Sds, offered == "sendonly"));
        assert_eq!(answer(&profile, &remote), ours(answered, "passive", "payload"));
        assert_eq!(
            media(&profile.offer(&local(2855), &key())),
            ours(offered, "actpass", "payload")
        );
    }
}

#[test]
fn a_file_is_described_to_invitees_as_its_sender_described_it() {
    let file = [
        SELECTOR,
        "a=file-transfer-id:t1",
        "a=file-disposition:render",
        "a=file-description:A plan",
    ];
    let (profile, remote) =
        group(MediaKind::File, &message(&format!("a=sendonly\n{}", file.join("\n")))).unwrap();
    assert_eq!((profile.file_size(), profile.is_one_way()), (Some(4096), true));
    let answer = answer(&profile, &remote);
    assert_eq!(answer[..5], ours("recvonly", "passive", "file"));
    assert_eq!(answer[5..], file[..2]);
    let offer = media(&profile.offer(&local(2855), &key()));
    assert_eq!(offer[..5], ours("sendonly", "actpass", "file"));
    assert_eq!(offer[5..], file);
}

#[test]
fn setup_decides_who_connects() {
    let (profile, _) = group(MediaKind::Sds, &message("")).unwrap();
    for (setup, offerer_connects, answerer_connects) in
        [("", true, false), ("a=setup:active", true, true), ("a=setup:passive", false, false)]
    {
        let offer = profile.read_offer(&message(setup)).unwrap();
        assert_eq!(offer.msrp().unwrap().connects, offerer_connects);
        let role = if offerer_connects { "passive" } else { "active" };
        assert_eq!(answer(&profile, &offer), ours("sendrecv", role, "payload"));
        assert_eq!(
            profile.read_answer(&message(setup)).unwrap().msrp().unwrap().connects,
            answerer_connects
        );
    }
}

#[test]
fn a_path_keeps_its_relays_and_an_ipv6_uri_has_brackets() {
    let path = ["msrp://relay.example:2855/r;tcp", "msrp://[2001:db8::1]:9/Ab;tcp"];
    let (profile, _) = group(MediaKind::Sds, &message("")).unwrap();
    let text = format!(
        "m=message 9 TCP/MSRP *\na=recvonly\na=accept-types:a/b c/d\na=path:{}",
        path.join(" ")
    );
    let remote = profile.read_answer(&sdp(&text)).unwrap();
    let peer = remote.msrp().unwrap();
    assert_eq!(peer.path, path);
    assert_eq!(peer.accept_types, ["a/b", "c/d"]);
    assert!(peer.receives() && !peer.sends());
    let local = Local::new("2001:db8::5".parse().unwrap(), 2855);
    assert!(
        media(&profile.offer(&local, &key()))[3].starts_with("a=path:msrp://[2001:db8::5]:2855/")
    );
}

#[test]
fn port_0_declines_in_an_answer_and_closes_in_an_offer() {
    let (profile, _) = group(MediaKind::File, &message("a=sendonly")).unwrap();
    let closed = sdp("m=message 0 TCP/MSRP *");
    assert_eq!(profile.read_answer(&closed), Err(SdpError::NoMsrp));
    assert_eq!(answer(&profile, &profile.read_offer(&closed).unwrap()), ["m=message 0 TCP/MSRP *"]);
}

#[test]
fn an_unusable_offer_is_refused_with_its_cause() {
    for (offer, error) in [
        (sdp("m=audio 6000 RTP/AVP 0"), SdpError::NoMsrp),
        (sdp(&MESSAGE.replace("7000 ", "0 ")), SdpError::NoMsrp),
        (sdp(&MESSAGE.replace("TCP/", "TCP/TLS/")), SdpError::NoTls),
        (sdp("m=message 7000 TCP/MSRP *"), SdpError::Path),
        (sdp(&MESSAGE.replace("msrp:", "http:")), SdpError::Path),
        (message("a=recvonly"), SdpError::Direction),
    ] {
        assert_eq!(group(MediaKind::File, &offer).unwrap_err(), error);
    }
}
