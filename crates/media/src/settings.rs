//! What an operator can set about media.

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

/// How media is negotiated and relayed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The encoding names a caller may choose from, in any letter case.
    pub codecs: Vec<String>,
    /// Floor control.
    pub floor: FloorSettings,
    /// How many bytes of RTP a group keeps for its first listener.
    pub speech_buffer: usize,
    /// Whether a leg's address may be learnt from its first packets.
    pub nat_learning: bool,
    /// SDS sessions and file distribution.
    pub data: DataSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            codecs: ["AMR-WB", "PCMU", "PCMA"].map(String::from).into(),
            floor: FloorSettings::default(),
            // A whole burst of PCMU, the largest of the default codecs.
            speech_buffer: 320 * 1024,
            nat_learning: true,
            data: DataSettings::default(),
        }
    }
}

/// The limits of SDS sessions and file distribution. Sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataSettings {
    /// The largest payload of short data on the media plane.
    pub max_message_size: u64,
    /// The largest file.
    pub max_file_size: u64,
    /// How much short data may wait for one leg.
    pub backlog: u64,
    /// How much short data all groups together may hold.
    pub memory: u64,
    /// How long a connection, a response or a sender's next byte may take.
    pub timeout: Duration,
    /// The fewest bytes a second that a sender must keep up; 0 for any.
    pub min_rate: u32,
    /// Where files are kept on their way through, if not in the system's temporary folder.
    pub spool_folder: Option<PathBuf>,
    /// How much all files there may take together.
    pub spool_limit: u64,
    /// Which offers are taken.
    pub tls: MsrpTls,
    /// The host in our `msrps` URIs, if not the address.
    pub tls_name: Option<String>,
}

/// Whether a data session runs over TLS. All its legs do as its initiator does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MsrpTls {
    /// None does.
    Off,
    /// The initiator chooses.
    Optional,
    /// Every one does.
    Required,
}

impl Default for DataSettings {
    fn default() -> Self {
        const MIB: u64 = 1024 * 1024;
        Self {
            max_message_size: 4 * MIB,
            max_file_size: 4096 * MIB,
            backlog: 16 * MIB,
            memory: 256 * MIB,
            // RFC 4975 §7.1.1.
            timeout: Duration::from_secs(30),
            min_rate: 100,
            spool_folder: None,
            spool_limit: 16 * 1024 * MIB,
            tls: MsrpTls::Optional,
            tls_name: None,
        }
    }
}

/// The floor control server's policy, timers and counters. T4 is a group's hang time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FloorSettings {
    /// T1: a talker who sends nothing for this long loses the floor.
    pub end_of_media: Duration,
    /// T2: the longest burst, counted from its first packet.
    pub stop_talking: Duration,
    /// T3: how long a revoked talker is still heard.
    pub grace: Duration,
    /// T7: the gap between Floor Idle messages.
    pub idle_repeat: Duration,
    /// C7: how many Floor Idle messages follow a burst.
    pub idle_count: u8,
    /// T8: the gap between Floor Revoke messages.
    pub revoke_repeat: Duration,
    /// How long someone who talked too long is denied the floor afterwards.
    pub retry_after: Duration,
    /// T20: the gap between Floor Granted messages.
    pub granted_repeat: Duration,
    /// C20: how many times a grant is sent.
    pub granted_count: u8,
    /// Whether Floor Granted asks for a Floor Ack.
    pub acknowledged_grants: bool,
    /// How many requests may wait; 0 turns queueing off.
    pub queue_depth: u8,
    /// The highest floor priority that anyone gets.
    pub priority_levels: u8,
    /// The lowest priority that takes the floor from a talker of lower priority, if any does.
    pub preemptive_priority: Option<u8>,
    /// How many may talk at once; more than 1 is multi-talker.
    pub max_talkers: u8,
}

impl Default for FloorSettings {
    fn default() -> Self {
        Self {
            end_of_media: Duration::from_secs(4),
            stop_talking: Duration::from_secs(30),
            grace: Duration::from_secs(3),
            idle_repeat: Duration::from_secs(1),
            idle_count: 10,
            revoke_repeat: Duration::from_secs(1),
            retry_after: Duration::ZERO,
            granted_repeat: Duration::from_secs(1),
            granted_count: 3,
            acknowledged_grants: false,
            queue_depth: 10,
            priority_levels: 15,
            preemptive_priority: Some(10),
            max_talkers: 1,
        }
    }
}

/// When a timer started `now` fires. No setting can make it spin or overflow the clock.
pub(crate) fn after(now: Instant, duration: Duration) -> Instant {
    now + duration.clamp(Duration::from_millis(1), Duration::from_hours(365 * 24))
}
