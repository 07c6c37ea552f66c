//! Requests in a dialog that come from another address than the dialog's peer.

use muster_sip::{Reply, StatusCode, Stray, Uri};
use muster_system::Context;

use crate::{engine::Procedures, sender};

impl Procedures {
    pub(crate) fn handle_stray(&mut self, cx: &mut Context<'_>, stray: Stray) {
        match self.check_stray(cx, &stray) {
            Ok(()) => cx.sip.admit(cx.now, stray),
            Err(refusal) => cx.sip.respond(cx.now, stray.incoming.key, refusal.stateless()),
        }
    }

    /// A core has many nodes, a partner many addresses, and a direct client may have moved.
    fn check_stray(&mut self, cx: &mut Context<'_>, stray: &Stray) -> Result<(), Reply> {
        let Stray { incoming, peer, target } = stray;
        if sender::is_trusted(&self.trusted, incoming.flow) {
            return Ok(());
        }
        let peer = peer.parse::<Uri>().ok();
        let verdict = if target.is_pinned() {
            peer.and_then(|peer| self.access.challenge(cx, incoming, &peer.identity()))
        } else {
            let named = peer.and_then(|peer| sender::claimed_partner(cx, &peer));
            let seen = target.flow().map(|flow| flow.remote.ip());
            let is_its_dialog = cx.system.present_and_former_partners().any(|(id, partner)| {
                sender::is_from(partner, incoming)
                    && named.map_or(seen.is_some_and(|ip| partner.sends_from(ip)), |it| it == id)
            });
            is_its_dialog.then_some(Ok(()))
        };
        verdict.unwrap_or_else(|| {
            let source = incoming.flow.remote.ip();
            Err(Reply::new(StatusCode::Forbidden)
                .warning(format_args!("{source} is not the peer in this dialog")))
        })
    }
}
