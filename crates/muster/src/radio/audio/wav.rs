//! G.711 in WAV files.

use super::Error;

/// The most that a file can hold, and what its header says until it is complete.
pub(super) const MAX_SAMPLES: u32 = 0x7fff_f000;
const RATE: u32 = 8000;
const SAMPLES_PER_PACKET: usize = 160;

/// The format tag of a WAV file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Law {
    A = 6,
    Mu = 7,
}

impl Law {
    pub(super) fn payloads(self, file: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
        let other = Error::OtherFormat(match self {
            Self::A => "a WAV file in A-law, mono, at 8000 Hz",
            Self::Mu => "a WAV file in µ-law, mono, at 8000 Hz",
        });
        let is_wave = file.starts_with(b"RIFF") && file.get(8..12) == Some(b"WAVE");
        // Format tag, channels and rate.
        if !is_wave || !chunk(file, b"fmt ")?.starts_with(&self.format()[..8]) {
            return Err(other);
        }
        Ok(chunk(file, b"data")?.chunks(SAMPLES_PER_PACKET).map(Vec::from).collect())
    }

    /// All that goes before this many samples.
    pub(super) fn header(self, samples: u32) -> Vec<u8> {
        let number = u32::to_le_bytes;
        let (format, count) = (self.format(), number(samples));
        let chunks =
            [b"WAVEfmt ", &number(18)[..], &format, b"fact", &number(4), &count, b"data", &count]
                .concat();
        [b"RIFF", &number(chunks.len() as u32 + samples.next_multiple_of(2))[..], &chunks].concat()
    }

    /// Tag, one channel, samples and bytes a second, one byte and eight bits each, no extension.
    fn format(self) -> Vec<u8> {
        let rate = RATE.to_le_bytes();
        [&[self as u8, 0, 1, 0][..], &rate, &rate, &[1, 0, 8, 0, 0, 0]].concat()
    }
}

/// A chunk that claims more than the file has ends with it, as in one written to a pipe.
fn chunk<'a>(file: &'a [u8], name: &[u8; 4]) -> Result<&'a [u8], Error> {
    let mut rest = file.get(12..).unwrap_or_default();
    while let Some((&[a, b, c, d, size @ ..], after)) = rest.split_first_chunk::<8>() {
        let size = (u32::from_le_bytes(size) as usize).min(after.len());
        if [a, b, c, d] == *name {
            return Ok(&after[..size]);
        }
        rest = after.get(size.next_multiple_of(2)..).unwrap_or_default();
    }
    Err(Error::Damaged)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: &[u8] = b"\x07\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0";

    #[test]
    fn the_header_gives_the_law_and_the_sizes() {
        let start = b"RIFF\x36\0\0\0WAVEfmt \x12\0\0\0";
        let end = b"\0\0fact\x04\0\0\0\x03\0\0\0data\x03\0\0\0";
        assert_eq!(Law::Mu.header(3), [start, FORMAT, end].concat());
    }

    #[test]
    fn other_chunks_are_skipped_and_an_open_size_ends_with_the_file() {
        let start = b"RIFF\xff\xff\xff\xffWAVELIST\x01\0\0\0x\0fmt \x10\0\0\0";
        let file = [start, FORMAT, b"data\xff\xff\xff\xff", &[5; 161]].concat();
        assert_eq!(Law::Mu.payloads(&file).unwrap(), [vec![5; 160], vec![5]]);
        assert!(matches!(Law::A.payloads(&file), Err(Error::OtherFormat(_))));
        for size in 0..start.len() + FORMAT.len() + 8 {
            assert!(Law::Mu.payloads(&file[..size]).is_err(), "{size}");
        }
    }
}
