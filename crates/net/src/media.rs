//! The media threads: one runs the [`Plane`] and with it voice, the other the [`DataPlane`].
//!
//! They share only channels, so no disk or transfer delays a floor grant.

mod data;
mod driver;
mod send;
mod sockets;
mod talkers;

pub use talkers::Talkers;

use std::{
    io,
    net::{IpAddr, SocketAddr, TcpListener, UdpSocket},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use muster_media::{Addresses, Command, DataPlane, Event, Local, Plane, Settings};
use muster_sip::Tokens;
use tokio::{runtime, sync::mpsc, task::LocalSet};

use crate::{
    Latencies,
    msrp::{self, Spool, Streams},
    tls::Tls,
};

/// Room for every leg of several large groups to join at the same moment.
const COMMAND_QUEUE: usize = 16 * 1024;
const DATA_COMMAND_QUEUE: usize = 1024;
const EVENT_QUEUE: usize = 1024;
/// None is registered for it.
const MSRP_TLS_PORT: u16 = 2856;

/// The ways to the running media threads.
#[derive(Debug)]
pub struct Media {
    /// The threads end when the last sender is dropped. They take commands even while nobody
    /// reads `events`.
    pub commands: mpsc::Sender<Command>,
    /// Closes once the threads have closed every socket.
    pub events: mpsc::Receiver<Event>,
    /// How many groups are open.
    pub groups: GroupCount,
    /// From reading each Floor Request until its answer and announcements are sent.
    pub floor: Latencies,
    /// Who has the floor.
    pub talkers: Talkers,
    /// The TCP port that takes MSRP.
    pub msrp_port: u16,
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

/// Why the media threads did not start.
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
    /// The MSRP port cannot be had.
    #[error("cannot listen for MSRP on {0}: {1}")]
    Msrp(SocketAddr, #[source] io::Error),
    /// No file can be made in the folder that was chosen for the spool.
    #[error("cannot keep files in the spool folder {}: {}", .0.display(), .1)]
    Spool(PathBuf, #[source] io::Error),
    /// The operating system gave no thread, event queue or random numbers.
    #[error("cannot start the media thread: {0}")]
    Thread(#[source] io::Error),
}

/// Starts the media threads. UDP ports are bound as groups open, and those in use are skipped.
pub fn start(addresses: &Addresses, settings: Settings) -> Result<Media, StartError> {
    start_with_tls(addresses, settings, None)
}

/// Like [`start`]. If `tls` has a certificate, MSRP is taken over TLS too, on a port of its own.
pub fn start_with_tls(
    addresses: &Addresses,
    settings: Settings,
    tls: Option<Tls>,
) -> Result<Media, StartError> {
    let Addresses { bind, advertised, ref ports, .. } = *addresses;
    if !addresses.can_advertise() {
        return Err(StartError::Advertised(advertised));
    }
    if addresses.rtp_ports().next().is_none() {
        return Err(StartError::Ports(*ports.start(), *ports.end()));
    }
    UdpSocket::bind((bind, 0)).map_err(|source| StartError::Bind { address: bind, source })?;

    let (listener, msrp_port) =
        listen_for_msrp(bind, addresses.msrp_port, addresses.msrp_port_is_fixed)?;
    let (tls, tls_listener) = match tls.filter(|tls| tls.fingerprint().is_some()) {
        Some(tls) => {
            let fixed = addresses.msrp_tls_port;
            let (listener, port) =
                listen_for_msrp(bind, fixed.unwrap_or(MSRP_TLS_PORT), fixed.is_some())?;
            (Some((tls, port)), Some(listener))
        }
        None => (None, None),
    };
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| StartError::Thread(error.into()))?;
    let spool = Spool::new(settings.data.spool_folder.clone(), settings.data.spool_limit);
    if let Some(folder) = &settings.data.spool_folder {
        spool.check().map_err(|error| StartError::Spool(folder.clone(), error))?;
    }
    let mut tokens = Tokens::from_seed(seed);
    let data = DataPlane::new(
        Local::new(advertised, msrp_port),
        settings.data.clone(),
        Box::new(spool),
        tokens.fork(),
    );
    let plane = Plane::new(addresses, settings)
        .with_random_first_port(&mut tokens)
        .with_data_plane()
        .with_talker_reports();

    let (commands, command_receiver) = mpsc::channel(COMMAND_QUEUE);
    let (data_commands, data_receiver) = mpsc::channel(DATA_COMMAND_QUEUE);
    let (event_sender, events) = mpsc::channel(EVENT_QUEUE);
    let groups = GroupCount::default();
    let count = groups.clone();
    let talkers = Talkers::default();
    let board = talkers.clone();
    let floor = Latencies::default();
    let latencies = floor.clone();
    spawn("media-data", event_sender.clone(), move |events| {
        let mut streams = Streams::new(listener)?;
        if let Some((tls, _)) = &tls {
            streams = streams.with_tls(tls.clone(), tls_listener)?;
        }
        Ok(data::run(data, streams, tls, data_receiver, events))
    })?;
    spawn("media", event_sender, move |events| {
        Ok(driver::run(
            plane,
            bind,
            command_receiver,
            data_commands,
            events,
            (count, board),
            latencies,
        ))
    })?;
    Ok(Media { commands, events, groups, floor, talkers, msrp_port })
}

/// Returns the port that it got, too.
fn listen_for_msrp(
    ip: IpAddr,
    port: u16,
    is_fixed: bool,
) -> Result<(TcpListener, u16), StartError> {
    let wanted = SocketAddr::new(ip, port);
    match msrp::listen(wanted) {
        Err(error) if error.kind() == io::ErrorKind::AddrInUse && !is_fixed => {
            tracing::info!(%wanted, "the MSRP port is taken, so a free one is used");
            msrp::listen(SocketAddr::new(ip, 0))
        }
        result => result,
    }
    .and_then(|listener| listener.local_addr().map(|address| (listener, address.port())))
    .map_err(|error| StartError::Msrp(wanted, error))
}

/// Runs what `prepare` makes on a thread with a runtime of its own. `events` stays open until all
/// of that is gone.
fn spawn<F: Future<Output = ()>>(
    name: &str,
    events: mpsc::Sender<Event>,
    prepare: impl FnOnce(mpsc::Sender<Event>) -> io::Result<F> + Send + 'static,
) -> Result<(), StartError> {
    let (ready, started) = std::sync::mpsc::sync_channel(1);
    // The runtime is made on its own thread, since the caller's may not drop one.
    let run = move || {
        let runtime = runtime::Builder::new_current_thread().enable_all().build();
        match runtime.and_then(|it| Ok((it.block_on(async { prepare(events.clone()) })?, it))) {
            Ok((task, runtime)) => {
                let _ = ready.send(Ok(()));
                LocalSet::new().block_on(&runtime, task);
            }
            Err(error) => _ = ready.send(Err(error)),
        }
    };
    thread::Builder::new().name(name.into()).spawn(run).map_err(StartError::Thread)?;
    started.recv().map_err(io::Error::other).flatten().map_err(StartError::Thread)
}
