//! How groups are set up, reported and released.

use std::time::Duration;

/// The policy for ad hoc calls and sessions.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Whether the initiator gets the stage-2 "request return" as a 183.
    pub request_return: bool,
    /// Whether the initiator is answered as soon as someone is expected to answer automatically.
    pub early_answer: bool,
    /// How long an invitation may ring.
    pub ring_time: Duration,
    /// What happens when a user who must acknowledge does not.
    pub missing_required: MissingRequired,
    /// When a group is released.
    pub release: Release,
    /// The least time between two reports of the participants.
    pub notify_interval: Duration,
    /// Whether such a report holds only the changes.
    pub partial_notify: bool,
    /// How long an emergency alert stands if nobody cancels it.
    pub alert_lifetime: Duration,
    /// The most groups at once.
    pub max_groups: usize,
    /// The most calls and alerts that one user may have started and running.
    pub max_groups_per_user: usize,
    /// A file of at most this many bytes is a mandatory download (TS 24.282 §11.2).
    pub auto_receive: Option<u64>,
    /// The codecs and floor rules that offers are read by.
    pub media: muster_media::Settings,
}

/// What happens when a user who must acknowledge does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissingRequired {
    /// The group goes ahead, and the initiator is told who is missing.
    Proceed,
    /// The set-up fails.
    Abandon,
}

/// The release conditions of stage 2. A call always ends when its last participant leaves.
#[derive(Clone, Debug)]
pub struct Release {
    /// When nobody has sent anything for this long.
    pub hang_time: Option<Duration>,
    /// When the call has lasted this long.
    pub max_duration: Option<Duration>,
    /// When the initiator leaves.
    pub initiator_leaves: bool,
    /// When a departure leaves one participant alone.
    pub second_last_leaves: bool,
    /// When fewer than this many, the initiator included, are in the call or being invited.
    pub min_participants: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            request_return: true,
            early_answer: false,
            ring_time: Duration::from_secs(30),
            missing_required: MissingRequired::Proceed,
            release: Release {
                hang_time: None,
                max_duration: None,
                initiator_leaves: true,
                second_last_leaves: false,
                min_participants: 1,
            },
            notify_interval: Duration::from_millis(500),
            partial_notify: false,
            alert_lifetime: Duration::from_secs(4 * 3600),
            max_groups: 100_000,
            max_groups_per_user: 2_000,
            auto_receive: None,
            media: muster_media::Settings::default(),
        }
    }
}
