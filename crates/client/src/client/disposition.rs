//! Telling a sender what became of a message or a file.

use std::time::{Duration, Instant};

use bytes::Bytes;
use muster_bodies::{
    Disposition, DispositionRequest, GroupId, Icsi, Info, McId, Notification, ResourceList,
    Service, Signalling, SignallingKind,
    media_type::{MCDATA_SIGNALLING, RESOURCE_LISTS},
};
use muster_media::msrp::Content;
use muster_sip::Method;

use super::{Client, content, data::Sending};
use crate::{Error, Message, RequestKey, SessionKey};

/// TDU1: a message that is shown this soon gets one notification in place of two.
const TDU1: Duration = Duration::from_millis(120);
/// The most messages that wait for TDU1. Further ones are reported as delivered at once.
const MAX_UNSHOWN: usize = 1024;

/// A message or file that can be reported on.
#[derive(Debug)]
pub(super) struct Origin {
    pub(super) signalling: Signalling,
    pub(super) sender: McId,
    pub(super) group: Option<GroupId>,
    pub(super) session: Option<SessionKey>,
}

/// A notification, and whom it is for.
#[derive(Debug)]
pub(super) struct Report {
    octets: Bytes,
    icsi: Icsi,
    to: McId,
    group: Option<GroupId>,
}

impl Client {
    /// Says that the user has seen a message. Its sender is told, if it asked to be.
    pub fn mark_read(&mut self, now: Instant, message: &Message) {
        let Ok(origin) = Origin::of(message) else { return };
        let is_same = |(_, other): &(_, Origin)| other.signalling == origin.signalling;
        let unshown = self.unshown.iter().position(is_same).and_then(|at| self.unshown.remove(at));
        match (origin.request(), unshown) {
            (_, Some(_)) => self.report_unasked(now, &origin, Disposition::DeliveredAndRead),
            (Some(DispositionRequest::Delivery) | None, _) => {}
            _ => self.report_unasked(now, &origin, Disposition::Read),
        }
    }

    /// Sends exactly this notification about a message, whatever its sender asked for.
    ///
    /// It travels in the message's session if that is still up. Otherwise it is a request, whose
    /// key is returned.
    pub fn notify(
        &mut self,
        now: Instant,
        message: &Message,
        disposition: Disposition,
    ) -> Result<Option<RequestKey>, Error> {
        let key = self.report(now, &Origin::of(message)?, disposition)?;
        self.requests.extend(key.map(|key| (key, Service::Mcdata)));
        Ok(key)
    }

    /// Reports the delivery of a message that asks for that.
    pub(super) fn note_delivery(&mut self, now: Instant, message: &Message) {
        let Ok(origin) = Origin::of(message) else { return };
        match origin.request() {
            Some(DispositionRequest::Read) | None => {}
            Some(DispositionRequest::DeliveryAndRead) if self.unshown.len() < MAX_UNSHOWN => {
                self.unshown.push_back((now + TDU1, origin));
            }
            Some(_) => self.report_unasked(now, &origin, Disposition::Delivered),
        }
    }

    pub(super) fn report_unshown(&mut self, now: Instant) {
        while let Some((_, origin)) = self.unshown.pop_front_if(|(due, _)| *due <= now) {
            self.report_unasked(now, &origin, Disposition::Delivered);
        }
    }

    /// Sends a notification of the client's own accord, whose outcome the user is not told.
    pub(super) fn report_unasked(
        &mut self,
        now: Instant,
        origin: &Origin,
        disposition: Disposition,
    ) {
        if self.settings.sends_dispositions
            && let Err(cause) = self.report(now, origin, disposition)
        {
            tracing::warn!(%cause, "cannot send a disposition notification");
        }
    }

    pub(super) fn report_by_message(&mut self, now: Instant, report: &Report) -> RequestKey {
        let service = Service::Mcdata;
        let list: ResourceList = [report.to.clone()].into_iter().collect();
        let info = Info { calling_group_id: report.group.clone(), ..Info::default() };
        let parts = [
            self.info_part(service, info),
            (RESOURCE_LISTS, list.write(service)),
            (MCDATA_SIGNALLING, report.octets.clone()),
        ];
        self.send(self.function(service), content(report.icsi, parts), |agent, outgoing| {
            agent.request(now, Method::MESSAGE, &outgoing)
        })
    }

    fn report(
        &mut self,
        now: Instant,
        origin: &Origin,
        disposition: Disposition,
    ) -> Result<Option<RequestKey>, Error> {
        let (time, user) = (self.seconds(now), self.settings.user.clone());
        let report = Report {
            octets: Notification::about(&origin.signalling, disposition, time, user).write()?,
            icsi: if disposition.is_fd() { Icsi::McdataFd } else { Icsi::McdataSds },
            to: origin.sender.clone(),
            group: origin.group.clone(),
        };
        let Some(key) = origin.session.filter(|&key| self.check_two_way(key).is_ok()) else {
            return Ok(Some(self.report_by_message(now, &report)));
        };
        let label = self.new_message_id();
        let content = Content::sds(label, &report.octets, None, self.agent.tokens().token());
        self.send_content(now, key, (label, Sending::Report(Box::new(report))), content)?;
        Ok(None)
    }
}

impl Origin {
    fn of(message: &Message) -> Result<Self, Error> {
        let signalling = message.read_signalling().ok_or(Error::Missing("readable signalling"))?;
        let sender = message.sender.clone().ok_or(Error::Missing("sender"))?;
        Ok(Self { signalling, sender, group: message.group.clone(), session: message.session })
    }

    fn request(&self) -> Option<DispositionRequest> {
        match self.signalling.kind {
            SignallingKind::Sds { disposition } => disposition,
            SignallingKind::Fd { .. } => None,
        }
    }
}
