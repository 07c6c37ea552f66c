//! Takes up the stored messages again after a restart, or those of a node that is gone.

use muster_bodies::McId;
use muster_system::{
    Change, Context, Origin, Position, SavedContent, SavedMessage, SavedRecipient, Serial,
};

use crate::{
    ShortData,
    letter::Letter,
    message::{Message, Recipient},
};

impl ShortData {
    /// Takes a stored message. Its content and recipients follow, and then [`Self::resume`].
    pub fn restore_message(&mut self, cx: &mut Context<'_>, serial: Serial, saved: SavedMessage) {
        if self.messages.contains_key(&serial) {
            return;
        }
        cx.journal.skip_past(serial);
        self.books.restored.insert(serial);
        let mut message = Message {
            serial,
            ids: saved.ids,
            digest: saved.digest,
            accepted: cx.journal.clock.instant(saved.accepted).min(cx.now),
            keep_until: cx.journal.clock.instant(saved.keep_until),
            takes_reports: saved.takes_reports,
            stored: Some(Position::default()),
            ..Message::new(cx, saved.origin, saved.group, saved.sender)
        };
        let partner = |(domain, criteria): (String, String)| {
            Some((cx.system.partner_named(&domain)?, criteria))
        };
        let work = message.work();
        work.questions = saved.questions.into_iter().filter_map(partner).collect();
        work.result_due = saved.result_due;
        self.messages.insert(serial, message);
    }

    /// Takes the content of a stored message.
    pub fn restore_content(&mut self, cx: &mut Context<'_>, serial: Serial, content: SavedContent) {
        let Some(message) = self.messages.get_mut(&serial) else {
            return cx.journal.record(Change::Content(serial, None));
        };
        if !self.books.restored.contains(&serial) {
            return;
        }
        let (letter, info) =
            Letter::reread(content, message.origin != Origin::Relayed, &self.books.settings.rules);
        message.preconfigured_group = info.preconfigured_group_id;
        message.work().letter = Some(letter);
    }

    /// Takes a recipient of a stored message.
    pub fn restore_recipient(
        &mut self,
        cx: &Context<'_>,
        serial: Serial,
        user: &McId,
        saved: SavedRecipient,
    ) {
        let message = self.messages.get_mut(&serial);
        let Some(message) = message.filter(|_| self.books.restored.contains(&serial)) else {
            return;
        };
        let SavedRecipient { alias, progress, may_report, reported, .. } = saved;
        let recipient = Recipient {
            progress,
            may_report,
            reported,
            ..Recipient::new(alias, cx.partner_of(user).is_none())
        };
        message.recipients.insert(user, recipient);
    }

    /// Sends again whatever is not known to have arrived, and asks again whom it was still asking.
    pub fn resume(&mut self, cx: &mut Context<'_>) {
        for serial in std::mem::take(&mut self.books.restored) {
            self.step(cx, serial, |message, step| {
                message.index(step);
                if message.letter().is_none() {
                    message.work = None;
                    step.books.remembered.insert((message.keep_until, serial));
                    return;
                }
                let questions = std::mem::take(&mut message.work().questions);
                if !questions.is_empty() {
                    step.cx.group_ids.reclaim(&message.group);
                    message.work().holds_group = true;
                }
                message.work().found = message.recipients.counts().reached;
                message.work().last_delivery = Some(step.cx.now);
                if message.accepted + step.books.settings.lifetime > step.cx.now {
                    message.ask(step, questions);
                    message.send_to_all(step);
                }
            });
        }
    }
}
