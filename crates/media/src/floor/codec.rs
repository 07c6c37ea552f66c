//! Floor control messages on the wire: RTCP APP packets named `MCPT` (TS 24.380 §8.1).

use std::sync::Arc;

use nom::{
    Parser,
    bytes::complete::take,
    multi::{length_count, length_data},
    number::complete::{be_u8, be_u16},
};

use super::{FloorKind, FloorMessage, Indicator, QueueInfo};

const VERSION: u8 = 0x80;
const PADDED: u8 = 0x20;
const ACK_REQUIRED: u8 = 0x10;
const APP: u8 = 204;
const NAME: &[u8; 4] = b"MCPT";
const MAX_VALUE: usize = 255;

/// Field IDs.
mod id {
    pub(super) const PRIORITY: u8 = 0;
    pub(super) const DURATION: u8 = 1;
    pub(super) const CAUSE: u8 = 2;
    pub(super) const QUEUE_INFO: u8 = 3;
    pub(super) const GRANTED_PARTY: u8 = 4;
    pub(super) const PERMISSION: u8 = 5;
    pub(super) const USER: u8 = 6;
    pub(super) const SEQUENCE: u8 = 8;
    pub(super) const SOURCE: u8 = 10;
    pub(super) const MESSAGE_TYPE: u8 = 12;
    pub(super) const INDICATOR: u8 = 13;
    pub(super) const SSRC: u8 = 14;
    pub(super) const GRANTED_USERS: u8 = 15;
    pub(super) const ALIAS: u8 = 17;
    /// From here on the length has two octets.
    pub(super) const FIRST_LONG: u8 = 192;
}

/// Why a datagram gave no floor control message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FloorError {
    /// It holds no RTCP APP packet named `MCPT`.
    #[error("the datagram holds no floor control message")]
    NotFloorControl,
    /// A length points beyond its packet.
    #[error("the floor control message is cut short")]
    Truncated,
}

impl From<nom::Err<()>> for FloorError {
    fn from(_: nom::Err<()>) -> Self {
        Self::Truncated
    }
}

impl FloorMessage {
    /// Reads the first floor control message of a datagram.
    pub fn parse(datagram: &[u8]) -> Result<Self, FloorError> {
        Self::parse_all(datagram).next().unwrap_or(Err(FloorError::NotFloorControl))
    }

    /// Reads the messages of a datagram up to the first fault, skipping other RTCP packets.
    pub fn parse_all(mut datagram: &[u8]) -> impl Iterator<Item = Result<Self, FloorError>> {
        std::iter::from_fn(move || {
            loop {
                let &[first, kind, high, low] = datagram.first_chunk()?;
                if first & 0xc0 != VERSION {
                    return None;
                }
                let length = 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
                let Some((packet, rest)) = std::mem::take(&mut datagram).split_at_checked(length)
                else {
                    return Some(Err(FloorError::Truncated));
                };
                datagram = rest;
                if let (APP, Some((header, fields))) = (kind, packet.split_first_chunk::<12>())
                    && header.ends_with(NAME)
                {
                    return Some(Self::read(header, fields));
                }
            }
        })
    }

    /// The message as a datagram.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    /// Appends the message to `out`. A text too long for its field is left out.
    pub fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        let ack = if self.ack_required { ACK_REQUIRED } else { 0 };
        out.extend([VERSION | ack | self.kind.code(), APP, 0, 0]);
        out.extend(self.ssrc.to_be_bytes());
        out.extend(NAME);

        let ssrc = self.talker_ssrc.map(u32::to_be_bytes).map(|[a, b, c, d]| [a, b, c, d, 0, 0]);
        field(out, id::DURATION, self.duration.map(u16::to_be_bytes));
        field(out, id::PRIORITY, self.priority.map(|priority| [priority, 0]));
        field(out, id::CAUSE, self.cause.map(u16::to_be_bytes));
        field(out, id::QUEUE_INFO, self.queue.map(|queue| [queue.position, queue.priority]));
        field(out, id::GRANTED_PARTY, self.granted_party.as_deref());
        field(out, id::PERMISSION, self.permission.map(|allowed| [0, allowed.into()]));
        field(out, id::USER, self.user.as_deref());
        field(out, id::SEQUENCE, self.sequence.map(u16::to_be_bytes));
        field(out, id::SOURCE, self.source.map(u16::to_be_bytes));
        field(out, id::MESSAGE_TYPE, self.acknowledged.map(|kind| [kind.code(), 0]));
        field(out, id::INDICATOR, self.indicator.map(|indicator| indicator.0.to_be_bytes()));
        field(out, id::SSRC, ssrc);
        field(out, id::ALIAS, self.alias.as_deref());
        field(out, id::GRANTED_USERS, write_list(&self.granted_users));

        // Fourteen fields of at most 260 octets are far from the limit of this length.
        let words = ((out.len() - start) / 4 - 1) as u16;
        out[start + 2..start + 4].copy_from_slice(&words.to_be_bytes());
    }

    fn read(header: &[u8; 12], mut fields: &[u8]) -> Result<Self, FloorError> {
        let &[first, _, _, _, a, b, c, d, ..] = header;
        let mut message = Self::new(FloorKind::from_code(first), u32::from_be_bytes([a, b, c, d]));
        message.ack_required = first & ACK_REQUIRED != 0;
        if first & PADDED != 0 {
            let padding = fields.last().map_or(0, |&count| count.into());
            fields = &fields[..fields.len().checked_sub(padding).ok_or(FloorError::Truncated)?];
        }
        while !fields.is_empty() {
            let (rest, id) = be_u8(fields)?;
            let (rest, value) = match id {
                id::FIRST_LONG.. => length_data(be_u16).parse(rest)?,
                _ => length_data(be_u8).parse(rest)?,
            };
            message.set(id, value);
            (fields, _) = take((fields.len() - rest.len()).next_multiple_of(4)).parse(fields)?;
        }
        Ok(message)
    }

    /// Skips a field that is unknown or too short.
    fn set(&mut self, id: u8, value: &[u8]) {
        let number = value.first_chunk().copied().map(u16::from_be_bytes);
        match (id, value) {
            (id::PRIORITY, &[priority, ..]) => self.priority = Some(priority),
            (id::DURATION, _) => self.duration = number,
            (id::CAUSE, _) => self.cause = number,
            (id::QUEUE_INFO, &[position, priority, ..]) => {
                self.queue = Some(QueueInfo { position, priority });
            }
            (id::GRANTED_PARTY, _) => self.granted_party = Some(text(value)),
            (id::PERMISSION, _) => self.permission = number.map(|number| number != 0),
            (id::USER, _) => self.user = Some(text(value)),
            (id::SEQUENCE, _) => self.sequence = number,
            (id::SOURCE, _) => self.source = number,
            (id::MESSAGE_TYPE, &[code, ..]) => self.acknowledged = Some(FloorKind::from_code(code)),
            (id::INDICATOR, _) => self.indicator = number.map(Indicator),
            (id::SSRC, _) => {
                self.talker_ssrc = value.first_chunk().copied().map(u32::from_be_bytes)
            }
            (id::GRANTED_USERS, _) => self.granted_users = read_list(value),
            (id::ALIAS, _) => self.alias = Some(text(value)),
            _ => {}
        }
    }
}

fn field(out: &mut Vec<u8>, id: u8, value: Option<impl AsRef<[u8]>>) {
    let Some(value) = value.as_ref().map(AsRef::as_ref) else { return };
    let Ok(length) = u8::try_from(value.len()) else { return };
    let end = out.len() + (2 + value.len()).next_multiple_of(4);
    out.extend([id, length]);
    out.extend(value);
    out.resize(end, 0);
}

fn text(value: &[u8]) -> Arc<str> {
    String::from_utf8_lossy(value).into()
}

/// A count, then each text behind its length: as many as the field has room for.
fn write_list(texts: &[Arc<str>]) -> Option<Vec<u8>> {
    texts.first()?;
    let mut value = vec![0];
    for text in texts {
        if value.len() + 1 + text.len() > MAX_VALUE {
            break;
        }
        value[0] += 1;
        value.push(text.len() as u8);
        value.extend(text.as_bytes());
    }
    (value[0] > 0).then_some(value)
}

fn read_list(value: &[u8]) -> Vec<Arc<str>> {
    let list = length_count(be_u8::<_, ()>, length_data(be_u8).map(text)).parse(value);
    list.map(|(_, texts)| texts).unwrap_or_default()
}
