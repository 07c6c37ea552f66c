//! The limits that the engine itself keeps, and the check on XML bodies.

use std::time::Duration;

use muster_bodies::XmlLimits;
use muster_sip::{Message, Part, PartCheck, Parts, Reply, StatusCode};

/// The limits on requests, and when the engine counts as overloaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Those on every XML body.
    pub xml: XmlLimits,
    /// The most requests outside a dialog that one user may send in a second.
    pub max_requests_per_user: usize,
    /// How many calls the media ports have room for.
    pub max_calls: usize,
    /// The most changes that may wait for a store that works.
    pub max_store_backlog: usize,
    /// The percentage of each table that normal requests must leave free.
    pub emergency_reserve: u8,
    /// An input that has waited longer than this shows that the engine is behind.
    pub max_wait: Duration,
    /// How long it must be behind to count as overloaded.
    pub overload_after: Duration,
    /// The longest Retry-After in a refusal for overload.
    pub retry_after: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            xml: XmlLimits::default(),
            max_requests_per_user: 100_000,
            max_calls: usize::MAX,
            max_store_backlog: 500_000,
            emergency_reserve: 10,
            // T1: beyond it, senders add their retransmissions to the load.
            max_wait: Duration::from_millis(500),
            overload_after: Duration::from_secs(2),
            retry_after: Duration::from_secs(5),
        }
    }
}

impl Limits {
    /// Checks every XML part, read or not, and those of a message that a part encloses.
    pub(crate) fn check_parts(&self, parts: &Parts) -> Result<(), Reply> {
        parts.iter().try_for_each(|part| self.check(part))
    }

    fn check_xml(&self, part: &Part) -> Result<(), Reply> {
        let kind = part.media_type.as_bytes();
        if !kind.last_chunk::<3>().is_some_and(|end| end.eq_ignore_ascii_case(b"xml")) {
            return Ok(());
        }
        self.xml.check(&part.body).map_err(|error| {
            Reply::new(StatusCode::BadRequest).warning(format_args!("{}: {error}", part.media_type))
        })
    }
}

impl PartCheck for Limits {
    fn check(&self, part: &Part) -> Result<(), Reply> {
        if !part.is("message/sip") {
            return self.check_xml(part);
        }
        let enclosed = Message::parse(part.body.clone()).ok().and_then(|it| it.parts().ok());
        enclosed.unwrap_or_default().iter().try_for_each(|part| self.check_xml(part))
    }
}
