//! Child processes that end with their test, and the ports they use.

use std::{
    fs::{self, File},
    net::{IpAddr, SocketAddr},
    process::{self, Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

use rlimit::Resource;
use tempfile::TempDir;

/// How long anything may take. Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// A process with a working directory of its own, in which its output is kept.
pub(crate) struct Process {
    name: String,
    child: Child,
    directory: TempDir,
}

impl Process {
    pub(crate) fn start(name: &str, command: &mut Command) -> Self {
        let directory = TempDir::new().unwrap();
        let output =
            |name| File::options().create(true).append(true).open(directory.path().join(name));
        command.current_dir(&directory).stdin(Stdio::null());
        command.stdout(output("stdout").unwrap()).stderr(output("stderr").unwrap());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot run {name}: {error}"));
        Self { name: name.into(), child, directory }
    }

    pub(crate) fn stdout(&self) -> String {
        self.output("stdout")
    }

    pub(crate) fn stderr(&self) -> String {
        self.output("stderr")
    }

    /// Waits for a whole line of output with `text` in it, and returns the line.
    #[track_caller]
    pub(crate) fn wait_for(&mut self, text: &str) -> String {
        self.wait_until(text, |process| {
            let output = [process.stdout(), process.stderr()];
            let mut lines = output.iter().flat_map(|output| output.split_inclusive('\n'));
            lines.find_map(|line| {
                Some(line.strip_suffix('\n').filter(|_| line.contains(text))?.into())
            })
        })
    }

    /// Waits for a socket, without sending anything to it or competing for its port.
    #[track_caller]
    pub(crate) fn wait_for_listener(&mut self, transport: &str, address: SocketAddr) {
        let ip = hex(address.ip());
        let entry = format!(": {ip}:{:04X} {}:0000 ", address.port(), "0".repeat(ip.len()));
        self.wait_until(&address.to_string(), |_| {
            sockets(transport, address.ip()).contains(&entry).then_some(())
        })
    }

    #[track_caller]
    pub(crate) fn wait_for_exit(&mut self) -> ExitStatus {
        self.wait_until("the end", |process| process.child.try_wait().unwrap())
    }

    /// Sends the signal of this name, unless the process has ended.
    pub(crate) fn signal(&mut self, name: &str) {
        if self.child.try_wait().unwrap().is_none() {
            let kill = format!("kill -{name} {}", self.child.id());
            assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        }
    }

    /// Sends SIGKILL this instant, and waits for the end.
    pub(crate) fn kill(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }

    /// Lets no file of the process grow beyond `bytes`; `None` lifts the limit.
    pub(crate) fn limit_files(&self, bytes: Option<u64>) {
        let (_, hard) = Resource::FSIZE.get().unwrap();
        let (id, limits) = (self.child.id().try_into().unwrap(), (bytes.unwrap_or(hard), hard));
        rlimit::prlimit(id, Resource::FSIZE, Some(limits), None).unwrap();
    }

    fn output(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.directory.path().join(name)).unwrap()).into()
    }

    #[track_caller]
    pub(crate) fn wait_until<T>(
        &mut self,
        what: &str,
        condition: impl Fn(&mut Self) -> Option<T>,
    ) -> T {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let has_ended = self.child.try_wait().unwrap().is_some();
            if let Some(found) = condition(self) {
                return found;
            }
            assert!(!has_ended, "{} ended before {what:?}", self.name);
            assert!(Instant::now() < deadline, "{} did not get to {what:?}", self.name);
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGTERM first, since Kamailio has children of its own to end.
        self.signal("TERM");
        let deadline = Instant::now() + PATIENCE;
        while self.child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if thread::panicking() {
            eprintln!("---- {} ----\n{}{}", self.name, self.stdout(), self.stderr());
        }
    }
}

/// An IPv4 loopback address that no other test has, in this process or another.
pub(crate) fn own_address() -> IpAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let [.., high, low] = process::id().to_be_bytes();
    let host = NEXT.fetch_add(1, Ordering::Relaxed) % 254 + 1;
    [127, high | 0x80, low, host as u8].into()
}

/// The first of four free ports. They are below those that the system and the media plane hand out,
/// so they stay free until the process they are meant for binds them.
pub(crate) fn free_ports(ip: IpAddr) -> SocketAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    // Binding to find out would not do: a child that is just being forked keeps the socket open.
    let tables = ["udp", "tcp"].map(|transport| sockets(transport, ip)).concat();
    let (ours, any) = (hex(ip), "0".repeat(hex(ip).len()));
    let is_free =
        |port| [&ours, &any].iter().all(|ip| !tables.contains(&format!(": {ip}:{port:04X} ")));
    let block = |_| NEXT.fetch_add(1, Ordering::Relaxed).wrapping_add(process::id() * 61) % 2500;
    let mut firsts = (0..2500).map(block).map(|block| 10_000 + 4 * block as u16);
    (ip, firsts.find(|&first| (first..first + 4).all(is_free)).expect("no free port")).into()
}

/// The kernel's table of sockets for a transport and the version of `ip`.
fn sockets(transport: &str, ip: IpAddr) -> String {
    let version = if ip.is_ipv6() { "6" } else { "" };
    fs::read_to_string(format!("/proc/net/{transport}{version}")).unwrap()
}

/// An address as that table writes it.
fn hex(ip: IpAddr) -> String {
    let octets = match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    octets.as_chunks().0.iter().map(|word| format!("{:08X}", u32::from_ne_bytes(*word))).collect()
}
