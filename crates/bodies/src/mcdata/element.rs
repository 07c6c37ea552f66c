//! The fields and information elements that the binary messages share.

use bytes::{BufMut, Bytes};
use nom::{
    IResult, Parser,
    bytes::complete::take,
    multi::length_data,
    number::complete::{be_u8, be_u16, be_u32, be_u128},
};
use uuid::Uuid;

use crate::{BodyError, McId, xml::identity};

pub(super) const IN_REPLY_TO: u8 = 0x21;
pub(super) const APPLICATION: u8 = 0x22;
pub(super) const SENDER: u8 = 0x51;
pub(super) const APPLICATION_METADATA: u8 = 0x53;
pub(super) const PAYLOAD: u8 = 0x78;
pub(super) const METADATA: u8 = 0x79;
pub(super) const SECURED_PAYLOAD: u8 = 0x7a;
pub(super) const EXTENDED_APPLICATION: u8 = 0x7d;
pub(super) const LOCATION: u8 = 0x7e;
// From here on the low half of the octet is the value.
pub(super) const SDS_DISPOSITION_REQUEST: u8 = 0x80;
pub(super) const FD_DISPOSITION_REQUEST: u8 = 0x90;
pub(super) const MANDATORY_DOWNLOAD: u8 = 0xa0;

const TIME_OCTETS: usize = 5;

/// The application that data is meant for, where one octet cannot name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ExtendedApplication {
    /// A name.
    Text(Bytes),
    /// A URI.
    Uri(Bytes),
}

impl ExtendedApplication {
    pub(super) fn parse(value: Bytes) -> Result<Self, BodyError> {
        match *value.first().ok_or(BodyError::Truncated)? {
            1 => Ok(Self::Text(value.slice(1..))),
            2 => Ok(Self::Uri(value.slice(1..))),
            value => Err(BodyError::Reserved { field: "extended application ID type", value }),
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) -> Result<(), BodyError> {
        let (kind, id) = match self {
            Self::Text(id) => (1, id),
            Self::Uri(id) => (2, id),
        };
        put_tlv(out, "the extended application ID", EXTENDED_APPLICATION, &[&[kind], id])
    }
}

/// One optional information element.
pub(super) struct Element {
    /// The identifier; in an element of one octet, its high half.
    pub(super) iei: u8,
    /// The value; in an element of one octet, that octet.
    pub(super) value: Bytes,
}

impl Element {
    /// The value of an element that holds one octet or half of one.
    pub(super) fn number(&self) -> Result<u8, BodyError> {
        let (_, octet) = run(be_u8, &self.value)?;
        Ok(if self.iei < SDS_DISPOSITION_REQUEST { octet } else { octet & 0x0f })
    }

    pub(super) fn uuid(&self) -> Result<Uuid, BodyError> {
        Ok(run(uuid, &self.value)?.1)
    }

    pub(super) fn sender(&self) -> Result<McId, BodyError> {
        identity("sender MCData user ID", &String::from_utf8_lossy(&self.value))
    }
}

/// Hands each element in `input` to `visit` while its identifier is `known`, and returns the rest.
pub(super) fn read_elements(
    message: &Bytes,
    mut input: &[u8],
    known: &[u8],
    mut visit: impl FnMut(Element) -> Result<(), BodyError>,
) -> Result<Bytes, BodyError> {
    let mut seen = 0u32;
    while let Some((&octet, after)) = input.split_first() {
        let iei = if octet < SDS_DISPOSITION_REQUEST { octet } else { octet & 0xf0 };
        let Some(index) = known.iter().position(|&known| known == iei) else { break };
        // The octets are relayed, and a recipient might believe another copy than we did.
        let may_repeat = iei == PAYLOAD && message.first() == Some(&super::DATA_PAYLOAD);
        if seen & 1 << index != 0 && !may_repeat {
            return Err(BodyError::Repeated(iei));
        }
        seen |= 1 << index;
        let (rest, value) = match iei {
            IN_REPLY_TO => run(take(16usize), after)?,
            APPLICATION => run(take(1usize), after)?,
            SDS_DISPOSITION_REQUEST.. => run(take(1usize), input)?,
            _ => run(length_data(be_u16), after)?,
        };
        visit(Element { iei, value: message.slice_ref(value) })?;
        input = rest;
    }
    Ok(message.slice_ref(input))
}

/// Runs a parser whose only way to fail is to run out of input.
pub(super) fn run<'a, T>(
    mut parser: impl Parser<&'a [u8], Output = T, Error = ()>,
    input: &'a [u8],
) -> Result<(&'a [u8], T), BodyError> {
    parser.parse(input).map_err(|_| BodyError::Truncated)
}

/// The time, Conversation ID and Message ID.
pub(super) fn time_and_ids(input: &[u8]) -> IResult<&[u8], (u64, Uuid, Uuid), ()> {
    let time = (be_u8, be_u32).map(|(high, low)| u64::from(high) << 32 | u64::from(low));
    (time, uuid, uuid).parse(input)
}

fn uuid(input: &[u8]) -> IResult<&[u8], Uuid, ()> {
    be_u128.map(Uuid::from_u128).parse(input)
}

pub(super) fn put_time_and_ids(
    out: &mut Vec<u8>,
    time: u64,
    ids: [Uuid; 2],
) -> Result<(), BodyError> {
    if time >> (8 * TIME_OCTETS) != 0 {
        return Err(BodyError::DoesNotFit("the time"));
    }
    out.put_uint(time, TIME_OCTETS);
    ids.iter().for_each(|id| out.put_slice(id.as_bytes()));
    Ok(())
}

/// An element with a length of two octets, whose value is `pieces` joined.
pub(super) fn put_tlv(
    out: &mut Vec<u8>,
    name: &'static str,
    iei: u8,
    pieces: &[&[u8]],
) -> Result<(), BodyError> {
    let length: usize = pieces.iter().map(|piece| piece.len()).sum();
    out.put_u8(iei);
    out.put_u16(length.try_into().map_err(|_| BodyError::DoesNotFit(name))?);
    pieces.iter().for_each(|piece| out.put_slice(piece));
    Ok(())
}

/// Like [`put_tlv`], for a value in one piece that may be absent.
pub(super) fn put_optional(
    out: &mut Vec<u8>,
    name: &'static str,
    iei: u8,
    value: Option<&[u8]>,
) -> Result<(), BodyError> {
    value.map_or(Ok(()), |value| put_tlv(out, name, iei, &[value]))
}

pub(super) fn put_sender(out: &mut Vec<u8>, sender: Option<&McId>) -> Result<(), BodyError> {
    put_optional(out, "the sender", SENDER, sender.map(|id| id.as_str().as_bytes()))
}
