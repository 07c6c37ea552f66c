//! Short data in sessions, and files.

use std::path::{Path, PathBuf};

use muster_bodies::Uuid;
use muster_client::{Addressees, AgentError, Error, Event, Group, MediaKind, Options, SessionKey};

use super::{
    Failure, Radio, Result,
    events::warning,
    file_name::free_path,
    report::{Kind, Report},
};

/// A file on its way out or in.
#[derive(Debug)]
pub(super) struct Transfer {
    path: PathBuf,
    bytes: u64,
    total: u64,
}

impl Radio {
    pub(super) async fn say(
        &mut self,
        number: Option<u64>,
        options: Options,
        text: String,
    ) -> Result<()> {
        let session = self.sessions.joined(number, MediaKind::Sds)?;
        let (key, report) =
            (session.key, session.report(Kind::Sent).with_id("group", &session.group.id));
        let id = self
            .act(move |client, now| client.send_in_session(now, key, &options, &text))
            .await??;
        self.delivery("the message", key, Some(id)).await?;
        self.tell(report)
    }

    pub(super) async fn send_large(
        &mut self,
        (to, options): (Addressees, Options),
        text: String,
    ) -> Result<()> {
        let key = self.act(move |client, now| client.send_large_message(now, &to, &options, &text));
        let report = self.one_way("the message", key.await??).await?;
        self.tell(report)
    }

    pub(super) async fn send_file(
        &mut self,
        (to, options): (Addressees, Options),
        path: PathBuf,
        media_type: Option<&str>,
    ) -> Result<()> {
        let key = self.agent.handle().send_file(to, options, &path, media_type).await?;
        let file = path.to_string_lossy().into_owned();
        self.transfers.insert(key, Transfer { path, bytes: 0, total: 0 });
        let sent = self.one_way("the file", key).await;
        let bytes = self.end_transfer(key)?.map(|transfer| transfer.bytes);
        self.tell(sent?.with("file", file).with("bytes", bytes))
    }

    /// Finds a place for the file of a session that the user has just joined, or else leaves it.
    pub(super) async fn receive_file(&mut self, key: SessionKey, group: &Group) -> Result<()> {
        let is_incoming = group.kind == MediaKind::File && !self.transfers.contains_key(&key);
        let Some(file) = is_incoming.then(|| group.file().unwrap_or_default()) else {
            return Ok(());
        };
        let is_claimed = |path: &Path| self.transfers.values().any(|other| other.path == path);
        let name = file.name.as_deref().unwrap_or_default();
        let cause =
            match self.downloads.as_deref().map(|folder| free_path(folder, name, is_claimed)) {
                None => "there is no --downloads folder".into(),
                Some(None) => "too many files have its name".into(),
                Some(Some(path)) => match self.agent.handle().receive_file(key, &path).await {
                    Ok(()) => {
                        let total = file.size.unwrap_or_default();
                        self.transfers.insert(key, Transfer { path, bytes: 0, total });
                        return Ok(());
                    }
                    // Its own event tells of that.
                    Err(AgentError::Client(Error::Ended)) => return Ok(()),
                    Err(error) => error.to_string(),
                },
            };
        self.give_up(key).await?;
        self.tell(warning(format_args!("a file is turned down: {cause}")))
    }

    pub(super) fn handle_progress(
        &mut self,
        key: SessionKey,
        bytes: u64,
        total: Option<u64>,
    ) -> Result<()> {
        if let Some(transfer) = self.transfers.get_mut(&key) {
            (transfer.bytes, transfer.total) = (bytes, total.unwrap_or(bytes));
        }
        self.show_progress()
    }

    pub(super) fn handle_file_end(
        &mut self,
        key: SessionKey,
        result: &Result<u64, muster_client::Failure>,
    ) -> Result<()> {
        let Some(Transfer { path, .. }) = self.end_transfer(key)? else { return Ok(()) };
        let kind = if result.is_ok() { Kind::Received } else { Kind::NotReceived };
        let number = self.sessions.by_key(key).map(|session| session.number);
        let report = Report::new(kind).with("session", number).with("file", path.to_string_lossy());
        self.tell(match result {
            Ok(bytes) => report.with("bytes", *bytes),
            Err(failure) => report.with("reason", failure.to_string()),
        })
    }

    /// Sees a session through that carries one thing, and returns the report of that.
    async fn one_way(&mut self, what: &str, key: SessionKey) -> Result<Report> {
        self.join(what, key).await?;
        if let Err(failure) = self.delivery(what, key, None).await {
            return self.give_up(key).await.and(Err(failure));
        }
        let report = self
            .sessions
            .by_key(key)
            .map(|session| session.report(Kind::Sent).with_id("group", &session.group.id));
        Ok(report.unwrap_or(Report::new(Kind::Sent)))
    }

    /// Waits until the server has it all. MSRP has time limits of its own, so this needs none.
    async fn delivery(&mut self, what: &str, key: SessionKey, id: Option<Uuid>) -> Result<()> {
        let result = self.until(None, |event| match event {
            Event::Sent { session, message, result }
                if *session == key && id.is_none_or(|id| id == *message) =>
            {
                Some(result.clone())
            }
            _ => None,
        });
        let result = result.await?.transpose();
        result.map(drop).map_err(|cause| Failure::Denied(format!("{what} was not sent: {cause}")))
    }

    fn end_transfer(&mut self, key: SessionKey) -> Result<Option<Transfer>> {
        let transfer = self.transfers.remove(&key);
        self.show_progress().map(|()| transfer)
    }

    fn show_progress(&mut self) -> Result<()> {
        let all = self.transfers.values().map(|transfer| (transfer.bytes, transfer.total));
        let sum = all.reduce(|a, b| (a.0.saturating_add(b.0), a.1.saturating_add(b.1)));
        self.console.show_progress(sum)
    }
}
