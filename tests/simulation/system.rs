//! A real server, joined up as the binary joins it: the engine, the voice plane and the data plane.

use std::{io, net::SocketAddr, time::Instant};

use bytes::Bytes;
use muster::config::Config;
use muster_engine::{Engine, Load};
use muster_media::{DataPlane, Local, Plane, Sockets};
use muster_sip::{Flow, Tokens, Transmit, Transport};
use muster_store::Table;
use muster_system::{Batch, Clock, Date};
use muster_tests::Packet;

use crate::{
    disk::{Disk, Folder},
    setting::{DOMAINS, Host, sip_address},
};

/// The tables that have rows only for groups and for undelivered messages.
const PASSING: [Table; 5] =
    [Table::Dialogs, Table::Questions, Table::Watches, Table::LiveGroups, Table::Contents];

pub(crate) struct System {
    host: Host,
    file: String,
    /// Absent while it is down.
    pub(crate) server: Option<Server>,
    pub(crate) disk: Disk,
}

pub(crate) struct Server {
    pub(crate) engine: Engine,
    pub(crate) data: DataPlane,
    plane: Plane,
    address: SocketAddr,
    ports: BoundPorts,
    spool: Folder,
}

/// What a server has put out in one step.
#[derive(Default)]
pub(crate) struct Output {
    pub(crate) sip: Vec<Transmit>,
    pub(crate) batch: Option<Batch>,
    pub(crate) media: Vec<Packet>,
}

/// What a system holds for groups and requests.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Holdings {
    pub(crate) engine: Load,
    pub(crate) media_groups: usize,
    pub(crate) port_blocks: usize,
    pub(crate) msrp_sessions_and_connections: (usize, usize),
    pub(crate) spool_files: usize,
    pub(crate) stored_rows: Vec<Table>,
}

struct BoundPorts(usize);

impl System {
    pub(crate) fn new(host: Host, file: String) -> Self {
        Self { host, file, server: None, disk: Disk::default() }
    }

    /// Starts a server, from the store if it is a restart.
    pub(crate) fn start(&mut self, now: Instant, clock: Clock, mut tokens: Tokens, restarts: bool) {
        let config = Config::parse("the setting", &self.file).unwrap_or_else(|it| panic!("{it}"));
        let (media, spool) = (config.engine.sessions.media.clone(), Folder::default());
        let local = Local::new(config.media.advertised, config.media.msrp_port);
        let data =
            DataPlane::new(local, media.data.clone(), Box::new(spool.clone()), tokens.fork());
        let plane =
            Plane::new(&config.media, media).with_random_first_port(&mut tokens).with_data_plane();
        let mut engine = Engine::new(config.engine, config.directory, tokens, clock);
        if restarts {
            let store = self.disk.open(DOMAINS[self.host]);
            engine.restore(now, |each| store.load(clock.date(now), each)).unwrap();
        }
        let (address, ports) = (sip_address(self.host), BoundPorts(0));
        self.server = Some(Server { engine, data, plane, address, ports, spool });
    }

    pub(crate) fn holdings(&mut self) -> Holdings {
        let Some(server) = &mut self.server else { return Holdings::default() };
        let mut stored_rows = Vec::new();
        if self.disk.has_been_read() {
            let store = self.disk.open(DOMAINS[self.host]);
            for table in PASSING {
                store.read(table, Date(0), |_| stored_rows.push(table)).unwrap();
            }
        }
        Holdings {
            engine: server.engine.load(),
            media_groups: server.plane.group_count(),
            port_blocks: server.ports.0,
            msrp_sessions_and_connections: server.data.endpoint().load(),
            spool_files: server.spool.files(),
            stored_rows,
        }
    }
}

impl Server {
    pub(crate) fn handle_packet(&mut self, now: Instant, packet: &Packet) {
        let flow = Flow { transport: packet.transport, local: packet.to, remote: packet.from };
        if packet.to == self.address {
            self.engine.handle_sip(now, |sip| sip.handle_message(now, flow, packet.bytes.clone()));
        } else {
            self.plane.handle_datagram(now, packet.to.port(), packet.from, &packet.bytes);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        self.engine.handle_timeout(now);
        self.plane.handle_timeout(now);
        self.data.handle_timeout(now);
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let all =
            [self.engine.next_deadline(), self.plane.next_deadline(), self.data.next_deadline()];
        all.into_iter().flatten().min()
    }

    /// Carries commands and events between the parts until all are at rest.
    pub(crate) fn run(&mut self, now: Instant) -> Output {
        let Self { engine, data, plane, address, ports, .. } = self;
        let mut output = Output::default();
        loop {
            while let Some(transmit) = plane.poll_transmit() {
                let (from, transport) = ((address.ip(), transmit.port).into(), Transport::Udp);
                let bytes = Bytes::copy_from_slice(transmit.payload);
                let packet = |&to| Packet { sent: now, transport, from, to, bytes: bytes.clone() };
                output.media.extend(transmit.to.iter().map(packet));
            }
            if let Some(command) = engine.poll_media() {
                plane.handle_command(now, command, ports);
            } else if let Some(command) = plane.poll_data_command() {
                data.handle_command(now, command);
            } else if let Some(event) = plane.poll_event().or_else(|| data.poll_event(now)) {
                engine.handle_media(now, event);
            } else {
                output.sip.extend(std::iter::from_fn(|| engine.poll_transmit()));
                output.batch = engine.poll_batch();
                return output;
            }
        }
    }
}

impl Sockets for BoundPorts {
    fn bind(&mut self, _: Local) -> io::Result<()> {
        self.0 += 1;
        Ok(())
    }

    fn unbind(&mut self, _: Local) {
        self.0 -= 1;
    }
}
