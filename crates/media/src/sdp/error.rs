//! Why SDP is refused.

use super::text::{MAX_LENGTH, MAX_SECTIONS};

/// Why an offer or answer is unusable.
///
/// The text is printable ASCII without quotes or backslashes, fit for a Warning header.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    /// It is not SDP.
    #[error("the SDP is malformed: {0}")]
    Malformed(String),
    /// It is over a limit.
    #[error("the SDP has more than {MAX_LENGTH} bytes or {MAX_SECTIONS} media lines")]
    TooLarge,
    /// A stream has no address that we can send to.
    #[error("the SDP needs a c= line with a unicast IP address")]
    Address,
    /// A call lacks its speech stream.
    #[error("the SDP has no audio stream over RTP/AVP or RTP/SAVP")]
    NoAudio,
    /// No codec is among those named here.
    #[error("the SDP has no acceptable codec; use {0}")]
    Codec(String),
    /// The leg and the group disagree about SRTP; the group uses the protocol named here.
    #[error("the audio stream of this group is {0}")]
    Protocol(&'static str),
    /// The leg numbers the codec differently, and SRTP headers cannot be rewritten.
    #[error("the encrypted audio of this group has payload type {0}")]
    PayloadType(u8),
    /// A data session lacks its stream, or the answer declines it.
    #[error("the SDP has no message stream over TCP/MSRP")]
    NoMsrp,
    /// The session runs over TLS, and this end would not.
    #[error("the SDP has no message stream over TCP/TLS/MSRP with an msrps URI")]
    NoTls,
    /// No certificate could match.
    #[error("the SDP has no readable fingerprint by SHA-256, SHA-384, SHA-512 or SHA-1")]
    Fingerprint,
    /// The MSRP stream has no usable URI.
    #[error("the SDP has no MSRP URI in a=path")]
    Path,
    /// The initiator of a data session does not offer to send.
    #[error("the initiator of a data session must offer to send")]
    Direction,
}

impl From<sdp_types::ParserError> for SdpError {
    fn from(error: sdp_types::ParserError) -> Self {
        // The parser's text may repeat the sender's.
        let plain = |c: &char| c.is_ascii_alphanumeric() || " -:=".contains(*c);
        Self::Malformed(error.to_string().chars().filter(plain).take(80).collect())
    }
}
