//! The server's memory, and the time to a floor grant, while a large file goes to many receivers.

mod lab;

use std::{
    fs::{self, File},
    io::Write,
    net::SocketAddr,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use muster_client::{Addressees, Event, Options, SessionKey, SessionKind, Settings, UserAgent};
use muster_media::FloorKind;
use tempfile::TempDir;

use lab::{HARBOUR, HARBOUR_MEDICS, PATIENCE, Result, Server};

const MEBIBYTES: u64 = 1024;
const RECEIVERS: usize = 10;
const TRANSFER_PATIENCE: Duration = Duration::from_secs(600);
/// The gap between a release of the floor and the next request.
const REST: Duration = Duration::from_millis(5);

static TRANSFERRING: AtomicBool = AtomicBool::new(true);

fn main() -> Result<()> {
    lab::run(async {
        let [address] = lab::free_addresses().await?;
        let receivers: Vec<String> = (0..RECEIVERS).map(|n| format!("r{n}")).collect();
        let medics = [&receivers[..], &["ben".into(), "cat".into()]].concat();
        let server = Server::start(("a.example", address), &medics, "").await?;
        let folder = TempDir::new()?;
        let mut file = File::create(folder.path().join("sent"))?;
        for block in 0..MEBIBYTES {
            let bytes: Vec<u8> =
                (0..1 << 17).flat_map(|n: u64| (n * 31 + block).to_le_bytes()).collect();
            file.write_all(&bytes)?;
        }
        file.sync_all()?;

        let mut agents = Vec::new();
        for name in &receivers {
            agents.push(user(name, address).await?);
        }
        let ann = user("ann", address).await?;
        let before = kibibytes(&server, "VmRSS")?;
        let to = Addressees::Criteria(HARBOUR_MEDICS.into());
        ann.handle().send_file(to, Options::default(), &folder.path().join("sent"), None).await?;
        let start = Instant::now();
        for (agent, name) in agents.iter_mut().zip(&receivers) {
            let session = joined(agent).await?;
            agent.handle().receive_file(session, &folder.path().join(name)).await?;
        }
        // The talker has a thread of its own, so that the receivers' work is not in its times.
        let talker = thread::spawn(move || talk(address).map_err(|error| error.to_string()));
        for agent in &mut agents {
            let received = agent.wait_for(TRANSFER_PATIENCE, |event| match event {
                Event::FileReceived { result, .. } => Some(result.clone()),
                _ => None,
            });
            if received.await?? != MEBIBYTES << 20 {
                return Err("a receiver got a file of another size".into());
            }
        }
        let (took, extra) = (start.elapsed(), kibibytes(&server, "VmHWM")?.saturating_sub(before));
        TRANSFERRING.store(false, Ordering::Relaxed);
        let mut grants = talker.join().map_err(|_| "the talker's thread failed")??;
        grants.sort();
        let at = |percent: usize| {
            grants.get((grants.len().saturating_sub(1)) * percent / 100).ok_or("no grant was timed")
        };

        println!(
            "{MEBIBYTES} MiB reached {RECEIVERS} receivers, each with the right hash, in {took:.1?}"
        );
        println!(
            "Extra memory at the peak: {:.1} MiB; the goal is under 64 MiB",
            extra as f64 / 1024.0
        );
        println!(
            "{} floor grants meanwhile: median {:.2?}, 99th {:.2?}, worst {:.2?}; the goal is under 5ms at the 99th",
            grants.len(),
            at(50)?,
            at(99)?,
            at(100)?
        );
        Ok(())
    })
}

/// Takes and releases the floor of a call until the transfer is over, and times each grant.
fn talk(server: SocketAddr) -> Result<Vec<Duration>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let elsewhere = muster_bodies::Point { latitude: 0.0, longitude: 0.0 };
        let mut ben =
            lab::user(Settings::new("sip:ben@a.example".parse()?, server), elsewhere).await?;
        let _cat =
            lab::user(Settings::new("sip:cat@a.example".parse()?, server), elsewhere).await?;
        let to = Addressees::List(vec!["sip:cat@a.example".parse()?]);
        ben.run(move |ben, now| ben.start(now, &SessionKind::Call, &to, &Options::default()))
            .await??;
        let call = joined(&mut ben).await?;
        let mut grants = Vec::new();
        while TRANSFERRING.load(Ordering::Relaxed) {
            floor(&mut ben, FloorKind::Idle).await?;
            tokio::time::sleep(REST).await;
            let start = Instant::now();
            ben.run(move |ben, _| ben.request_floor(call, None)).await??;
            floor(&mut ben, FloorKind::Granted).await?;
            grants.push(start.elapsed());
            ben.run(move |ben, _| ben.release_floor(call)).await??;
        }
        Ok(grants)
    })
}

async fn user(name: &str, server: SocketAddr) -> Result<UserAgent> {
    lab::user(Settings::new(format!("sip:{name}@a.example").parse()?, server), HARBOUR).await
}

async fn joined(agent: &mut UserAgent) -> Result<SessionKey> {
    let session = agent.wait_for(PATIENCE, |event| match event {
        Event::Joined { session, .. } => Some(*session),
        _ => None,
    });
    Ok(session.await?)
}

async fn floor(agent: &mut UserAgent, kind: FloorKind) -> Result<()> {
    let is_it = |event: &Event| {
        matches!(event, Event::Floor { message, .. } if message.kind == kind).then_some(())
    };
    Ok(agent.wait_for(PATIENCE, is_it).await?)
}

/// One of the memory figures that Linux keeps for the server's process.
fn kibibytes(server: &Server, name: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", server.process.id()))?;
    let line = status.lines().find(|line| line.starts_with(name));
    Ok(line.and_then(|line| line.split_whitespace().nth(1)).ok_or("no such figure")?.parse()?)
}
