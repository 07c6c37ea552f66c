//! `[limits]`, whose keys belong to several parts.

use std::num::NonZeroUsize;

use ipnet::IpNet;
use muster_bodies::MAX_DEPTH;
use serde::Deserialize;
use toml::Spanned;

use super::{Config, Fault, set, values::Time};

const MAX_HEADER_SIZE: usize = 64 << 10;
const MAX_HEADERS: usize = 1000;
/// The largest percentage of a table that may be kept for emergencies.
const MAX_RESERVE: u8 = 90;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct Table {
    max_header_size: Option<NonZeroUsize>,
    max_headers: Option<NonZeroUsize>,
    max_body_parts: Option<NonZeroUsize>,
    max_xml_depth: Option<Spanned<NonZeroUsize>>,
    max_list_length: Option<NonZeroUsize>,
    max_criteria_length: Option<NonZeroUsize>,
    max_polygon_points: Option<NonZeroUsize>,
    max_requests_per_user: Option<NonZeroUsize>,
    max_connections_per_address: Option<NonZeroUsize>,
    max_queued_bytes: Option<NonZeroUsize>,
    connect_timeout: Option<Time>,
    stall_timeout: Option<Time>,
    min_msrp_rate: Option<u32>,
    max_store_backlog: Option<NonZeroUsize>,
    emergency_reserve: Option<Spanned<u8>>,
    max_wait: Option<Time>,
    overload_after: Option<Time>,
    retry_after: Option<Time>,
}

impl Config {
    pub(super) fn limited(mut self, table: &Table) -> Result<Self, Fault> {
        self.engine.sip.known_sources = Some(self.servers());
        let Self { engine, transport, media, .. } = &mut self;
        transport.max_header_size = table.max_header_size.map_or(MAX_HEADER_SIZE, Into::into);
        set(&mut transport.max_connections_per_address, table.max_connections_per_address);
        set(&mut transport.max_queued_bytes, table.max_queued_bytes);
        set(&mut transport.connect_timeout, table.connect_timeout);
        set(&mut transport.stall_timeout, table.stall_timeout);

        engine.sip.max_headers = table.max_headers.map_or(MAX_HEADERS, Into::into);
        set(&mut engine.sip.max_body_parts, table.max_body_parts);
        set(&mut engine.system.criteria_limits.max_length, table.max_criteria_length);
        set(&mut engine.system.criteria_limits.max_polygon_points, table.max_polygon_points);
        set(&mut engine.sessions.media.data.min_rate, table.min_msrp_rate);

        let limits = &mut engine.limits;
        limits.max_calls = media.rtp_ports().count();
        set(&mut limits.xml.max_list_length, table.max_list_length);
        set(&mut limits.max_requests_per_user, table.max_requests_per_user);
        set(&mut limits.max_store_backlog, table.max_store_backlog);
        set(&mut limits.max_wait, table.max_wait);
        set(&mut limits.overload_after, table.overload_after);
        set(&mut limits.retry_after, table.retry_after);
        if let Some(depth) = &table.max_xml_depth {
            limits.xml.max_depth = depth.get_ref().get();
            if limits.xml.max_depth > MAX_DEPTH {
                return Err(Fault::at(depth, format_args!("expected at most {MAX_DEPTH} levels")));
            }
        }
        if let Some(reserve) = &table.emergency_reserve {
            limits.emergency_reserve = *reserve.get_ref();
            if limits.emergency_reserve > MAX_RESERVE {
                return Err(Fault::at(
                    reserve,
                    format_args!("expected at most {MAX_RESERVE} percent"),
                ));
            }
        }
        engine.short_data.emergency_reserve = limits.emergency_reserve;
        Ok(self)
    }

    /// Picks the addresses of cores and partners, each of which speaks for many users.
    pub(crate) fn servers(&self) -> Vec<IpNet> {
        let partners = self.engine.system.partners().flat_map(|(_, partner)| &partner.sources);
        self.engine.trusted.iter().chain(partners).copied().collect()
    }
}
