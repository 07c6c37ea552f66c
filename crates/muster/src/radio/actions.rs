//! Carries out a command; here too those that need no session.

use std::time::{Duration, Instant};

use muster_bodies::{Alias, AliasStatus, GroupId, LocationReport, McId, Point, Service};
use muster_client::{Addressees, Client, Event, Options, RequestKey, SessionKind};

use super::{
    Failure, Radio, Result, after,
    command::{Command, Line},
    events::position,
    outcome_of,
    report::{Condition, Kind, Report},
    sessions::State::{Joined, Ringing},
};

impl Radio {
    pub(super) async fn execute(&mut self, Line { session, command }: Line) -> Result<()> {
        match command {
            Command::Locate { latitude, longitude, cell } => {
                let point = Some(Point { latitude, longitude });
                self.locate(LocationReport { point, cell, ..LocationReport::default() }).await
            }
            Command::Where { user } => self.find(user).await,
            Command::Send { to, text, large, confirm, manner } => {
                let (request, text) = (manner.apply(to, confirm.into())?, text.join(" "));
                match large {
                    true => self.send_large(request, text).await,
                    false => self.send(request, text).await,
                }
            }
            Command::SendFile { to, file, media_type, mandatory, confirm, manner } => {
                let options = Options { mandatory_download: mandatory, ..confirm.into() };
                self.send_file(manner.apply(to, options)?, file, media_type.as_deref()).await
            }
            Command::Open { to, manner } => {
                self.start("the session", SessionKind::Sds, manner.apply(to, Options::default())?)
                    .await
            }
            Command::Say { text, confirm } => {
                self.say(session, confirm.into(), text.join(" ")).await
            }
            Command::Call { to, alert: _, codec, broadcast, manner } => {
                let alerted =
                    || self.latest_alert().map(|(_, group)| Addressees::AlertGroup(group));
                let options =
                    Options { codec: Some(codec.into()), broadcast, ..Options::default() };
                let request = manner.apply(to.map_or_else(alerted, Ok)?, options)?;
                self.start("the call", SessionKind::Call, request).await
            }
            Command::Answer => self.answer(session).await,
            Command::Decline => self.part(session, &[Ringing], Client::decline).await,
            Command::Leave => self.part(session, &[Joined], Client::leave).await,
            Command::Release => self.part(session, &[Joined], Client::release).await,
            Command::Rejoin => self.rejoin(session).await,
            Command::Add { users } => {
                self.modify(session, move |client, now, key| client.add_users(now, key, &users))
                    .await
            }
            Command::Remove { users } => {
                self.modify(session, move |client, now, key| client.remove_users(now, key, &users))
                    .await
            }
            Command::Criteria { criteria: new } => {
                self.modify(session, move |client, now, key| client.change_criteria(now, key, &new))
                    .await
            }
            Command::Watch { group } => self.watch(session, group).await,
            Command::Unwatch => self.unwatch().await,
            Command::Sessions => self.list_sessions(),
            Command::Play { file, priority } => self.play(session, &file, priority).await,
            Command::Record { file, stop: _ } => self.record(session, file.as_deref()),
            Command::Aliases { aliases, take_over } => self.set_aliases(aliases, take_over).await,
            Command::Alert { criteria } => self.raise_alert(criteria).await,
            Command::CancelAlert { group } => self.cancel_alert(group).await,
            Command::Wait { event, conditions, timeout } => {
                self.wait(event, &conditions, timeout.unwrap_or(self.patience)).await
            }
            Command::Sleep { time } => self.until(after(time), |_| None::<()>).await.map(drop),
            Command::Explain(help) => self.console.explain(&help),
            Command::Quit => Ok(()),
        }
    }

    /// When the server's Configuration next wants a report.
    pub(super) fn report_due(&self) -> Option<Instant> {
        self.location.as_ref()?.1.checked_add(self.report_period?)
    }

    /// Tells both services where the user is.
    pub(super) async fn report_location(&mut self) -> Result<Vec<RequestKey>> {
        let Some((location, told)) = &mut self.location else { return Ok(Vec::new()) };
        *told = Instant::now();
        let location = location.clone();
        self.act(move |client, now| {
            Service::ALL
                .map(|service| client.report_location(now, service, location.clone()))
                .into()
        })
        .await
    }

    pub(super) fn note_alert(&mut self, service: Service, group: &Option<GroupId>, active: bool) {
        match group {
            Some(group) if active => self.alert = Some((service, group.clone())),
            _ => drop(self.alert.take_if(|(_, latest)| Some(&*latest) == group.as_ref())),
        }
    }

    async fn locate(&mut self, location: LocationReport) -> Result<()> {
        let report = position(Report::new(Kind::Located), &location);
        self.location = Some((location, Instant::now()));
        let (what, mut open) = ("the location report", self.report_location().await?);
        while !open.is_empty() {
            let outcome = self.expect(what, |event| {
                let outcome = open.iter().find_map(|&key| outcome_of(key, event))?;
                open.retain(|&key| outcome_of(key, event).is_none());
                Some(outcome)
            });
            Failure::unless_success(what, outcome.await?)?;
        }
        self.tell(report)
    }

    async fn find(&mut self, user: McId) -> Result<()> {
        let key = self.act(move |client, now| client.request_location(now, Service::Mcptt, &user));
        let is_answer = |event: &Event| matches!(event, Event::Location { .. }).then_some(());
        self.sequel("the location request", key.await?, is_answer).await
    }

    async fn send(&mut self, (to, options): (Addressees, Options), text: String) -> Result<()> {
        let key = self.act(move |client, now| client.send_message(now, &to, &options, &text));
        let outcome = self.response("the message", key.await??).await?;
        self.tell(Report::new(Kind::Sent).with_id("group", &outcome.info.calling_group_id))
    }

    /// A publication is accepted whatever becomes of its aliases, so their status is fetched.
    async fn set_aliases(&mut self, aliases: Vec<Alias>, take_over: bool) -> Result<()> {
        for service in Service::ALL {
            let wanted = aliases.clone();
            let key =
                self.act(move |client, now| client.set_aliases(now, service, &wanted, take_over));
            self.response("the publication of aliases", key.await?).await?;
            let key = self.act(move |client, now| client.watch_aliases(now, service, 0)).await?;
            let what = "the question for the aliases' status";
            let status = self.expect(what, |event| match event {
                Event::Aliases { watch, status } if *watch == key => {
                    Some(Ok(status.aliases.clone()))
                }
                Event::Watching { watch, outcome } if *watch == key => {
                    Failure::unless_success(what, outcome.clone()).err().map(Err)
                }
                _ => None,
            });
            let status = status.await??;
            let is_held = |alias: &&Alias| {
                let granted = [AliasStatus::Activated, AliasStatus::Activating];
                granted.iter().any(|&state| status.contains(&((*alias).clone(), Some(state))))
            };
            if let Some(alias) = aliases.iter().find(|alias| !is_held(alias)) {
                return Err(Failure::Denied(format!("{alias} was not activated")));
            }
        }
        let held = Vec::from_iter(aliases.iter().map(Alias::as_str));
        self.tell(Report::new(Kind::Aliases).with("held", held))
    }

    async fn raise_alert(&mut self, criteria: String) -> Result<()> {
        let (service, options) = (Service::Mcptt, Options::default());
        let key = self.act(move |client, now| client.alert(now, service, &criteria, &options));
        let group = self.sequel("the alert", key.await?, receipt).await?;
        self.note_alert(service, &group, true);
        Ok(())
    }

    async fn cancel_alert(&mut self, group: Option<GroupId>) -> Result<()> {
        let named = group.map(|group| Ok((Service::Mcptt, group)));
        let (service, group) = named.unwrap_or_else(|| self.latest_alert())?;
        let cancelled = Some(group.clone());
        let key = self.act(move |client, now| client.cancel_alert(now, service, &group));
        self.sequel("the cancellation", key.await?, receipt).await?;
        self.note_alert(service, &cancelled, false);
        Ok(())
    }

    fn latest_alert(&self) -> Result<(Service, GroupId)> {
        self.alert.clone().ok_or_else(|| Failure::Local("no alert is known".into()))
    }

    async fn wait(&mut self, kind: Kind, conditions: &[Condition], time: Duration) -> Result<()> {
        let deadline = after(time);
        while !self.backlog.take(kind, conditions) {
            self.until(deadline, |_| Some(())).await?.ok_or_else(|| {
                let time = humantime::format_duration(time);
                Failure::TimedOut(format!("no such {kind} event came in {time}"))
            })?;
        }
        Ok(())
    }

    /// Waits for the event that follows a request unless it is refused.
    async fn sequel<T>(
        &mut self,
        what: &str,
        key: RequestKey,
        pick: impl Fn(&Event) -> Option<T>,
    ) -> Result<T> {
        self.expect(what, |event| match outcome_of(key, event) {
            Some(outcome) => Failure::unless_success(what, outcome).err().map(Err),
            None => pick(event).map(Ok),
        })
        .await?
    }
}

fn receipt(event: &Event) -> Option<Option<GroupId>> {
    let Event::AlertReceipt { group, .. } = event else { return None };
    Some(group.clone())
}
