//! Passes MESSAGEs between our users and partners' controlling functions, and the answers back.

use std::collections::HashMap;

use muster_sip::{ClientKey, Method, Outcome, Outgoing, Reply, ServerKey};
use muster_system::{Context, McRequest, PartnerId, Route};

use crate::{
    Forwarding,
    forwarding::{partner_s_referrer, pass_on, relayed},
};

/// The MESSAGEs that wait for the other side's answer.
#[derive(Debug, Default)]
pub struct MessageRelay {
    sent: HashMap<ClientKey, ServerKey>,
    /// How many clients have not answered yet.
    waiting: HashMap<ServerKey, usize>,
}

impl MessageRelay {
    /// Hands a partner's MESSAGE, body untouched, to every client of the user that it names.
    pub fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        cx.check_support(request)?;
        let id = cx.addressee(request, partner, false)?;
        let route = Route::to(cx.system, cx.directory, request.service, &id)
            .map_err(|why| why.refusal(request.service, &id))?;
        let original = &request.incoming.request;
        let referrer = partner_s_referrer(cx, original, |_| false);
        let requests = route.requests(cx.system, request.icsi(), request.hops_left()?, |content| {
            pass_on(original, referrer, content).copy_body(original)
        });
        let send = |outgoing: &Outgoing<'_>| cx.sip.request(cx.now, Method::MESSAGE, outgoing);
        self.wait(request.incoming.key, requests.iter().map(send));
        Ok(())
    }

    /// Hands our user's MESSAGE to a partner.
    pub fn forward(&mut self, cx: &mut Context<'_>, request: &McRequest, forwarding: &Forwarding) {
        let sent = cx.sip.request(cx.now, Method::MESSAGE, &forwarding.outgoing(cx.system));
        self.wait(request.incoming.key, [sent]);
    }

    /// Takes the end of a request, if we relayed it. The first success goes back, or the last failure.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let Some(origin) = self.sent.remove(&key) else { return false };
        if let Some(waiting) = self.waiting.get_mut(&origin) {
            *waiting -= 1;
            if outcome.is_success() || *waiting == 0 {
                self.waiting.remove(&origin);
                cx.sip.respond(cx.now, origin, relayed(outcome));
            }
        }
        true
    }

    /// How many MESSAGEs are unanswered.
    pub fn count(&self) -> usize {
        self.sent.len()
    }

    fn wait(&mut self, origin: ServerKey, sent: impl IntoIterator<Item = ClientKey>) {
        for key in sent {
            self.sent.insert(key, origin);
            *self.waiting.entry(origin).or_default() += 1;
        }
    }
}
