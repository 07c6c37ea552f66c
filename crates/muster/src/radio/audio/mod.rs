//! Speech in files. Frames are repacked, and never decoded.

mod amr;
mod wav;

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, Write},
    path::{Path, PathBuf},
};

use muster_media::{SdpError, client::Server};

use amr::Framing;
use wav::Law;

/// The largest file that is played: over two hours of G.711.
const MAX_FILE_BYTES: u64 = 64 << 20;
/// A packet at most this far behind the newest is late or a copy (RFC 3550 §A.1).
const MAX_MISORDER: u16 = 100;

/// How a call carries speech, and so which files fit it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    AmrWb(Framing),
    G711(Law),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the session carries no speech: {0}")]
    Sdp(#[from] SdpError),
    #[error("the call has {0}, which can be neither played nor recorded")]
    Unsupported(String),
    #[error("the call needs {0}, and nothing is transcoded")]
    OtherFormat(&'static str),
    #[error("the file is damaged or cut short")]
    Damaged,
    #[error("the file holds no speech")]
    Empty,
    #[error("the file is too large")]
    TooLarge,
}

/// A file that is being written.
#[derive(Debug)]
pub(super) struct Recording {
    path: PathBuf,
    file: BufWriter<File>,
    format: Format,
    /// The SSRC and sequence number of the newest packet.
    newest: Option<(u32, u16)>,
    packets: u64,
    bytes: u32,
}

impl Format {
    /// The format of the call that the server describes so.
    pub(super) fn of(sdp: &[u8]) -> Result<Self, Error> {
        let Server { codec, secure, .. } = Server::parse(sdp)?;
        let is_mono = codec.encoding.split('/').nth(2).is_none_or(|channels| channels == "1");
        let parameters = codec.parameters.as_deref().unwrap_or_default();
        let format = match codec.name().to_ascii_uppercase().as_str() {
            _ if secure => return Err(Error::Unsupported("SRTP".into())),
            "AMR-WB" => Framing::of(parameters).map(Self::AmrWb),
            "PCMU" => Some(Self::G711(Law::Mu)),
            "PCMA" => Some(Self::G711(Law::A)),
            _ => None,
        };
        let described = || format!("{} {parameters}", codec.encoding).trim_end().into();
        format.filter(|_| is_mono).ok_or_else(|| Error::Unsupported(described()))
    }

    /// A file's speech as RTP payloads of 20 ms each.
    pub(super) fn load(self, path: &Path) -> Result<Vec<Vec<u8>>, Error> {
        let mut file = Vec::new();
        if File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut file)? as u64
            > MAX_FILE_BYTES
        {
            return Err(Error::TooLarge);
        }
        let payloads = match self {
            Self::AmrWb(framing) => framing.payloads(&file)?,
            Self::G711(law) => law.payloads(&file)?,
        };
        if payloads.is_empty() { Err(Error::Empty) } else { Ok(payloads) }
    }
}

impl Recording {
    /// Fails if the file exists.
    pub(super) fn create(path: &Path, format: Format) -> Result<Self, Error> {
        let mut file = BufWriter::new(File::create_new(path)?);
        match format {
            Format::AmrWb(_) => file.write_all(amr::MAGIC)?,
            Format::G711(law) => file.write_all(&law.header(wav::MAX_SAMPLES))?,
        }
        Ok(Self { path: path.into(), file, format, newest: None, packets: 0, bytes: 0 })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Adds a packet, unless it is late, a copy or malformed.
    pub(super) fn write(
        &mut self,
        (ssrc, sequence): (u32, u16),
        payload: &[u8],
    ) -> Result<(), Error> {
        let is_old = |(talker, newest): (u32, u16)| {
            talker == ssrc && newest.wrapping_sub(sequence) < MAX_MISORDER
        };
        let speech = match self.format {
            Format::AmrWb(framing) => framing.frames(payload),
            Format::G711(_) => Some(payload.to_vec()),
        };
        let Some(speech) = speech.filter(|_| !self.newest.is_some_and(is_old)) else {
            return Ok(());
        };
        let bytes = u32::try_from(u64::from(self.bytes) + speech.len() as u64).ok();
        let bytes = bytes.filter(|&bytes| bytes <= wav::MAX_SAMPLES).ok_or(Error::TooLarge)?;
        self.file.write_all(&speech)?;
        (self.newest, self.packets, self.bytes) = (Some((ssrc, sequence)), self.packets + 1, bytes);
        Ok(())
    }

    /// Completes the file, and returns the number of packets in it.
    pub(super) fn finish(mut self) -> Result<u64, Error> {
        if let Format::G711(law) = self.format {
            // A RIFF chunk has an even size.
            self.file.write_all(&[0][..self.bytes as usize % 2])?;
            self.file.rewind()?;
            self.file.write_all(&law.header(self.bytes))?;
        }
        self.file.flush()?;
        Ok(self.packets)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn format(protocol: &str, rtpmap: &str, fmtp: &str) -> Result<Format, Error> {
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
             m=audio 4000 {protocol} 99\r\na=rtpmap:99 {rtpmap}\r\na=fmtp:99 {fmtp}\r\n"
        );
        Format::of(sdp.as_bytes())
    }

    #[test]
    fn the_calls_description_decides_the_format() {
        let amr = |fmtp| format("RTP/AVP", "amr-wb/16000", fmtp);
        assert_eq!(amr("octet-align=0").unwrap(), Format::AmrWb(Framing::BandwidthEfficient));
        assert_eq!(amr("crc=0; Octet-Align=1").unwrap(), Format::AmrWb(Framing::OctetAligned));
        for unsupported in [
            amr("octet-align=1;crc=1"),
            amr("interleaving=4"),
            format("RTP/AVP", "AMR-WB/16000/2", "max-red=0"),
            format("RTP/SAVP", "AMR-WB/16000", "max-red=0"),
            format("RTP/AVP", "opus/48000/2", "stereo=0"),
        ] {
            assert!(matches!(unsupported, Err(Error::Unsupported(_))), "{unsupported:?}");
        }
    }

    #[test]
    fn a_recording_leaves_out_copies_and_late_packets_and_is_padded() {
        let folder = tempfile::tempdir().unwrap();
        let (path, format) = (folder.path().join("heard.wav"), Format::G711(Law::A));
        let mut recording = Recording::create(&path, format).unwrap();
        for (source, sample) in
            [((1, 65_535), 1), ((1, 1), 2), ((1, 1), 8), ((1, 0), 9), ((2, 0), 3)]
        {
            recording.write(source, &[sample]).unwrap();
        }
        assert_eq!(recording.finish().unwrap(), 3);
        assert!(std::fs::read(&path).unwrap().ends_with(b"data\x03\0\0\0\x01\x02\x03\0"));
        assert_eq!(format.load(&path).unwrap(), [[1, 2, 3]]);
    }
}
