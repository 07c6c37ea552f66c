//! `muster demo --live`: a scene that keeps moving, to be watched in the consoles.

mod call;
mod town;
mod walker;

use std::{
    future::ready,
    io::Write,
    time::{Duration, Instant},
};

use muster_bodies::{DispositionRequest, GroupId};
use muster_client::{Addressees, Answering, Event, Options, SessionKey};
use tokio::time::MissedTickBehavior;

use super::{
    narrator::Narrator,
    stage::{Stage, System, User},
};
use crate::Result;
use call::Call;
use walker::{STAY, Walker};

/// Everyone takes one step in each beat.
const BEAT: Duration = Duration::from_secs(1);
const BEATS_A_MESSAGE: usize = 20;

/// Plays until `stop` completes.
pub(crate) async fn run(out: impl Write, stop: impl Future<Output = ()>) -> Result<()> {
    tokio::select! {
        failure = play(Narrator(out)) => failure,
        () = stop => Ok(()),
    }
}

/// A user in a call.
#[derive(Debug)]
struct Leg {
    user: &'static str,
    session: SessionKey,
    group: Option<GroupId>,
}

async fn play(mut narrator: Narrator<impl Write>) -> Result<()> {
    let mut stage = Stage::set(&town::scene()).await?;
    let mut walkers = begin(&mut stage).await?;
    let mut calls = town::CALLS.iter().map(Call::new).collect::<Result<Vec<_>>>()?;
    let (mut legs, mut messages) = (Vec::new(), town::MESSAGES.iter().cycle());

    narrator.say(format_args!("Two systems and {} users are on the move.\n", stage.users.len()))?;
    for System { domain, console, .. } in &stage.systems {
        narrator.say(format_args!("  The console of {domain}:  http://{console}/"))?;
    }
    narrator.say(format_args!(
        "\nDrag a medic into the harbour or out of it, and the call follows.\n\
         Whoever you move stays there for {} minutes. Ctrl-C ends the scene.",
        STAY.as_secs() / 60
    ))?;

    let mut beats = tokio::time::interval(BEAT);
    beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for beat in 0.. {
        beats.tick().await;
        for (system, walkers) in stage.systems.iter().zip(&mut walkers) {
            *walkers = walk(system, std::mem::take(walkers)).await?;
        }
        for user in &mut stage.users {
            listen(user, &mut legs).await?;
        }
        for call in &mut calls {
            call.go_on(&mut stage, &mut legs).await?;
        }
        if beat % BEATS_A_MESSAGE == 1
            && let Some(&(sender, criteria, text)) = messages.next()
        {
            send(stage.user(sender)?, criteria, text).await?;
        }
    }
    Ok(())
}

/// Registers the users, and gives each system's walkers.
async fn begin(stage: &mut Stage) -> Result<Vec<Vec<Walker>>> {
    for user in stage.users.iter().filter(|user| user.person.name != town::SWITCHED_OFF) {
        user.agent.run(|client, now| client.register(now, &[])).await?;
    }
    let decliner = &stage.user(town::DECLINES)?.agent;
    decliner.run(|client, _| client.set_answering(Answering::Decline)).await?;

    let walkers = |system: &System| {
        let own = town::people().zip(1..).filter(|((person, _), _)| person.domain == system.domain);
        own.map(|((person, crew), number)| {
            Ok(Walker::new(Instant::now(), person.id().parse()?, crew.round, number))
        })
        .collect()
    };
    stage.systems.iter().map(walkers).collect()
}

async fn walk(system: &System, mut walkers: Vec<Walker>) -> Result<Vec<Walker>> {
    let walked = system.server.with_engine(move |now, engine| {
        walkers.iter_mut().for_each(|walker| walker.step(now, engine));
        walkers
    });
    Ok(walked.await.ok_or_else(|| format!("{} has stopped", system.domain))?)
}

/// Takes the events that wait for a user.
async fn listen(User { person, agent }: &mut User, legs: &mut Vec<Leg>) -> Result<()> {
    loop {
        let event = tokio::select! {
            biased;
            event = agent.next_event() => event?,
            () = ready(()) => return Ok(()),
        };
        match event {
            Event::Joined { session, group, .. } => {
                legs.push(Leg { user: person.name, session, group: group.id });
            }
            Event::Ended { session, .. } => {
                legs.retain(|leg| (leg.user, leg.session) != (person.name, session));
            }
            Event::Message(message) => {
                agent.run(move |client, now| client.mark_read(now, &message)).await?;
            }
            _ => {}
        }
    }
}

async fn send(sender: &User, criteria: &str, text: &'static str) -> Result<()> {
    let to = Addressees::Criteria(criteria.into());
    let disposition = Some(DispositionRequest::DeliveryAndRead);
    let options = Options { disposition, ..Options::default() };
    sender.agent.run(move |client, now| client.send_message(now, &to, &options, text)).await??;
    Ok(())
}
