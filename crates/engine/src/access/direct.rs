//! Clients that connect from an address which is not trusted, and prove a password (RFC 3261 §22).

use muster_directory::Binding;
use muster_sip::{Incoming, Reply, Verifier};
use muster_system::Context;

use super::Access;

impl Access {
    /// Checks that `incoming` proves the password of the user whose public identity is `impu`.
    /// `None` if there is no such user, or the user has no password.
    pub(crate) fn challenge(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        impu: &str,
    ) -> Option<Result<(), Reply>> {
        let user = cx.directory.user_by_impu(impu)?;
        let password = self.settings.passwords.get(user.id())?;
        let verifier = self.verifier.get_or_insert_with(|| {
            Verifier::new(cx.now, self.settings.digest.clone(), cx.sip.tokens())
        });
        let is_theirs = |name: &str| [impu, user.id().as_str()].iter().any(|uri| names(name, uri));
        let result = verifier.verify(cx.now, incoming, |name| is_theirs(name).then_some(password));
        Some(result.map(drop).map_err(|error| verifier.refusal(cx.now, incoming, error)))
    }

    /// Whether the sender of `incoming` may rely on, or end, this binding of its user. Where tokens
    /// are demanded, a password gives no share in what another device's token has gained.
    pub(crate) fn may_use(&self, incoming: &Incoming, binding: &Binding) -> bool {
        let address = || binding.target.flow().map(|flow| flow.remote.ip());
        !(incoming.request.is_direct() && self.demands_tokens())
            || binding.target.is_pinned() && address() == Some(incoming.flow.remote.ip())
    }
}

/// Clients write `sip:ann@a.example` as that, as `ann@a.example` or as `ann`.
fn names(name: &str, uri: &str) -> bool {
    let address = uri.split_once(':').map_or(uri, |(_, address)| address);
    [uri, address, address.split('@').next().unwrap_or(address)].contains(&name)
}
