//! This MC system as configured.

use std::{net::IpAddr, time::Duration};

use muster_bodies::{GroupId, Icsi, Service};
use muster_directory::CriteriaLimits;
use muster_sip::Content;

use crate::{Partner, PartnerId, Psis, ResourcePriorities, Role};

/// This MC system and its partners.
#[derive(Clone, Debug)]
pub struct System {
    /// Our domain, in lower case.
    pub domain: String,
    /// The Resource-Priority values that go with each priority.
    pub priorities: ResourcePriorities,
    /// How long a request with no local recipient waits for partners' lists.
    pub partner_wait: Duration,
    /// How large the criteria of users and partners may be.
    pub criteria_limits: CriteriaLimits,
    psis: Psis,
    services: [ServiceSettings; 2],
    partners: Vec<Partner>,
    /// Rendered once, since every request that we send starts with one of these.
    headers: [[Content; 2]; 4],
}

/// The service configuration (TS 24.484) of MCPTT or of MCData.
#[derive(Clone, Debug)]
pub struct ServiceSettings {
    /// Whether ad hoc groups are offered.
    pub adhoc: Adhoc,
    /// The most users in a group, not counting its initiator.
    pub max_participants: usize,
    /// The groups whose keys can protect an ad hoc group; the first is the default.
    pub preconfigured_groups: Vec<GroupId>,
}

/// Whether a service offers ad hoc groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adhoc {
    /// It does.
    Allowed,
    /// Our users may not start any, but partners may invite them.
    Barred,
    /// Not in any role.
    Unsupported,
}

impl Default for ServiceSettings {
    fn default() -> Self {
        Self { adhoc: Adhoc::Allowed, max_participants: 10_000, preconfigured_groups: Vec::new() }
    }
}

impl System {
    /// A system with default settings and no partners.
    pub fn new(domain: String, psis: Psis) -> Self {
        let headers = |icsi: Icsi, role| {
            let psi = psis.get(icsi.service(), role);
            let content = Content::default()
                .header("P-Asserted-Identity", format_args!("<{psi}>"))
                .header("P-Asserted-Service", icsi.urn());
            icsi.accept_contact()
                .iter()
                .fold(content, |content, tag| content.header("Accept-Contact", tag))
        };
        Self {
            domain,
            priorities: ResourcePriorities::default(),
            partner_wait: Duration::from_secs(5),
            criteria_limits: CriteriaLimits::default(),
            headers: Icsi::ALL.map(|icsi| Role::ALL.map(|role| headers(icsi, role))),
            psis,
            services: Default::default(),
            partners: Vec::new(),
        }
    }

    /// Our PSIs.
    pub fn psis(&self) -> &Psis {
        &self.psis
    }

    /// The settings of a service.
    pub fn service(&self, service: Service) -> &ServiceSettings {
        &self.services[service as usize]
    }

    /// The settings of a service, to change them.
    pub fn service_mut(&mut self, service: Service) -> &mut ServiceSettings {
        &mut self.services[service as usize]
    }

    /// Adds a partner.
    pub fn add_partner(&mut self, partner: Partner) {
        self.partners.push(partner);
    }

    /// Takes a new configuration. Each partner keeps its ID; one that is gone stays behind it for
    /// the calls that still run, but is found by nothing else.
    pub fn take_over(&mut self, mut new: Self) {
        let mut partners = std::mem::take(&mut self.partners);
        partners.iter_mut().for_each(|partner| partner.is_former = true);
        for mut partner in new.partners.drain(..) {
            match partners.iter_mut().find(|known| known.domain == partner.domain) {
                Some(known) => {
                    if known.named_route() == partner.named_route() {
                        partner.located = std::mem::take(&mut known.located);
                    }
                    *known = partner;
                }
                None => partners.push(partner),
            }
        }
        *self = Self { partners, criteria_limits: self.criteria_limits, ..new };
    }

    /// Says where the name in a partner's route leads now.
    pub fn locate_partner(&mut self, id: PartnerId, addresses: &[IpAddr]) {
        self.partners[id.0].located = addresses.into();
    }

    /// One partner.
    pub fn partner(&self, id: PartnerId) -> &Partner {
        &self.partners[id.0]
    }

    /// Every partner.
    pub fn partners(&self) -> impl Iterator<Item = (PartnerId, &Partner)> {
        self.present_and_former_partners().filter(|(_, partner)| !partner.is_former)
    }

    /// Those too that a reload has removed.
    pub fn present_and_former_partners(&self) -> impl Iterator<Item = (PartnerId, &Partner)> {
        self.partners.iter().enumerate().map(|(index, partner)| (PartnerId(index), partner))
    }

    /// The partner with exactly this domain.
    pub fn partner_named(&self, domain: &str) -> Option<PartnerId> {
        self.partners().find(|(_, partner)| partner.domain == domain).map(|(id, _)| id)
    }

    /// The partner that serves IDs in `domain`. The longest configured domain wins, ours included.
    pub fn partner_for(&self, domain: Option<&str>) -> Option<PartnerId> {
        let domain = domain?;
        let depth = |parent: &str| {
            let below = domain.strip_suffix(parent)?;
            (below.is_empty() || below.ends_with('.')).then_some(parent.len())
        };
        let partners =
            self.partners().filter_map(|(id, partner)| Some((depth(&partner.domain)?, id)));
        partners.max().filter(|&(found, _)| Some(found) > depth(&self.domain)).map(|(_, id)| id)
    }

    /// The identity and service headers of a request from one of our functions.
    pub fn headers(&self, icsi: Icsi, role: Role) -> Content {
        self.headers[icsi as usize][role as usize].clone()
    }
}

#[cfg(test)]
mod tests {
    use muster_sip::{Flow, Transport};

    use super::*;

    #[test]
    fn the_longest_domain_serves_an_id() {
        let mut system = System::new("own.b.example".into(), Psis::at("own.b.example").unwrap());
        let address = "127.0.0.1:5060".parse().unwrap();
        let flow = Flow { transport: Transport::Udp, local: address, remote: address };
        for domain in ["rail.b.example", "b.example"] {
            system.add_partner(Partner::new(domain.into(), Psis::at(domain).unwrap(), flow, None));
        }
        let home =
            |domain| system.partner_for(Some(domain)).map(|id| system.partner(id).domain.as_str());
        assert_eq!(home("mc.b.example"), Some("b.example"));
        assert_eq!(home("x.rail.b.example"), Some("rail.b.example"));
        assert_eq!([home("own.b.example"), home("clubb.example"), home("example")], [None; 3]);
    }
}
