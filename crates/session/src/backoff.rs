//! How long to wait before trying again.

use std::time::Duration;

const LONGEST: Duration = Duration::from_secs(60);

/// The failures in a row so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff(u8);

impl Backoff {
    /// Counts a failure. The wait starts at `first` and doubles up to a minute.
    pub(crate) fn next(&mut self, first: Duration) -> Duration {
        let wait = first * (1 << self.0.min(16));
        self.0 = self.0.saturating_add(1);
        wait.min(LONGEST)
    }
}
