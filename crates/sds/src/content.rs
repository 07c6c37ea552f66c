//! The checks on a message's binary parts. They are read here, and relayed as they came.

use muster_bodies::{
    DataMessage, GroupId, McId, Signalling, SignallingKind, Uuid, Warning, media_type,
};
use muster_sip::{Reply, StatusCode};
use muster_system::{McRequest, bad_body};
use sha2::{Digest as _, Sha256};

pub(crate) type Digest = [u8; 16];

/// The size limit of the signalling plane (TS 24.282 §9.2.1.1).
pub(crate) fn check_size(request: &McRequest, limit: usize) -> Result<(), Reply> {
    if request.parts.get(media_type::MCDATA_PAYLOAD).is_none() {
        return Ok(());
    }
    let size = read(request, media_type::MCDATA_PAYLOAD)?.payload_size();
    match size.ok_or_else(|| wrong_message(media_type::MCDATA_PAYLOAD, "DATA PAYLOAD"))? {
        size if size > limit => Err(request.refuse(
            Warning::TooLargeForSignallingPlane,
            format_args!("the payload has {size} bytes and the limit is {limit}"),
        )),
        _ => Ok(()),
    }
}

/// All three parts must be there. Returns the signalling part, unless it is protected.
pub(crate) fn check_parts(request: &McRequest) -> Result<Option<Signalling>, Reply> {
    request.require(media_type::MCDATA_PAYLOAD)?;
    match read(request, media_type::MCDATA_SIGNALLING)? {
        DataMessage::Signalling(it @ Signalling { kind: SignallingKind::Sds { .. }, .. }) => {
            Ok(Some(it))
        }
        DataMessage::Protected(_) => Ok(None),
        _ => Err(wrong_message(media_type::MCDATA_SIGNALLING, "SDS SIGNALLING PAYLOAD")),
    }
}

pub(crate) fn read(request: &McRequest, media_type: &str) -> Result<DataMessage, Reply> {
    DataMessage::parse(request.require(media_type)?)
        .map_err(|error| bad_body(request.service, media_type, &error))
}

pub(crate) fn wrong_message(media_type: &str, expected: &str) -> Reply {
    Reply::new(StatusCode::BadRequest)
        .warning(format_args!("{media_type}: the part is no {expected}"))
}

pub(crate) fn ids(signalling: Option<&Signalling>) -> Option<(Uuid, Uuid)> {
    signalling.map(|it| (it.conversation_id, it.message_id))
}

pub(crate) fn asks_disposition(signalling: Option<&Signalling>) -> bool {
    signalling.is_some_and(|it| matches!(it.kind, SignallingKind::Sds { disposition: Some(_) }))
}

/// What tells a repeat from a new message: its sender, IDs, payload and addressees. A client that
/// reuses a message ID for something else has sent a new message, and nothing may be lost.
pub(crate) fn digest(request: &McRequest, sender: &McId, ids: Option<(Uuid, Uuid)>) -> Digest {
    let part = |media_type| request.parts.get(media_type).map_or(&[][..], |part| &part[..]);
    let ids = ids.map(|(conversation, message)| [conversation.into_bytes(), message.into_bytes()]);
    digest_of(&[
        sender.as_str().as_bytes(),
        ids.as_ref().map_or(part(media_type::MCDATA_SIGNALLING), |ids| ids.as_flattened()),
        part(media_type::MCDATA_PAYLOAD),
        part(media_type::RESOURCE_LISTS),
        request.info.criteria.as_deref().unwrap_or_default().as_bytes(),
        request.info.calling_group_id.as_ref().map_or("", GroupId::as_str).as_bytes(),
        request.info.request_uri.as_ref().map_or("", McId::as_str).as_bytes(),
    ])
}

pub(crate) fn digest_of(pieces: &[&[u8]]) -> Digest {
    let mut hash = Sha256::new();
    for piece in pieces {
        hash.update((piece.len() as u64).to_be_bytes());
        hash.update(piece);
    }
    let mut digest = Digest::default();
    digest.copy_from_slice(&hash.finalize()[..size_of::<Digest>()]);
    digest
}
