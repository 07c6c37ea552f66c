//! The way from our controlling function to one user: our own clients, or a partner's server.

use muster_bodies::{AnswerMode, Icsi, McId, Service, Warning};
use muster_directory::{Directory, Right, User};
use muster_sip::{Content, Head, Outgoing, Reply, StatusCode};
use smallvec::SmallVec;

use crate::{Partner, Role, System, refuse};

/// Where a request for a user goes.
#[derive(Clone, Copy, Debug)]
pub enum Route<'a> {
    /// To every client of one of our users.
    Local(&'a User),
    /// To the participating function of the user's system.
    Partner(&'a Partner),
}

/// The same request for each of a user's clients; there is seldom more than one.
pub type Requests<'a> = SmallVec<[Outgoing<'a>; 1]>;

/// Why nothing can be sent to a user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum Unroutable {
    #[error("is no user of this system or of a partner")]
    Unknown,
    #[error("is not registered")]
    NotBound,
    #[error("lacks the right to participate")]
    MayNotParticipate,
    #[error("belongs to a partner that does not share this service")]
    ServiceNotShared,
}

impl<'a> Route<'a> {
    /// Routes by the ID: to our user if there is one, else by its domain.
    pub fn to(
        system: &'a System,
        directory: &'a Directory,
        service: Service,
        id: &McId,
    ) -> Result<Self, Unroutable> {
        match directory.user(id) {
            Some(user) if !user.rights().has(Right::Participate) => {
                Err(Unroutable::MayNotParticipate)
            }
            Some(user) if !user.bindings().iter().any(|client| client.serves(service)) => {
                Err(Unroutable::NotBound)
            }
            Some(user) => Ok(Self::Local(user)),
            None => match system.partner_for(id.domain()).map(|partner| system.partner(partner)) {
                Some(partner) if partner.shares(service) => Ok(Self::Partner(partner)),
                Some(_) => Err(Unroutable::ServiceNotShared),
                None => Err(Unroutable::Unknown),
            },
        }
    }

    /// One request for each client, or one for the partner. `fill` adds to the common headers.
    pub fn requests(
        self,
        system: &'a System,
        icsi: Icsi,
        max_forwards: u8,
        fill: impl FnOnce(Content) -> Content,
    ) -> Requests<'a> {
        let service = icsi.service();
        let mut targets = SmallVec::<[_; 1]>::new();
        let role = match self {
            Self::Local(user) => {
                let clients = user.bindings().iter().filter(|client| client.serves(service));
                targets.extend(clients.map(|client| (&client.target, user.impu_of(client))));
                Role::Participating
            }
            Self::Partner(partner) => {
                let target = partner.target(service, Role::Participating);
                targets.push((target, target.uri.as_str()));
                Role::Controlling
            }
        };
        let from = system.psis().get(service, role).as_str();
        let contents = std::iter::repeat_n(fill(system.headers(icsi, role)), targets.len());
        let request =
            |((target, to), content)| Outgoing { target, from, to, max_forwards, content };
        targets.into_iter().zip(contents).map(request).collect()
    }
}

impl Unroutable {
    /// The terminating participating function's refusal.
    pub fn refusal(self, service: Service, user: &McId) -> Reply {
        let cause = format_args!("{user} {self}");
        match self {
            Self::MayNotParticipate => refuse(service, Warning::NotAllowedToParticipate, cause),
            _ => Reply::new(StatusCode::NotFound).warning(cause),
        }
    }
}

/// How a user's client is told to answer, given the `invitation` that a partner sent, if any
/// (TS 24.379 §6.3.2.2.5, §6.3.2.2.6). MCData has no answer modes.
pub fn answer_mode(
    service: Service,
    user: &User,
    invitation: Option<&Head>,
) -> Option<&'static str> {
    let says = |header, mode: &str| {
        let value = invitation.and_then(|head| head.get(header));
        value.is_some_and(|value| muster_sip::split_params(value).0.eq_ignore_ascii_case(mode))
    };
    let automatic = user.answer_mode() == AnswerMode::Automatic && !says("Answer-Mode", "Manual");
    let mode = if automatic || says("Priv-Answer-Mode", "Auto") { "Auto" } else { "Manual" };
    (service == Service::Mcptt).then_some(mode)
}
