//! One data group, the pipes to its peers, and a disk in memory.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    io,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use muster_media::{
    msrp::{Action, ConnectionId, Failure, Storage},
    *,
};
use muster_sip::Tokens;

use crate::frame::*;

pub(crate) const GROUP: GroupKey = GroupKey(1);
const LOCAL: Local =
    Local::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(198, 51, 100, 5)), 2855);

pub(crate) struct Lab {
    pub(crate) plane: DataPlane,
    pub(crate) now: Instant,
    pub(crate) disk: Disk,
    pub(crate) pipes: BTreeMap<ConnectionId, Pipe>,
    /// The connections that the server has asked for.
    pub(crate) dials: Vec<(ConnectionId, SocketAddr)>,
    /// Every frame that the server wrote.
    pub(crate) history: Vec<Frame>,
    pub(crate) legs: BTreeMap<&'static str, Leg>,
    profile: Profile,
    events: Vec<Event>,
    woken: BTreeSet<ConnectionId>,
    tokens: Tokens,
}

pub(crate) struct Leg {
    pub(crate) id: LegId,
    pub(crate) pipe: Option<ConnectionId>,
    key: LegKey,
}

#[derive(Default)]
pub(crate) struct Pipe {
    /// What the server has not read yet.
    pub(crate) input: VecDeque<Vec<u8>>,
    /// What the server wrote and no test has taken.
    pub(crate) frames: Vec<Frame>,
    pub(crate) is_closed: bool,
    /// The peer reads nothing.
    pub(crate) is_stalled: bool,
    /// The status that the peer gives every SEND.
    pub(crate) answer: Option<&'static str>,
}

/// Holds one file, of at most `room` bytes.
#[derive(Clone, Debug)]
pub(crate) struct Disk(pub(crate) Arc<Mutex<DiskState>>);

#[derive(Debug)]
pub(crate) struct DiskState {
    pub(crate) room: usize,
    pub(crate) is_readable: bool,
    pub(crate) bytes_read: usize,
    file: Vec<u8>,
}

impl Spool for Disk {
    fn create(&mut self, size: u64) -> io::Result<Arc<dyn Storage>> {
        let fits = size <= self.0.lock().unwrap().room as u64;
        if fits { Ok(Arc::new(self.clone())) } else { Err(io::ErrorKind::QuotaExceeded.into()) }
    }
}

impl Storage for Disk {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let disk = &mut *self.0.lock().unwrap();
        disk.bytes_read += buffer.len();
        buffer.copy_from_slice(&disk.file[offset as usize..][..buffer.len()]);
        if disk.is_readable { Ok(()) } else { Err(io::ErrorKind::PermissionDenied.into()) }
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (disk, end) = (&mut *self.0.lock().unwrap(), offset as usize + bytes.len());
        if end > disk.room {
            return Err(io::ErrorKind::StorageFull.into());
        }
        disk.file.resize(disk.file.len().max(end), 0);
        disk.file[offset as usize..end].copy_from_slice(bytes);
        Ok(())
    }
}

/// How a group is opened.
#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) settings: DataSettings,
    pub(crate) mode: Mode,
    pub(crate) hang_time: Option<Duration>,
}

impl Setup {
    pub(crate) fn with(change: impl FnOnce(&mut DataSettings)) -> Self {
        let mut setup = Self::default();
        change(&mut setup.settings);
        setup
    }

    /// A group that has been asked for, with these attributes in its initiator's offer.
    pub(crate) fn open(self, kind: MediaKind, attributes: &str) -> Lab {
        let (profile, _) =
            Profile::from_offer(kind, &sdp("ann", attributes), &Settings::default()).unwrap();
        let disk = DiskState { room: 1 << 24, is_readable: true, bytes_read: 0, file: Vec::new() };
        let (disk, mut tokens) = (Disk(Arc::new(disk.into())), Tokens::from_seed([3; 32]));
        let mut lab = Lab {
            plane: DataPlane::new(LOCAL, self.settings, Box::new(disk.clone()), tokens.fork()),
            now: Instant::now(),
            disk,
            pipes: BTreeMap::new(),
            dials: Vec::new(),
            history: Vec::new(),
            legs: BTreeMap::new(),
            profile: profile.clone(),
            events: Vec::new(),
            woken: BTreeSet::new(),
            tokens,
        };
        lab.command(Command::Open {
            group: GROUP,
            profile,
            mode: self.mode,
            hang_time: self.hang_time,
        });
        lab
    }

    /// A group that these users have joined and connected to. Ann is its initiator.
    pub(crate) fn start(self, kind: MediaKind, attributes: &str, names: &[&'static str]) -> Lab {
        let mut lab = self.open(kind, attributes);
        assert_eq!(lab.events(), [Event::Opened { group: GROUP, local: LOCAL }]);
        names.iter().for_each(|name| lab.enter(name));
        lab
    }

    pub(crate) fn session(self, names: &[&'static str]) -> Lab {
        self.start(MediaKind::Sds, "", names)
    }

    pub(crate) fn file(self, size: usize, names: &[&'static str]) -> Lab {
        self.start(
            MediaKind::File,
            &format!("a=sendonly\r\na=file-selector:size:{size}\r\n"),
            names,
        )
    }
}

pub(crate) fn session(names: &[&'static str]) -> Lab {
    Setup::default().session(names)
}

pub(crate) fn path(name: &str) -> String {
    format!("msrp://192.0.2.10:7000/{name};tcp")
}

pub(crate) fn sdp(name: &str, attributes: &str) -> Vec<u8> {
    let own_path = if attributes.contains("a=path") {
        String::new()
    } else {
        format!("a=path:{}\r\n", path(name))
    };
    format!("v=0\r\nc=IN IP4 192.0.2.99\r\nm=message 7000 TCP/MSRP *\r\n{own_path}{attributes}")
        .into()
}

impl Lab {
    pub(crate) fn command(&mut self, command: Command) {
        self.plane.handle_command(self.now, command);
        self.settle();
    }

    pub(crate) fn leg(&mut self, name: &'static str) -> &mut Leg {
        let new =
            Leg { id: LegId(self.tokens.number()), pipe: None, key: LegKey::new(&mut self.tokens) };
        self.legs.entry(name).or_insert(new)
    }

    /// The server's URI for a user.
    pub(crate) fn uri(&mut self, name: &'static str) -> String {
        format!("msrp://198.51.100.5:2855/{};tcp", self.leg(name).key.msrp_session())
    }

    pub(crate) fn invite(&mut self, name: &'static str) {
        let (leg, key) = (self.leg(name).id, self.leg(name).key.clone());
        self.command(Command::Invite { group: GROUP, leg, key });
    }

    pub(crate) fn join(&mut self, name: &'static str, attributes: &str) {
        let (leg, key) = (self.leg(name).id, self.leg(name).key.clone());
        let remote = self.profile.read_offer(&sdp(name, attributes)).unwrap();
        self.command(Command::Join {
            group: GROUP,
            leg,
            participant: participant(name),
            key,
            remote,
        });
    }

    pub(crate) fn update(&mut self, name: &'static str, sdp: &[u8]) {
        let (leg, remote) = (self.leg(name).id, self.profile.read_offer(sdp).unwrap());
        self.command(Command::Update { group: GROUP, leg, remote });
    }

    pub(crate) fn leave(&mut self, name: &'static str) {
        let leg = self.leg(name).id;
        self.command(Command::Leave { group: GROUP, leg });
    }

    /// Gives a user a new connection, on which nothing has been said.
    pub(crate) fn connect(&mut self, name: &'static str) {
        let id = self.plane.endpoint().handle_accepted(self.now);
        self.adopt(name, id);
    }

    /// Lets the server's last attempt to connect reach this user.
    pub(crate) fn accept(&mut self, name: &'static str) {
        let (id, _) = *self.dials.last().unwrap();
        self.plane.endpoint().handle_connected(self.now, id);
        self.adopt(name, id);
    }

    pub(crate) fn bind(&mut self, name: &'static str) {
        self.connect(name);
        assert_eq!(self.send(name, &Chunk::empty()), ["200 OK"]);
    }

    pub(crate) fn enter(&mut self, name: &'static str) {
        self.join(name, "");
        self.bind(name);
    }

    pub(crate) fn hang_up(&mut self, name: &'static str) {
        let id = self.leg(name).pipe.unwrap();
        self.pipe(name).is_closed = true;
        self.plane.endpoint().handle_closed(id);
        self.settle();
    }

    pub(crate) fn pipe(&mut self, name: &'static str) -> &mut Pipe {
        self.pipes.get_mut(&self.legs[name].pipe.unwrap()).unwrap()
    }

    pub(crate) fn bytes_of(&mut self, name: &'static str, chunk: &Chunk) -> Vec<u8> {
        chunk.write("tx01", &self.uri(name), &path(name))
    }

    pub(crate) fn write(&mut self, name: &'static str, bytes: &[u8]) {
        self.pipe(name).input.extend(bytes.chunks(50_000).map(Vec::from));
        self.woken.extend(self.legs[name].pipe);
        self.settle();
    }

    /// Sends a chunk, and takes the responses that have come.
    pub(crate) fn send(&mut self, name: &'static str, chunk: &Chunk) -> Vec<String> {
        let bytes = self.bytes_of(name, chunk);
        self.write(name, &bytes);
        self.responses(name)
    }

    #[track_caller]
    pub(crate) fn say(&mut self, name: &'static str, chunk: &Chunk) {
        assert_eq!(self.send(name, chunk), ["200 OK"]);
    }

    pub(crate) fn responses(&mut self, name: &'static str) -> Vec<String> {
        let is_response = |frame: &mut Frame| frame.start.starts_with(|c: char| c.is_ascii_digit());
        self.pipe(name).frames.extract_if(.., is_response).map(|frame| frame.start).collect()
    }

    pub(crate) fn take(&mut self, name: &'static str) -> Vec<Frame> {
        self.pipe(name).frames.split_off(0)
    }

    pub(crate) fn resume(&mut self, name: &'static str) {
        self.pipe(name).is_stalled = false;
        self.woken.extend(self.legs[name].pipe);
        self.settle();
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        self.events.split_off(0)
    }

    pub(crate) fn delivered(&self, name: &str) -> Event {
        Event::Delivered { group: GROUP, leg: self.legs[name].id, user: participant(name).user }
    }

    pub(crate) fn failed(&self, name: &str, cause: Failure) -> Event {
        Event::LegFailed {
            group: GROUP,
            leg: self.legs[name].id,
            user: participant(name).user,
            cause,
        }
    }

    pub(crate) fn advance(&mut self, seconds: u64) {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(deadline) = self.plane.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.plane.handle_timeout(self.now);
            self.settle();
        }
        self.now = end;
    }

    #[track_caller]
    pub(crate) fn assert_nothing_is_left(mut self) {
        self.command(Command::Close { group: GROUP });
        self.advance(15);
        assert_eq!((self.plane.endpoint().load(), self.plane.next_deadline()), ((0, 0), None));
        assert_eq!(Arc::strong_count(&self.disk.0), 2, "the file is still held");
        assert!(self.pipes.values().all(|pipe| pipe.is_closed));
    }

    /// Like a driver, it serves a connection only when that is woken or has made progress.
    pub(crate) fn settle(&mut self) {
        loop {
            self.events.extend(std::iter::from_fn(|| self.plane.poll_event(self.now)));
            let endpoint = self.plane.endpoint();
            while let Some(action) = endpoint.poll_action() {
                match action {
                    Action::Connect(id, address) => self.dials.push((id, address)),
                    Action::Wake(id) => _ = self.woken.insert(id),
                    Action::Close(id) => self.pipes.entry(id).or_default().is_closed = true,
                }
            }
            let Some(id) = self.woken.pop_first() else { return };
            let Some(pipe) = self.pipes.get_mut(&id).filter(|pipe| !pipe.is_closed) else {
                continue;
            };
            let mut output = Vec::new();
            if !pipe.is_stalled {
                endpoint.poll_bytes(self.now, id, &mut output);
            }
            for frame in Frame::all(&output) {
                let answer = pipe.answer.filter(|_| frame.start == "SEND");
                pipe.input.extend(answer.map(|status| frame.response(status)));
                self.history.push(frame.clone());
                pipe.frames.push(frame);
                self.woken.insert(id);
            }
            if let Some(bytes) = pipe.input.pop_front_if(|_| endpoint.wants_bytes(id)) {
                endpoint.handle_bytes(id, &bytes);
                self.woken.insert(id);
            }
        }
    }

    fn adopt(&mut self, name: &'static str, id: ConnectionId) {
        self.leg(name).pipe = Some(id);
        self.pipes.insert(id, Pipe { answer: Some("200 OK"), ..Pipe::default() });
        self.woken.insert(id);
        self.settle();
    }
}

pub(crate) fn participant(name: &str) -> Participant {
    Participant {
        user: user(name).parse().unwrap(),
        alias: None,
        max_priority: 0,
        initiator: name == "ann",
        signalling_address: None,
        implicit_request: false,
    }
}
