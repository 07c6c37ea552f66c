//! Whether a request comes from the peer whose dialog or transaction it names.

use std::time::Instant;

use super::{Agent, Incoming, Usage};
use crate::{Flow, Method, Request, Target, Token, dialog::Dialog};

/// A request in a dialog that does not come from where that dialog's peer is. It needs a final
/// response, or [`Agent::admit`].
#[derive(Debug)]
pub struct Stray {
    /// The request.
    pub incoming: Incoming,
    /// The peer's URI in the dialog.
    pub peer: String,
    /// How the peer is reached.
    pub target: Target,
}

impl Agent {
    /// The next stray request; none unless [`Settings::check_sources`](crate::Settings) is set.
    pub fn poll_stray(&mut self) -> Option<Stray> {
        self.strays.pop_front()
    }

    /// Handles a stray request as the peer's own.
    pub fn admit(&mut self, now: Instant, Stray { incoming, .. }: Stray) {
        let key = incoming.key;
        self.route(now, incoming).unwrap_or_else(|refusal| self.core.respond(now, key, refusal));
    }

    /// A signature over `text` that only this agent can make.
    pub fn seal(&self, text: impl AsRef<[u8]>) -> Token {
        self.core.sealer.as_ref().unwrap_or(&self.core.tokens).seal(text.as_ref())
    }

    /// Sets a stray request aside, and returns any other.
    pub(super) fn unless_stray(&mut self, mut incoming: Incoming) -> Option<Incoming> {
        let dialog = self.dialog_of(&incoming.request).filter(|_| self.core.settings.check_sources);
        let Some(dialog) = dialog else { return Some(incoming) };
        if dialog.target().is_pinned() {
            incoming.request.mark_direct();
        }
        if dialog.target().sends_on(incoming.flow) {
            return Some(incoming);
        }
        let (peer, target) = (dialog.remote_uri().into(), dialog.target().clone());
        self.strays.push_back(Stray { incoming, peer, target });
        None
    }

    /// Whether `request` would cancel an INVITE that came from another address, or move its media.
    /// Neither can be challenged, and all that ties them to the INVITE was chosen by its sender.
    pub(super) fn meddles(&self, request: &Request, flow: Flow) -> bool {
        let servers = &self.core.servers;
        let has_effect = request.method() == Method::CANCEL
            || request.method() == Method::ACK && !request.body().is_empty();
        let is_other = |invite: Flow| {
            invite.remote.ip() != flow.remote.ip() || invite.is_secure() && !flow.is_secure()
        };
        has_effect
            && self.core.settings.check_sources
            && servers.invite_of(request).and_then(|key| servers.source(key)).is_some_and(is_other)
    }

    fn dialog_of(&self, request: &Request) -> Option<&Dialog> {
        match *self.dialogs.get(&Token::parse(request.to_tag())?)? {
            Usage::Call(key) => self.calls.get(key)?.dialog.as_ref(),
            Usage::Subscription(key) => Some(&self.subscriptions.get(key)?.dialog),
        }
    }
}
