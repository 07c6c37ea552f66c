//! Floor control messages as literal packets.
#![cfg(test)]

use muster_media::{FloorError, FloorKind, FloorMessage, Indicator, QueueInfo};
use proptest::{collection::vec, option::of, prelude::*, sample::select, test_runner::RngSeed};

const NAME: &str = "sip:[a-zé]{1,20}@a";
const KINDS: [FloorKind; 11] = {
    use FloorKind::*;
    [
        Request,
        Granted,
        Taken,
        Deny,
        Release,
        Idle,
        Revoke,
        QueuePositionRequest,
        QueuePositionInfo,
        Ack,
        ReleaseMultiTalker,
    ]
};

fn hex(text: &str) -> Vec<u8> {
    let words = text.split_whitespace().map(|word| u32::from_str_radix(word, 16).unwrap());
    words.flat_map(u32::to_be_bytes).collect()
}

#[test]
fn granted_and_its_ack_match_their_packets() {
    let granted = FloorMessage {
        duration: Some(30),
        priority: Some(5),
        indicator: Some(Indicator::NORMAL | Indicator::QUEUEING),
        ..FloorMessage::new(FloorKind::Granted, 0x1122_3344)
    };
    let ack = FloorMessage {
        source: Some(0),
        acknowledged: Some(FloorKind::Granted),
        ..FloorMessage::new(FloorKind::Ack, 0x5566_7788)
    };
    for (message, packet) in [
        (granted, "81cc0005 11223344 4d435054 0102001e 00020500 0d028400"),
        (ack, "8acc0004 55667788 4d435054 0a020000 0c020100"),
    ] {
        assert_eq!(message.to_vec(), hex(packet));
        assert_eq!(FloorMessage::parse(&hex(packet)), Ok(message));
    }
}

#[test]
fn unknown_fields_a_phrase_and_padding_are_skipped() {
    // Field 99, field 200 with its long length, a cause with the phrase "no", and RTCP padding.
    let packet =
        "b3cc0009 00000001 4d435054 63030102 03000000 c80002aa bb000000 02040007 6e6f0000 00000004";
    let expected = FloorMessage {
        ack_required: true,
        cause: Some(7),
        ..FloorMessage::new(FloorKind::Deny, 1)
    };
    assert_eq!(FloorMessage::parse(&hex(packet)), Ok(expected));
}

#[test]
fn other_rtcp_packets_in_a_datagram_are_skipped() {
    let datagram = hex(
        "80c90001 00000001 80cc0002 00000001 506f4331 80cc0002 00000002 4d435054 84cc0002 00000003 4d435054",
    );
    let messages: Vec<_> = FloorMessage::parse_all(&datagram).map(Result::unwrap).collect();
    assert_eq!(
        messages,
        [FloorMessage::new(FloorKind::Request, 2), FloorMessage::new(FloorKind::Release, 3)]
    );
}

#[test]
fn lengths_beyond_the_packet_are_errors() {
    for (packet, error) in [
        ("", FloorError::NotFloorControl),
        ("40cc0002 00000001 4d435054", FloorError::NotFloorControl),
        ("80cc0001 00000001", FloorError::NotFloorControl),
        ("80cc0003 00000001 4d435054", FloorError::Truncated),
        ("80cc0003 00000001 4d435054 06ff0000", FloorError::Truncated),
        ("a0cc0003 00000001 4d435054 000000ff", FloorError::Truncated),
    ] {
        assert_eq!(FloorMessage::parse(&hex(packet)), Err(error), "{packet}");
    }
}

#[test]
fn texts_fit_their_length_octet_or_are_left_out() {
    let text = |length| "x".repeat(length).into();
    let message = FloorMessage {
        granted_party: Some(text(255)),
        alias: Some(text(256)),
        granted_users: vec![text(126), text(126), text(1)],
        ..FloorMessage::new(FloorKind::Taken, 1)
    };
    let expected =
        FloorMessage { alias: None, granted_users: vec![text(126); 2], ..message.clone() };
    assert_eq!(FloorMessage::parse(&message.to_vec()), Ok(expected));
}

prop_compose! {
    fn any_message()(
        (kind, acknowledged) in (select(&KINDS[..]), of(select(&KINDS[..]))),
        (ack_required, ssrc, priority, permission, talker_ssrc) in any::<(bool, u32, Option<u8>, Option<bool>, Option<u32>)>(),
        [duration, cause, sequence, source, indicator] in any::<[Option<u16>; 5]>(),
        queue in any::<Option<(u8, u8)>>(),
        [granted_party, user, alias] in [of(NAME), of(NAME), of(NAME)],
        granted_users in vec(NAME, 0..4),
    ) -> FloorMessage {
        FloorMessage {
            kind, ack_required, ssrc, priority, duration, cause, permission, sequence, source, acknowledged, talker_ssrc,
            queue: queue.map(|(position, priority)| QueueInfo { position, priority }),
            indicator: indicator.map(Indicator),
            granted_party: granted_party.map(Into::into),
            user: user.map(Into::into),
            alias: alias.map(Into::into),
            granted_users: granted_users.into_iter().map(Into::into).collect(),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_message_reads_back(message in any_message()) {
        prop_assert_eq!(FloorMessage::parse(&message.to_vec()), Ok(message));
    }
}
