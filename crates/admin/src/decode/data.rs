//! The binary MCData messages (TS 24.282 clause 15), field by field.

use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use muster_bodies::{
    BodyError, ContentType, DataMessage, Disposition, DispositionRequest, ExtendedApplication,
    Notification, Payload, Signalling, SignallingKind,
};

use super::{DecodedPart, Payloads};

/// The most octets that are shown in hex.
const MAX_HEX: usize = 256;
/// The start of the year 10000, which RFC 3339 cannot write.
const END_OF_DATES: u64 = 253_402_300_800;

pub(super) fn explain(
    part: &mut DecodedPart,
    body: &Bytes,
    payloads: Payloads,
) -> Result<(), BodyError> {
    let message = DataMessage::parse(body)
        .inspect_err(|_| part.field("Octets", payloads.show(body, hex(body))))?;
    part.title = match body[0] & 0x3f {
        1 => "SDS SIGNALLING PAYLOAD",
        2 => "FD SIGNALLING PAYLOAD",
        3 => "DATA PAYLOAD",
        5 => "SDS NOTIFICATION",
        6 => "FD NOTIFICATION",
        _ => "MCData message",
    }
    .into();
    match message {
        DataMessage::Signalling(it) => signalling(part, &it, payloads),
        DataMessage::Notification(it) => notification(part, &it),
        DataMessage::Payload(it) => {
            for (number, payload) in (1..).zip(it.payloads()) {
                part.field(format!("Payload {number}"), content(payload, payloads));
            }
            part.optional("Ciphertext", it.as_secured().map(|it| payloads.show(it, hex(it))));
            let clear: usize = it.payloads().iter().map(|payload| payload.data.len()).sum();
            let known = clear + it.as_secured().map_or(0, Bytes::len);
            undecoded(part, &body[body.len() - (it.size() - known)..], payloads);
        }
        DataMessage::Protected(octets) => {
            part.flag("Encrypted", Some(octets[0] & 0x40 != 0));
            part.flag("Authenticated", Some(octets[0] & 0x80 != 0));
            part.field("Octets", payloads.show(&octets[1..], hex(&octets[1..])));
        }
    }
    Ok(())
}

/// What a signalling part reports, if it is a notification.
pub(super) fn disposition(body: &Bytes) -> Option<&'static str> {
    match DataMessage::parse(body) {
        Ok(DataMessage::Notification(it)) => Some(in_words(it.disposition)),
        _ => None,
    }
}

pub(super) fn hex(octets: &[u8]) -> String {
    let shown = octets.iter().take(MAX_HEX).map(|octet| format!("{octet:02x}"));
    shown.chain((octets.len() > MAX_HEX).then(|| "...".into())).collect::<Vec<_>>().join(" ")
}

impl Payloads {
    fn show(self, octets: &[u8], content: String) -> String {
        match self {
            Self::Kept => format!("{} bytes: {content}", octets.len()),
            Self::Masked => format!("{} bytes, not kept", octets.len()),
        }
    }
}

fn signalling(part: &mut DecodedPart, it: &Signalling, payloads: Payloads) {
    part.field("Time", date(it.time));
    part.field("Conversation ID", it.conversation_id);
    part.field("Message ID", it.message_id);
    part.optional("In reply to", it.in_reply_to);
    part.optional("Application ID", it.application_id);
    match &it.kind {
        SignallingKind::Sds { disposition } => {
            let words = disposition.map(|request| match request {
                DispositionRequest::Delivery => "delivery",
                DispositionRequest::Read => "read",
                DispositionRequest::DeliveryAndRead => "delivery and read",
            });
            part.optional("Disposition request", words);
        }
        SignallingKind::Fd { completion_report, mandatory_download, payload, metadata } => {
            part.optional("Disposition request", completion_report.then_some("download completed"));
            part.flag("Mandatory download", Some(*mandatory_download));
            part.optional("Payload", payload.as_ref().map(|it| content(it, payloads)));
            part.optional("Metadata", metadata.as_ref().map(|it| payloads.show(it, text(it))));
        }
    }
    application(part, it.extended_application_id.as_ref());
    part.optional("Location", it.location.as_deref().map(text));
    part.optional("Sender", it.sender.as_ref());
    let metadata = it.application_metadata.as_ref();
    part.optional("Application metadata", metadata.map(|it| payloads.show(it, text(it))));
    undecoded(part, &it.undecoded, payloads);
}

fn notification(part: &mut DecodedPart, it: &Notification) {
    part.field("Disposition", in_words(it.disposition));
    part.field("Time", date(it.time));
    part.field("Conversation ID", it.conversation_id);
    part.field("Message ID", it.message_id);
    part.optional("Application ID", it.application_id);
    application(part, it.extended_application_id.as_ref());
    part.optional("Sender", it.sender.as_ref());
    undecoded(part, &it.undecoded, Payloads::Kept);
}

fn application(part: &mut DecodedPart, id: Option<&ExtendedApplication>) {
    let name = id.map(|(ExtendedApplication::Text(id) | ExtendedApplication::Uri(id))| text(id));
    part.optional("Extended application ID", name);
}

fn undecoded(part: &mut DecodedPart, octets: &[u8], payloads: Payloads) {
    if !octets.is_empty() {
        part.field("Unknown elements", payloads.show(octets, hex(octets)));
    }
}

fn content(payload: &Payload, payloads: Payloads) -> String {
    let data = &payload.data;
    let (kind, content) = match payload.content_type {
        ContentType::Text => ("text", text(data)),
        ContentType::Binary => ("binary", hex(data)),
        ContentType::Hyperlinks => ("hyperlinks", text(data)),
        ContentType::FileUrl => ("file URL", text(data)),
        ContentType::Location => ("location", hex(data)),
        ContentType::EnhancedStatus => ("enhanced status", hex(data)),
        ContentType::Interworking => ("interworking", hex(data)),
        ContentType::Altitude => ("altitude", hex(data)),
        ContentType::LocationTimestamp => ("location timestamp", text(data)),
        ContentType::CodedText => {
            ("coded text", payload.as_text().map_or_else(|| hex(data), String::from))
        }
    };
    format!("{kind}, {}", payloads.show(data, content))
}

fn in_words(disposition: Disposition) -> &'static str {
    match disposition {
        Disposition::Undelivered => "undelivered",
        Disposition::Delivered => "delivered",
        Disposition::Read => "read",
        Disposition::DeliveredAndRead => "delivered and read",
        Disposition::PreventedBySystem => "prevented by the system",
        Disposition::FileAccepted => "file accepted",
        Disposition::FileRejected => "file rejected",
        Disposition::FileDownloaded => "file downloaded",
        Disposition::FileDeferred => "file deferred",
    }
}

/// The octets as text if they are that, and else in hex.
fn text(octets: &[u8]) -> String {
    str::from_utf8(octets).map_or_else(|_| hex(octets), String::from)
}

fn date(seconds: u64) -> String {
    match seconds {
        ..END_OF_DATES => {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string()
        }
        _ => format!("{seconds} s after 1970"),
    }
}
