//! How far behind the run loop is with its slowest source.
//!
//! Sources take turns, but one request can bring many answers on another. Judged by its own wait,
//! new work would be taken while those answers pile up.

use std::time::{Duration, Instant};

/// A source that is behind has another turn within this time.
const HOLD: Duration = Duration::from_millis(25);

/// The longest recent wait, and when it was seen.
#[derive(Debug, Default)]
pub(super) struct Lateness(Option<(Duration, Instant)>);

impl Lateness {
    /// Takes the wait of an input, and returns the one to judge it by.
    pub(super) fn with(&mut self, now: Instant, wait: Duration) -> Duration {
        let longer = self.0.filter(|&(longest, seen)| longest > wait && now - seen < HOLD);
        self.0.insert(longer.unwrap_or((wait, now))).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Found by the soak: a flood over UDP was taken while its answers waited 10 s on TCP.
    #[test]
    fn a_prompt_source_is_judged_by_a_late_one_until_that_has_caught_up() {
        let (start, mut lateness) = (Instant::now(), Lateness::default());
        let inputs = [(0, 900), (1, 2), (20, 950), (44, 3), (45, 4), (46, 1)];
        let judged = inputs.map(|(at, wait)| {
            let [at, wait] = [at, wait].map(Duration::from_millis);
            lateness.with(start + at, wait).as_millis()
        });
        assert_eq!(judged, [900, 900, 950, 950, 4, 4]);
    }
}
