//! The media thread: a [`Plane`] with real sockets and a clock.

mod driver;
mod send;
mod sockets;

use std::{
    io,
    net::{IpAddr, UdpSocket},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use muster_media::{Addresses, Command, Event, Plane, Settings};
use tokio::{runtime, sync::mpsc, task::LocalSet};

/// Room for every leg of several large groups to join at the same moment.
const COMMAND_QUEUE: usize = 16 * 1024;
const EVENT_QUEUE: usize = 1024;

/// The ways to a running media thread.
#[derive(Debug)]
pub struct Media {
    /// The thread ends when the last sender is dropped. It takes commands even while nobody
    /// reads `events`.
    pub commands: mpsc::Sender<Command>,
    /// Closes once the thread has closed every socket.
    pub events: mpsc::Receiver<Event>,
    /// How many groups are open.
    pub groups: GroupCount,
}

/// The number of open groups, readable from any thread.
#[derive(Clone, Debug, Default)]
pub struct GroupCount(Arc<AtomicUsize>);

impl GroupCount {
    /// The number now.
    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    fn set(&self, count: usize) {
        self.0.store(count, Ordering::Relaxed);
    }
}

/// Why the media thread did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The address is not one of this machine's.
    #[error("cannot bind the media address {address}: {source}")]
    Bind {
        /// The address.
        address: IpAddr,
        /// What the operating system said.
        source: io::Error,
    },
    /// Clients could not send to the address that SDP would name.
    #[error(
        "cannot advertise {0} for media: name one host, with the IP version of the bound address"
    )]
    Advertised(IpAddr),
    /// Not even one call would fit.
    #[error("the media port range {0}-{1} needs an even port and the two after it")]
    Ports(u16, u16),
    /// The operating system gave no thread or no event queue.
    #[error("cannot start the media thread: {0}")]
    Thread(#[source] io::Error),
}

/// Starts the media thread. It binds ports as groups open, and skips those in use.
pub fn start(addresses: &Addresses, settings: Settings) -> Result<Media, StartError> {
    let Addresses { bind, advertised, ref ports, .. } = *addresses;
    if !addresses.can_advertise() {
        return Err(StartError::Advertised(advertised));
    }
    if addresses.rtp_ports().next().is_none() {
        return Err(StartError::Ports(*ports.start(), *ports.end()));
    }
    UdpSocket::bind((bind, 0)).map_err(|source| StartError::Bind { address: bind, source })?;

    let plane = Plane::new(addresses, settings);
    let (commands, command_receiver) = mpsc::channel(COMMAND_QUEUE);
    let (event_sender, events) = mpsc::channel(EVENT_QUEUE);
    let groups = GroupCount::default();
    let count = groups.clone();
    let (ready, started) = std::sync::mpsc::sync_channel(1);
    // The runtime is made on its own thread, since the caller's may not drop one.
    let run = move || match runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => {
            let _ = ready.send(Ok(()));
            let run = driver::run(plane, bind, command_receiver, &event_sender, count);
            LocalSet::new().block_on(&runtime, run);
        }
        Err(error) => _ = ready.send(Err(error)),
    };
    thread::Builder::new().name("media".into()).spawn(run).map_err(StartError::Thread)?;
    started.recv().map_err(io::Error::other).flatten().map_err(StartError::Thread)?;
    Ok(Media { commands, events, groups })
}
