//! Puts an agent's queries to name servers. The agent decides what to ask, and keeps the answers.

use std::{
    fmt,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use hickory_resolver::{
    TokioResolver,
    config::{NameServerConfig, ResolveHosts, ResolverConfig},
    net::{DnsError, NetError, runtime::TokioRuntimeProvider},
    proto::rr::{RData, RecordType},
};
use muster_sip::{Answer, Query, Record, RecordKind};
use tokio::time::timeout;

/// How long the lack of a record holds if the name server does not say, and at most.
const NEGATIVE_TTL: Duration = Duration::from_secs(60);

/// Whom we ask.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// If there is none: the system's name servers, with its search list and hosts file.
    pub name_servers: Vec<SocketAddr>,
    /// How long one query may take.
    pub timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { name_servers: Vec::new(), timeout: Duration::from_secs(2) }
    }
}

/// The resolver could not be set up, mostly because the system names no server.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up name resolution: {0}")]
pub struct SetupError(#[from] NetError);

/// A stub resolver. Cheap to clone.
#[derive(Clone)]
pub struct Resolver {
    inner: Arc<TokioResolver>,
    timeout: Duration,
}

impl Resolver {
    /// A resolver that has asked nothing yet.
    pub fn new(settings: &Settings) -> Result<Self, SetupError> {
        let mut builder = if settings.name_servers.is_empty() {
            TokioResolver::builder_tokio()?
        } else {
            let servers = settings.name_servers.iter().map(name_server).collect();
            let config = ResolverConfig::from_name_servers(servers);
            let mut builder =
                TokioResolver::builder_with_config(config, TokioRuntimeProvider::default());
            builder.options_mut().use_hosts_file = ResolveHosts::Never;
            builder
        };
        let options = builder.options_mut();
        // Leaves time for a second try.
        options.timeout = settings.timeout / 2;
        options.cache_size = 0;
        options.max_active_requests = crate::sip::MAX_QUERIES;
        Ok(Self { inner: builder.build()?.into(), timeout: settings.timeout })
    }

    /// Asks, over UDP and for a long answer over TCP.
    pub async fn answer(&self, Query { name, kind, .. }: &Query) -> Answer {
        let record_type = match kind {
            RecordKind::Naptr => RecordType::NAPTR,
            RecordKind::Srv => RecordType::SRV,
            RecordKind::A => RecordType::A,
            RecordKind::Aaaa => RecordType::AAAA,
        };
        let result = timeout(self.timeout, self.inner.lookup(name.as_str(), record_type)).await;
        match result.unwrap_or(Err(NetError::Timeout)) {
            Ok(lookup) => {
                let data = lookup.answers().iter().map(|record| &record.data);
                let records = data.filter(|data| data.record_type() == record_type);
                let ttl = lookup.valid_until().saturating_duration_since(Instant::now());
                Answer::Records(records.filter_map(record).collect(), ttl)
            }
            Err(NetError::Dns(DnsError::NoRecordsFound(lack))) => {
                let ttl = lack.negative_ttl.map(|seconds| Duration::from_secs(seconds.into()));
                Answer::Records(Vec::new(), ttl.map_or(NEGATIVE_TTL, |ttl| ttl.min(NEGATIVE_TTL)))
            }
            Err(cause) => {
                tracing::debug!(%cause, name, ?kind, "a query failed");
                Answer::Failed
            }
        }
    }
}

impl fmt::Debug for Resolver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resolver").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}

fn name_server(address: &SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    server.connections.iter_mut().for_each(|connection| connection.port = address.port());
    server
}

fn record(data: &RData) -> Option<Record> {
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Some(match data {
        RData::NAPTR(naptr) => Record::Naptr {
            order: naptr.order,
            preference: naptr.preference,
            flags: text(&naptr.flags),
            service: text(&naptr.services),
            replacement: naptr.replacement.to_ascii(),
        },
        RData::SRV(srv) => Record::Srv {
            priority: srv.priority,
            weight: srv.weight,
            port: srv.port,
            target: srv.target.to_ascii(),
        },
        other => Record::Address(other.ip_addr()?),
    })
}
