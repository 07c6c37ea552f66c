//! A user agent's SDP against the server's.

use muster_media::{
    client::{Codec, Endpoint, Server},
    *,
};

use crate::{CALLER, group, key, local, media};

fn endpoint() -> Endpoint {
    let parameters = FloorParameters {
        queueing: true,
        priority: Some(20),
        granted: true,
        implicit_request: true,
        ssrc: None,
        floor_ssrc: Some(42),
    };
    let address = [192, 0, 2, 10].into();
    Endpoint { address, rtp_port: 6000, floor_port: 6002, parameters, origin: 1, version: 1 }
}

#[test]
fn a_caller_reads_its_grant_and_where_to_send() {
    for (codec, secure) in [(Codec::amr_wb(), true), (Codec::pcmu(), false)] {
        let (profile, remote) = group(MediaKind::Voice, &endpoint().offer(&codec, secure)).unwrap();
        assert!(remote.implicit_request());
        let server =
            Server::parse(&profile.answer(&local(20000), &mut key(), &remote, CALLER)).unwrap();
        assert_eq!(server.rtp.to_string(), "198.51.100.5:20000");
        assert_eq!(server.floor.unwrap().to_string(), "198.51.100.5:20002");
        assert_eq!((server.codec, server.secure), (codec, secure));
        let FloorParameters { granted, priority, ssrc, floor_ssrc, .. } = server.parameters;
        assert_eq!((granted, priority), (true, Some(9)));
        assert_ne!(ssrc.unwrap(), floor_ssrc.unwrap());
    }
}

#[test]
fn an_invitee_answers_only_what_was_offered() {
    let (profile, _) = group(MediaKind::Voice, &endpoint().offer(&Codec::pcmu(), false)).unwrap();
    let (answer, server) = endpoint().answer(&profile.offer(&local(20000), &key())).unwrap();
    let expected = [
        "m=audio 6000 RTP/AVP 0",
        "i=speech",
        "a=rtpmap:0 PCMU/8000",
        "a=ptime:20",
        "a=maxptime:240",
        "m=application 6002 udp MCPTT",
        "a=fmtp:MCPTT mc_queueing;mc_priority=15;mc_floor_ssrc=N",
    ];
    assert_eq!(media(&answer), expected);
    assert!(server.parameters.floor_ssrc.is_some() && profile.read_answer(&answer).is_ok());
}
