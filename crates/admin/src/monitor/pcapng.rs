//! A trace as a capture file. The IP, UDP and TCP headers are made up from the addresses, and what
//! went by TLS is shown as TCP in the clear.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
};

use bytes::BufMut;
use muster_sip::Transport;
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriteError, PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::InterfaceDescriptionBlock,
            opt_common::CommonOption,
        },
    },
};

use super::{
    Trace,
    ring::{Passage, Way},
};

pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
/// The most that one IPv4 packet holds behind a TCP header, and behind a UDP header.
const MAX_SEGMENT: usize = 65_495;
pub(super) const MAX_DATAGRAM: usize = 65_507;

impl Passage {
    /// The source and the destination.
    pub(super) fn ends(&self) -> [SocketAddr; 2] {
        match self.way {
            Way::In => [self.flow.remote, self.flow.local],
            Way::Out | Way::Back => [self.flow.local, self.flow.remote],
        }
    }

    /// Their IP addresses, both of 4 octets or both of 16.
    pub(super) fn addresses(&self) -> [Vec<u8>; 2] {
        let ends = self.ends();
        ends.map(|end| match end.ip() {
            IpAddr::V4(ip) if ends.iter().all(SocketAddr::is_ipv4) => ip.octets().into(),
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().into(),
            IpAddr::V6(ip) => ip.octets().into(),
        })
    }

    pub(super) fn protocol(&self) -> u8 {
        if self.flow.transport == Transport::Udp { UDP } else { TCP }
    }
}

impl Trace {
    /// The file.
    pub fn pcapng(&self) -> Result<Vec<u8>, PcapNgWriteError> {
        let mut file = PcapNgWriter::new(Vec::new())?;
        file.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::RAW, 0))?;
        // The next sequence number from one end to the other.
        let mut sequences = HashMap::<[SocketAddr; 2], u32>::new();
        for message in &self.messages {
            let (passage, bytes) = (&message.passage, self.bytes(message));
            let [from, to] = passage.ends();
            let comment = format!(
                "{} {}{}{}",
                if passage.way == Way::In { "from" } else { "to" },
                message.peer.1,
                if passage.flow.is_secure() { ", by TLS" } else { "" },
                if message.is_undelivered { ", could not be sent" } else { "" },
            );
            let room = match passage.protocol() {
                TCP => MAX_SEGMENT,
                _ if from.is_ipv4() && to.is_ipv4() => MAX_DATAGRAM,
                // IPv6 does not count its own header.
                _ => MAX_DATAGRAM + 20,
            };
            for piece in bytes.chunks(room) {
                let mut segment = Vec::with_capacity(20 + piece.len());
                segment.put_u16(from.port());
                segment.put_u16(to.port());
                if passage.protocol() == UDP {
                    segment.put_u16(8 + piece.len() as u16);
                    segment.put_u16(0);
                } else {
                    let acknowledged = *sequences.entry([to, from]).or_insert(1);
                    let sequence = sequences.entry([from, to]).or_insert(1);
                    segment.put_u32(*sequence);
                    segment.put_u32(acknowledged);
                    // Five words of header, PSH and ACK, and the largest window.
                    segment.put_slice(&[0x50, 0x18, 0xff, 0xff, 0, 0, 0, 0]);
                    *sequence = sequence.wrapping_add(piece.len() as u32);
                }
                segment.put_slice(piece);
                let data = packet(passage, segment);
                let comment = CommonOption::Comment(comment.as_str().into());
                file.write_pcapng_block(EnhancedPacketBlock {
                    interface_id: 0,
                    timestamp: passage.at,
                    original_len: data.len() as u32,
                    data: data.into(),
                    options: vec![EnhancedPacketOption::Common(comment)],
                })?;
            }
        }
        Ok(file.into_inner())
    }
}

/// Fills in the checksum of `segment`, and puts an IP header before it.
fn packet(passage: &Passage, mut segment: Vec<u8>) -> Vec<u8> {
    let (addresses, protocol) = (passage.addresses().concat(), passage.protocol());
    let length = segment.len() as u16;
    let sum = checksum(&[&addresses, &[0, protocol], &length.to_be_bytes(), &segment]);
    segment[if protocol == UDP { 6 } else { 16 }..][..2].copy_from_slice(&sum);

    let mut packet = Vec::with_capacity(40 + segment.len());
    if addresses.len() == 8 {
        packet.put_u16(0x4500);
        packet.put_u16(20 + length);
        packet.put_slice(&[0, 0, 0x40, 0, 64, protocol]);
        packet.put_slice(&checksum(&[&packet, &addresses]));
    } else {
        packet.put_u32(6 << 28);
        packet.put_u16(length);
        packet.put_slice(&[protocol, 64]);
    }
    packet.put_slice(&addresses);
    packet.put_slice(&segment);
    packet
}

/// RFC 1071. Only the last piece may have an odd length.
fn checksum(pieces: &[&[u8]]) -> [u8; 2] {
    let words = pieces.iter().flat_map(|piece| piece.chunks(2));
    let sum: u64 =
        words.map(|word| u64::from(word[0]) << 8 | word.get(1).copied().map_or(0, u64::from)).sum();
    // Never zero, which in UDP would mean that there is no checksum.
    (!((sum % 0xffff) as u16)).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use std::{
        io::Write,
        process::{Command, Stdio},
        thread,
        time::Duration,
    };

    use muster_sip::Flow;

    use super::*;

    /// With every kind of secret, and a payload of `size` bytes.
    fn message(number: usize, size: usize) -> Vec<u8> {
        let body = format!(
            "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\no=- 1 1 IN IP4 10.0.0.1\r\ns=-\r\n\
             c=IN IP4 10.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/SAVP 0\r\nk=clear:SECRET\r\n\
             a=key-mgmt:mikey SECRETAA\r\n\
             a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{}SECR|2^20\r\n\r\n\
             --b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
             <mcptt-access-token>SECRET</mcptt-access-token>\r\n\
             --b\r\nContent-Type: application/mikey\r\n\r\n{}\r\n\
             --b\r\nContent-Type: text/plain\r\n\r\n{}\r\n--b--\r\n",
            "SECRET".repeat(6),
            "SECRET".repeat(20),
            "x".repeat(size)
        );
        let head = format!(
            "INVITE sip:a@b SIP/2.0\r\nVia: SIP/2.0/TCP a;branch=z9hG4bK{number}\r\n\
             From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: {number}\r\nCSeq: 1 INVITE\r\n\
             Authorization: Digest username=\"a\", response=\"SECRET\"\r\n\
             Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        (head + &body).into()
    }

    #[test]
    fn wireshark_dissects_every_transport_family_and_size() {
        use {Transport::*, Way::*};
        let rows = [
            (Udp, "10.0.0.1:5060", "10.0.0.2:5072", In, 1),
            (Udp, "[::1]:15060", "[::2]:15072", Out, 60_000),
            (Tcp, "10.0.0.1:5060", "10.0.0.2:40000", In, 200_000),
            (Tcp, "10.0.0.1:5060", "10.0.0.2:40000", Out, 2),
            (Tcp, "10.0.0.1:5060", "10.0.0.2:40000", In, 3),
            (Tcp, "[::1]:15060", "[::2]:40000", Out, 70_000),
            (Tls, "10.0.0.1:5061", "10.0.0.2:5061", In, 4),
            (Tls, "[::1]:5061", "[::2]:40000", Out, 70_000),
        ];
        let (mut messages, mut expected) = (Vec::new(), String::new());
        for (number, (transport, local, remote, way, size)) in rows.into_iter().enumerate() {
            let (local, remote) = (local.parse().unwrap(), remote.parse().unwrap());
            let at = Duration::new(1_800_000_000 + number as u64, 123_456_000);
            let passage = Passage { at, flow: Flow { transport, local, remote }, way };
            messages.push((passage, message(number, size)));
            let from = if way == In { remote } else { local };
            let comment = if way == In { "from" } else { "to" };
            let tls = if transport == Tls { ", by TLS" } else { "" };
            let (second, from, peer) = (at.as_secs(), from.ip(), remote.ip());
            expected +=
                &format!("{second}.123456000\t{from}\t{number}\t0\t{comment} {peer}{tls}\n");
        }
        let file = Trace::of(messages).pcapng().unwrap();
        assert!(!String::from_utf8_lossy(&file).contains("SECR"));

        let fields =
            "frame.time_epoch _ws.col.Source sip.Call-ID sdp.time.start _ws.expert.message";
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-r", "-", "-T", "fields", "-Y"]);
        tshark.arg("(sip && xml) || _ws.malformed || _ws.expert.severity >= warning");
        tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
        tshark.args(["ip", "udp", "tcp"].map(|layer| format!("-o{layer}.check_checksum:TRUE")));
        tshark.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut tshark = tshark.spawn().expect("tshark must be installed");
        let mut input = tshark.stdin.take().unwrap();
        thread::spawn(move || input.write_all(&file));
        let output = String::from_utf8(tshark.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(output, expected);
    }
}
