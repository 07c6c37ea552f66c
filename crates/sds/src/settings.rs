//! The limits and lifetimes of standalone short data.

use std::time::Duration;

use crate::Rule;

/// The limits and lifetimes of standalone short data.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The largest payload that may travel in a MESSAGE, in bytes.
    pub max_payload: usize,
    /// The most messages that may be undelivered at once; more get 500.
    pub max_messages: usize,
    /// The percentage of those that reports must leave free.
    pub emergency_reserve: u8,
    /// The most delivered messages that are remembered for repeats and reports.
    pub max_remembered: usize,
    /// How long a message waits for a recipient.
    pub lifetime: Duration,
    /// How long a determined group waits for its message.
    pub group_lifetime: Duration,
    /// How long after its delivery a message is known again if it is repeated.
    pub repeat_window: Duration,
    /// How long after its delivery a message may be reported on.
    pub report_lifetime: Duration,
    /// Whether the reports on one message share a MESSAGE.
    pub aggregate: bool,
    /// TDC1: how long the first such report waits for others.
    pub aggregate_time: Duration,
    /// TDP1: when a message that was reported undelivered is sent again, and how long a delivered
    /// one is kept in case of such a report.
    pub undelivered_retry: Duration,
    /// Which of our users may get which messages.
    pub rules: Vec<Rule>,
}

impl Default for Settings {
    fn default() -> Self {
        const DAY: Duration = Duration::from_secs(86_400);
        Self {
            max_payload: 32 * 1024,
            max_messages: 100_000,
            emergency_reserve: 10,
            max_remembered: 200_000,
            lifetime: DAY,
            group_lifetime: Duration::from_secs(60),
            repeat_window: Duration::from_secs(600),
            report_lifetime: DAY,
            aggregate: false,
            aggregate_time: Duration::from_secs(5),
            undelivered_retry: Duration::from_secs(60),
            rules: Vec::new(),
        }
    }
}
