//! The server's CPU time for each delivered copy of a standalone short message. Linux only.

mod lab;

use std::{cell::Cell, fs, time::Duration};

use muster_client::{Addressees, Event, Options, Settings, UserAgent};
use tokio::time::{interval, timeout};

use lab::{HARBOUR, HARBOUR_MEDICS, PATIENCE, Result, Server};

const RECIPIENTS: usize = 10;
const TEXT_BYTES: usize = 900;
const PER_SECOND: u32 = 500;
/// A transaction is kept for 32 s, so only then are as many freed as made.
const WARM_UP_SECONDS: u32 = 33;
const WINDOWS: u32 = 3;
const WINDOW_SECONDS: u32 = 4;
const MESSAGES: u32 = (WARM_UP_SECONDS + WINDOWS * WINDOW_SECONDS) * PER_SECOND;

fn main() -> Result<()> {
    lab::run(async {
        println!("{TEXT_BYTES} bytes of text to {RECIPIENTS} users, {PER_SECOND} times a second");
        println!("Server CPU per delivered leg, in {WINDOWS} windows; the goal is about 15 µs");
        for (name, udp_limit) in [("UDP", 65_000), ("TCP", 1300)] {
            let windows = measure(udp_limit).await?;
            let cells: String = windows.iter().map(|micros| format!("{micros:7.1} µs")).collect();
            println!("{name}{cells}");
        }
        Ok(())
    })
}

/// Requests of more than `udp_limit` bytes go over TCP.
async fn measure(udp_limit: usize) -> Result<Vec<f64>> {
    let [address] = lab::free_addresses().await?;
    let medics = Vec::from_iter((0..RECIPIENTS).map(|n| format!("medic{n}")));
    let limit = format!("sip.udp_limit = {udp_limit}");
    let server = Server::start(("a.example", address), &medics, &limit).await?;
    let user = async |name: &str| {
        let settings = Settings::new(format!("sip:{name}@a.example").parse()?, address);
        lab::user(Settings { udp_limit, ..settings }, HARBOUR).await
    };
    let mut ann = user("ann").await?;
    let mut recipients = Vec::new();
    for medic in &medics {
        recipients.push(user(medic).await?);
    }

    let (sender, delivered) = (ann.handle(), Cell::new(0));
    let send = async {
        let (mut pace, mut marks) = (interval(Duration::from_secs(1) / PER_SECOND), Vec::new());
        let start = pace.tick().await;
        for number in 0..MESSAGES {
            let text = text(number);
            let to = Addressees::Criteria(HARBOUR_MEDICS.into());
            sender
                .run(move |ann, now| ann.send_message(now, &to, &Options::default(), &text))
                .await??;
            pace.tick().await;
            let measured = (number + 1).checked_sub(WARM_UP_SECONDS * PER_SECOND);
            if measured.is_some_and(|sent| sent % (WINDOW_SECONDS * PER_SECOND) == 0) {
                marks.push((cpu_nanos(&server)?, delivered.get()));
            }
        }
        let rate = f64::from(MESSAGES) / start.elapsed().as_secs_f64();
        if rate < 0.99 * f64::from(PER_SECOND) {
            return Err(format!("only {rate:.0} messages a second could be sent").into());
        }
        Ok(marks)
    };
    let (marks, ()) = tokio::try_join!(send, receive(&mut ann, &mut recipients, &delivered))?;
    let per_leg =
        |pair: &[(u64, u64)]| (pair[1].0 - pair[0].0) as f64 / (pair[1].1 - pair[0].1) as f64 / 1e3;
    Ok(marks.windows(2).map(per_leg).collect())
}

/// Checks that every message is accepted, and reaches everyone once, whole and in order.
async fn receive(
    sender: &mut UserAgent,
    recipients: &mut [UserAgent],
    delivered: &Cell<u64>,
) -> Result<()> {
    for number in 0..MESSAGES {
        match timeout(PATIENCE, sender.next_event()).await?? {
            Event::Done { outcome, .. } if outcome.status == 202 => {}
            other => return Err(format!("message {number} led to {other:?}").into()),
        }
        let sent = Some(text(number));
        for recipient in &mut *recipients {
            match timeout(PATIENCE, recipient.next_event()).await?? {
                Event::Message(got) if got.text == sent => delivered.update(|count| count + 1),
                other => return Err(format!("message {number} came as {other:?}").into()),
            }
        }
    }
    Ok(())
}

fn text(number: u32) -> String {
    format!("{number:x<TEXT_BYTES$}")
}

/// The time that all the server's threads have spent on a CPU, in the kernel or outside it.
fn cpu_nanos(server: &Server) -> Result<u64> {
    let mut sum = 0;
    for task in fs::read_dir(format!("/proc/{}/task", server.process.id()))? {
        let figures = fs::read_to_string(task?.path().join("schedstat"))?;
        sum += figures.split(' ').next().unwrap_or_default().parse::<u64>()?;
    }
    Ok(sum)
}
