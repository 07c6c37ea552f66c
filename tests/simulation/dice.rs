//! All the chance in a run. It is SplitMix64, which is quick in a debug build and never changes.

use std::time::Duration;

use muster_sip::Tokens;

pub(crate) struct Dice(pub(crate) u64);

impl Dice {
    pub(crate) fn below(&mut self, end: usize) -> usize {
        (self.number() % end as u64) as usize
    }

    pub(crate) fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Like [`Dice::pick`], where there may be nothing to pick.
    pub(crate) fn any<T>(&mut self, choices: impl Iterator<Item = T>) -> Option<T> {
        let mut choices = Vec::from_iter(choices);
        (!choices.is_empty()).then(|| choices.swap_remove(self.below(choices.len())))
    }

    /// A time of less than so many milliseconds.
    pub(crate) fn time(&mut self, milliseconds: usize) -> Duration {
        Duration::from_micros(self.below(milliseconds * 1000) as u64)
    }

    /// A time below one of these limits, so that short times are as well tried as long ones.
    pub(crate) fn time_within(&mut self, milliseconds: &[usize]) -> Duration {
        let limit = self.pick(milliseconds);
        self.time(limit)
    }

    pub(crate) fn tokens(&mut self) -> Tokens {
        Tokens::from_seed(std::array::from_fn(|_| self.number() as u8))
    }

    fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }
}
