//! What became of the work of one kind.

use std::{collections::BTreeMap, fmt, time::Duration};

use muster_sip::Outcome;
use serde::Serialize;

#[derive(Debug, Default, Serialize)]
pub(super) struct Tally {
    pub(super) started: u64,
    /// Those that were accepted, and reached everyone.
    pub(super) completed: u64,
    /// By status. 408 is also silence, and 503 a connection that failed.
    pub(super) refused: BTreeMap<u16, u64>,
    /// Copies of a message, or invitations, that arrived.
    pub(super) legs: u64,
    /// From the start to the last member, or to the answer if there are no members.
    #[serde(rename = "milliseconds")]
    times: Times,
    first_refusal: Option<String>,
}

/// Samples in microseconds, shown as percentiles.
#[derive(Debug, Default)]
struct Times(Vec<u32>);

#[derive(Debug, Serialize)]
struct Percentiles {
    median: f64,
    p99: f64,
    max: f64,
}

/// Which members of a team something has reached.
#[derive(Debug)]
pub(super) struct Reach {
    reached: Vec<bool>,
    missing: u32,
}

impl Tally {
    pub(super) const HEADING: &str =
        "   started completed   refused      legs median ms    99% ms    max ms";

    pub(super) fn complete(&mut self, took: Duration) {
        self.completed += 1;
        self.times.0.push(took.as_micros().try_into().unwrap_or(u32::MAX));
    }

    pub(super) fn refuse(&mut self, outcome: &Outcome) {
        *self.refused.entry(outcome.status()).or_default() += 1;
        self.first_refusal.get_or_insert_with(|| outcome.to_string());
    }

    pub(super) fn first_refusal(&self) -> Option<&str> {
        self.first_refusal.as_deref()
    }

    /// What went wrong, if anything did.
    pub(super) fn shortfall(&self) -> Option<String> {
        let refused: u64 = self.refused.values().sum();
        let unfinished = self.started - self.completed - refused;
        let refusals = self.first_refusal.as_ref();
        let refusals = refusals.map(|first| format!("{refused} refused, the first with {first}"));
        let unfinished = (unfinished > 0).then(|| format!("{unfinished} not completed"));
        refusals.into_iter().chain(unfinished).reduce(|one, other| format!("{one}; {other}"))
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [self.started, self.completed, self.refused.values().sum(), self.legs];
        counts.iter().try_for_each(|count| write!(f, "{count:10}"))?;
        let Some(Percentiles { median, p99, max }) = self.times.percentiles() else {
            return Ok(());
        };
        write!(f, "{median:10.2}{p99:10.2}{max:10.2}")
    }
}

impl Times {
    /// By nearest rank.
    fn percentiles(&self) -> Option<Percentiles> {
        let mut sorted = self.0.clone();
        sorted.sort_unstable();
        let at = |percent: usize| {
            let rank = (sorted.len() * percent).div_ceil(100).checked_sub(1)?;
            Some(f64::from(sorted[rank]) / 1e3)
        };
        Some(Percentiles { median: at(50)?, p99: at(99)?, max: at(100)? })
    }
}

impl Serialize for Times {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.percentiles().serialize(serializer)
    }
}

impl Reach {
    pub(super) fn new(members: u32) -> Self {
        Self { reached: vec![false; members as usize + 1], missing: members }
    }

    /// Says whether that member is new.
    pub(super) fn add(&mut self, member: u32) -> bool {
        let is_new = !std::mem::replace(&mut self.reached[member as usize], true);
        self.missing -= u32::from(is_new);
        is_new
    }

    pub(super) fn is_whole(&self) -> bool {
        self.missing == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let mut tally = Tally::default();
        assert!(tally.times.percentiles().is_none());
        (1..=200).rev().for_each(|millis| tally.complete(Duration::from_millis(millis)));
        let Percentiles { median, p99, max } = tally.times.percentiles().unwrap();
        assert_eq!([median, p99, max], [100.0, 198.0, 200.0]);
    }

    #[test]
    fn a_second_copy_does_not_stand_in_for_a_missing_one() {
        let mut reach = Reach::new(2);
        assert_eq!([reach.add(2), reach.add(2), reach.is_whole()], [true, false, false]);
        assert!(reach.add(1) && reach.is_whole());
    }
}
