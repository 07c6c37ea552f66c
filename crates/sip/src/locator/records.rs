//! What an agent asks a name server, and what it is told.

use std::{net::IpAddr, time::Duration};

use super::Name;

/// A question for a name server. It goes back with its answer to
/// [`Agent::handle_answer`](crate::Agent::handle_answer).
#[derive(Clone, Debug)]
pub struct Query {
    /// The domain name, as a URI or an earlier record has it.
    pub name: String,
    /// The type of record.
    pub kind: RecordKind,
    pub(super) search: Name,
}

/// A type of DNS record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "DNS has these names")]
pub enum RecordKind {
    Naptr,
    Srv,
    A,
    Aaaa,
}

/// How a query ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The records, none if the name or type does not exist, and how long that holds.
    Records(Vec<Record>, Duration),
    /// No name server said either.
    Failed,
}

/// The data of a DNS record.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the RFCs name the fields")]
pub enum Record {
    /// RFC 3403 §4.1. SIP has no use for the regular expression.
    Naptr { order: u16, preference: u16, flags: String, service: String, replacement: String },
    /// RFC 2782.
    Srv { priority: u16, weight: u16, port: u16, target: String },
    /// An A or AAAA record.
    Address(IpAddr),
}
