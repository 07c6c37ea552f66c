//! The checks on a message's binary parts. They are read here, and relayed as they came.

use bytes::Bytes;
use muster_bodies::{DataMessage, Signalling, SignallingKind, Warning, media_type};
use muster_sip::{Reply, StatusCode};
use muster_system::{McRequest, bad_body};

/// The size limit of the signalling plane (TS 24.282 §9.2.1.1).
pub(crate) fn check_size(request: &McRequest, limit: usize) -> Result<(), Reply> {
    let Some(part) = request.parts.get(media_type::MCDATA_PAYLOAD) else { return Ok(()) };
    let size = read(request, media_type::MCDATA_PAYLOAD, part)?.payload_size();
    match size.ok_or_else(|| wrong_message(media_type::MCDATA_PAYLOAD, "DATA PAYLOAD"))? {
        size if size > limit => Err(request.refuse(
            Warning::TooLargeForSignallingPlane,
            format_args!("the payload has {size} bytes and the limit is {limit}"),
        )),
        _ => Ok(()),
    }
}

/// All three parts must be there, and the signalling part must be that of short data.
pub(crate) fn check_parts(request: &McRequest) -> Result<(), Reply> {
    request.require(media_type::MCDATA_PAYLOAD)?;
    match read(
        request,
        media_type::MCDATA_SIGNALLING,
        request.require(media_type::MCDATA_SIGNALLING)?,
    )? {
        DataMessage::Signalling(Signalling { kind: SignallingKind::Sds { .. }, .. })
        | DataMessage::Protected(_) => Ok(()),
        _ => Err(wrong_message(media_type::MCDATA_SIGNALLING, "SDS SIGNALLING PAYLOAD")),
    }
}

fn read(request: &McRequest, media_type: &str, part: &Bytes) -> Result<DataMessage, Reply> {
    DataMessage::parse(part).map_err(|error| bad_body(request.service, media_type, &error))
}

fn wrong_message(media_type: &str, expected: &str) -> Reply {
    Reply::new(StatusCode::BadRequest)
        .warning(format_args!("{media_type}: the part is no {expected}"))
}
