//! The little of RTP (RFC 3550 §5.1) that a relay needs. It is all in the clear in SRTP too.

const MARKER: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) payload_type: u8,
    pub(super) sequence: u16,
    pub(super) ssrc: u32,
    /// A packet with nothing after its header only keeps a NAT open (RFC 6263).
    pub(super) has_payload: bool,
}

impl Header {
    /// `None` for anything else, RTCP included.
    pub(super) fn parse(packet: &[u8]) -> Option<Self> {
        let &[first, second, high, low, _, _, _, _, a, b, c, d] = packet.first_chunk()?;
        let contributors = usize::from(first & 0x0f);
        (is_version_2(first) && !is_rtcp(second)).then_some(Self {
            payload_type: second & !MARKER,
            sequence: u16::from_be_bytes([high, low]),
            ssrc: u32::from_be_bytes([a, b, c, d]),
            has_payload: packet.len() > 12 + 4 * contributors,
        })
    }

    /// Whether this packet is later in its stream than `other`, or of another stream.
    pub(super) fn follows(&self, other: &Self) -> bool {
        self.ssrc != other.ssrc || self.sequence.wrapping_sub(other.sequence).cast_signed() > 0
    }
}

/// The sender of an RTCP packet.
pub(super) fn rtcp_ssrc(packet: &[u8]) -> Option<u32> {
    let &[first, second, _, _, a, b, c, d] = packet.first_chunk()?;
    (is_version_2(first) && is_rtcp(second)).then_some(u32::from_be_bytes([a, b, c, d]))
}

/// Appends `packet` with another payload type.
pub(super) fn write_renumbered(out: &mut Vec<u8>, packet: &[u8], payload_type: u8) {
    if let [first, second, rest @ ..] = packet {
        out.extend([*first, second & MARKER | payload_type]);
        out.extend(rest);
    }
}

fn is_version_2(first: u8) -> bool {
    first >> 6 == 2
}

/// RFC 5761 §4.
fn is_rtcp(second: u8) -> bool {
    (192..224).contains(&second)
}
