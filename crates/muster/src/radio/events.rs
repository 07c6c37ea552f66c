//! What the user agent's events change here, and how the user is told of them.

use std::{fmt::Display, time::Duration};

use muster_bodies::{Disposition, Info};
use muster_client::{Answering, Event, SessionKey};

use super::{
    Radio, Result,
    report::{Kind, Report},
    sessions::{State, kind_name},
};

impl Radio {
    pub(super) async fn handle_event(&mut self, event: &Event) -> Result<()> {
        let report = match event {
            Event::Done { request, outcome }
                if self.unattended.contains(request) && !outcome.is_success() =>
            {
                warning(format_args!("a location report got {outcome}"))
            }
            Event::RefreshFailed(outcome) => {
                warning(format_args!("refreshing the registration got {outcome}"))
            }
            Event::Unreadable(error) => {
                warning(format_args!("the server is not understood: {error}"))
            }
            Event::Message(message) => {
                let unreadable = message.payload.as_ref().filter(|_| message.text.is_none());
                let session = message.session.and_then(|key| self.sessions.by_key(key));
                let report =
                    Report::new(Kind::Message).with("session", session.map(|it| it.number));
                let shown = message.clone();
                self.act(move |client, now| client.mark_read(now, &shown)).await?;
                let info =
                    Info { calling_user_id: message.sender.clone(), ..*message.info.clone() };
                origin(report, &info)
                    .with("text", message.text.as_deref())
                    .with("bytes", unreadable.map(|payload| payload.len()))
            }
            Event::Disposition { user, group, notification, .. } => Report::new(Kind::Disposition)
                .with_id("user", user)
                .with_id("group", group)
                .with("state", disposition_name(notification.disposition)),
            Event::Transferred { session, bytes, total } => {
                return self.handle_progress(*session, *bytes, *total);
            }
            Event::FileReceived { session, result } => {
                return self.handle_file_end(*session, result);
            }
            Event::Alert { service, active, group, info, .. } => {
                self.note_alert(*service, group, *active);
                origin(Report::new(Kind::Alert).with("active", *active), info)
            }
            Event::AlertReceipt { group, .. } => {
                Report::new(Kind::AlertReceipt).with_id("group", group)
            }
            Event::Location { report, .. } => {
                position(Report::new(Kind::Location).with_id("user", &report.user), report)
            }
            Event::LocationConfigured { configuration, .. } => {
                let shortest = configuration.minimum_interval.max(Duration::from_secs(1));
                self.report_period = configuration.period.map(|period| period.max(shortest));
                return Ok(());
            }
            Event::Invited { session, invitation } => {
                let is_declined = self.answering == Answering::Decline;
                let state = if is_declined { State::Over } else { State::Ringing };
                let session = self.sessions.enter(*session, state, &invitation.group);
                let report =
                    session.report(Kind::Invited).with("kind", kind_name(invitation.group.kind));
                let file = invitation.group.file().unwrap_or_default();
                origin(report, &invitation.info).with("file", file.name).with("bytes", file.size)
            }
            Event::Joined { session: key, group, outcome } => {
                let session = self.sessions.enter(*key, State::Joined, group);
                let warnings = Vec::from_iter(outcome.warnings.iter().map(ToString::to_string));
                let joined = session
                    .report(Kind::Joined)
                    .with("kind", kind_name(group.kind))
                    .with_id("group", &group.id);
                self.tell(joined.with("warnings", Some(warnings).filter(|all| !all.is_empty())))?;
                return self.receive_file(*key, group).await;
            }
            Event::Ended { session, reason } => {
                return self.close(*session, Kind::Ended, reason.as_deref());
            }
            Event::Floor { session, message } => return self.handle_floor(*session, message),
            Event::Speech { session, ssrc, sequence, payload } => {
                return self.handle_speech(*session, (*ssrc, *sequence), payload);
            }
            Event::Roster { members, notified, watch } if self.watches.contains_key(watch) => {
                Report::new(Kind::Roster)
                    .with("group", notified.entity.as_str())
                    .with("count", members.len())
                    .with("members", Vec::from_iter(members.iter().map(|user| user.id.as_str())))
            }
            Event::Watching { watch, outcome } if !outcome.is_success() => {
                return self.handle_watch_end(*watch, Some(&outcome.to_string())).await;
            }
            Event::WatchEnded { watch, reason } => {
                return self.handle_watch_end(*watch, reason.as_deref()).await;
            }
            // The rest is the business of the command that waits for it, or of nobody.
            _ => return Ok(()),
        };
        self.tell(report)
    }

    /// Notes that a session is over, and completes its recording.
    pub(super) fn close(
        &mut self,
        key: SessionKey,
        kind: Kind,
        reason: Option<&str>,
    ) -> Result<()> {
        let Some(session) = self.sessions.by_key(key) else { return Ok(()) };
        session.state = State::Over;
        let report = session.report(kind).with("reason", reason);
        self.stop_recording(key).and(self.tell(report))
    }
}

pub(super) fn position(report: Report, location: &muster_bodies::LocationReport) -> Report {
    // The wire is no finer than the fifth decimal.
    let round = |degrees: f64| (degrees * 1e5).round() / 1e5;
    report
        .with("latitude", location.point.map(|point| round(point.latitude)))
        .with("longitude", location.point.map(|point| round(point.longitude)))
        .with("cell", location.cell.as_deref())
}

pub(super) fn warning(text: impl Display) -> Report {
    Report::new(Kind::Warning).with("text", text.to_string())
}

fn disposition_name(disposition: Disposition) -> &'static str {
    match disposition {
        Disposition::Undelivered => "undelivered",
        Disposition::Delivered => "delivered",
        Disposition::Read | Disposition::DeliveredAndRead => "read",
        Disposition::PreventedBySystem => "prevented",
        Disposition::FileAccepted => "accepted",
        Disposition::FileRejected => "rejected",
        Disposition::FileDownloaded => "downloaded",
        Disposition::FileDeferred => "deferred",
    }
}

/// Adds who sent something, to which group, and how urgent it is.
fn origin(report: Report, info: &Info) -> Report {
    report
        .with_id("from", &info.calling_user_id)
        .with_id("alias", &info.functional_alias)
        .with_id("group", &info.calling_group_id)
        .with("emergency", info.emergency.filter(|is| *is))
        .with("imminent_peril", info.imminent_peril.filter(|is| *is))
        .with("broadcast", info.broadcast.then_some(true))
}
