//! The commands that start, change, watch and end a group's session.

use std::time::Instant;

use muster_bodies::{GroupId, Service};
use muster_client::{
    Addressees, Client, Error, Event, FOREVER, Group, Options, SessionKey, SessionKind, WatchKey,
};

use super::{
    Failure, Radio, Result,
    report::{Kind, Report},
    sessions::{
        State::{self, Joined, Over, Ringing},
        kind_name,
    },
};

/// What a watch is of.
#[derive(Clone, Debug)]
pub(super) enum Watched {
    Session(Group),
    Call(GroupId),
}

/// A way out of a session.
type Exit = fn(&mut Client, Instant, SessionKey) -> Result<(), Error>;

impl Radio {
    pub(super) async fn start(
        &mut self,
        what: &str,
        kind: SessionKind,
        (to, options): (Addressees, Options),
    ) -> Result<()> {
        let key = self.act(move |client, now| client.start(now, &kind, &to, &options));
        self.join(what, key.await??).await
    }

    pub(super) async fn answer(&mut self, number: Option<u64>) -> Result<()> {
        let key = self.sessions.choose(number, &[Ringing])?.key;
        self.act(move |client, now| client.accept(now, key)).await??;
        self.join("the answer", key).await
    }

    pub(super) async fn rejoin(&mut self, number: Option<u64>) -> Result<()> {
        let group = self.sessions.choose(number, &[Over])?.group.clone();
        let key = self.act(move |client, now| client.rejoin(now, &group, &Options::default()));
        self.join("the request to rejoin", key.await?).await
    }

    pub(super) async fn part(
        &mut self,
        number: Option<u64>,
        from: &[State],
        exit: Exit,
    ) -> Result<()> {
        let key = self.sessions.choose(number, from)?.key;
        let parted = self.act(move |client, now| exit(client, now, key)).await?;
        match parted {
            // The server was quicker, which comes to the same.
            Ok(()) | Err(Error::Ended) => self.close(key, Kind::Left, None),
            Err(error) => Err(error.into()),
        }
    }

    /// Leaves every session, those too whose events are still unread.
    pub(super) async fn leave_all(&mut self) -> Result<()> {
        self.act(|client, _| client.set_answering(muster_client::Answering::Decline)).await?;
        let mut result = Ok(());
        while let Ok(event) =
            tokio::time::timeout(Default::default(), self.agent.next_event()).await
        {
            result = result.and(self.handle_event(&event?).await);
        }
        let open = self.sessions.iter().filter(|session| session.state != Over);
        for (number, state) in Vec::from_iter(open.map(|session| (session.number, session.state))) {
            let exit: Exit = if state == Ringing { Client::decline } else { Client::leave };
            result = result.and(self.part(Some(number), &[state], exit).await);
        }
        result
    }

    pub(super) async fn modify(
        &mut self,
        number: Option<u64>,
        change: impl FnOnce(&mut Client, Instant, SessionKey) -> Result<(), Error> + Send + 'static,
    ) -> Result<()> {
        let session = self.sessions.choose(number, &[Joined])?;
        let (key, report, what) = (session.key, session.report(Kind::Modified), "the change");
        self.act(move |client, now| change(client, now, key)).await??;
        let outcome = self.expect(what, |event| match event {
            Event::Modified { session, outcome } if *session == key => {
                Some(Failure::unless_success(what, outcome.clone()))
            }
            other => ended(key, other).map(Err),
        });
        let warnings = Vec::from_iter(outcome.await??.warnings.iter().map(ToString::to_string));
        self.tell(report.with("warnings", Some(warnings).filter(|all| !all.is_empty())))
    }

    pub(super) fn list_sessions(&mut self) -> Result<()> {
        let reports = Vec::from_iter(self.sessions.iter().map(|session| {
            let report = session.report(Kind::Session).with("state", session.state.name());
            report.with("kind", kind_name(session.group.kind)).with_id("group", &session.group.id)
        }));
        reports.into_iter().try_for_each(|report| self.tell(report))
    }

    pub(super) async fn watch(
        &mut self,
        number: Option<u64>,
        group: Option<GroupId>,
    ) -> Result<()> {
        let watched = match group {
            Some(group) => Watched::Call(group),
            None => {
                let states =
                    if number.is_some() { &[Joined, Ringing, Over][..] } else { &[Joined] };
                Watched::Session(self.sessions.choose(number, states)?.group.clone())
            }
        };
        let (key, what) = (self.subscribe(watched).await?, "the watch");
        let outcome = self.expect(what, |event| match event {
            Event::Watching { watch, outcome } if *watch == key => Some(outcome.clone()),
            _ => None,
        });
        Failure::unless_success(what, outcome.await?).map(drop)
    }

    pub(super) async fn unwatch(&mut self) -> Result<()> {
        let keys = std::mem::take(&mut self.watches).into_keys();
        self.act(move |client, now| keys.for_each(|key| client.stop_watch(now, key))).await
    }

    /// A watch that has merely run out is made anew.
    pub(super) async fn handle_watch_end(
        &mut self,
        key: WatchKey,
        reason: Option<&str>,
    ) -> Result<()> {
        let group = match self.watches.remove(&key) {
            None => return Ok(()),
            Some(watched) if reason == Some("timeout") => {
                return self.subscribe(watched).await.map(drop);
            }
            Some(Watched::Session(group)) => group.id,
            Some(Watched::Call(group)) => Some(group),
        };
        self.tell(Report::new(Kind::WatchEnded).with_id("group", &group).with("reason", reason))
    }

    async fn subscribe(&mut self, watched: Watched) -> Result<WatchKey> {
        let target = watched.clone();
        let key = self.act(move |client, now| match &target {
            Watched::Session(group) => client.watch(now, group, FOREVER),
            Watched::Call(group) => client.watch_group(now, Service::Mcptt, group, FOREVER),
        });
        let key = key.await?;
        self.watches.insert(key, watched);
        Ok(key)
    }

    /// Waits until the user is in the session, and gives it up if the wait is cut short.
    pub(super) async fn join(&mut self, what: &str, key: SessionKey) -> Result<()> {
        let answer = self.expect(what, |event| match event {
            Event::Joined { session, .. } if *session == key => Some(Ok(())),
            Event::Failed { session, outcome } if *session == key => {
                Some(Err(Failure::Refused { what: what.into(), outcome: outcome.clone() }))
            }
            other => ended(key, other).map(Err),
        });
        let answer = answer.await;
        if answer.is_err() {
            self.give_up(key).await?;
        }
        answer?
    }

    /// Leaves a session, unless it has ended by itself.
    pub(super) async fn give_up(&mut self, key: SessionKey) -> Result<()> {
        match self.act(move |client, now| client.leave(now, key)).await? {
            Ok(()) => self.close(key, Kind::Left, None),
            Err(_) => Ok(()),
        }
    }
}

/// The end of a session, as the failure of a command that needs it.
pub(super) fn ended(key: SessionKey, event: &Event) -> Option<Failure> {
    match event {
        Event::Ended { session, reason } if *session == key => {
            let reason = reason.as_deref().unwrap_or("no reason was given");
            Some(Failure::Denied(format!("the session ended: {reason}")))
        }
        _ => None,
    }
}
