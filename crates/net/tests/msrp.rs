//! The data thread with real sockets on loopback and a real spool.
#![cfg(test)]

use std::{
    fs,
    io::{ErrorKind, Read, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream},
    time::Duration,
};

use muster_media::{
    Addresses, Command, DataSettings, Event, GroupKey, LegId, LegKey, MediaKind, Mode, Participant,
    Profile, Refusal, Settings, msrp::Failure,
};
use muster_net::media::{self, Media, StartError};
use muster_sip::Tokens;

const V4: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const PATIENCE: Duration = Duration::from_secs(20);
const FILE: &str = "Content-Type: application/vnd.3gpp.mcdata-file\r\n\r\n";

struct Lab {
    media: Media,
    address: SocketAddr,
    folder: tempfile::TempDir,
    tokens: Tokens,
}

struct Peer {
    stream: TcpStream,
    paths: String,
}

fn offer(address: SocketAddr, attributes: &str) -> Vec<u8> {
    format!("v=0\r\nm=message 9 TCP/MSRP *\r\na=path:msrp://{address}/p;tcp\r\n{attributes}").into()
}

impl Lab {
    fn new(ip: IpAddr, spool_limit: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let data = DataSettings {
            spool_folder: Some(folder.path().into()),
            spool_limit,
            ..DataSettings::default()
        };
        let addresses = Addresses { msrp_port: 0, ..Addresses::new(ip) };
        let media = media::start(&addresses, Settings { data, ..Settings::default() }).unwrap();
        let address = SocketAddr::new(ip, media.msrp_port);
        Self { media, address, folder, tokens: Tokens::from_seed([1; 32]) }
    }

    fn send(&self, command: Command) {
        self.media.commands.blocking_send(command).unwrap();
    }

    fn event(&mut self) -> Option<Event> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime
            .block_on(async { tokio::time::timeout(PATIENCE, self.media.events.recv()).await })
            .unwrap()
    }

    fn open(&mut self, group: u64, size: &str) -> Result<Profile, Refusal> {
        let offer = offer(self.address, &format!("a=file-selector:name:\"f\" {size}\r\n"));
        let (profile, _) =
            Profile::from_offer(MediaKind::File, &offer, &Settings::default()).unwrap();
        let (group, mode) = (GroupKey(group), Mode::default());
        self.send(Command::Open { group, profile: profile.clone(), mode, hang_time: None });
        match self.event().unwrap() {
            Event::Opened { local, .. } if local.port == self.address.port() => Ok(profile),
            Event::Refused { reason, .. } => Err(reason),
            other => panic!("{other:?}"),
        }
    }

    /// Joins a leg of group 1, of which leg 0 is the sender. The server connects if `listens`.
    fn join(&mut self, profile: &Profile, leg: u64, listens: bool) -> Peer {
        let listener = TcpListener::bind((self.address.ip(), 0)).unwrap();
        let (own, key) = (listener.local_addr().unwrap(), LegKey::new(&mut self.tokens));
        let remote =
            profile.read_offer(&offer(own, if listens { "a=setup:passive\r\n" } else { "" }));
        let paths = format!(
            "To-Path: msrp://{}/{};tcp\r\nFrom-Path: msrp://{own}/p;tcp\r\n",
            self.address,
            key.msrp_session()
        );
        let participant = Participant {
            user: "sip:ann@a.example".parse().unwrap(),
            alias: None,
            max_priority: 0,
            initiator: leg == 0,
            signalling_address: None,
            implicit_request: false,
        };
        let join = Command::Join {
            group: GroupKey(1),
            leg: LegId(leg),
            participant,
            key,
            remote: remote.unwrap(),
        };
        if listens {
            self.send(join);
            let mut peer = Peer::new(listener.accept().unwrap().0, paths);
            peer.confirm();
            return peer;
        }
        let mut peer = Peer::new(TcpStream::connect(self.address).unwrap(), paths);
        peer.send("Message-ID: bind\r\n");
        self.send(join);
        assert!(peer.frame().starts_with("MSRP tx01 200 OK\r\n"));
        peer
    }
}

impl Peer {
    fn new(stream: TcpStream, paths: String) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream, paths }
    }

    fn send(&mut self, rest: &str) {
        self.stream
            .write_all(format!("MSRP tx01 SEND\r\n{}{rest}-------tx01$\r\n", self.paths).as_bytes())
            .unwrap();
    }

    fn frame(&mut self) -> String {
        let (mut frame, mut byte) = (String::new(), [0]);
        while !["$\r\n", "+\r\n", "#\r\n"].iter().any(|end| frame.ends_with(end)) {
            self.stream.read_exact(&mut byte).unwrap();
            frame.push(byte[0].into());
        }
        frame
    }

    /// Reads a SEND and answers it.
    fn confirm(&mut self) -> String {
        let frame = self.frame();
        let id = frame.split(' ').nth(1).unwrap();
        self.stream
            .write_all(format!("MSRP {id} 200 OK\r\n{}-------{id}$\r\n", self.paths).as_bytes())
            .unwrap();
        frame
    }
}

#[test]
fn a_file_goes_through_a_spool_without_names_to_peers_in_both_roles() {
    for ip in [V4, Ipv6Addr::LOCALHOST.into()] {
        let mut lab = Lab::new(ip, 100);
        let profile = lab.open(1, "size:5").unwrap();
        let mut ann = lab.join(&profile, 0, false);
        ann.send(&format!("Message-ID: file\r\nByte-Range: 1-5/5\r\n{FILE}hello\r\n"));
        assert!(ann.frame().starts_with("MSRP tx01 200 OK\r\n"));
        drop(ann);
        for (leg, listens) in [(1, false), (2, true)] {
            let mut peer = lab.join(&profile, leg, listens);
            assert!(
                peer.confirm().contains(&format!("Byte-Range: 1-5/5\r\n{FILE}hello\r\n-------"))
            );
            assert!(
                matches!(lab.event(), Some(Event::Delivered { leg: to, .. }) if to == LegId(leg))
            );
        }
        assert_eq!((fs::read_dir(&lab.folder).unwrap().count(), lab.media.groups.get()), (0, 1));
    }
}

#[test]
fn a_full_spool_refuses_files_until_one_is_gone() {
    let mut lab = Lab::new(V4, 100);
    lab.open(1, "size:60").unwrap();
    let refusal = lab.open(2, "size:41").unwrap_err();
    assert_eq!(refusal.to_string(), "the space allowed for files is used up");
    lab.open(3, "size:40").unwrap();
    lab.send(Command::Close { group: GroupKey(1) });
    lab.open(4, "size:60").unwrap();
}

#[test]
fn a_file_that_outgrows_the_spool_is_stopped_and_its_sender_is_told_why() {
    let mut lab = Lab::new(V4, 4);
    let profile = lab.open(1, "").unwrap();
    let mut ann = lab.join(&profile, 0, false);
    ann.send(&format!("Message-ID: file\r\n{FILE}hello\r\n"));
    let cause = Failure::Storage(ErrorKind::QuotaExceeded);
    assert_eq!(lab.event(), Some(Event::Broken { group: GroupKey(1), cause }));
    lab.send(Command::Close { group: GroupKey(1) });
    let mut rest = String::new();
    ann.stream.read_to_string(&mut rest).unwrap();
    assert!(rest.starts_with("MSRP tx01 413 the space allowed for files is used up\r\n"));
    lab.open(2, "size:4").unwrap();
}

#[test]
fn a_taken_port_is_replaced_unless_it_is_fixed() {
    let taken = TcpListener::bind((V4, 0)).unwrap();
    let addresses =
        Addresses { msrp_port: taken.local_addr().unwrap().port(), ..Addresses::new(V4) };
    let fixed = Addresses { msrp_port_is_fixed: true, ..addresses.clone() };
    let error = media::start(&fixed, Settings::default()).unwrap_err();
    assert!(matches!(error, StartError::Msrp(address, _) if address.port() == fixed.msrp_port));
    let media = media::start(&addresses, Settings::default()).unwrap();
    assert_ne!(media.msrp_port, addresses.msrp_port);
    TcpStream::connect((V4, media.msrp_port)).unwrap();
}

#[test]
fn a_spool_folder_that_is_missing_stops_the_start() {
    let (parent, mut settings) = (tempfile::tempdir().unwrap(), Settings::default());
    settings.data.spool_folder = Some(parent.path().join("missing"));
    let error = media::start(&Addresses { msrp_port: 0, ..Addresses::new(V4) }, settings);
    assert!(matches!(error, Err(StartError::Spool(folder, _)) if folder.ends_with("missing")));
}

#[test]
fn connections_are_closed_when_the_commands_end() {
    let mut lab = Lab::new(V4, 100);
    let profile = lab.open(1, "size:5").unwrap();
    let mut ann = lab.join(&profile, 0, false);
    lab.media.commands = tokio::sync::mpsc::channel(1).0;
    assert_eq!(lab.event(), None);
    assert_eq!(ann.stream.read(&mut [0]).unwrap(), 0);
}
