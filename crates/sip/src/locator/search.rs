//! From a name to its servers: NAPTR, SRV, then A and AAAA (RFC 3263 §4.1, §4.2).

use std::{collections::HashMap, net::IpAddr, time::Duration};

use super::{Answer, Name, Record, RecordKind};
use crate::{Listener, Settings, Tokens, Transport};

/// The most NAPTR records that are followed, servers that are kept, and addresses of each type
/// for one server.
const MAX_SERVICES: usize = 4;
const MAX_SERVERS: usize = 16;
const MAX_ADDRESSES: usize = 16;

/// Each transport with its NAPTR service and SRV prefix, in our order of preference.
const SERVICES: [(Transport, &str, &str); 3] = [
    (Transport::Tls, "SIPS+D2T", "_sips._tcp"),
    (Transport::Udp, "SIP+D2U", "_sip._udp"),
    (Transport::Tcp, "SIP+D2T", "_sip._tcp"),
];

/// One host and port that serves a name.
#[derive(Debug)]
pub(crate) struct Server {
    /// The place of its service, then its SRV priority.
    rank: (usize, u16),
    weight: u16,
    transport: Transport,
    port: u16,
    pub(super) addresses: Vec<IpAddr>,
}

impl Server {
    pub(super) fn listeners(&self) -> impl Iterator<Item = Listener> {
        let listener =
            |&ip| Listener { transport: self.transport, address: (ip, self.port).into() };
        self.addresses.iter().map(listener)
    }
}

/// The answers so far. Each new one runs the procedure again from its start, as far as it gets.
#[derive(Debug, Default)]
pub(super) struct Search {
    /// `None` while a query is out.
    answers: HashMap<(String, RecordKind), Option<Vec<Record>>>,
    /// What has yet to be asked.
    pub(super) questions: Vec<(String, RecordKind)>,
    /// The shortest of any answer.
    pub(super) ttl: Option<Duration>,
    pub(super) has_failure: bool,
    /// The NAPTR and SRV queries that failed, for want of which it may have gone another way.
    pub(super) gaps: Vec<(String, RecordKind)>,
    is_late: bool,
}

impl Search {
    pub(super) fn handle_answer(&mut self, name: String, kind: RecordKind, answer: Answer) {
        let Some(slot @ None) = self.answers.get_mut(&(name.clone(), kind)) else { return };
        let is_service = matches!(kind, RecordKind::Naptr | RecordKind::Srv);
        let records = slot.insert(Vec::new());
        match answer {
            Answer::Records(found, ttl) => {
                *records = found;
                self.ttl = Some(self.ttl.map_or(ttl, |shortest| shortest.min(ttl)));
            }
            Answer::Failed => {
                self.has_failure = true;
                self.gaps.extend(is_service.then_some((name, kind)));
            }
        }
        // Addresses keep their order, by which a name server may spread the load.
        if is_service {
            records.sort();
        }
    }

    /// From now on a missing answer counts as a failure.
    pub(super) fn stop_waiting(&mut self) {
        (self.is_late, self.has_failure) = (true, true);
    }

    /// The servers by rank, or `None` while answers are missing.
    pub(super) fn run(&mut self, name: &Name, settings: &Settings) -> Option<Vec<Server>> {
        let listeners = &settings.listeners[..];
        let may_use_tls = name.secure || settings.dns.unwrap_or_default().may_choose_tls;
        let usable = |transport: Transport| {
            name.transport.is_none_or(|named| named == transport)
                && (if transport == Transport::Tls { may_use_tls } else { !name.secure })
                && listeners.iter().any(|listener| listener.can_send(transport))
        };
        let Some(mut transport) =
            [Transport::Udp, Transport::Tcp, Transport::Tls].into_iter().find(|&it| usable(it))
        else {
            return Some(Vec::new());
        };
        let mut found = None;
        if name.port.is_none() {
            let mut services = match name.transport {
                Some(_) => Vec::new(),
                None => self.services(&name.host, usable)?,
            };
            match services.first() {
                Some(&(first, _)) => transport = first,
                None => services.extend(
                    (SERVICES.iter().filter(|(transport, ..)| usable(*transport))).map(
                        |(transport, _, prefix)| (*transport, format!("{prefix}.{}", name.host)),
                    ),
                ),
            }
            found = self.hosts(&services)?;
        }
        let hosts = found.unwrap_or_else(|| {
            let port = name.port.unwrap_or(transport.default_port());
            let server = Server { rank: (0, 0), weight: 0, transport, port, addresses: Vec::new() };
            vec![(name.host.to_string(), server)]
        });
        all(hosts.into_iter().map(|(host, server)| {
            Some(Server {
                addresses: self.addresses(&host, server.transport, listeners)?,
                ..server
            })
        }))
    }

    /// The SRV names that the NAPTR records of `host` lead to, best first.
    fn services(
        &mut self,
        host: &str,
        usable: impl Fn(Transport) -> bool,
    ) -> Option<Vec<(Transport, String)>> {
        let service = |record| {
            let Record::Naptr { flags, service, replacement, .. } = record else { return None };
            let &(transport, ..) =
                SERVICES.iter().find(|(_, known, _)| known.eq_ignore_ascii_case(&service))?;
            (flags.eq_ignore_ascii_case("s") && usable(transport))
                .then_some((transport, replacement))
        };
        let records = self.records(host, RecordKind::Naptr)?;
        let mut services: Vec<_> = records.into_iter().filter_map(service).collect();
        stay_on_tls(&mut services, |&(transport, _)| transport);
        services.truncate(MAX_SERVICES);
        Some(services)
    }

    /// The targets of the SRV records, or `Some(None)` if there is no such record.
    fn hosts(&mut self, services: &[(Transport, String)]) -> Option<Option<Vec<(String, Server)>>> {
        let sets = all(services.iter().map(|(_, name)| self.records(name, RecordKind::Srv)))?;
        // Whoever can make the query for TLS fail must not get what comes after it.
        let failed = services.iter().position(|(transport, name)| {
            *transport == Transport::Tls && self.gaps.contains(&(name.clone(), RecordKind::Srv))
        });
        let services = &services[..failed.unwrap_or(services.len())];
        if failed.is_none() && sets.iter().all(Vec::is_empty) {
            return Some(None);
        }
        let mut hosts = Vec::new();
        for (place, (records, &(transport, _))) in sets.into_iter().zip(services).enumerate() {
            for record in records {
                // RFC 2782: the root says that the service is not offered.
                if let Record::Srv { priority, weight, port, target } = record
                    && target != "."
                {
                    let (rank, addresses) = ((place, priority), Vec::new());
                    hosts.push((target, Server { rank, weight, transport, port, addresses }));
                }
            }
        }
        stay_on_tls(&mut hosts, |(_, server)| server.transport);
        hosts.truncate(MAX_SERVERS);
        Some(Some(hosts))
    }

    fn addresses(
        &mut self,
        host: &str,
        transport: Transport,
        listeners: &[Listener],
    ) -> Option<Vec<IpAddr>> {
        let kinds = [(RecordKind::A, true), (RecordKind::Aaaa, false)].into_iter();
        let ours = kinds.filter(|&(_, is_v4)| {
            listeners.iter().any(|it| it.can_send(transport) && it.address.is_ipv4() == is_v4)
        });
        let sets = all(ours.map(|(kind, _)| self.records(host, kind)))?;
        let records = sets.into_iter().flat_map(|set| set.into_iter().take(MAX_ADDRESSES));
        let address = |record| match record {
            Record::Address(ip) => Some(ip.to_canonical()),
            _ => None,
        };
        let is_host = |ip: &IpAddr| !ip.is_unspecified() && !ip.is_multicast();
        Some(records.filter_map(address).filter(is_host).collect())
    }

    fn records(&mut self, name: &str, kind: RecordKind) -> Option<Vec<Record>> {
        let records = self.answers.entry((name.into(), kind)).or_insert_with_key(|question| {
            self.questions.push(question.clone());
            None
        });
        if records.is_none() && self.is_late {
            self.handle_answer(name.into(), kind, Answer::Failed);
            return Some(Vec::new());
        }
        records.clone()
    }
}

/// The addresses in the order in which one request tries them (RFC 2782).
pub(super) fn order(servers: &[Server], tokens: &mut Tokens) -> Vec<Listener> {
    let mut ordered = Vec::new();
    for equals in servers.chunk_by(|a, b| a.rank == b.rank) {
        let mut left: Vec<&Server> = equals.iter().collect();
        while !left.is_empty() {
            for next in left.remove(draw(&left, tokens)).listeners() {
                if !ordered.contains(&next) {
                    ordered.push(next);
                }
            }
        }
    }
    ordered
}

/// Picks in proportion to weight, so those of weight 0 come last, and then evenly.
fn draw(servers: &[&Server], tokens: &mut Tokens) -> usize {
    let sums = servers.iter().scan(0, |sum, server| {
        *sum += u64::from(server.weight);
        Some(*sum)
    });
    match sums.clone().last() {
        None | Some(0) => (tokens.number() % servers.len() as u64) as usize,
        Some(total) => {
            let pick = tokens.number() % total;
            sums.take_while(|&sum| sum <= pick).count()
        }
    }
}

/// Whoever can make TLS fail must not get a plain transport for it, so none may follow it.
fn stay_on_tls<T>(choices: &mut Vec<T>, transport: impl Fn(&T) -> Transport) {
    let mut has_tls = false;
    choices.retain(|choice| {
        let is_tls = transport(choice) == Transport::Tls;
        has_tls |= is_tls;
        is_tls || !has_tls
    });
}

/// Like `collect`, but goes on after a `None`, so that all questions of one step go out together.
fn all<T>(steps: impl Iterator<Item = Option<T>>) -> Option<Vec<T>> {
    let steps: Vec<_> = steps.collect();
    steps.into_iter().collect()
}
