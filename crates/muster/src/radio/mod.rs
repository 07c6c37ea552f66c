//! `muster client`: a user agent for people and scripts. `docs/client.md` is its manual.
//!
//! One command runs at a time. Events are printed whenever it waits, and between commands.

mod actions;
mod arguments;
mod audio;
mod command;
mod console;
mod data;
mod events;
mod failure;
mod file_name;
mod groups;
mod progress;
mod report;
mod sessions;
mod talk;

pub(crate) use arguments::{Arguments, address_towards};
pub(crate) use command::identity;

use std::{
    collections::HashMap,
    future::pending,
    path::PathBuf,
    process::ExitCode,
    time::{Duration, Instant},
};

use muster_bodies::{GroupId, LocationReport, Service};
use muster_client::{
    Answering, Client, Event, Outcome, RequestKey, SessionKey, UserAgent, WatchKey,
};

use command::{Command, Line};
use console::{Console, Input};
use data::Transfer;
use failure::{Failure, Result};
use groups::Watched;
use report::{Backlog, Kind, Report};
use sessions::Sessions;

/// How long each of leaving the groups and unregistering may take. A dispatcher needs 4 s to give
/// up on a dead node and try another.
const FAREWELL: Duration = Duration::from_secs(6);

/// Registers, runs the commands, and unregisters.
pub(crate) async fn run(arguments: Arguments) -> ExitCode {
    match Radio::operate(&arguments).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            console::complain(&failure, arguments.json);
            failure.exit_code()
        }
    }
}

struct Radio {
    agent: UserAgent,
    console: Console,
    answering: Answering,
    /// How long a command waits for anything.
    patience: Duration,
    backlog: Backlog,
    sessions: Sessions,
    watches: HashMap<WatchKey, Watched>,
    transfers: HashMap<SessionKey, Transfer>,
    downloads: Option<PathBuf>,
    /// The latest alert that stands, ours or another's.
    alert: Option<(Service, GroupId)>,
    /// Where the user is, and when the server was last told.
    location: Option<(LocationReport, Instant)>,
    /// How often the server wants to be told.
    report_period: Option<Duration>,
    /// The latest reports that no command waits for.
    unattended: Vec<RequestKey>,
}

/// What ends a wait.
enum Turn {
    Event(Box<Event>),
    Input(Input),
    Deadline,
}

impl Radio {
    async fn operate(arguments: &Arguments) -> Result<()> {
        let script = arguments.script()?;
        let (address, settings) = arguments.settings()?;
        let mut radio = Self {
            answering: settings.answering,
            agent: UserAgent::bind_with_tls(address, settings, arguments.certificates()).await?,
            console: Console::open(arguments, script.is_none())?,
            patience: arguments.timeout,
            backlog: Backlog::default(),
            sessions: Sessions::default(),
            watches: HashMap::new(),
            transfers: HashMap::new(),
            downloads: arguments.downloads.clone(),
            alert: None,
            location: None,
            report_period: None,
            unattended: Vec::new(),
        };
        let request = radio.act(|client, now| client.register(now, &Service::ALL)).await?;
        radio.response("the registration", request).await?;
        let worked = radio.work(arguments, script).await;
        let left = radio.switch_off().await;
        radio.agent.close().await;
        worked.and(left)
    }

    async fn work(&mut self, arguments: &Arguments, script: Option<Vec<Line>>) -> Result<()> {
        self.tell(Report::new(Kind::Registered).with("user", arguments.user.as_str()))?;
        let mut script = script.map(Vec::into_iter);
        loop {
            let line = match &mut script {
                Some(script) => Ok(script.next()),
                None => self.next_line().await,
            };
            let result = match line {
                Ok(None | Some(Line { command: Command::Quit, .. })) => return Ok(()),
                Ok(Some(line)) => self.execute(line).await,
                Err(failure) => Err(failure),
            };
            match result {
                Err(failure) if self.console.forgives(&failure) => {
                    self.console.complain(&failure)?
                }
                other => other?,
            }
        }
    }

    async fn next_line(&mut self) -> Result<Option<Line>> {
        loop {
            match self.turn(None, true).await? {
                Turn::Input(Input::End) => return Ok(None),
                Turn::Input(Input::Line(text)) => match Line::parse(&text)? {
                    None => {}
                    line => return Ok(line),
                },
                Turn::Event(_) | Turn::Deadline => {}
            }
        }
    }

    /// Leaves everything and unregisters, even if nothing can be printed any more.
    async fn switch_off(&mut self) -> Result<()> {
        let left = self.leave_all().await.and(self.unwatch().await);
        let deadline = Instant::now() + FAREWELL;
        while !self.act(|client, _| client.is_quiet()).await? && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let key = self.act(|client, now| client.unregister(now)).await?;
        let outcome = self.agent.wait_for(FAREWELL, |event| outcome_of(key, event)).await;
        let what = "the request to unregister";
        Failure::unless_success(what, outcome.map_err(|_| Failure::no_answer(what, FAREWELL))?)?;
        left.and(self.tell(Report::new(Kind::Unregistered)))
    }

    async fn act<T: Send + 'static>(
        &self,
        verb: impl FnOnce(&mut Client, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        Ok(self.agent.run(verb).await?)
    }

    fn tell(&mut self, report: Report) -> Result<()> {
        self.console.print(&report)?;
        self.backlog.push(report);
        Ok(())
    }

    /// Waits for the response to the request that `what` names, which must be a success.
    async fn response(&mut self, what: &str, key: RequestKey) -> Result<Outcome> {
        Failure::unless_success(what, self.expect(what, |event| outcome_of(key, event)).await?)
    }

    /// Waits for the event that answers `what`.
    async fn expect<T>(&mut self, what: &str, pick: impl FnMut(&Event) -> Option<T>) -> Result<T> {
        let picked = self.until(after(self.patience), pick).await?;
        picked.ok_or_else(|| Failure::no_answer(what, self.patience))
    }

    /// Handles events until `pick` makes something of one, or else until the deadline.
    async fn until<T>(
        &mut self,
        deadline: Option<Instant>,
        mut pick: impl FnMut(&Event) -> Option<T>,
    ) -> Result<Option<T>> {
        while let Turn::Event(event) = self.turn(deadline, false).await? {
            if let Some(picked) = pick(&event) {
                return Ok(Some(picked));
            }
        }
        Ok(None)
    }

    /// A line that is ready goes before events, so that `record` can follow `wait` without a gap.
    async fn turn(&mut self, deadline: Option<Instant>, wants_line: bool) -> Result<Turn> {
        loop {
            let report_due = self.report_due();
            tokio::select! {
                biased;
                input = self.console.input(wants_line) => return input.map(Turn::Input),
                () = reach(deadline) => return Ok(Turn::Deadline),
                () = reach(report_due) => self.unattended = self.report_location().await?,
                event = self.agent.next_event() => {
                    let event = event?;
                    self.handle_event(&event).await?;
                    return Ok(Turn::Event(Box::new(event)));
                }
            }
        }
    }
}

fn outcome_of(key: RequestKey, event: &Event) -> Option<Outcome> {
    match event {
        Event::Done { request, outcome } if *request == key => Some(outcome.clone()),
        _ => None,
    }
}

/// A time beyond the clock's range is never.
fn after(time: Duration) -> Option<Instant> {
    Instant::now().checked_add(time)
}

async fn reach(deadline: Option<Instant>) {
    match deadline {
        // In steps, since tokio's timer has a smaller range than the clock.
        Some(deadline) => {
            while let Some(rest) = deadline.checked_duration_since(Instant::now()) {
                tokio::time::sleep(rest.min(Duration::from_secs(3600))).await;
            }
        }
        None => pending().await,
    }
}
