//! The MSRP side of data sessions, and the short data that travels in them.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_bodies::{Info, Uuid};
use muster_media::{
    Fingerprint, MediaKind, MsrpPeer, Profile, SdpError,
    msrp::{Budget, Content, Endpoint, Failure, Intake, Notice, sds_parts},
};
use muster_sip::Transport;

use super::{
    Client,
    disposition::{Origin, Report},
    file::Download,
    message::{Arrival, text_payload},
    session::{Session, State},
};
use crate::{
    Addressees, Error, Event, Options, SessionKey,
    media::{MsrpEnd, Purpose, msrp_address},
};

const SUCCEEDED: &str = "transmission succeeded";
const FAILED: &str = "transmission failed";
/// How long a connection or a response may take (RFC 4975 §7.1.1).
const TIMEOUT: Duration = Duration::from_secs(30);
/// A little more than the 255 payloads that a message can have.
const MAX_MESSAGE: u64 = 17 * 1024 * 1024;
/// The most that the unfinished messages of all sessions may take.
const MEMORY: u64 = 4 * MAX_MESSAGE;
/// The least time between two reports of a transfer's progress.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// What a data session has that a call has not.
#[derive(Debug)]
pub(super) struct Data {
    end: MsrpEnd,
    pub(super) way: Way,
    /// Whether we open the connection, once that is settled. No later SDP changes it.
    connects: Option<bool>,
    /// What the server's SDP says of the file that it sends.
    pub(super) offered: Option<Profile>,
    pub(super) download: Option<Download>,
    /// Whom to tell when the file is downloaded.
    pub(super) wants_report: Option<Box<Origin>>,
    /// Whether the one thing that a one-way session brings has come.
    pub(super) is_complete: bool,
    /// What we have sent that has not ended in [`Notice::Sent`], by label.
    unconfirmed: VecDeque<(Uuid, Sending)>,
    progress_at: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Both,
    Out,
    In,
}

#[derive(Debug)]
pub(super) enum Sending {
    Message,
    File { size: u64 },
    Report(Box<Report>),
}

impl Client {
    /// Turns MSRP on, which obliges the caller to serve [`Client::msrp`]. Until then data sessions
    /// are only signalled. `port` is where connections are accepted, if anywhere.
    pub fn enable_msrp(&mut self, port: Option<u16>) {
        let (address, tokens) = (msrp_address(self.ports.media.address, port), self.agent.tokens());
        let mut msrp = Endpoint::new(address, TIMEOUT, Budget::new(MEMORY), tokens.fork());
        msrp.set_tls_authority(msrp_address(address.ip(), None).port(), None);
        (self.msrp, self.msrp_port) = (Some(msrp), port);
    }

    /// Says which certificate the driver shows in data sessions over TLS.
    pub fn set_certificate(&mut self, certificate: Option<Fingerprint>) {
        self.certificate = certificate;
    }

    /// The connections, for the driver. After anything that it does there, it drains the client.
    pub fn msrp(&mut self) -> Option<&mut Endpoint<SessionKey>> {
        self.msrp.as_mut()
    }

    /// Sends a text in an SDS session, even one that is still being set up. Returns its Message
    /// ID, which comes back in [`Event::Sent`]; leaving before that may lose it.
    pub fn send_in_session(
        &mut self,
        now: Instant,
        key: SessionKey,
        options: &Options,
        text: &str,
    ) -> Result<Uuid, Error> {
        let (id, signalling) = self.sds_signalling(now, options)?;
        self.send_data_in_session(now, key, id, &signalling, &text_payload(text)?).map(|()| id)
    }

    /// Like [`Client::send_in_session`], for exactly these two parts. `id` names them in events.
    pub fn send_data_in_session(
        &mut self,
        now: Instant,
        key: SessionKey,
        id: Uuid,
        signalling: &[u8],
        payload: &[u8],
    ) -> Result<(), Error> {
        self.check_two_way(key)?;
        let content = Content::sds(id, signalling, Some(payload), self.agent.tokens().token());
        self.send_content(now, key, (id, Sending::Message), content)
    }

    /// Sends one text that is too large for [`Client::send_message`], in a session of its own.
    ///
    /// [`Event::Sent`] says how that went. The client then ends the session.
    pub fn send_large_message(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        text: &str,
    ) -> Result<SessionKey, Error> {
        self.msrp.as_ref().ok_or(Error::NoMsrp)?;
        let ((id, signalling), payload) = (self.sds_signalling(now, options)?, text_payload(text)?);
        let key = self.form_group(now, MediaKind::Sds, Purpose::SendMessage, to, options, None);
        let content = Content::sds(id, &signalling, Some(&payload), self.agent.tokens().token());
        self.send_content(now, key, (id, Sending::Message), content).map(|()| key)
    }

    pub(super) fn check_two_way(&mut self, key: SessionKey) -> Result<(), Error> {
        match self.session(key)? {
            Session { state: State::Invited(_), .. } => Err(Error::NotJoined),
            Session { data: Some(Data { way: Way::Both, .. }), .. } => Ok(()),
            _ => Err(Error::NoShortData),
        }
    }

    pub(super) fn send_content(
        &mut self,
        now: Instant,
        key: SessionKey,
        entry: (Uuid, Sending),
        content: Content,
    ) -> Result<(), Error> {
        self.msrp.as_mut().ok_or(Error::NoMsrp)?.send(now, key, Arc::new(content));
        self.data(key).ok_or(Error::Ended)?.unconfirmed.push_back(entry);
        Ok(())
    }

    /// Our offer for a data session.
    pub(super) fn offer_data(&mut self, kind: MediaKind, purpose: Purpose<'_>) -> (Bytes, Data) {
        let way = match (purpose, kind) {
            (Purpose::Join, MediaKind::File) => Way::In,
            (Purpose::Join, _) => Way::Both,
            _ => Way::Out,
        };
        let data = self.new_data(kind, way, self.settings.transport == Transport::Tls);
        (data.end.offer(purpose, self.agent.tokens()), data)
    }

    /// Our answer to an invitation to one.
    pub(super) fn answer_data(
        &mut self,
        kind: MediaKind,
        offer: &[u8],
    ) -> Result<(Bytes, Data), SdpError> {
        let (profile, _) = Profile::from_offer(kind, offer, &muster_media::Settings::default())?;
        let peer = MsrpPeer::from_offer(offer)?;
        let listens = if peer.is_actpass { self.settings.msrp_passive } else { peer.connects };
        let connects = !listens || self.msrp_port.is_none() || profile.uses_tls();
        let way = if profile.is_one_way() { Way::In } else { Way::Both };
        let data = self.new_data(kind, way, profile.uses_tls());
        let answer = data.end.answer(offer, profile.is_one_way(), connects);
        Ok((answer, Data { connects: Some(connects), offered: Some(profile), ..data }))
    }

    /// Makes a new session known to MSRP. A file waits until it has somewhere to go.
    pub(super) fn open_data(&mut self, key: SessionKey) {
        if let Some((Session { kind, data: Some(data), .. }, msrp)) =
            self.sessions.get(&key).zip(self.msrp.as_mut())
        {
            let intake = match (data.way, kind) {
                (Way::Out, _) => Intake::Refuse("this end only sends"),
                (_, MediaKind::File) => Intake::Wait,
                _ => Intake::Messages { limit: MAX_MESSAGE },
            };
            msrp.open_as(key, data.end.id, data.end.uses_tls);
            msrp.set_intake(key, intake);
        }
    }

    /// Takes an offer that we accept, or an answer. Only our first offer leaves open who connects.
    pub(super) fn start_data(
        &mut self,
        now: Instant,
        key: SessionKey,
        sdp: &[u8],
    ) -> Result<(), SdpError> {
        if let Some((Session { kind, data: Some(data), .. }, msrp)) =
            self.sessions.get_mut(&key).zip(self.msrp.as_mut())
        {
            let mut peer = match data.connects {
                None => MsrpPeer::from_answer(sdp)?,
                Some(_) => MsrpPeer::from_offer(sdp)?,
            };
            peer.connects = !*data.connects.get_or_insert(!peer.connects);
            if data.way == Way::In && data.offered.is_none() {
                data.offered = Some(Profile::from_offer(*kind, sdp, &Default::default())?.0);
            }
            msrp.start(now, key, &peer);
        }
        Ok(())
    }

    /// Ends all that is unfinished in a session that is about to be forgotten.
    pub(super) fn close_data(&mut self, now: Instant, key: SessionKey, cause: &Failure) {
        let Some(data) = self.sessions.get_mut(&key).and_then(|it| it.data.take()) else { return };
        if let Some(msrp) = &mut self.msrp {
            msrp.close(now, key);
        }
        for (label, sending) in data.unconfirmed {
            self.conclude(now, key, (label, sending), Err(cause.clone()));
        }
        let result = Err(cause.clone());
        self.events.extend(data.download.map(|_| Event::FileReceived { session: key, result }));
    }

    pub(super) fn handle_notice(&mut self, now: Instant, key: SessionKey, notice: Notice) {
        let Some(data) = self.data(key) else { return };
        let way = data.way;
        match notice {
            Notice::Message { content_type, body, receipt } => {
                let parts = sds_parts(&content_type, &body);
                if let Some(msrp) = &mut self.msrp {
                    msrp.answer(receipt, parts.as_ref().map(drop));
                }
                match parts {
                    Ok((signalling, payload)) => {
                        self.handle_session_message(now, key, signalling, payload)
                    }
                    Err(failure) => self.events.push_back(Event::Unreadable(failure.into())),
                }
            }
            Notice::Arriving { bytes } => self.handle_file_part(now, key, bytes),
            Notice::Stored { size, receipt } => self.handle_file_end(now, key, size, receipt),
            // The BYE that follows says why, so the session is left to the server to end.
            Notice::Dropped(Failure::Aborted) if data.download.is_some() => {
                (data.download, data.offered) = (None, None);
                let result = Err(Failure::Aborted);
                self.events.push_back(Event::FileReceived { session: key, result });
            }
            Notice::Dropped(failure) if way == Way::In => self.end_transfer(now, key, Err(failure)),
            Notice::Dropped(failure) => self.events.push_back(Event::Unreadable(failure.into())),
            Notice::Confirmed { bytes, .. } => {
                if let Some(&(_, Sending::File { size })) = data.unconfirmed.front() {
                    self.report_progress(now, key, bytes, Some(size));
                }
            }
            Notice::Sent { label, result } => {
                let index = data.unconfirmed.iter().position(|(other, _)| *other == label);
                if let Some(entry) = index.and_then(|index| data.unconfirmed.remove(index)) {
                    self.conclude(now, key, entry, result.clone());
                }
                if way == Way::Out {
                    self.end_transfer(now, key, result);
                }
            }
            Notice::Failed(_) if way == Way::In && data.is_complete => {
                self.end_transfer(now, key, Ok(()));
            }
            Notice::Failed(failure) => self.end_transfer(now, key, Err(failure)),
        }
    }

    /// Ends a session with the Reason that says how its transfer went.
    pub(super) fn end_transfer(
        &mut self,
        now: Instant,
        key: SessionKey,
        result: Result<(), Failure>,
    ) {
        let (cause, text, reason) = match &result {
            Ok(()) => (200, SUCCEEDED, SUCCEEDED.to_owned()),
            Err(failure) => (480, FAILED, format!("{FAILED}: {failure}")),
        };
        self.close_data(now, key, &result.err().unwrap_or(Failure::Ended));
        self.break_off(now, key, muster_sip::Content::default().reason(cause, text), reason);
    }

    /// Tells the user how far a file is: now and then, and when it is all there.
    pub(super) fn report_progress(
        &mut self,
        now: Instant,
        key: SessionKey,
        bytes: u64,
        total: Option<u64>,
    ) {
        let Some(Data { progress_at, .. }) = self.data(key) else { return };
        if total == Some(bytes) || progress_at.is_none_or(|due| due <= now) {
            *progress_at = Some(now + PROGRESS_INTERVAL);
            self.events.push_back(Event::Transferred { session: key, bytes, total });
        }
    }

    pub(super) fn data(&mut self, key: SessionKey) -> Option<&mut Data> {
        self.sessions.get_mut(&key)?.data.as_mut()
    }

    fn handle_session_message(
        &mut self,
        now: Instant,
        key: SessionKey,
        signalling: Bytes,
        payload: Option<Bytes>,
    ) {
        let Some(Session { state, data: Some(data), .. }) = self.sessions.get_mut(&key) else {
            return;
        };
        data.is_complete = true;
        let calling_group_id = if let State::Joined(group) = state { group.clone() } else { None };
        let info = Box::new(Info { calling_group_id, ..Info::default() });
        let arrival = Arrival { session: Some(key), info, resource_priority: None };
        self.handle_short_data(now, &arrival, signalling, payload);
    }

    fn conclude(
        &mut self,
        now: Instant,
        session: SessionKey,
        (message, sending): (Uuid, Sending),
        result: Result<(), Failure>,
    ) {
        match (sending, result) {
            (Sending::Report(_), Ok(())) => {}
            // Its addressee may have left the session, or we have.
            (Sending::Report(report), Err(_)) => _ = self.report_by_message(now, &report),
            (sending, result) => {
                if let (Sending::File { size }, Ok(())) = (sending, &result) {
                    self.report_progress(now, session, size, Some(size));
                }
                self.events.push_back(Event::Sent { session, message, result });
            }
        }
    }

    fn new_data(&mut self, kind: MediaKind, way: Way, uses_tls: bool) -> Data {
        let address = msrp_address(self.ports.media.address, self.msrp_port);
        let end = MsrpEnd::new(kind, address, self.agent.tokens());
        Data {
            end: if uses_tls { end.over_tls(self.certificate) } else { end },
            way,
            connects: None,
            offered: None,
            download: None,
            wants_report: None,
            is_complete: false,
            unconfirmed: VecDeque::new(),
            progress_at: None,
        }
    }
}
