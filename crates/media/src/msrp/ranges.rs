//! Which bytes of a message have arrived.

use std::ops::Range;

/// The most gaps that chunks out of order may leave in one message.
const MAX_GAPS: usize = 1024;

/// Ranges in rising order, none of which touches another.
#[derive(Debug, Default)]
pub(super) struct Ranges(Vec<Range<u64>>);

impl Ranges {
    /// Adds a range that is not empty, unless that leaves too many gaps.
    #[must_use]
    pub(super) fn insert(&mut self, new: Range<u64>) -> bool {
        let first = self.0.partition_point(|range| range.end < new.start);
        let after = self.0.partition_point(|range| range.start <= new.end);
        let joined = (self.0[first..after].iter())
            .fold(new, |all, range| all.start.min(range.start)..all.end.max(range.end));
        self.0.splice(first..after, [joined]);
        self.0.len() <= MAX_GAPS
    }

    /// How many bytes there are before the first gap.
    pub(super) fn prefix(&self) -> u64 {
        self.0.first().filter(|range| range.start == 0).map_or(0, |range| range.end)
    }

    /// Where the furthest range ends.
    pub(super) fn end(&self) -> u64 {
        self.0.last().map_or(0, |range| range.end)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(4975),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn it_agrees_with_a_flag_for_each_byte(
            pieces in prop::collection::vec((0..40usize, 1..9usize), 1..30)
        ) {
            let (mut ranges, mut flags) = (Ranges::default(), [false; 64]);
            for (start, length) in pieces {
                prop_assert!(ranges.insert(start as u64..(start + length) as u64));
                flags[start..start + length].fill(true);
                prop_assert_eq!(Some(ranges.prefix() as usize), flags.iter().position(|f| !f));
                prop_assert_eq!(Some(ranges.end() as usize - 1), flags.iter().rposition(|f| *f));
            }
        }
    }

    #[test]
    fn gaps_are_limited() {
        let mut ranges = Ranges::default();
        let taken = (0..).take_while(|n| ranges.insert(2 * n..2 * n + 1)).count();
        assert_eq!(taken, MAX_GAPS);
    }
}
