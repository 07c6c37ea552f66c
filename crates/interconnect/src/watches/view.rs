//! The watches as an operator sees them.

use std::time::Instant;

use muster_bodies::{GroupId, Service};
use muster_directory::Criteria;
use muster_system::PartnerId;

use super::Watches;

/// Criteria that we evaluate for one group of a partner.
#[derive(Clone, Copy, Debug)]
pub struct WatchView<'a> {
    /// The group.
    pub group: &'a GroupId,
    /// Its service.
    pub service: Service,
    /// Its criteria.
    pub criteria: &'a Criteria,
    /// How many of our users match.
    pub matches: usize,
    /// When it ends unless renewed.
    pub expiry: Instant,
}

impl Watches {
    /// How many watches stand for one partner.
    pub fn count_for(&self, partner: PartnerId) -> usize {
        let tables = Service::ALL.map(|service| self.by_group.get(&(partner, service)));
        tables.into_iter().flatten().map(|groups| groups.len()).sum()
    }

    /// Those of one partner, in no order.
    pub fn of_partner(&self, partner: PartnerId) -> impl Iterator<Item = WatchView<'_>> {
        let tables = Service::ALL.map(|service| self.by_group.get(&(partner, service)));
        tables.into_iter().flatten().flat_map(|groups| groups.values()).map(|&key| {
            let watch = &self.watches[key];
            WatchView {
                group: &watch.group,
                service: watch.icsi.service(),
                criteria: &watch.criteria,
                matches: watch.matches.len(),
                expiry: watch.expiry,
            }
        })
    }
}
