//! The least that a server can do: read a datagram, and send copies of it with one `sendmmsg`.
//!
//! `bare RATE SECONDS COPIES STEP...` runs each step RATE times a second, and prints the CPU
//! seconds of the relaying thread. A step is `BYTES`, or `BYTES:ANSWER` if each copy is answered
//! with so many bytes, as the sender then is.

use std::{
    env,
    error::Error,
    fs,
    io::{self, IoSlice},
    iter,
    net::UdpSocket,
    os::fd::AsRawFd,
    thread,
    time::{Duration, Instant},
};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, sendmmsg};
use socket2::SockRef;

const USAGE: &str = "usage: bare RATE SECONDS COPIES BYTES[:ANSWER]...";
/// The first byte of an answer. That of any other datagram is the number of its step.
const ANSWER: u8 = u8::MAX;
/// A datagram that takes longer than this is lost, and the run fails.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_DATAGRAM: usize = 4096;
/// Between two looks of receivers that never answer, as in `muster load`.
const REST: Duration = Duration::from_millis(1);

struct Work {
    rate: u32,
    rounds: u32,
    copies: usize,
    /// The size of each step's datagram, and of its answers.
    steps: Vec<(usize, Option<usize>)>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let work = Work::parse(&Vec::from_iter(env::args().skip(1))).ok_or(USAGE)?;
    let [sender, relay, receivers] = [bind()?, bind()?, bind()?];
    sender.connect(relay.local_addr()?)?;
    let seconds = thread::scope(|scope| {
        let helpers =
            [scope.spawn(|| work.send(&sender)), scope.spawn(|| work.receive(&receivers))];
        let before = cpu_seconds()?;
        work.relay(&relay, &receivers)?;
        let seconds = cpu_seconds()? - before;
        for helper in helpers {
            helper.join().map_err(|_| "a thread panicked")??;
        }
        Ok::<_, Box<dyn Error>>(seconds)
    })?;
    println!("{seconds}");
    Ok(())
}

impl Work {
    fn parse(arguments: &[String]) -> Option<Self> {
        let [rate, seconds, copies, steps @ ..] = arguments else { return None };
        let size = |text: &str| text.parse().ok().filter(|size| (1..=MAX_DATAGRAM).contains(size));
        let step = |text: &String| match text.split_once(':') {
            Some((bytes, answer)) => Some((size(bytes)?, Some(size(answer)?))),
            None => Some((size(text)?, None)),
        };
        let steps: Vec<_> = steps.iter().map(step).collect::<Option<_>>()?;
        let rate: u32 = rate.parse().ok()?;
        let (rounds, copies) = (rate.checked_mul(seconds.parse().ok()?)?, copies.parse().ok()?);
        (1..ANSWER.into()).contains(&steps.len()).then_some(Self { rate, rounds, copies, steps })
    }

    /// Spreads the steps evenly over the time.
    fn send(&self, socket: &UdpSocket) -> io::Result<()> {
        let mut due = Instant::now();
        for _ in 0..self.rounds {
            for (number, &(bytes, _)) in (0..).zip(&self.steps) {
                due += Duration::from_secs(1) / self.rate / self.steps.len() as u32;
                thread::sleep(due.saturating_duration_since(Instant::now()));
                socket.send(&vec![number; bytes])?;
            }
        }
        Ok(())
    }

    fn relay(&self, socket: &UdpSocket, receivers: &UdpSocket) -> io::Result<()> {
        let addresses = vec![Some(SockaddrStorage::from(receivers.local_addr()?)); self.copies];
        let mut headers = MultiHeaders::preallocate(self.copies, None);
        let answers = self.steps.iter().flat_map(|(_, answer)| answer).count() * self.copies;
        let mut buffer = [0; MAX_DATAGRAM];
        for _ in 0..self.rounds as usize * (self.steps.len() + answers) {
            let (length, from) = socket.recv_from(&mut buffer)?;
            let Some((_, answer)) = self.steps.get(usize::from(buffer[0])) else { continue };
            let slices = [IoSlice::new(&buffer[..length])];
            let (socket_fd, copies) = (socket.as_raw_fd(), iter::repeat(&slices));
            sendmmsg(socket_fd, &mut headers, copies, &addresses, [], MsgFlags::empty())?;
            if let Some(bytes) = *answer {
                socket.send_to(&buffer[..bytes], from)?;
            }
        }
        Ok(())
    }

    fn receive(&self, socket: &UdpSocket) -> io::Result<()> {
        let mut buffer = [0; MAX_DATAGRAM];
        let only_listens = self.steps.iter().all(|(_, answer)| answer.is_none());
        socket.set_nonblocking(only_listens)?;
        for _ in 0..self.rounds as usize * self.steps.len() * self.copies {
            let give_up = Instant::now() + PATIENCE;
            let from = loop {
                match socket.recv_from(&mut buffer) {
                    Err(_) if only_listens && Instant::now() < give_up => thread::sleep(REST),
                    received => break received?.1,
                }
            };
            if let Some(&(_, Some(bytes))) = self.steps.get(usize::from(buffer[0])) {
                socket.send_to(&[ANSWER; MAX_DATAGRAM][..bytes], from)?;
            }
        }
        Ok(())
    }
}

fn bind() -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(PATIENCE))?;
    SockRef::from(&socket).set_recv_buffer_size(8 << 20)?;
    Ok(socket)
}

fn cpu_seconds() -> Result<f64, Box<dyn Error>> {
    let figures = fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(figures.split(' ').next().unwrap_or_default().parse::<f64>()? / 1e9)
}
