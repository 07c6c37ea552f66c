//! One server with the configuration of `sip-profiles/sipp`, and SIPp all around it.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    fs,
    net::{Ipv6Addr, SocketAddr},
    ops::{Deref, DerefMut},
    process::Command,
};

use tempfile::{NamedTempFile, TempDir};

use crate::{
    muster,
    process::{Process, free_ports, own_address},
    wireshark::Packet,
    workspace,
};

/// Lines for the configuration, each with the table that it goes into.
pub(crate) type Changes<'a> = &'a [(&'a str, &'a str)];

/// For flows in which nobody plays the partner.
pub(crate) const NO_PARTNER: (&str, &str) = ("[[partner]]", "ask = false");

/// What a flow is run with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) service: &'static str,
    pub(crate) transport: &'static str,
    pub(crate) ipv6: bool,
}

pub(crate) const MCPTT: Setup = Setup { service: "mcptt", transport: "udp", ipv6: false };
pub(crate) const MCDATA: Setup = Setup { service: "mcdata", ..MCPTT };

impl Setup {
    pub(crate) const fn tcp(self) -> Self {
        Self { transport: "tcp", ..self }
    }

    pub(crate) const fn ipv6(self) -> Self {
        Self { ipv6: true, ..self }
    }
}

/// The scenarios that passed, and what the server sent.
#[derive(Debug, Default)]
pub(crate) struct Record {
    pub(crate) scenarios: BTreeSet<String>,
    pub(crate) packets: Vec<Packet>,
}

pub(crate) struct Lab {
    pub(crate) server: RefCell<Process>,
    pub(crate) sip: SocketAddr,
    pub(crate) admin: SocketAddr,
    /// Where SIPp sends: to the server, unless a proxy is put in between.
    pub(crate) first_hop: SocketAddr,
    pub(crate) record: RefCell<Record>,
    setup: Setup,
    contacts: BTreeMap<&'static str, SocketAddr>,
    /// Holds the configuration and the store.
    _folder: TempDir,
}

/// A running scenario.
#[must_use = "only `finish` checks the outcome"]
pub(crate) struct Sipp<'a> {
    lab: &'a Lab,
    scenario: String,
    process: Process,
    trace: NamedTempFile,
}

impl Lab {
    pub(crate) fn start(setup: Setup, changes: Changes<'_>) -> Self {
        let ip = if setup.ipv6 { Ipv6Addr::LOCALHOST.into() } else { own_address() };
        let (sip, admin) = (free_ports(ip), free_ports(ip));
        let parties = ["ann", "ben", "cat", "dan", "partner"];
        let contacts = BTreeMap::from(parties.map(|party| (party, free_ports(ip))));
        let route = format!("{};transport={}", contacts["partner"], setup.transport);
        let mut text = fs::read_to_string(workspace("sip-profiles/sipp/muster.toml"))
            .unwrap()
            .replace("127.0.0.1:5060", &sip.to_string())
            .replace("127.0.0.1:8080", &admin.to_string())
            .replace("sqlite::memory:", "sqlite:muster.db")
            .replace("127.0.0.1:5080", &route)
            .replace("127.0.0.1", &ip.to_string());
        for (table, line) in changes {
            if !text.contains(table) {
                text.extend(["\n", table, "\n"]);
            }
            text = text.replacen(table, &format!("{table}\n{line}"), 1);
        }
        let folder = TempDir::new().unwrap();
        let configuration = folder.path().join("muster.toml");
        fs::write(&configuration, text).unwrap();

        let name = format!("muster, {setup:?}");
        let mut server =
            Process::start(&name, muster().args(["serve", "--config"]).arg(configuration));
        server.wait_for("serving a.example");
        Self {
            server: server.into(),
            sip,
            admin,
            first_hop: sip,
            record: RefCell::default(),
            setup,
            contacts,
            _folder: folder,
        }
    }

    /// Where the server reaches a user or the partner.
    pub(crate) fn contact(&self, party: &str) -> SocketAddr {
        self.contacts[party]
    }

    pub(crate) fn register(&self, users: &[&str]) {
        users.iter().for_each(|user| drop(self.run(user, "register", &[])));
    }

    /// Plays a scenario to its end, and returns what it printed.
    #[track_caller]
    pub(crate) fn run(&self, party: &str, scenario: &str, keys: &[&str]) -> String {
        self.begin(party, scenario, keys).finish()
    }

    /// Starts a scenario that sends first.
    pub(crate) fn begin(&self, party: &str, scenario: &str, keys: &[&str]) -> Sipp<'_> {
        self.play(party, scenario, free_ports(self.sip.ip()), keys)
    }

    /// Starts a scenario that receives first, and waits until it listens.
    #[track_caller]
    pub(crate) fn listen(&self, party: &str, scenario: &str, keys: &[&str]) -> Sipp<'_> {
        let mut sipp = self.play(party, scenario, self.contact(party), keys);
        sipp.wait_for_listener(self.setup.transport, self.contact(party));
        sipp
    }

    #[track_caller]
    pub(crate) fn wait_for_log(&self, text: &str) -> String {
        self.server.borrow_mut().wait_for(text)
    }

    /// Ends the server with SIGTERM. It must have had nothing to complain of.
    #[track_caller]
    pub(crate) fn shut_down(&self) {
        let mut server = self.server.borrow_mut();
        server.signal("TERM");
        assert_eq!(server.wait_for_exit().code(), Some(0));
        assert!(
            server.stderr().lines().all(|line| line.contains(" INFO ")),
            "the log has warnings"
        );
    }

    #[track_caller]
    pub(crate) fn finish(&self) -> Record {
        self.shut_down();
        self.record.take()
    }

    fn play(&self, party: &str, scenario: &str, local: SocketAddr, keys: &[&str]) -> Sipp<'_> {
        let mut command = Command::new(workspace("sip-profiles/sipp/play"));
        command.arg(scenario).args([
            format!("server={}", self.first_hop),
            format!("address={}", local.ip()),
            format!("port={}", local.port()),
            format!("contact={}", self.contact(party).port()),
            format!("rtp={}", free_ports(local.ip()).port()),
            format!("transport={}", self.setup.transport),
            format!("service={}", self.setup.service),
            format!("user={party}"),
        ]);
        let trace = NamedTempFile::new().unwrap();
        command.args(keys).args(["-trace_msg", "-message_file"]).arg(trace.path());
        let process = Process::start(&format!("{party}'s {scenario}"), &mut command);
        Sipp { lab: self, scenario: scenario.into(), process, trace }
    }
}

impl Sipp<'_> {
    /// Waits for the scenario to pass, and returns what it printed.
    #[track_caller]
    pub(crate) fn finish(mut self) -> String {
        assert_eq!(self.wait_for_exit().code(), Some(0), "{} failed", self.scenario);
        let mut record = self.lab.record.borrow_mut();
        record.scenarios.insert(self.scenario.clone());
        record.packets.extend(received(&fs::read(&self.trace).unwrap()).map(Packet::Sip));
        self.stdout()
    }
}

impl Deref for Sipp<'_> {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Sipp<'_> {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

/// The messages that SIPp's trace holds in full. It cuts off those that have a NUL.
fn received(trace: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let entries =
        str::from_utf8(trace).into_iter().flat_map(|trace| trace.split("\n--------------"));
    entries.filter_map(|entry| {
        let (length, rest) =
            entry.split_once("message received [")?.1.split_once("] bytes :\n\n")?;
        Some(rest.get(..length.parse().unwrap())?.into())
    })
}
