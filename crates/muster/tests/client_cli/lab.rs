//! A server in a thread of the test, and clients in processes of their own.

use std::{
    io::{BufRead, BufReader, Write},
    net::SocketAddr,
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use muster::{
    config::Config,
    server::{Handle, Server},
};
use muster_bodies::McId;
use muster_engine::Engine;
use muster_net::sip::{Options, Sockets};
use muster_sip::{Listener, Transport};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{runtime, sync::oneshot};

pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

const USERS: &str = r#"
    [[user]]
    id = "sip:ann@a.example"
    attributes.role = "dispatcher"
    grant = ["emergency", "broadcast", "alert", "cancel-alert", "request-location"]
    floor_priority = 15

    [[user]]
    id = "sip:ben@a.example"
    attributes.role = "medic"
    aliases = ["sip:medic.*@a.example"]

    [[user]]
    id = "sip:cat@a.example"
    attributes.role = "officer"

    [[area]]
    name = "harbour"
    circle = [53.53, 9.98, 1000.0]
"#;

pub(crate) struct Lab {
    domain: &'static str,
    pub(crate) address: SocketAddr,
    server: Handle,
    /// The clients' working directory.
    folder: TempDir,
    _stop: oneshot::Sender<()>,
}

/// A client that reads commands from a pipe and prints JSON.
pub(crate) struct User {
    pub(crate) process: Process,
    events: mpsc::Receiver<String>,
    passed_over: Vec<Value>,
}

/// Ends with the test.
pub(crate) struct Process(pub(crate) Child);

impl Lab {
    /// `more` are further top-level keys of the configuration.
    pub(crate) fn start(more: &str) -> Self {
        Self::bind("a.example").1(more)
    }

    /// The systems a.example and b.example, which are partners and have users of the same names.
    pub(crate) fn partners() -> [Self; 2] {
        let [(a, start_a), (b, start_b)] = ["a.example", "b.example"].map(Self::bind);
        let partner =
            |domain, at| format!("partner = [{{ domain = '{domain}', route = 'sip:{at}' }}]");
        [start_a(&partner("b.example", b)), start_b(&partner("a.example", a))]
    }

    /// The address of a server to be, and what starts it with further keys.
    fn bind(domain: &'static str) -> (SocketAddr, impl FnOnce(&str) -> Self) {
        let ((bound, address), (configure, keys)) = (mpsc::channel(), mpsc::channel::<String>());
        let ((started, ready), (_stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let serve = async move {
            let listeners = [Transport::Udp, Transport::Tcp]
                .map(|transport| Listener { transport, address: ([127, 0, 0, 1], 0).into() });
            let sockets = Sockets::bind(&listeners, Options::default()).unwrap();
            let address = sockets.listeners()[0].address;
            bound.send(address).unwrap();
            let (more, users) = (keys.recv().unwrap(), USERS.replace("a.example", domain));
            let text = format!(
                "system.domain = '{domain}'\nsip.listen = ['udp:{address}', 'tcp:{address}']\n\
                 admin.listen = '127.0.0.1:0'\nstore.url = 'sqlite::memory:'\n{more}\n{users}"
            );
            let mut config = Config::parse("lab", &text).unwrap();
            if !config.media.msrp_port_is_fixed {
                config.media.msrp_port = 0;
            }
            let server = Server::with_sockets(config, sockets).unwrap();
            started.send(server.handle()).unwrap();
            server.run(async { drop(stopped.await) }).await.unwrap();
        };
        thread::spawn(|| block_on(serve));
        let address = address.recv().unwrap();
        let start = move |more: &str| {
            configure.send(more.into()).unwrap();
            let (server, folder) = (ready.recv().unwrap(), TempDir::new().unwrap());
            Self { domain, address, server, folder, _stop }
        };
        (address, start)
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub(crate) fn client(&self, name: &str) -> Command {
        let mut command = client_of(name, self.domain, self.address);
        command.current_dir(&self.folder);
        command
    }

    /// Runs commands to their end, and returns the exit status, the output and the errors.
    pub(crate) fn run(&self, name: &str, commands: &[&str]) -> (i32, String, String) {
        finish(self.client(name).args(commands.iter().flat_map(|command| ["-c", command])))
    }

    /// A user who has registered.
    pub(crate) fn user(&self, name: &str, options: &[&str]) -> User {
        let mut command = self.client(name);
        command.arg("--json").args(options).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process(command.stderr(Stdio::null()).spawn().unwrap());
        let (output, (sender, events)) = (process.0.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            BufReader::new(output).lines().try_for_each(|line| sender.send(line.unwrap()))
        });
        let mut user = User { process, events, passed_over: Vec::new() };
        user.event("registered");
        user
    }

    pub(crate) fn engine<T: Send + 'static>(
        &self,
        job: impl FnOnce(Instant, &mut Engine) -> T + Send + 'static,
    ) -> T {
        block_on(self.server.with_engine(job)).unwrap()
    }

    pub(crate) fn is_registered(&self, name: &str) -> bool {
        let id = id(name);
        self.engine(move |_, engine| engine.directory().user(&id).unwrap().is_bound())
    }
}

impl User {
    pub(crate) fn enter(&mut self, line: &str) -> &mut Self {
        writeln!(self.process.0.stdin.as_ref().unwrap(), "{line}").unwrap();
        self
    }

    /// The oldest event of that name which has not been taken.
    #[track_caller]
    pub(crate) fn event(&mut self, name: &str) -> Value {
        self.event_with(name, "event", name)
    }

    #[track_caller]
    pub(crate) fn event_with(&mut self, name: &str, field: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        loop {
            let fits = |event: &Value| event["event"] == name && event[field] == value;
            if let Some(index) = self.passed_over.iter().position(fits) {
                return self.passed_over.remove(index);
            }
            let Ok(line) = self.events.recv_timeout(PATIENCE) else {
                panic!("no {name} with {field} {value} among {:?}", self.passed_over);
            };
            self.passed_over.push(serde_json::from_str(&line).unwrap());
        }
    }

    /// Ends its input, and returns its exit status.
    pub(crate) fn finish(&mut self) -> i32 {
        self.process.0.stdin.take();
        self.process.status()
    }
}

impl Process {
    pub(crate) fn status(&mut self) -> i32 {
        eventually(|| self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn client(name: &str, server: SocketAddr) -> Command {
    client_of(name, "a.example", server)
}

fn client_of(name: &str, domain: &str, server: SocketAddr) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_muster"));
    command.args(["client", &format!("{name}@{domain}"), "--server", &server.to_string()]);
    command.env_remove("MUSTER_LOG").env_remove("MUSTER_TOKEN");
    command
}

pub(crate) fn finish(command: &mut Command) -> (i32, String, String) {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

pub(crate) fn id(name: &str) -> McId {
    format!("sip:{name}@a.example").parse().unwrap()
}

#[track_caller]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        thread::sleep(Duration::from_millis(5));
    }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}
