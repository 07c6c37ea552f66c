//! How long something takes, as a histogram that any thread can add to and read.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

/// The upper bounds of the buckets in microseconds. One more bucket takes the rest.
const BOUNDS: [u64; 19] = [
    25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 300_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000, 30_000_000,
];

/// A histogram of durations. Its clones are the same histogram.
#[derive(Clone, Debug, Default)]
pub struct Latencies(Arc<Buckets>);

#[derive(Debug, Default)]
struct Buckets {
    counts: [AtomicU64; BOUNDS.len() + 1],
    microseconds: AtomicU64,
}

impl Latencies {
    /// Adds one.
    pub fn record(&self, latency: Duration) {
        let microseconds = latency.as_micros() as u64;
        self.0.counts[BOUNDS.partition_point(|&bound| bound < microseconds)].fetch_add(1, Relaxed);
        self.0.microseconds.fetch_add(microseconds, Relaxed);
    }

    /// Each bucket's upper bound with its own count, and the sum of all, in seconds.
    pub fn read(&self) -> (Vec<(f64, u64)>, f64) {
        let seconds = |microseconds: u64| microseconds as f64 / 1e6;
        let bounds = BOUNDS.into_iter().map(seconds).chain([f64::INFINITY]);
        let counts = self.0.counts.iter().map(|count| count.load(Relaxed));
        (bounds.zip(counts).collect(), seconds(self.0.microseconds.load(Relaxed)))
    }
}
