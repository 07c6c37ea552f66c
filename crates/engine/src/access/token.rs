//! Service authorisation (TS 24.379 §7.3.2, §7.3.3; TS 24.282 §7.3): from the access token in an
//! info body to the user who is authorised.

use muster_bodies::{Info, McId, Service, Warning};
use muster_sip::{Incoming, Reply, StatusCode};
use muster_system::{Context, refuse};

use super::{Access, TokenSettings, keys::FETCH_INTERVAL};

/// Why nobody is authorised. No text repeats any part of the token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TokenError {
    #[error("there is no access token")]
    Absent,
    #[error("the access token is no signed JWT")]
    Malformed,
    #[error("the access token's algorithm is not allowed")]
    Algorithm,
    #[error("no key of the token issuer is known")]
    NoKeys,
    #[error("the access token is signed by no known key")]
    UnknownKey,
    #[error("the access token's signature is wrong")]
    Signature,
    #[error("the access token has no valid {0}")]
    Claim(&'static str),
    #[error("the access token has expired")]
    Expired,
    #[error("the access token is not valid yet")]
    Early,
    #[error("the access token is from another issuer")]
    Issuer,
    #[error("the access token is for another audience")]
    Audience,
    #[error("the access token's scope does not allow {0}")]
    Scope(Service),
    #[error("the access token has no valid {}", TokenSettings::id_claim(*.0))]
    NoId(Service),
    #[error("the access token is for no user of this system")]
    NoUser,
    #[error("the access token is for another user than this identity's")]
    OtherUser,
}

/// What the tokens of one request prove.
#[derive(Debug)]
pub(crate) struct Proof {
    pub(crate) user: McId,
    pub(crate) services: Vec<Service>,
}

impl Access {
    /// Whether a client is bound only with an access token.
    pub(crate) fn demands_tokens(&self) -> bool {
        self.settings.tokens.is_some()
    }

    /// The user whom `info` authorises for `service` at the public identity `impu`, which the
    /// caller has checked. That is the token's user; where no tokens are demanded, the identity's.
    ///
    /// The result belongs in the binding's `authorisation`, followed by [`Access::seat`].
    pub(crate) fn authorise(
        &mut self,
        cx: &Context<'_>,
        impu: &str,
        service: Service,
        info: &Info,
    ) -> Result<McId, TokenError> {
        let owner = cx.directory.user_by_impu(impu).map(|user| user.id());
        let Some(settings) = &self.settings.tokens else {
            return owner.cloned().ok_or(TokenError::NoUser);
        };
        let token = info.access_token.as_ref().ok_or(TokenError::Absent)?;
        let keys = self.keys.fetched.as_ref().unwrap_or(&settings.keys);
        match settings.verify(keys, cx.journal.date(cx.now), token, service) {
            Ok(id) if cx.directory.user(&id).is_none() => Err(TokenError::NoUser),
            Ok(id) if owner.is_some_and(|owner| *owner != id) => Err(TokenError::OtherUser),
            Err(error) if error.awaits_keys() => {
                self.keys.want(cx.now);
                Err(error)
            }
            result => result,
        }
    }

    /// The same for each info body that has a token; `None` if none has. A client may offer one
    /// token to both services, and gets those that it covers.
    pub(crate) fn authorise_all(
        &mut self,
        cx: &Context<'_>,
        impu: &str,
        infos: &[(Service, Info)],
    ) -> Result<Option<Proof>, TokenError> {
        let (mut proof, mut uncovered) = (None::<Proof>, None);
        for (service, info) in infos.iter().filter(|(_, info)| info.access_token.is_some()) {
            match (self.authorise(cx, impu, *service, info), &mut proof) {
                (Ok(user), None) => proof = Some(Proof { user, services: vec![*service] }),
                (Ok(user), Some(proof)) if proof.user == user => proof.services.push(*service),
                (Ok(_), Some(_)) => return Err(TokenError::OtherUser),
                (Err(error @ (TokenError::Scope(_) | TokenError::NoId(_))), _) => {
                    uncovered.get_or_insert(error);
                }
                (Err(error), _) => return Err(error),
            }
        }
        uncovered.filter(|_| proof.is_none()).map_or(Ok(proof), Err)
    }

    /// Deals with a request whose token has failed. A key counts as unknown for good only if the
    /// issuer was asked after the request came; until then it waits, or its sender must try again.
    pub(crate) fn hold_or_refuse(
        &mut self,
        incoming: &Incoming,
        service: Service,
        error: TokenError,
    ) -> Result<(), Reply> {
        match error {
            _ if !error.awaits_keys() => Err(error.refusal(service)),
            _ if self.keys.were_fetched_for(incoming) => Err(error.refusal(service)),
            _ if self.keys.hold(incoming) => Ok(()),
            _ => Err(error.postponement()),
        }
    }
}

impl TokenError {
    /// Whether the issuer's newest keys may change the verdict.
    fn awaits_keys(self) -> bool {
        matches!(self, Self::NoKeys | Self::UnknownKey)
    }

    pub(crate) fn refusal(self, service: Service) -> Reply {
        match self {
            Self::NoKeys => self.postponement(),
            _ => refuse(service, Warning::AuthorisationFailed, self),
        }
    }

    fn postponement(self) -> Reply {
        let refusal = Reply::new(StatusCode::ServerInternalError).warning(self);
        refusal.header("Retry-After", FETCH_INTERVAL.as_secs())
    }
}
