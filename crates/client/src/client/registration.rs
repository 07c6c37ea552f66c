//! Registration, its refresh, and service authorisation.

use std::time::{Duration, Instant};

use muster_bodies::{Icsi, Info, Service};
use muster_sip::{Method, Outcome, Outgoing, Response, Uri, delta_seconds};

use super::{Client, body};
use crate::{Event, RequestKey};

/// How long after a failed refresh the next one is tried.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Registration {
    authorised: Vec<Service>,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Registering(RequestKey),
    Registered { refresh: Instant },
    Refreshing(RequestKey),
}

impl Registration {
    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Registered { refresh } => Some(refresh),
            State::Registering(_) | State::Refreshing(_) => None,
        }
    }
}

impl Client {
    /// Registers, and refreshes halfway to every expiry. For each service in `authorise` the
    /// REGISTER carries an info body, which makes it a service authorisation.
    pub fn register(&mut self, now: Instant, authorise: &[Service]) -> RequestKey {
        let key = self.send_register(now, authorise, self.settings.register_expires);
        let state = State::Registering(key);
        self.registration = Some(Registration { authorised: authorise.into(), state });
        self.requests.insert(key, authorise.first().copied().unwrap_or(Service::Mcptt));
        key
    }

    /// Removes this client's binding.
    pub fn unregister(&mut self, now: Instant) -> RequestKey {
        self.registration = None;
        let key = self.send_register(now, &[], 0);
        self.requests.insert(key, Service::Mcptt);
        key
    }

    pub(super) fn refresh_registration(&mut self, now: Instant) {
        let is_due = |registration: &mut Registration| {
            registration.deadline().is_some_and(|deadline| deadline <= now)
        };
        if let Some(Registration { authorised, .. }) = self.registration.take_if(is_due) {
            let key = self.send_register(now, &authorised, self.settings.register_expires);
            self.registration = Some(Registration { authorised, state: State::Refreshing(key) });
        }
    }

    pub(super) fn handle_registration_outcome(
        &mut self,
        now: Instant,
        request: RequestKey,
        outcome: &Outcome,
    ) {
        let is_refresh = match self.registration.as_ref().map(|registration| registration.state) {
            Some(State::Registering(key)) if key == request => false,
            Some(State::Refreshing(key)) if key == request => true,
            _ => return,
        };
        let wait = match outcome.response().filter(|_| outcome.is_success()) {
            Some(response) => Duration::from_secs(self.granted(response).max(1).into()) / 2,
            None if is_refresh => {
                let outcome = self.outcome(Service::Mcptt, outcome);
                self.events.push_back(Event::RefreshFailed(outcome));
                RETRY
            }
            None => return self.registration = None,
        };
        if let Some(registration) = &mut self.registration {
            registration.state = State::Registered { refresh: now + wait };
        }
    }

    /// The seconds for which our own binding holds (RFC 3261 §10.2.4).
    fn granted(&self, response: &Response) -> u32 {
        let sip = self.ports.sip;
        let is_ours =
            |uri: Uri| uri.ip() == Some(sip.ip()) && uri.port().unwrap_or(5060) == sip.port();
        let contact = response.addresses("Contact").find(|contact| is_ours(contact.uri()));
        let expires = contact.and_then(|contact| delta_seconds(contact.params.get("expires")?));
        expires.or(response.expires()).unwrap_or(self.settings.register_expires)
    }

    fn send_register(&mut self, now: Instant, authorise: &[Service], expires: u32) -> RequestKey {
        let info = Info { access_token: self.settings.access_token.clone(), ..Info::default() };
        let content = body(authorise.iter().map(|&service| self.info_part(service, info.clone())))
            .header("Contact", self.registered_contact())
            .header("Expires", expires);
        self.send(self.registrar.clone(), content, |agent, outgoing| {
            agent.request(now, Method::REGISTER, &Outgoing { to: outgoing.from, ..outgoing })
        })
    }

    /// Our address with the tags of every service.
    fn registered_contact(&self) -> String {
        let transport = self.settings.transport.uri_param();
        let tags = Icsi::ALL.map(Icsi::feature_tag).join(";");
        let urns = Icsi::ALL.map(Icsi::urn).join(",").replace(':', "%3A");
        let (user, address) = (self.contact_user(), self.ports.sip);
        format!("<sip:{user}@{address}{transport}>;{tags};+g.3gpp.icsi-ref=\"{urns}\"")
    }
}
