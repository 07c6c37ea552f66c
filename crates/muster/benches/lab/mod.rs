//! What the benchmarks share: the built binary in processes of its own, and users around it.

use std::{
    error::Error,
    fs::{self, File},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    process::{Child, Command},
    time::{Duration, Instant},
};

use muster_bodies::{LocationReport, Point, Service};
use muster_client::{Client, Event, RequestKey, Settings, UserAgent};
use muster_net::sip::{Options, Sockets};
use muster_sip::{Listener, Transport};
use tempfile::TempDir;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
pub(crate) const HARBOUR_MEDICS: &str = "role=medic,area=harbour";
pub(crate) const HARBOUR: Point = Point { latitude: 53.53, longitude: 9.98 };
const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// `muster serve`, with its default logging going to a file. It ends when this is dropped.
#[derive(Debug)]
pub(crate) struct Server {
    pub(crate) process: Child,
    folder: TempDir,
}

/// Runs a benchmark, unless it is `cargo test --all-targets` that has started the program.
pub(crate) fn run(benchmark: impl Future<Output = Result<()>>) -> Result<()> {
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(benchmark)
}

/// Addresses that were free for UDP and TCP a moment ago.
pub(crate) async fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let any = SocketAddr::new(LOOPBACK, 0);
    let pair =
        [Transport::Udp, Transport::Tcp].map(|transport| Listener { transport, address: any });
    let sockets = Sockets::bind(&pair.repeat(N), Options::default())?;
    let addresses = std::array::from_fn(|n| sockets.listeners()[2 * n].address);
    sockets.close().await;
    Ok(addresses)
}

impl Server {
    /// Starts a system with a harbour, a dispatcher ann, `medics`, and the top-level keys `more`.
    pub(crate) async fn start(
        (domain, address): (&str, SocketAddr),
        medics: &[String],
        more: &str,
    ) -> Result<Self> {
        let medic =
            |name| format!(r#"{{ id = "sip:{name}@{domain}", attributes.role = "medic" }},"#);
        let medics: String = medics.iter().map(medic).collect();
        let configuration = format!(
            r#"
            system.domain = "{domain}"
            sip.listen = ["udp:{address}", "tcp:{address}"]
            admin.listen = "127.0.0.1:0"
            user = [{medics} {{ id = "sip:ann@{domain}" }}]
            {more}

            [[area]]
            name = "harbour"
            polygon = [[53.54, 9.96], [53.54, 10.00], [53.52, 10.00], [53.52, 9.96]]
            "#
        );
        let folder = TempDir::new()?;
        fs::write(folder.path().join("muster.toml"), configuration)?;
        let process = Command::new(env!("CARGO_BIN_EXE_muster"))
            .args(["serve", "--config", "muster.toml"])
            .current_dir(&folder)
            .env_remove("MUSTER_LOG")
            .stderr(File::create(folder.path().join("log"))?)
            .spawn()?;
        let mut server = Self { process, folder };
        let deadline = Instant::now() + PATIENCE;
        while !server.log()?.contains("serving") {
            if server.process.try_wait()?.is_some() || Instant::now() > deadline {
                return Err(format!("{domain} did not start: {}", server.log()?).into());
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(server)
    }

    fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.path().join("log"))?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Both fail only if the process has ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A registered user who has reported to be at `point`.
pub(crate) async fn user(settings: Settings, point: Point) -> Result<UserAgent> {
    let mut agent = UserAgent::bind(LOOPBACK, settings).await?;
    let request = agent.run(|client, now| client.register(now, &[])).await?;
    succeeds(&mut agent, request).await?;
    let request = agent.run(report(point)).await?;
    succeeds(&mut agent, request).await?;
    Ok(agent)
}

pub(crate) fn report(point: Point) -> impl FnOnce(&mut Client, Instant) -> RequestKey {
    let report = LocationReport { point: Some(point), ..LocationReport::default() };
    |client, now| client.report_location(now, Service::Mcptt, report)
}

pub(crate) async fn succeeds(agent: &mut UserAgent, key: RequestKey) -> Result<()> {
    let outcome = agent.wait_for(PATIENCE, |event| match event {
        Event::Done { request, outcome } if *request == key => Some(outcome.clone()),
        _ => None,
    });
    match outcome.await? {
        outcome if outcome.is_success() => Ok(()),
        refusal => Err(format!("a request got {refusal}").into()),
    }
}
