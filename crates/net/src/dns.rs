//! Puts an agent's queries to name servers. The agent decides what to ask, and keeps the answers.

use std::{
    fmt, fs,
    net::SocketAddr,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use hickory_resolver::{
    Hosts, TokioResolver,
    config::{NameServerConfig, ResolveHosts, ResolverConfig},
    net::{DnsError, NetError, runtime::TokioRuntimeProvider},
    proto::{
        op,
        rr::{Name, RData, RecordType},
    },
};
use muster_sip::{Answer, Query, Record, RecordKind};
use tokio::time::timeout;

/// How long the lack of a record holds if the name server does not say, and at most.
const NEGATIVE_TTL: Duration = Duration::from_secs(60);

/// How long an entry of the hosts file holds. The file is read once, so any time will do.
const HOSTS_TTL: Duration = Duration::from_secs(3600);

/// Whom we ask.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// If there is none: the system's name servers, with its search list.
    pub name_servers: Vec<SocketAddr>,
    /// The hosts file, if not the system's. No name server is asked about a name in it.
    pub hosts_file: Option<PathBuf>,
    /// How long one query may take.
    pub timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { name_servers: Vec::new(), hosts_file: None, timeout: Duration::from_secs(2) }
    }
}

/// The resolver could not be set up.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up name resolution: {0}")]
pub struct SetupError(#[from] NetError);

/// A stub resolver. Cheap to clone.
#[derive(Clone)]
pub struct Resolver {
    inner: Arc<TokioResolver>,
    hosts: Arc<Hosts>,
    timeout: Duration,
}

impl Resolver {
    /// A resolver that has asked nothing yet.
    pub fn new(settings: &Settings) -> Result<Self, SetupError> {
        let system = settings.name_servers.is_empty().then(TokioResolver::builder_tokio);
        if let Some(Err(cause)) = &system {
            tracing::info!(%cause, "the system has no name server, so only the hosts file is used");
        }
        let mut builder = system.and_then(Result::ok).unwrap_or_else(|| {
            let servers = settings.name_servers.iter().map(name_server).collect();
            let config = ResolverConfig::from_name_servers(servers);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        });
        let mut hosts = Hosts::default();
        match &settings.hosts_file {
            Some(path) => fs::File::open(path)
                .and_then(|file| hosts.read_hosts_conf(file))
                .map_err(NetError::from)?,
            None => hosts = Hosts::from_system().unwrap_or_default(),
        }
        let options = builder.options_mut();
        options.use_hosts_file = ResolveHosts::Never;
        // Leaves time for a second try.
        options.timeout = settings.timeout / 2;
        options.cache_size = 0;
        options.max_active_requests = crate::sip::MAX_QUERIES;
        Ok(Self { inner: builder.build()?.into(), hosts: hosts.into(), timeout: settings.timeout })
    }

    /// Asks, over UDP and for a long answer over TCP.
    pub async fn answer(&self, Query { name, kind, .. }: &Query) -> Answer {
        let record_type = match kind {
            RecordKind::Naptr => RecordType::NAPTR,
            RecordKind::Srv => RecordType::SRV,
            RecordKind::A => RecordType::A,
            RecordKind::Aaaa => RecordType::AAAA,
        };
        if let Some(records) = self.in_hosts(name, record_type) {
            return Answer::Records(records, HOSTS_TTL);
        }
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

    /// A name in the hosts file has the addresses there, and no NAPTR or SRV record.
    fn in_hosts(&self, name: &str, wanted: RecordType) -> Option<Vec<Record>> {
        let service_labels = if wanted == RecordType::SRV { 2 } else { 0 };
        let host = Name::from_ascii(name.splitn(service_labels + 1, '.').last()?).ok()?;
        let look_up = |kind| self.hosts.lookup_static_host(&op::Query::query(host.clone(), kind));
        look_up(RecordType::A).or_else(|| look_up(RecordType::AAAA))?;
        let found = look_up(wanted);
        Some(found.iter().flat_map(|it| it.answers()).filter_map(|it| record(&it.data)).collect())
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
