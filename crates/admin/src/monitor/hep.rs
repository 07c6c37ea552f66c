//! Sends a copy of every SIP message to a collector such as Homer or sngrep, as HEP3 over UDP.
//! Masking and sending happen on a thread of their own; what it has no room for is dropped.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::Duration,
};

use bytes::{BufMut, Bytes};

use super::{mask::Hidden, pcapng::MAX_DATAGRAM, ring::Passage};

const QUEUE: usize = 32_768;
const QUEUE_BYTES: u64 = 32 << 20;
/// Sleeping before a batch spares the run loop a wake-up call for every message in it.
const LINGER: Duration = Duration::from_millis(2);
/// How long the last messages may take when the server stops.
const FAREWELL: Duration = Duration::from_secs(1);

/// Where the copies go.
#[derive(Clone, PartialEq, Eq)]
pub struct HepSettings {
    /// The collector's UDP address.
    pub collector: SocketAddr,
    /// The capture agent ID, by which the collector tells its sources apart.
    pub id: u32,
    /// The key that the collector asks for, of at most 255 bytes.
    pub password: Option<String>,
}

impl fmt::Debug for HepSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "HEP to {} as {}", self.collector, self.id)
    }
}

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub(super) sent: AtomicU64,
    pub(super) dropped: AtomicU64,
    queued_bytes: AtomicU64,
}

#[derive(Debug)]
pub(super) struct Exporter {
    queue: Option<mpsc::SyncSender<(Passage, Bytes)>>,
    /// Closes when the thread ends.
    ended: mpsc::Receiver<()>,
    pub(super) tally: Arc<Tally>,
}

impl Exporter {
    pub(super) fn start(settings: HepSettings, hidden: Hidden) -> io::Result<Self> {
        let any: IpAddr = match settings.collector {
            collector if collector.ip().is_loopback() => collector.ip(),
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((any, 0))?;
        let (queue, copies) = mpsc::sync_channel::<(Passage, Bytes)>(QUEUE);
        let (running, ended) = mpsc::channel();
        let tally = Arc::<Tally>::default();
        let counts = tally.clone();
        thread::Builder::new().name("hep".into()).spawn(move || {
            let (_running, mut is_failing) = (running, false);
            while let Ok(first) = copies.recv() {
                thread::sleep(LINGER);
                for (passage, message) in [first].into_iter().chain(copies.try_iter()) {
                    counts.queued_bytes.fetch_sub(message.len() as u64, Relaxed);
                    let packet = packet(&settings, hidden, &passage, &message);
                    let sent = socket.send_to(&packet, settings.collector);
                    if let (Err(error), false) = (&sent, is_failing) {
                        tracing::warn!(%error, collector = %settings.collector, "cannot send HEP");
                    }
                    is_failing = sent.is_err();
                    if is_failing { &counts.dropped } else { &counts.sent }.fetch_add(1, Relaxed);
                }
            }
        })?;
        Ok(Self { queue: Some(queue), ended, tally })
    }

    /// Never waits.
    pub(super) fn copy(&self, passage: Passage, message: &Bytes) {
        let size = message.len() as u64;
        let has_room = self.tally.queued_bytes.fetch_add(size, Relaxed) + size <= QUEUE_BYTES;
        let queue = self.queue.as_ref().filter(|_| has_room);
        if queue.is_none_or(|queue| queue.try_send((passage, message.clone())).is_err()) {
            self.tally.queued_bytes.fetch_sub(size, Relaxed);
            self.tally.dropped.fetch_add(1, Relaxed);
        }
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        self.queue = None;
        let _ = self.ended.recv_timeout(FAREWELL);
    }
}

/// The chunks are in the order that sngrep needs. A message that does not fit is cut.
fn packet(settings: &HepSettings, hidden: Hidden, passage: &Passage, message: &[u8]) -> Vec<u8> {
    const SIP: u8 = 1;
    let mut packet = b"HEP3\0\0".to_vec();
    let mut chunk = |kind: u16, value: &[u8]| {
        let value = &value[..value.len().min(MAX_DATAGRAM.saturating_sub(packet.len() + 6))];
        packet.put_u32(kind.into());
        packet.put_u16(6 + value.len() as u16);
        packet.put_slice(value);
    };
    let ([from, to], [source, destination]) = (passage.ends(), passage.addresses());
    // Linux's AF_INET or AF_INET6, and the chunk of the source address.
    let (family, kind) = if source.len() == 4 { (2, 3) } else { (10, 5) };
    chunk(1, &[family]);
    chunk(2, &[passage.protocol()]);
    chunk(7, &from.port().to_be_bytes());
    chunk(8, &to.port().to_be_bytes());
    chunk(9, &(passage.at.as_secs() as u32).to_be_bytes());
    chunk(10, &passage.at.subsec_micros().to_be_bytes());
    chunk(11, &[SIP]);
    chunk(12, &settings.id.to_be_bytes());
    chunk(kind, &source);
    chunk(kind + 1, &destination);
    settings.password.iter().for_each(|password| chunk(14, password.as_bytes()));
    let mut message = message[..message.len().min(MAX_DATAGRAM)].to_vec();
    hidden.mask(&mut message);
    chunk(15, &message);

    let length = packet.len() as u16;
    packet[4..6].copy_from_slice(&length.to_be_bytes());
    packet
}

#[cfg(test)]
mod tests {
    use muster_sip::{Flow, Transport};

    use super::{super::ring::Way, *};

    fn hep(transport: Transport, [local, remote]: [&str; 2], way: Way, message: &[u8]) -> Vec<u8> {
        let flow =
            Flow { transport, local: local.parse().unwrap(), remote: remote.parse().unwrap() };
        let passage = Passage { at: Duration::new(0x6a00_0001, 258_000), flow, way };
        let settings = HepSettings { collector: flow.local, id: 7, password: Some("pw".into()) };
        packet(&settings, Hidden { secrets: true, payloads: true }, &passage, message)
    }

    #[test]
    fn a_packet_has_these_bytes() {
        let packet = hep(Transport::Udp, ["10.0.0.1:5060", "10.0.0.2:5072"], Way::In, b"A\n\nhi");
        let expected = b"HEP3\x00\x70\
            \0\0\0\x01\0\x07\x02\0\0\0\x02\0\x07\x11\
            \0\0\0\x07\0\x08\x13\xd0\0\0\0\x08\0\x08\x13\xc4\
            \0\0\0\x09\0\x0a\x6a\0\0\x01\0\0\0\x0a\0\x0a\0\0\x01\x02\
            \0\0\0\x0b\0\x07\x01\0\0\0\x0c\0\x0a\0\0\0\x07\
            \0\0\0\x03\0\x0a\x0a\0\0\x02\0\0\0\x04\0\x0a\x0a\0\0\x01\
            \0\0\0\x0e\0\x08pw\0\0\0\x0f\0\x0bA\n\n**";
        assert_eq!(packet, expected);
    }

    #[test]
    fn ipv6_has_its_own_chunks_and_a_large_message_is_cut_to_one_datagram() {
        let packet = hep(Transport::Tls, ["[::1]:5061", "[::2]:5061"], Way::Out, &[b'A'; 70_000]);
        assert_eq!(packet.len(), 65_507);
        assert_eq!(packet[..20], *b"HEP3\xff\xe3\0\0\0\x01\0\x07\x0a\0\0\0\x02\0\x07\x06");
        let address = |kind, last| [&[0, 0, 0, kind, 0, 22][..], &[0; 15], &[last]].concat();
        assert_eq!(packet[73..117], [address(5, 1), address(6, 2)].concat());
        assert_eq!(packet[125..132], *b"\0\0\0\x0f\xff\x66A");
    }
}
