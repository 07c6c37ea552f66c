//! Nonces that cost nothing until somebody has proved a password with one.

use std::{
    collections::BTreeMap,
    fmt,
    net::IpAddr,
    time::{Duration, Instant},
};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::{DigestError, hex};
use crate::Tokens;

/// A nonce is its time, its serial number, and a signature over both and the client's address.
pub(super) struct Nonces {
    key: Hmac<Sha256>,
    epoch: Instant,
    lifetime: Duration,
    limit: usize,
    serial: u64,
    /// By serial number, and so by age.
    used: BTreeMap<u64, Counts>,
    /// The counts of nonces up to this one may be forgotten, so they are all stale.
    forgotten: u64,
}

/// The nonce counts seen with one nonce. Requests may overtake each other, hence a window.
struct Counts {
    expiry: Instant,
    highest: u32,
    /// Bit n stands for `highest - n`.
    seen: u64,
}

impl Nonces {
    pub(super) fn new(now: Instant, lifetime: Duration, limit: usize, tokens: &mut Tokens) -> Self {
        let key: [u8; 64] = std::array::from_fn(|_| tokens.number() as u8);
        let (key, used) = (Hmac::new(&key.into()), BTreeMap::new());
        Self { key, epoch: now, lifetime, limit, serial: 0, used, forgotten: 0 }
    }

    pub(super) fn issue(&mut self, now: Instant, client: IpAddr) -> String {
        self.serial += 1;
        self.write(now.duration_since(self.epoch).as_millis() as u64, self.serial, client)
    }

    /// Takes each count of each living nonce once.
    pub(super) fn redeem(
        &mut self,
        now: Instant,
        client: IpAddr,
        nonce: &str,
        count: u32,
    ) -> Result<(), DigestError> {
        let (expiry, serial) = self.read(nonce, client).ok_or(DigestError::Stale)?;
        if now >= expiry || serial <= self.forgotten {
            return Err(DigestError::Stale);
        }
        let counts = self.used.entry(serial).or_insert(Counts { expiry, highest: 0, seen: 1 });
        let is_new = counts.insert(count);
        while let Some((&oldest, counts)) = self.used.first_key_value()
            && (counts.expiry <= now || self.used.len() > self.limit)
        {
            self.used.remove(&oldest);
            self.forgotten = oldest;
        }
        if is_new { Ok(()) } else { Err(DigestError::Replayed) }
    }

    fn write(&self, millis: u64, serial: u64, client: IpAddr) -> String {
        let text = format!("{millis:016x}{serial:016x}");
        let signature = self.key.clone().chain_update(&text).chain_update(client.to_string());
        text + &hex(&signature.finalize().into_bytes()[..16])
    }

    fn read(&self, nonce: &str, client: IpAddr) -> Option<(Instant, u64)> {
        let number = |at| u64::from_str_radix(nonce.get(at..at + 16)?, 16).ok();
        let (millis, serial) = (number(0)?, number(16)?);
        let is_ours = self.write(millis, serial, client).as_bytes().ct_eq(nonce.as_bytes());
        bool::from(is_ours)
            .then(|| (self.epoch + Duration::from_millis(millis) + self.lifetime, serial))
    }
}

impl Counts {
    fn insert(&mut self, count: u32) -> bool {
        if count > self.highest {
            self.seen = self.seen.unbounded_shl(count - self.highest);
            self.highest = count;
        }
        let bit = 1_u64.unbounded_shl(self.highest - count);
        let is_new = bit & !self.seen != 0;
        self.seen |= bit;
        is_new
    }
}

impl fmt::Debug for Nonces {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nonces").field("used", &self.used.len()).finish_non_exhaustive()
    }
}
