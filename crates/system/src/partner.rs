//! A partner MC system, and what we have agreed with it.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use muster_bodies::{McId, Service};
use muster_directory::{Criteria, Rights};
use muster_sip::{Flow, PeerNames, Target, Uri};

use crate::{Psis, Role};

/// Names one of a [`System`](crate::System)'s partners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PartnerId(pub(crate) usize);

/// A partner MC system.
#[derive(Clone, Debug)]
pub struct Partner {
    /// It serves the IDs in this domain and below it.
    pub domain: String,
    /// The addresses that are believed to be it.
    pub sources: Vec<IpNet>,
    /// Whether those that its [named route](Partner::named_route) leads to are believed too.
    pub is_believed_at_route: bool,
    /// The name in its certificate. With one, `sources` is empty unless addresses must fit too.
    /// [`Partner::is_sender`] has the rule.
    pub tls_name: Option<String>,
    /// Whether it is sent OPTIONS when it falls silent.
    pub is_probed: bool,
    /// What we do for it and ask of it.
    pub policy: PartnerPolicy,
    psis: Psis,
    targets: [[Target; 2]; 2],
    flow: Flow,
    named_route: Option<Uri>,
    /// No setting: a copy of where the SIP agent has found that route to lead.
    pub(crate) located: Vec<IpAddr>,
    /// Whether a reload has removed it.
    pub(crate) is_former: bool,
}

/// What we do for a partner and ask of it.
#[derive(Clone, Debug)]
pub struct PartnerPolicy {
    /// The services that cross the border, either way.
    pub services: Vec<Service>,
    /// Whether we send it our users' criteria.
    pub ask: bool,
    /// Whether we answer its criteria.
    pub answer: bool,
    /// Whether a call invites its users with one INVITE, and whether we take such an INVITE from it.
    pub bundle: bool,
    /// It can find and reach only those of our users who match this.
    pub expose: Option<Criteria>,
    /// What its users may do in our groups beyond taking part.
    pub grants: BTreeMap<McId, Rights>,
}

impl Default for PartnerPolicy {
    fn default() -> Self {
        let (services, grants) = (Service::ALL.into(), BTreeMap::new());
        Self { services, ask: true, answer: true, bundle: false, expose: None, grants }
    }
}

impl Partner {
    /// A partner whose requests go out on `flow`, with `proxy` in a Route header if one is given.
    pub fn new(domain: String, psis: Psis, flow: Flow, proxy: Option<Uri>) -> Self {
        let target = |service, role| {
            Target::new(psis.get(service, role).clone()).through(proxy.as_slice()).fixed_to(flow)
        };
        let targets = Service::ALL.map(|service| Role::ALL.map(|role| target(service, role)));
        let (sources, policy) = (vec![flow.remote.ip().into()], PartnerPolicy::default());
        Self {
            domain,
            sources,
            is_believed_at_route: true,
            tls_name: None,
            is_probed: false,
            policy,
            psis,
            targets,
            flow,
            named_route: None,
            located: Vec::new(),
            is_former: false,
        }
    }

    /// Has it reached, and known, wherever the host name in `route` leads at the time (RFC 3263).
    pub fn by_way_of(self, route: Uri) -> Self {
        let targets = self.targets.map(|roles| roles.map(|it| it.by_way_of(route.clone())));
        Self { targets, sources: Vec::new(), named_route: Some(route), ..self }
    }

    /// Has the server that we reach for it by TLS prove `host`.
    pub fn verified_as(self, host: &str) -> Self {
        Self { targets: self.targets.map(|roles| roles.map(|it| it.verified_as(host))), ..self }
    }

    /// Has it known by `name` in its certificate, whichever side connects, and so reached directly.
    pub fn certified_as(self, name: &str) -> Self {
        let targets = self.targets.map(|roles| roles.map(|it| it.certified_as(name)));
        Self { targets, tls_name: Some(name.into()), ..self }
    }

    /// Its route, if that has a host name.
    pub fn named_route(&self) -> Option<&Uri> {
        self.named_route.as_ref()
    }

    /// Its PSIs.
    pub fn psis(&self) -> &Psis {
        &self.psis
    }

    /// The way to it. With a [named route](Partner::named_route) the remote address is unspecified.
    pub fn flow(&self) -> Flow {
        self.flow
    }

    /// How to reach one of its functions.
    pub fn target(&self, service: Service, role: Role) -> &Target {
        &self.targets[service as usize][role as usize]
    }

    /// Whether a request from `address` may be its.
    pub fn sends_from(&self, address: IpAddr) -> bool {
        self.sources.iter().any(|source| source.contains(&address))
            || self.is_believed_at_route && self.located.contains(&address)
    }

    /// Whether a request on `flow`, from a peer that has proved `names`, may be its.
    pub fn is_sender(&self, flow: Flow, names: &PeerNames) -> bool {
        let is_there = self.sends_from(flow.remote.ip());
        match &self.tls_name {
            Some(name) => {
                flow.is_secure() && names.contains(name) && (is_there || self.sources.is_empty())
            }
            None => is_there,
        }
    }

    /// Whether `service` crosses this border.
    pub fn shares(&self, service: Service) -> bool {
        !self.is_former && self.policy.services.contains(&service)
    }
}
