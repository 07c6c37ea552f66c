//! The binary MCData messages, as literal octets.

use bytes::Bytes;
use muster_bodies::*;

use crate::id;

const TIME: u64 = 1_772_439_300;
const CONVERSATION: Uuid = Uuid::from_u128(0xc0c1c2c3_c4c5_46c7_88c9_cacbcccdcecf);
const MESSAGE: Uuid = Uuid::from_u128(0xd0d1d2d3_d4d5_46d7_98d9_dadbdcdddedf);

/// Octets from hexadecimal, where `IDS` stands for the two identities and `HEAD` adds the time.
fn octets(hex: &str) -> Bytes {
    let ids = "c0c1c2c3c4c546c788c9cacbcccdcecf d0d1d2d3d4d546d798d9dadbdcdddedf";
    let hex = hex.replace("HEAD", "0069a54704 IDS").replace("IDS", ids).replace(' ', "");
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn parse(hex: &str) -> Result<DataMessage, BodyError> {
    DataMessage::parse(&octets(hex))
}

fn assert_coded(message: DataMessage, hex: &str) {
    assert_eq!(message.write(), Ok(octets(hex)));
    assert_eq!(parse(hex), Ok(message));
}

fn payload(hex: &str) -> DataPayload {
    let Ok(DataMessage::Payload(payload)) = parse(hex) else { panic!("{hex} is no payload") };
    payload
}

fn sds(disposition: Option<DispositionRequest>) -> Signalling {
    Signalling::new(SignallingKind::Sds { disposition }, TIME, CONVERSATION, MESSAGE)
}

#[test]
fn a_short_message_asks_for_dispositions_and_names_its_sender() {
    let mut message = sds(Some(DispositionRequest::DeliveryAndRead));
    message.sender = Some(id("sip:ann@a.example"));
    let hex = "01 HEAD 83 51 0011 7369703a616e6e40612e6578616d706c65";
    assert_coded(DataMessage::Signalling(message), hex);
    assert_coded(
        DataMessage::Payload(DataPayload::text("Gate 4")),
        "03 01 78 0007 01 476174652034",
    );
}

#[test]
fn every_element_of_a_file_is_written_in_table_order() {
    let bare = Signalling::new(SignallingKind::fd(true, true), TIME, CONVERSATION, MESSAGE);
    assert_coded(DataMessage::Signalling(bare.clone()), "02 HEAD 91 a1");
    let full = Signalling {
        kind: SignallingKind::Fd {
            completion_report: true,
            mandatory_download: false,
            payload: Some(Payload { content_type: ContentType::FileUrl, data: "u".into() }),
            metadata: Some("m".into()),
        },
        in_reply_to: Some(Uuid::from_u128(5)),
        application_id: Some(0xfe),
        extended_application_id: Some(ExtendedApplication::Uri("x".into())),
        location: Some("l".into()),
        sender: Some(id("tel:1")),
        application_metadata: Some(Bytes::new()),
        ..bare
    };
    let hex = "02 HEAD 21 00000000000000000000000000000005 22 fe 91 78 0002 0475 79 0001 6d \
               7d 0002 0278 7e 0001 6c 51 0005 74656c3a31 53 0000";
    assert_coded(DataMessage::Signalling(full), hex);
}

#[test]
fn each_disposition_has_its_two_octets() {
    use Disposition::*;
    for (disposition, start) in [
        (Undelivered, "05 01"),
        (Delivered, "05 02"),
        (Read, "05 03"),
        (DeliveredAndRead, "05 04"),
        (PreventedBySystem, "05 05"),
        (FileAccepted, "06 01"),
        (FileRejected, "06 02"),
        (FileDownloaded, "06 03"),
        (FileDeferred, "06 04"),
    ] {
        let report = Notification::about(&sds(None), disposition, TIME + 2, id("sip:bo@b.example"));
        let hex = format!("{start} 0069a54706 IDS 51 0010 7369703a626f40622e6578616d706c65");
        assert_coded(DataMessage::Notification(report), &hex);
        assert_eq!(disposition.is_fd(), start.starts_with("06"));
    }
}

#[test]
fn elements_are_read_in_any_order() {
    let message = Signalling { application_id: Some(9), ..sds(Some(DispositionRequest::Read)) };
    assert_eq!(parse("01 HEAD 82 22 09"), Ok(DataMessage::Signalling(message)));
}

#[test]
fn decoding_stops_at_an_unknown_element_and_the_rest_is_kept() {
    // 0x91 is known in FD only.
    for rest in ["60 ff 22 09", "91"] {
        let message = Signalling { undecoded: octets(rest), ..sds(Some(DispositionRequest::Read)) };
        assert_coded(DataMessage::Signalling(message), &format!("01 HEAD 82 {rest}"));
    }
    for hex in ["05 02 HEAD 22 01 60 00", "03 02 78 0001 01 60 78 0001 01"] {
        assert_eq!(parse(hex).unwrap().write(), Ok(octets(hex)));
    }
}

#[test]
fn a_protected_message_is_kept_whole() {
    for (hex, size) in [("43 ff00", Some(3)), ("c3 00", Some(2)), ("41", None), ("85 0102", None)] {
        assert_coded(DataMessage::Protected(octets(hex)), hex);
        assert_eq!(parse(hex).unwrap().payload_size(), size);
    }
}

#[test]
fn the_size_counts_all_data_and_no_framing() {
    assert_eq!(DataPayload::text("Gate 4").size(), 6);
    assert_eq!(payload("03 02 78 0003 02 ffff 78 0002 01 61").size(), 3);
    assert_eq!(payload("03 01 7a 0004 01020304").size(), 4);
    assert_eq!(payload("03 01 78 0001 01 60 0102").size(), 3);
}

#[test]
fn text_is_found_only_where_it_is_utf8() {
    assert_eq!(payload("03 02 78 0002 02 61 78 0003 01 c3a9").as_text(), Some("é"));
    assert_eq!(payload("03 01 78 0004 0a 006a 61").as_text(), Some("a"));
    assert_eq!(payload("03 01 78 0004 0a 0004 61").as_text(), None);
    assert_eq!(payload("03 01 78 0002 01 ff").as_text(), None);
    assert!(!format!("{:?}", DataPayload::text("secret")).contains("secret"));
}

#[test]
fn a_faulty_message_is_refused_with_its_cause() {
    for (hex, error) in [
        ("", "the MCData message is cut short"),
        ("01 0069a54704 c0", "the MCData message is cut short"),
        ("01 HEAD 51 0002 73", "the MCData message is cut short"),
        ("03 01 78 0000", "the MCData message is cut short"),
        ("04 HEAD", "MCData message type 0x04 is not supported"),
        ("01 HEAD 80", "SDS disposition request has the reserved value 0x00"),
        ("01 HEAD 84", "SDS disposition request has the reserved value 0x04"),
        ("02 HEAD 92", "FD disposition request has the reserved value 0x02"),
        ("02 HEAD a0", "mandatory download has the reserved value 0x00"),
        ("01 HEAD 7d 0001 03", "extended application ID type has the reserved value 0x03"),
        ("05 06 HEAD", "notification type has the reserved value 0x06"),
        ("06 05 HEAD", "notification type has the reserved value 0x05"),
        ("03 00", "number of payloads has the reserved value 0x00"),
        ("03 01 78 0001 0b", "payload content type has the reserved value 0x0b"),
        ("03 02 78 0001 01", "2 payloads are declared but 1 are present"),
        ("03 01 78 0001 01 78 0001 01", "1 payloads are declared but 2 are present"),
        ("01 HEAD 81 82", "information element 0x80 is repeated"),
        ("02 HEAD 78 0001 04 78 0001 04", "information element 0x78 is repeated"),
        ("01 HEAD 51 0001 61", "sender MCData user ID 'a': an identity starts with"),
    ] {
        let text = parse(hex).unwrap_err().to_string();
        assert!(text.starts_with(error), "{hex}: {text}");
    }
}

#[test]
fn a_value_too_large_for_its_field_is_not_written() {
    let text = |length: usize| DataPayload::text(&"a".repeat(length));
    assert_eq!(text(65_534).write().unwrap()[..5], [0x03, 0x01, 0x78, 0xff, 0xff]);
    assert_eq!(text(65_535).write(), Err(BodyError::DoesNotFit("a payload")));
    for count in [0, 256] {
        let many = DataPayload::new(vec![text(1).payloads()[0].clone(); count]);
        assert_eq!(many.write(), Err(BodyError::DoesNotFit("the number of payloads")));
    }
    let late = Signalling { time: 1 << 40, ..sds(None) };
    assert_eq!(late.write(), Err(BodyError::DoesNotFit("the time")));
}
