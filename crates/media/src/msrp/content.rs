//! What a message holds: short data in memory, or a file in storage.

use std::{fmt, io, sync::Arc};

use bytes::Bytes;
use muster_bodies::{
    Uuid,
    media_type::{MCDATA_FILE, MCDATA_PAYLOAD, MCDATA_SIGNALLING},
};
use muster_sip::{Parts, Token};

use super::{Failure, Lease};

/// Where the bytes of one file are. The driver provides it, so the protocol opens no file.
pub trait Storage: fmt::Debug + Send + Sync {
    /// Fills `buffer` with the bytes from `offset` on.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes` at `offset`, which may be beyond the end.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Tells a storage that was written to that its file is whole and is to be kept.
    fn commit(&self) -> io::Result<()> {
        Ok(())
    }
}

/// One message to send, to any number of sessions.
#[derive(Debug)]
pub struct Content {
    /// Names it in a [`Notice`](super::Notice).
    pub(super) label: Uuid,
    pub(super) media_type: String,
    pub(super) body: Body,
}

#[derive(Debug)]
pub(super) enum Body {
    Memory { bytes: Vec<u8>, lease: Option<Lease> },
    File { storage: Arc<dyn Storage>, size: Option<u64> },
}

/// How much of a file may be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// This many bytes, and more are to come.
    Partial(u64),
    /// All of it, which is this many bytes.
    Whole(u64),
}

impl Content {
    /// Short data, or without a payload a notification. `boundary` must be random.
    pub fn sds(label: Uuid, signalling: &[u8], payload: Option<&[u8]>, boundary: Token) -> Self {
        let (media_type, bytes) = match payload {
            None => (MCDATA_SIGNALLING.into(), signalling.into()),
            Some(payload) => {
                let first = format!("--{boundary}\r\nContent-Type: {MCDATA_SIGNALLING}\r\n\r\n");
                let second = format!("\r\n--{boundary}\r\nContent-Type: {MCDATA_PAYLOAD}\r\n\r\n");
                let end = format!("\r\n--{boundary}--\r\n");
                let all = [first.as_ref(), signalling, second.as_ref(), payload, end.as_ref()];
                (format!("multipart/mixed;boundary={boundary}"), all.concat())
            }
        };
        Self { label, media_type, body: Body::Memory { bytes, lease: None } }
    }

    /// A file. None of it goes out before [`Endpoint::release`](super::Endpoint::release).
    pub fn file(label: Uuid, storage: Arc<dyn Storage>, size: Option<u64>) -> Self {
        Self { label, media_type: MCDATA_FILE.into(), body: Body::File { storage, size } }
    }

    /// What it adds to a session's backlog. An empty message is not free.
    pub fn cost(&self) -> u64 {
        const OVERHEAD: u64 = 256;
        match &self.body {
            Body::Memory { bytes, .. } => OVERHEAD + bytes.len() as u64,
            Body::File { .. } => OVERHEAD,
        }
    }

    /// Keeps `share` of a budget for as long as the bytes are held.
    pub(crate) fn charged_to(mut self, share: Lease) -> Self {
        if let Body::Memory { lease, .. } = &mut self.body {
            *lease = Some(share);
        }
        self
    }
}

/// The signalling part of a message in an SDS session, and its payload part if it has one.
pub fn sds_parts(content_type: &str, body: &[u8]) -> Result<(Bytes, Option<Bytes>), Failure> {
    let parts =
        Parts::read(content_type, Bytes::copy_from_slice(body)).map_err(Failure::malformed)?;
    let count = |media_type| parts.iter().filter(|part| part.is(media_type)).count();
    match (parts.get(MCDATA_SIGNALLING), count(MCDATA_SIGNALLING), count(MCDATA_PAYLOAD)) {
        (Some(signalling), 1, 0 | 1) => {
            Ok((signalling.clone(), parts.get(MCDATA_PAYLOAD).cloned()))
        }
        (None, _, 0) => Err(Failure::MediaType),
        _ => Err(Failure::malformed("a message has one signalling part and at most one payload")),
    }
}
