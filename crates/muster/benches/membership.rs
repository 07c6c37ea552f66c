//! The time from a location report to the INVITE or BYE that it causes.

mod lab;

use std::time::{Duration, Instant};

use muster_bodies::Point;
use muster_client::{Addressees, Event, Options, SessionKind, Settings, UserAgent};

use lab::{HARBOUR, HARBOUR_MEDICS, PATIENCE, Result, Server};

const AIRPORT: Point = Point { latitude: 53.63, longitude: 10.0 };
const ROUNDS: usize = 1000;
/// Lets every process fall asleep before a report, as it would be in real use.
const REST: Duration = Duration::from_millis(3);
const GOAL: Duration = Duration::from_millis(10);

fn main() -> Result<()> {
    lab::run(async {
        let [a, b] = lab::free_addresses().await?;
        let (a, b) = (("a.example", a), ("b.example", b));
        let partner = |(domain, address)| {
            format!(r#"partner = [{{ domain = "{domain}", route = "sip:{address}" }}]"#)
        };
        let medics = ["ben", "cat"].map(String::from);
        let _primary = Server::start(a, &medics, &partner(b)).await?;
        let _partner = Server::start(b, &medics, &partner(a)).await?;
        let user = async |name, (domain, address), point| {
            lab::user(Settings::new(format!("sip:{name}@{domain}").parse()?, address), point).await
        };

        let mut ann = user("ann", a, HARBOUR).await?;
        let _ben = user("ben", a, HARBOUR).await?;
        let (call, to) = (SessionKind::Call, Addressees::Criteria(HARBOUR_MEDICS.into()));
        ann.run(move |ann, now| ann.start(now, &call, &to, &Options::default())).await??;
        until(&mut ann, |event| matches!(event, Event::Joined { .. })).await?;

        println!("From a location report, {ROUNDS} times each; the goal is under {GOAL:?}");
        println!("{:28}{:>10}{:>10}{:>10}", "", "median", "99th", "worst");
        for (system, whose) in [(a, "local user"), (b, "partner's user")] {
            let mut cat = user("cat", system, AIRPORT).await?;
            let (mut invites, mut byes) = (Vec::new(), Vec::new());
            for _ in 0..ROUNDS {
                invites.push(drive(&mut cat, HARBOUR, is_invite).await?);
                // Floor control greets a user who is really in the call.
                until(&mut cat, |event| matches!(event, Event::Floor { .. })).await?;
                byes.push(drive(&mut cat, AIRPORT, is_bye_for_criteria).await?);
            }
            print_row(&format!("to INVITE, {whose}"), invites);
            print_row(&format!("to BYE, {whose}"), byes);
        }
        Ok(())
    })
}

/// The time from before the report is written until its effect has been read.
async fn drive(user: &mut UserAgent, to: Point, effect: fn(&Event) -> bool) -> Result<Duration> {
    tokio::time::sleep(REST).await;
    while tokio::time::timeout(Duration::ZERO, user.next_event()).await.is_ok() {}
    let start = Instant::now();
    let request = user.run(lab::report(to)).await?;
    until(user, effect).await?;
    let taken = start.elapsed();
    lab::succeeds(user, request).await?;
    Ok(taken)
}

async fn until(user: &mut UserAgent, is_it: fn(&Event) -> bool) -> Result<()> {
    Ok(user.wait_for(PATIENCE, |event| is_it(event).then_some(())).await?)
}

fn is_invite(event: &Event) -> bool {
    matches!(event, Event::Invited { .. })
}

fn is_bye_for_criteria(event: &Event) -> bool {
    matches!(event, Event::Ended { reason: Some(reason), .. } if reason.contains("criteria"))
}

fn print_row(name: &str, mut times: Vec<Duration>) {
    times.sort();
    let percentile = |percent: usize| times[(times.len() * percent).div_ceil(100) - 1];
    let cells = [50, 99, 100].map(|n| format!("{:7.2} ms", percentile(n).as_secs_f64() * 1e3));
    println!("{name:28}{}{}", cells.concat(), if percentile(99) < GOAL { "" } else { "  missed" });
}
