//! Sending and receiving a file (RFC 5547).

use std::{io, sync::Arc, time::Instant};

use muster_bodies::{Disposition, SignallingKind, Uuid};
use muster_media::{
    FileSelector, MediaKind,
    msrp::{Content, Extent, Failure, Intake, Receipt, Storage},
};
use sha1::{Digest, Sha1};

use super::{
    Client,
    data::{Data, Sending},
    disposition::Origin,
    session::State,
};
use crate::{Addressees, Error, Event, File, Invitation, Options, SessionKey, media::Purpose};

/// How much of a file is read at once for its hash.
const HASH_BLOCK: u64 = 64 * 1024;

/// A file on its way in.
#[derive(Debug)]
pub(super) struct Download {
    storage: Arc<dyn Storage>,
    size: Option<u64>,
    /// The hash that it must have, if the offer gives one, and that of the bytes so far.
    check: Option<([u8; 20], Hasher)>,
}

/// Hashes what is in a storage, so the order in which it was written does not matter.
#[derive(Debug, Default)]
struct Hasher {
    state: Sha1,
    done: u64,
}

/// The SHA-1 hash of the first `size` bytes, for [`Client::send_file`].
pub fn sha1_of(storage: &dyn Storage, size: u64) -> io::Result<[u8; 20]> {
    let mut hasher = Hasher::default();
    hasher.read_up_to(storage, size)?;
    Ok(hasher.state.finalize().into())
}

impl Client {
    /// Forms a group and sends it the file in `source`, which is read piece by piece.
    ///
    /// [`Event::Transferred`] shows the progress and [`Event::Sent`] the result, which is about
    /// the way to the server. The client then ends the session.
    pub fn send_file(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        (file, sha1): (&File, Option<[u8; 20]>),
        source: Arc<dyn Storage>,
    ) -> Result<SessionKey, Error> {
        self.msrp.as_ref().ok_or(Error::NoMsrp)?;
        let (key, id) = self.offer_file(now, to, options, &FileSelector { sha1, ..file.into() })?;
        let content = Content::file(id, source, Some(file.size));
        self.send_content(now, key, (id, Sending::File { size: file.size }), content)?;
        if let Some(msrp) = &mut self.msrp {
            msrp.release(now, key, Extent::Whole(file.size));
        }
        Ok(key)
    }

    /// Says where the file of a session goes, and accepts the invitation if that is still open.
    ///
    /// The file of a session that is already answered waits 30 seconds for this.
    /// [`Event::Transferred`] shows the progress and [`Event::FileReceived`] the result.
    pub fn receive_file(
        &mut self,
        now: Instant,
        key: SessionKey,
        storage: Arc<dyn Storage>,
    ) -> Result<(), Error> {
        let session = self.sessions.get_mut(&key).ok_or(Error::Ended)?;
        let msrp = self.msrp.as_mut().ok_or(Error::NoMsrp)?;
        let Some(Data {
            offered: Some(offered), download: slot @ None, is_complete: false, ..
        }) = &mut session.data
        else {
            return Err(Error::NoFile);
        };
        let (file, size) = (offered.file().ok_or(Error::NoFile)?, offered.transfer_size());
        // The hash is that of the whole file, and says nothing of a range.
        let check = file.sha1.filter(|_| size == file.size).map(|sha1| (sha1, Hasher::default()));
        *slot = Some(Download { storage: storage.clone(), size, check });
        msrp.set_intake(key, Intake::File { storage, size, limit: i64::MAX as u64 });
        match session.state {
            State::Invited(_) => self.accept(now, key),
            _ => Ok(()),
        }
    }

    /// Starts the session for a file. Returns its Message ID too.
    pub(super) fn offer_file(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        file: &FileSelector,
    ) -> Result<(SessionKey, Uuid), Error> {
        let kind = SignallingKind::fd(options.completion_report, options.mandatory_download);
        let (id, signalling) = self.signalling(now, kind, options)?;
        let purpose = Purpose::SendFile(file);
        Ok((self.form_group(now, MediaKind::File, purpose, to, options, Some(signalling)), id))
    }

    pub(super) fn handle_file_part(&mut self, now: Instant, key: SessionKey, bytes: u64) {
        let Some(Data { download: Some(download), .. }) = self.data(key) else { return };
        let total = download.size;
        match download.hash_up_to(bytes) {
            // The end is reported once it has been checked.
            Ok(()) if total == Some(bytes) => {}
            Ok(()) => self.report_progress(now, key, bytes, total),
            Err(error) => self.end_transfer(now, key, Err(error.into())),
        }
    }

    pub(super) fn handle_file_end(
        &mut self,
        now: Instant,
        key: SessionKey,
        size: u64,
        receipt: Receipt,
    ) {
        let Some(data) = self.data(key) else { return };
        let Some(download) = data.download.take() else { return };
        let result = download.finish(size);
        data.is_complete = result.is_ok();
        let origin = data.wants_report.take();
        if let Some(msrp) = &mut self.msrp {
            msrp.answer(receipt, result.as_ref().copied());
        }
        if result.is_ok() {
            self.report_progress(now, key, size, Some(size));
            origin.inspect(|origin| self.report_unasked(now, origin, Disposition::FileDownloaded));
        }
        self.events
            .push_back(Event::FileReceived { session: key, result: result.clone().map(|()| size) });
        if result.is_err() {
            self.end_transfer(now, key, result);
        }
    }
}

/// Whom to tell when the file of an invitation is downloaded, if its sender wants that.
pub(super) fn wants_report(invitation: &Invitation) -> Option<Box<Origin>> {
    let signalling = invitation.read_signalling()?;
    let is_wanted = matches!(signalling.kind, SignallingKind::Fd { completion_report: true, .. });
    let sender = invitation.info.calling_user_id.clone().or(signalling.sender.clone())?;
    let group = invitation.group.id.clone();
    is_wanted.then(|| Box::new(Origin { signalling, sender, group, session: None }))
}

impl Download {
    fn hash_up_to(&mut self, end: u64) -> io::Result<()> {
        self.check.as_mut().map_or(Ok(()), |(_, hasher)| hasher.read_up_to(&*self.storage, end))
    }

    fn finish(mut self, size: u64) -> Result<(), Failure> {
        self.hash_up_to(size)?;
        if self.check.is_some_and(|(sha1, hasher)| hasher.state.finalize()[..] != sha1) {
            return Err(Failure::WrongHash);
        }
        Ok(self.storage.commit()?)
    }
}

impl Hasher {
    fn read_up_to(&mut self, storage: &dyn Storage, end: u64) -> io::Result<()> {
        let mut block = Vec::new();
        while self.done < end {
            block.resize((end - self.done).min(HASH_BLOCK) as usize, 0);
            storage.read_at(self.done, &mut block)?;
            self.state.update(&block);
            self.done += block.len() as u64;
        }
        Ok(())
    }
}
