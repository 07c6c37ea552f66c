//! A number of bytes that many holders share.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// The bytes that are still free. Clones share them.
#[derive(Clone, Debug)]
pub struct Budget(Arc<AtomicU64>);

/// A share of a [`Budget`], given back when it is dropped.
#[derive(Debug)]
pub struct Lease {
    budget: Budget,
    size: AtomicU64,
}

impl Budget {
    /// A budget of `size` bytes.
    pub fn new(size: u64) -> Self {
        Self(Arc::new(size.into()))
    }

    /// A share of no bytes.
    pub fn lease(&self) -> Lease {
        Lease { budget: self.clone(), size: 0.into() }
    }
}

impl Lease {
    /// Makes it at least `size` bytes, if the budget has them.
    #[must_use]
    pub fn grow_to(&self, size: u64) -> bool {
        let more = size.saturating_sub(self.size.load(Relaxed));
        let taken = self.budget.0.fetch_update(Relaxed, Relaxed, |free| free.checked_sub(more));
        taken.map(|_| self.size.fetch_add(more, Relaxed)).is_ok()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.budget.0.fetch_add(*self.size.get_mut(), Relaxed);
    }
}
