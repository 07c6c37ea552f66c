//! AMR-WB between its storage format and its RTP payloads (RFC 4867 §5, §4.3 and §4.4).

use super::Error;

pub(super) const MAGIC: &[u8] = b"#!AMR-WB\n";
/// The bits of speech in the nine modes and in comfort noise.
const SPEECH_BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
/// The mode request that asks for nothing, and its size.
const NO_REQUEST: u8 = 0xf0;
const REQUEST_BITS: usize = 4;
/// A frame's header in a file is its entry in a payload's table of contents, where this first bit
/// says that another follows. Then come the frame type and the quality bit.
const FOLLOWS: u8 = 0x80;
const ENTRY_BITS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Framing {
    BandwidthEfficient,
    /// Every field is padded to whole octets.
    OctetAligned,
}

impl Framing {
    /// `None` if these format parameters ask for checksums, sorting or interleaving.
    pub(super) fn of(parameters: &str) -> Option<Self> {
        let mut framing = Self::BandwidthEfficient;
        for (name, value) in parameters.split(';').filter_map(|pair| pair.split_once('=')) {
            match (name.trim().to_ascii_lowercase().as_str(), value.trim()) {
                ("octet-align", "1") => framing = Self::OctetAligned,
                ("crc" | "robust-sorting", "1") | ("interleaving", _) => return None,
                _ => {}
            }
        }
        Some(framing)
    }

    /// One payload for each frame of a file.
    pub(super) fn payloads(self, file: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
        let mut rest = file.strip_prefix(MAGIC).ok_or(Error::OtherFormat("an AMR-WB file"))?;
        let mut payloads = Vec::new();
        while let Some((&header, after)) = rest.split_first() {
            let size = speech_bits(header).ok_or(Error::Damaged)?;
            let (speech, after) = after.split_at_checked(size.div_ceil(8)).ok_or(Error::Damaged)?;
            let fields = [
                (&[NO_REQUEST][..], REQUEST_BITS),
                (&[header & !FOLLOWS], ENTRY_BITS),
                (speech, size),
            ];
            let mut payload = Vec::new();
            for (field, size) in fields {
                payload.extend(bits(field).take(size));
                payload.resize(self.padded(payload.len()), false);
            }
            payloads.push(octets(&payload));
            rest = after;
        }
        Ok(payloads)
    }

    /// The frames of a payload as a file holds them. `None` if it is malformed.
    pub(super) fn frames(self, payload: &[u8]) -> Option<Vec<u8>> {
        let payload = Vec::from_iter(bits(payload));
        let mut rest = &payload[..];
        let mut field = |size| Some(octets(&rest.split_off(..self.padded(size))?[..size]));
        field(REQUEST_BITS)?;
        let mut entries = Vec::new();
        while entries.last().is_none_or(|entry| entry & FOLLOWS != 0) {
            entries.extend(field(ENTRY_BITS)?);
        }
        let mut frames = Vec::new();
        for entry in entries {
            frames.push(entry & !FOLLOWS);
            frames.extend(field(speech_bits(entry)?)?);
        }
        Some(frames)
    }

    fn padded(self, bits: usize) -> usize {
        match self {
            Self::BandwidthEfficient => bits,
            Self::OctetAligned => bits.next_multiple_of(8),
        }
    }
}

fn speech_bits(header: u8) -> Option<usize> {
    match usize::from(header >> 3 & 0x0f) {
        // Speech lost, and no data.
        14 | 15 => Some(0),
        frame_type => SPEECH_BITS.get(frame_type).copied(),
    }
}

fn bits(octets: &[u8]) -> impl Iterator<Item = bool> {
    octets.iter().flat_map(|octet| (0..8).map(move |bit| octet << bit & 0x80 != 0))
}

/// Pads the last octet with zeros.
fn octets(bits: &[bool]) -> Vec<u8> {
    let octet =
        |bits: &[bool]| bits.iter().zip(0..).map(|(&set, bit)| u8::from(set) << (7 - bit)).sum();
    bits.chunks(8).map(octet).collect()
}

#[cfg(test)]
mod tests {
    use super::{Framing::*, *};

    /// Comfort noise: type 9, of good quality.
    const NOISE: [u8; 6] = [0x4c, 0xff, 0x00, 0xaa, 0x55, 0x81];

    #[test]
    fn a_frame_is_shifted_by_ten_bits_or_by_two_octets() {
        let file = [MAGIC, &NOISE].concat();
        let (packed, aligned) =
            ([0xf4, 0xff, 0xc0, 0x2a, 0x95, 0x60, 0x40], [&[0xf0], &NOISE[..]].concat());
        assert_eq!(BandwidthEfficient.payloads(&file).unwrap(), [packed]);
        assert_eq!(BandwidthEfficient.frames(&packed).unwrap(), NOISE);
        assert_eq!(OctetAligned.frames(&aligned).unwrap(), NOISE);
        assert_eq!(OctetAligned.payloads(&file).unwrap(), [aligned]);
    }

    #[test]
    fn a_payload_may_hold_several_frames() {
        let frames = [&[0x7c][..], &NOISE].concat();
        let packed = [0xff, 0xd3, 0xff, 0x00, 0xaa, 0x55, 0x81];
        assert_eq!(BandwidthEfficient.frames(&packed).unwrap(), frames);
        assert_eq!(OctetAligned.frames(&[&[0xf0, 0xfc][..], &NOISE].concat()).unwrap(), frames);
    }

    #[test]
    fn every_mode_has_its_size_in_a_file_and_on_the_wire() {
        let sizes = [18, 24, 33, 37, 41, 47, 51, 59, 61];
        for (size, mode) in sizes.into_iter().zip(0..) {
            let mut frame = vec![0x80; size];
            frame[0] = mode << 3 | 4;
            let payloads = BandwidthEfficient.payloads(&[MAGIC, &frame].concat()).unwrap();
            assert_eq!(Vec::from_iter(payloads.iter().map(Vec::len)), [size]);
            assert_eq!(BandwidthEfficient.frames(&payloads[0]).unwrap(), frame);
        }
    }

    #[test]
    fn what_is_cut_short_or_of_a_reserved_type_is_refused() {
        for frames in [&NOISE[..5], &[0x54]] {
            assert!(matches!(
                OctetAligned.payloads(&[MAGIC, frames].concat()),
                Err(Error::Damaged)
            ));
            assert_eq!(OctetAligned.frames(&[&[0xf0], frames].concat()), None);
        }
        assert_eq!(BandwidthEfficient.frames(&[]), None);
        assert_eq!(BandwidthEfficient.frames(&[0xff; 9]), None);
    }
}
