//! Sends a challenged request again (RFC 3261 §22.2, §22.3).

use std::time::Instant;

use super::{Agent, Core, Owner, Usage};
use crate::{Method, Token, transaction::Pursuit};

impl Agent {
    pub(super) fn answer_challenge(&mut self, now: Instant, mut request: Box<Pursuit<Owner>>) {
        let mut own = request.cseq;
        let last = self.last_cseq(&request).unwrap_or(&mut own);
        *last = request.cseq.max(*last) + 1;
        request.cseq = *last;
        if let Some(invite) = self.invites.get_mut(&request.key) {
            invite.renew(request.cseq, request.authorization.clone());
        }
        let Core { clients, settings, tokens, .. } = &mut self.core;
        clients.resume(now, (settings, tokens), request);
    }

    /// The counter that the request shares with others, which may have moved on meanwhile.
    fn last_cseq(&mut self, request: &Pursuit<Owner>) -> Option<&mut u32> {
        if request.method == Method::REGISTER {
            return self.registrations.get_mut(&request.to.0).map(|(_, cseq)| cseq);
        }
        let tag = Token::parse(&request.from.1)?;
        let dialog = match self.dialogs.get(&tag) {
            Some(&Usage::Call(key)) => self.calls.get_mut(key)?.dialog.as_mut()?,
            Some(&Usage::Subscription(key)) => &mut self.subscriptions.get_mut(key)?.dialog,
            None => {
                let invite = self.early_dialogs.get(&tag).unwrap_or(&request.key);
                &mut self.invites.get_mut(invite)?.dialog
            }
        };
        Some(&mut dialog.local_cseq)
    }
}
