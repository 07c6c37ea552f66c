//! What a server transaction keeps of its request to know it again, for 32 s after its end.

use std::hash::{BuildHasher, Hash, RandomState};

use crate::{Request, Via};

/// Stands for some fields of a request. It has 128 bits from secret keys, so different fields
/// share one neither by chance nor by a peer's design.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint([u64; 2]);

#[derive(Debug, Default)]
pub(super) struct Fingerprints([RandomState; 2]);

impl Fingerprints {
    /// Of the Call-ID, From tag and CSeq number, with `method` and perhaps a hop.
    pub(super) fn identity(
        &self,
        request: &Request,
        method: &str,
        hop: Option<Fingerprint>,
    ) -> Fingerprint {
        self.of((request.call_id(), request.from_tag(), request.cseq(), method, hop))
    }

    /// Of the branch and `sent-by` of the top Via.
    pub(super) fn hop(&self, request: &Request) -> Fingerprint {
        let via = request.list("Via").next().and_then(Via::parse_leniently);
        self.of((request.branch(), via.map(|via| (via.host, via.port.unwrap_or(0)))))
    }

    fn of(&self, fields: impl Hash) -> Fingerprint {
        Fingerprint(self.0.each_ref().map(|key| key.hash_one(&fields)))
    }
}
