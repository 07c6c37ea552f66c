//! Wireshark reads everything that the server sent in the flows.

use std::{io::Write, process::Command};

use tempfile::NamedTempFile;

use crate::{assert_has, flows};

/// The payload of a datagram, or one message of a stream.
#[derive(Clone, Debug)]
pub(crate) enum Packet {
    Sip(Vec<u8>),
    Speech(Vec<u8>),
    Floor(Vec<u8>),
}

impl Packet {
    /// The port that it gets in the capture, the protocol that Wireshark must find, and the bytes.
    fn parts(&self) -> (u16, &str, &[u8]) {
        match self {
            Self::Sip(bytes) => (5060, ":udp:sip", bytes),
            Self::Speech(bytes) => (4000, ":udp:rtp", bytes),
            Self::Floor(bytes) => (4002, ":udp:rtcp", bytes),
        }
    }
}

#[test]
fn wireshark_finds_nothing_malformed_in_what_the_server_sent() {
    let packets: Vec<Packet> = flows::records().flat_map(|record| record.packets.clone()).collect();
    let frames = dissect(&packets);
    for (packet, frame) in packets.iter().zip(&frames) {
        let (_, protocol, bytes) = packet.parts();
        assert_has(&frame.protocols, protocol);
        // Wireshark 4.0 says this of every SIP message that has a NUL inside its body.
        let is_binary = matches!(packet, Packet::Sip(_)) && bytes.contains(&0);
        if !(is_binary && frame.faults == "Trailing stray characters") {
            assert_eq!(frame.faults, "", "in: {}", bytes.escape_ascii());
        }
    }
    let seen: String = frames.iter().map(|frame| format!("{}\n", frame.protocols)).collect();
    for protocol in ["mime_multipart", "sdp", "xml", "rtp", "rtcp"] {
        assert_has(&seen, &format!(":{protocol}"));
    }
}

#[test]
fn wireshark_does_find_a_packet_that_is_cut_short() {
    let floor_idle = b"\x85\xcc\x00\x03\x00\x00\x00\x01MCPT\x08\x02\x00\x01";
    let frames = dissect(&[16, 13].map(|length| Packet::Floor(floor_idle[..length].into())));
    assert_eq!(frames[0].faults, "");
    assert_has(&frames[1].faults, "Malformed");
}

struct Frame {
    protocols: String,
    /// Wireshark's expert information, if any of it is a warning or worse.
    faults: String,
}

fn dissect(packets: &[Packet]) -> Vec<Frame> {
    const WARNING: u32 = 0x0060_0000;
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(&capture(packets)).unwrap();
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-d", "udp.port==4000,rtp", "-d", "udp.port==4002,rtcp", "-T", "fields"]);
    tshark.args(["-e", "frame.protocols", "-e", "_ws.expert.severity", "-e", "_ws.expert.message"]);
    let output = tshark.arg("-r").arg(file.path()).output().expect("tshark must be installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let frame = |line: &str| {
        let [protocols, severities, messages] = line.splitn(3, '\t').collect::<Vec<_>>()[..] else {
            panic!("tshark printed {line:?}");
        };
        let mut severities = severities.split_terminator(',').map(|n| n.parse::<u32>().unwrap());
        let faults = if severities.any(|severity| severity >= WARNING) { messages } else { "" };
        Frame { protocols: protocols.into(), faults: faults.into() }
    };
    let frames: Vec<_> = String::from_utf8_lossy(&output.stdout).lines().map(frame).collect();
    assert_eq!(frames.len(), packets.len());
    frames
}

/// A pcap file of raw IPv4, with each packet in a UDP datagram.
fn capture(packets: &[Packet]) -> Vec<u8> {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 101]);
    for (second, (port, _, payload)) in (0..).zip(packets.iter().map(Packet::parts)) {
        let (port, length) = (u32::from(port), u32::try_from(payload.len()).unwrap());
        file.extend(words(&[second, 0, length + 28, length + 28]));
        file.extend(words(&[
            0x4500_0000 | (length + 28),
            0,
            0x4011_0000,
            0x7f00_0001,
            0x7f00_0002,
        ]));
        file.extend(words(&[port << 16 | port, (length + 8) << 16]));
        file.extend(payload);
    }
    file
}
