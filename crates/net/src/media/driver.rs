//! The tasks of the media thread: one for commands, events and timers, and one for each socket.

use std::{
    cell::RefCell,
    future::{pending, poll_fn},
    io,
    net::{IpAddr, SocketAddr},
    rc::{Rc, Weak},
    task::Poll,
    time::Instant,
};

use muster_media::{Command, Event, FloorKind, FloorMessage, Local, Plane};
use tokio::{
    sync::{Mutex, Notify, mpsc},
    task::{self, yield_now},
    time::sleep_until,
};

use super::{
    GroupCount, Talkers,
    send::Batch,
    sockets::{Sockets, Stream},
};
use crate::Latencies;

/// More than 240 ms of G.711. A datagram that fills the buffer may be cut short, and is dropped.
const MAX_DATAGRAM: usize = 4096;
/// How many commands are carried out before the sockets get a turn.
const COMMAND_BATCH: usize = 64;
/// How many waiting RTP packets of a group go before one of its floor messages.
const SPEECH_BATCH: usize = 64;

/// What the tasks share. No borrow of `state` lasts over an `await`.
pub(super) struct Driver {
    state: RefCell<State>,
    /// Held from forwarding a packet until the runtime has looked at the sockets again. So a floor
    /// request waits for one packet, however many other calls have speech waiting.
    speech_turn: Mutex<()>,
    /// Tells the main task of an event or an earlier deadline.
    changed: Notify,
    floor: Latencies,
}

struct State {
    plane: Plane,
    sockets: Sockets,
    batch: Batch,
    datagram: Box<[u8]>,
    /// The deadline that the main task sleeps until.
    wake_at: Option<Instant>,
    /// The next event, while it waits for room in the channel.
    event: Option<Event>,
    talkers: Talkers,
}

pub(super) async fn run(
    plane: Plane,
    bind: IpAddr,
    mut commands: mpsc::Receiver<Command>,
    data_commands: mpsc::Sender<Command>,
    events: mpsc::Sender<Event>,
    (groups, talkers): (GroupCount, Talkers),
    floor: Latencies,
) {
    let driver = Rc::new_cyclic(|driver: &Weak<Driver>| Driver {
        state: RefCell::new(State {
            plane,
            sockets: Sockets::new(bind, driver.clone()),
            batch: Batch::new(),
            datagram: vec![0; MAX_DATAGRAM].into(),
            wake_at: None,
            event: None,
            talkers,
        }),
        speech_turn: Mutex::new(()),
        changed: Notify::new(),
        floor,
    });
    let mut received = Vec::with_capacity(COMMAND_BATCH);
    // The next command for the data thread, while it waits for room in the channel.
    let mut data_command = None;
    loop {
        let (wake_at, has_event) = driver.state.borrow_mut().prepare_to_wait();
        data_command = data_command.or_else(|| driver.state.borrow_mut().plane.poll_data_command());
        let timer = async {
            match wake_at {
                Some(deadline) => sleep_until(deadline.into()).await,
                None => pending().await,
            }
        };
        tokio::select! {
            count = commands.recv_many(&mut received, COMMAND_BATCH) => {
                if count == 0 {
                    break;
                }
                driver.state.borrow_mut().handle_commands(received.drain(..), &groups);
                if count == COMMAND_BATCH {
                    yield_now().await;
                }
            }
            permit = events.reserve(), if has_event => {
                if let (Some(event), Ok(permit)) = (driver.state.borrow_mut().event.take(), permit) {
                    permit.send(event);
                }
            }
            Ok(permit) = data_commands.reserve(), if data_command.is_some() => {
                if let Some(command) = data_command.take() {
                    permit.send(command);
                }
            }
            () = data_commands.closed() => break,
            () = timer => driver.state.borrow_mut().handle_timeout(),
            () = driver.changed.notified() => {}
        }
    }
    driver.state.borrow_mut().sockets.clear();
    groups.set(0);
}

impl Driver {
    /// Starts the task that reads one socket. It does not own the socket, so that closing a group
    /// frees its ports at once.
    pub(super) fn spawn_reader(self: Rc<Self>, local: Local, stream: Stream) -> task::AbortHandle {
        let read = async move {
            while self.readable(local, stream).await.is_ok() {
                match stream {
                    Stream::Speech => self.read_speech(local).await,
                    Stream::Floor => self.read_floor(local).await,
                }
            }
        };
        task::spawn_local(read).abort_handle()
    }

    async fn readable(&self, local: Local, stream: Stream) -> io::Result<()> {
        poll_fn(|cx| match self.state.borrow().sockets.get(stream.port(local)) {
            Some(socket) => socket.poll_input(cx),
            None => Poll::Ready(Err(io::ErrorKind::NotConnected.into())),
        })
        .await
    }

    async fn read_speech(&self, local: Local) {
        let _turn = self.speech_turn.lock().await;
        if self.forward_one(local) {
            yield_now().await;
        }
    }

    async fn read_floor(&self, local: Local) {
        let (datagram, from) = {
            let mut state = self.state.borrow_mut();
            let Some((length, from)) = state.receive(local.floor_port()) else { return };
            (state.datagram[..length].to_vec(), from)
        };
        let read_at = Instant::now();
        // A Floor Release must not overtake the last words before it, and the runtime knows of
        // those only once it has looked at the sockets again.
        yield_now().await;
        for _ in 0..SPEECH_BATCH {
            if !self.forward_one(local) {
                break;
            }
        }
        let state = &mut *self.state.borrow_mut();
        state.plane.handle_datagram(Instant::now(), local.floor_port(), from, &datagram);
        let is_request =
            || FloorMessage::parse(&datagram).is_ok_and(|it| it.kind == FloorKind::Request);
        if state.transmit() && is_request() {
            self.floor.record(read_at.elapsed());
        }
        self.follow_up(state);
    }

    /// Handles a datagram on the RTP port, if one is waiting.
    fn forward_one(&self, local: Local) -> bool {
        let state = &mut *self.state.borrow_mut();
        let Some((length, from)) = state.receive(local.port) else { return false };
        state.plane.handle_datagram(Instant::now(), local.port, from, &state.datagram[..length]);
        self.follow_up(state);
        true
    }

    fn follow_up(&self, state: &mut State) {
        state.transmit();
        if (state.wake_at, state.event.is_some()) != state.prepare_to_wait() {
            self.changed.notify_one();
        }
    }
}

impl State {
    /// Reads a datagram into `self.datagram`, and gives its length and source.
    fn receive(&mut self, port: u16) -> Option<(usize, SocketAddr)> {
        let received = self.sockets.get(port)?.try_recv_from(&mut self.datagram).ok();
        received.filter(|(length, _)| *length < MAX_DATAGRAM)
    }

    /// What the main task is to wait for: a deadline, and room for an event.
    fn prepare_to_wait(&mut self) -> (Option<Instant>, bool) {
        self.wake_at = self.plane.next_deadline();
        self.event = self.event.take().or_else(|| self.plane.poll_event());
        (self.wake_at, self.event.is_some())
    }

    fn handle_commands(&mut self, commands: impl Iterator<Item = Command>, groups: &GroupCount) {
        for command in commands {
            self.plane.handle_command(Instant::now(), command, &mut self.sockets);
            self.transmit();
        }
        groups.set(self.plane.group_count());
    }

    fn handle_timeout(&mut self) {
        self.plane.handle_timeout(Instant::now());
        self.transmit();
    }

    /// Returns whether there was anything to send.
    fn transmit(&mut self) -> bool {
        let mut any = false;
        while let Some(transmit) = self.plane.poll_transmit() {
            if let Some(socket) = self.sockets.get(transmit.port) {
                self.batch.send(socket.socket(), transmit.payload, transmit.to);
                any = true;
            }
        }
        while let Some((group, talking)) = self.plane.poll_talkers() {
            self.talkers.set(group, talking);
        }
        any
    }
}
