//! The floor, and playing and recording speech.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use muster_client::{Event, MediaKind, SessionKey};
use muster_media::{DenyCause, FloorKind, FloorMessage, RevokeCause};

use super::{
    Failure, Radio, Result, after,
    audio::{Format, Recording},
    groups::ended,
    report::Kind,
};

const PACKET_TIME: Duration = Duration::from_millis(20);
/// Floor control is on UDP: a request or release without an answer is sent this often, this far apart.
const ATTEMPTS: usize = 3;
const REPEAT: Duration = Duration::from_secs(1);

const DENIALS: [(u16, &str); 5] = [
    (DenyCause::AnotherHasFloor as u16, "someone else has the floor"),
    (DenyCause::OnlyOneParticipant as u16, "nobody else is in the call"),
    (DenyCause::RetryAfter as u16, "it is too soon to ask again"),
    (DenyCause::ReceiveOnly as u16, "you may only listen"),
    (DenyCause::QueueFull as u16, "the queue is full"),
];
const REVOCATIONS: [(u16, &str); 4] = [
    (RevokeCause::OnlyOneClient as u16, "nobody else is in the call"),
    (RevokeCause::BurstTooLong as u16, "you have talked too long"),
    (RevokeCause::NoPermission as u16, "you may not talk"),
    (RevokeCause::Preempted as u16, "someone with a higher priority wants it"),
];

impl Radio {
    pub(super) async fn play(
        &mut self,
        number: Option<u64>,
        file: &Path,
        priority: Option<u8>,
    ) -> Result<()> {
        let session = self.sessions.joined(number, MediaKind::Voice)?;
        let (key, report) = (session.key, session.report(Kind::Played));
        let format = Format::of(&session.group.sdp).map_err(Failure::of_file(file))?;
        let payloads = format.load(file).map_err(Failure::of_file(file))?;
        let report = report.with("file", file.to_string_lossy()).with("packets", payloads.len());

        let spoken = match self.take_floor(key, priority).await {
            Ok(()) => self.speak(key, payloads).await,
            refused => refused,
        };
        if spoken.is_err() {
            // It withdraws a queued request too, and fails only if the session has ended.
            let _ = self.act(move |client, _| client.release_floor(key)).await?;
        }
        spoken?;
        self.release_floor(key).await?;
        self.tell(report)
    }

    /// Starts a recording or, without a file, stops one.
    pub(super) fn record(&mut self, number: Option<u64>, file: Option<&Path>) -> Result<()> {
        let session = self.sessions.joined(number, MediaKind::Voice)?;
        let key = session.key;
        match (file, &session.recording) {
            (None, Some(_)) => self.stop_recording(key),
            (None, None) => Err(Failure::Local("the session is not being recorded".into())),
            (Some(_), Some(_)) => Err(Failure::Local("the session is being recorded".into())),
            (Some(file), None) => {
                let recording = Format::of(&session.group.sdp)
                    .and_then(|format| Recording::create(file, format));
                session.recording = Some(recording.map_err(Failure::of_file(file))?);
                let report = session.report(Kind::Recording).with("file", file.to_string_lossy());
                self.tell(report)
            }
        }
    }

    pub(super) fn stop_recording(&mut self, key: SessionKey) -> Result<()> {
        let Some(session) = self.sessions.by_key(key) else { return Ok(()) };
        let Some(recording) = session.recording.take() else { return Ok(()) };
        let file = recording.path().to_owned();
        let packets = recording.finish().map_err(Failure::of_file(&file))?;
        let report = session.report(Kind::Recorded).with("file", file.to_string_lossy());
        self.tell(report.with("packets", packets))
    }

    pub(super) fn handle_speech(
        &mut self,
        key: SessionKey,
        source: (u32, u16),
        payload: &[u8],
    ) -> Result<()> {
        let recording = self.sessions.by_key(key).and_then(|session| session.recording.as_mut());
        let Some(recording) = recording else { return Ok(()) };
        let written = recording.write(source, payload).map_err(Failure::of_file(recording.path()));
        written.or_else(|failure| self.stop_recording(key).and(Err(failure)))
    }

    pub(super) fn handle_floor(&mut self, key: SessionKey, message: &FloorMessage) -> Result<()> {
        let Some(session) = self.sessions.by_key(key) else { return Ok(()) };
        let state = |state| session.report(Kind::Floor).with("state", state);
        let report = match message.kind {
            FloorKind::Idle => state("idle"),
            FloorKind::Granted => state("granted"),
            FloorKind::Taken => state("taken")
                .with_id("by", &message.granted_party)
                .with_id("alias", &message.alias),
            FloorKind::QueuePositionInfo => {
                state("queued").with("position", message.queue.map(|queue| queue.position))
            }
            FloorKind::Deny => state("denied").with("reason", cause(message, &DENIALS)),
            FloorKind::Revoke => state("revoked").with("reason", cause(message, &REVOCATIONS)),
            _ => return Ok(()),
        };
        let is_repeated = session.floor.replace(report.clone()).is_some_and(|last| last == report);
        if is_repeated && message.kind != FloorKind::Deny { Ok(()) } else { self.tell(report) }
    }

    async fn take_floor(&mut self, key: SessionKey, priority: Option<u8>) -> Result<()> {
        let what = "the floor request";
        let verdict = |event: &Event| match floor(key, event) {
            Some(FloorMessage { kind: FloorKind::Granted, .. }) => Some(Ok(())),
            Some(denial @ FloorMessage { kind: FloorKind::Deny, .. }) => Some(Err(
                Failure::Denied(format!("the floor is denied: {}", cause(denial, &DENIALS))),
            )),
            _ => ended(key, event).map(Err),
        };
        for _ in 0..ATTEMPTS {
            self.act(move |client, _| client.request_floor(key, priority)).await??;
            let answer = self.until(after(REPEAT), |event| match floor(key, event) {
                Some(FloorMessage { kind: FloorKind::QueuePositionInfo, .. }) => Some(None),
                _ => verdict(event).map(Some),
            });
            match answer.await? {
                Some(Some(verdict)) => return verdict,
                Some(None) => return self.expect("the queued floor request", verdict).await?,
                None => {}
            }
        }
        Err(Failure::no_answer(what, REPEAT * ATTEMPTS as u32))
    }

    async fn speak(&mut self, key: SessionKey, payloads: Vec<Vec<u8>>) -> Result<()> {
        let mut due = Instant::now();
        for payload in payloads {
            // If the session has ended, its event is about to say why.
            match self.act(move |client, _| client.talk(key, &payload)).await? {
                Ok(()) | Err(muster_client::Error::Ended) => due += PACKET_TIME,
                Err(error) => return Err(error.into()),
            }
            let stop = self.until(Some(due), |event| match floor(key, event) {
                Some(revoke @ FloorMessage { kind: FloorKind::Revoke, .. }) => {
                    Some(Failure::Denied(format!(
                        "the floor is revoked: {}",
                        cause(revoke, &REVOCATIONS)
                    )))
                }
                _ => ended(key, event),
            });
            stop.await?.map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    /// The speech is out, so a release that is never answered is no failure.
    async fn release_floor(&mut self, key: SessionKey) -> Result<()> {
        let is_answer = |event: &Event| {
            let is_freed =
                floor(key, event).is_some_and(|message| message.kind != FloorKind::Granted);
            (is_freed || ended(key, event).is_some()).then_some(())
        };
        for _ in 0..ATTEMPTS {
            let sent = self.act(move |client, _| client.release_floor(key)).await?;
            if sent.is_err() || self.until(after(REPEAT), is_answer).await?.is_some() {
                break;
            }
        }
        Ok(())
    }
}

fn floor(key: SessionKey, event: &Event) -> Option<&FloorMessage> {
    match event {
        Event::Floor { session, message } if *session == key => Some(message),
        _ => None,
    }
}

fn cause(message: &FloorMessage, texts: &[(u16, &str)]) -> String {
    let cause = message.cause.unwrap_or_default();
    let known = texts.iter().find(|(code, _)| *code == cause);
    known.map_or_else(|| format!("cause {cause}"), |(_, text)| (*text).into())
}
