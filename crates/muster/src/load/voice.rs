//! The leaders' floor control and speech, and the members' ears.

use std::{
    collections::HashMap,
    io,
    net::{self, IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use muster_media::{
    FloorKind, FloorMessage, FloorParameters,
    client::{Endpoint, Server},
};
use muster_sip::TimerQueue;
use socket2::SockRef;
use tokio::net::UdpSocket;

use super::tally::Tally;

const FRAME: Duration = Duration::from_millis(20);
const FRAMES_PER_BURST: u32 = 50;
/// Before a burst, and between its end and the call's: the server may still be adding a member.
const PAUSE: Duration = Duration::from_millis(200);
/// An RTP header and 20 ms of AMR-WB at its highest rate.
const PACKET_BYTES: usize = 73;
const SAMPLES_PER_FRAME: u32 = 320;
const BUFFER_BYTES: usize = 8 << 20;
/// Between two looks at what the members have heard. On loopback a reader that waits in `recv` is
/// woken by the server, at the server's cost, which no real listener is.
const REST: Duration = Duration::from_millis(1);

/// All leaders share two ports, and all members two more.
#[derive(Debug)]
pub(super) struct Voice {
    pub(super) leaders: Endpoint,
    pub(super) members: Endpoint,
    /// Requests for the floor.
    pub(super) floor: Tally,
    pub(super) packets_sent: u64,
    packets_heard: Arc<AtomicU64>,
    floor_socket: UdpSocket,
    rtp_socket: net::UdpSocket,
    /// Nobody reads what the members are told of the floor.
    _members_floor: net::UdpSocket,
    /// By the server's floor address, which each call has to itself.
    talkers: HashMap<SocketAddr, Talker>,
    turns: TimerQueue<SocketAddr>,
}

#[derive(Debug)]
struct Talker {
    rtp: SocketAddr,
    payload_type: u8,
    floor_ssrc: u32,
    speech_ssrc: u32,
    sequence: u16,
    call_ends: Instant,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Silent,
    Asking(Instant),
    Talking { since: Instant, frames: u32 },
}

impl Voice {
    pub(super) fn bind(address: IpAddr, talks: bool) -> io::Result<Self> {
        let bind = || net::UdpSocket::bind((address, 0));
        let [rtp_socket, floor, ears, members_floor] = [bind()?, bind()?, bind()?, bind()?];
        let endpoint = |rtp: &net::UdpSocket, floor: &net::UdpSocket| {
            let (rtp_port, floor_port) = (rtp.local_addr()?.port(), floor.local_addr()?.port());
            let parameters = FloorParameters::default();
            io::Result::Ok(Endpoint {
                address,
                rtp_port,
                floor_port,
                parameters,
                origin: 1,
                version: 1,
            })
        };
        let (leaders, members) = (endpoint(&rtp_socket, &floor)?, endpoint(&ears, &members_floor)?);
        floor.set_nonblocking(true)?;
        // Without speech the thread below waits for good.
        ears.set_nonblocking(talks)?;
        SockRef::from(&ears).set_recv_buffer_size(BUFFER_BYTES)?;

        // In a thread of its own, so that counting delays no measurement.
        let packets_heard = Arc::new(AtomicU64::new(0));
        let heard = packets_heard.clone();
        thread::Builder::new().name("ears".into()).spawn(move || {
            loop {
                while let Ok(length) = ears.recv(&mut [0; PACKET_BYTES + 1]) {
                    heard.fetch_add((length == PACKET_BYTES).into(), Ordering::Relaxed);
                }
                thread::sleep(REST);
            }
        })?;
        Ok(Self {
            leaders,
            members,
            floor: Tally::default(),
            packets_sent: 0,
            packets_heard,
            floor_socket: UdpSocket::from_std(floor)?,
            rtp_socket,
            _members_floor: members_floor,
            talkers: HashMap::new(),
            turns: TimerQueue::default(),
        })
    }

    /// Has a leader talk in as many bursts as fit before its call ends.
    pub(super) fn talk(&mut self, now: Instant, server: &Server, call_ends: Instant) {
        let Some(floor) = server.floor else { return };
        let ssrc = server.parameters.floor_ssrc.unwrap_or(1);
        let talker = Talker {
            rtp: server.rtp,
            payload_type: server.codec.payload_type,
            floor_ssrc: ssrc,
            speech_ssrc: ssrc,
            sequence: 0,
            call_ends,
            state: State::Silent,
        };
        self.talkers.insert(floor, talker);
        self.turns.set(floor, &mut None, Some(now + PAUSE));
    }

    pub(super) fn packets_heard(&self) -> u64 {
        self.packets_heard.load(Ordering::Relaxed)
    }

    pub(super) async fn readable(&self) -> io::Result<()> {
        self.floor_socket.readable().await
    }

    /// Takes the floor control messages that have come.
    pub(super) fn receive(&mut self) {
        let mut buffer = [0; 1500];
        while let Ok((length, from)) = self.floor_socket.try_recv_from(&mut buffer) {
            if let Ok(message) = FloorMessage::parse(&buffer[..length])
                && message.kind == FloorKind::Granted
                && let Some(talker) = self.talkers.get_mut(&from)
                && let State::Asking(asked) = talker.state
            {
                let now = Instant::now();
                self.floor.complete(now - asked);
                talker.speech_ssrc = message.talker_ssrc.unwrap_or(talker.speech_ssrc);
                talker.state = State::Talking { since: now, frames: 0 };
                self.turns.set(from, &mut None, Some(now));
            }
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        while let Some(floor) = self.turns.pop_due(now) {
            let Some(talker) = self.talkers.get_mut(&floor) else { continue };
            // What cannot be sent shows in the result as not completed.
            let ssrc = talker.floor_ssrc;
            let tell = |kind| {
                drop(self.floor_socket.try_send_to(&FloorMessage::new(kind, ssrc).to_vec(), floor));
            };
            match talker.state {
                State::Silent if now + FRAME * FRAMES_PER_BURST + PAUSE > talker.call_ends => {
                    self.talkers.remove(&floor);
                }
                State::Silent => {
                    self.floor.started += 1;
                    talker.state = State::Asking(Instant::now());
                    tell(FloorKind::Request);
                }
                State::Talking { frames: FRAMES_PER_BURST, .. } => {
                    tell(FloorKind::Release);
                    talker.state = State::Silent;
                    self.turns.set(floor, &mut None, Some(now + PAUSE));
                }
                State::Talking { since, frames } => {
                    drop(self.rtp_socket.send_to(&talker.packet(frames == 0), talker.rtp));
                    self.packets_sent += 1;
                    talker.state = State::Talking { since, frames: frames + 1 };
                    self.turns.set(
                        floor,
                        &mut None,
                        Some((since + FRAME * (frames + 1)).max(now + FRAME / 2)),
                    );
                }
                State::Asking(_) => {}
            }
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.turns.next_deadline()
    }
}

impl Talker {
    fn packet(&mut self, starts_burst: bool) -> [u8; PACKET_BYTES] {
        self.sequence = self.sequence.wrapping_add(1);
        let mut packet = [0; PACKET_BYTES];
        packet[..2].copy_from_slice(&[0x80, u8::from(starts_burst) << 7 | self.payload_type]);
        packet[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        packet[4..8].copy_from_slice(&(u32::from(self.sequence) * SAMPLES_PER_FRAME).to_be_bytes());
        packet[8..12].copy_from_slice(&self.speech_ssrc.to_be_bytes());
        packet
    }
}
