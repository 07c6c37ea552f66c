//! Muster's procedures between MC systems, for both services.
//!
//! | Role | Type | Work |
//! |---|---|---|
//! | primary | [`Inquiries`] | asks partners for users, and checks what they send back |
//! | partner | [`Watches`] | answers such questions, and keeps the answers true |
//! | partner | [`MessageRelay`], [`CallRelay`], [`SubscriptionRelay`] | stands between our users and another system's groups |
//! | partner | [`Bundles`] | invites the users of a bundled invitation, and has their media fanned out |
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod bundles;
mod call_relay;
mod exchange;
mod forwarding;
mod inquiries;
mod members;
mod message_relay;
mod remote_session;
mod subscription_relay;
mod watches;

pub use bundles::Bundles;
pub use call_relay::CallRelay;
pub use forwarding::Forwarding;
pub use inquiries::Inquiries;
pub use message_relay::MessageRelay;
pub use remote_session::RemoteSession;
pub use subscription_relay::SubscriptionRelay;
pub use watches::{WatchView, Watches};

use std::time::Duration;

/// How the exchange of user lists behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// As primary: how often get userlist is repeated while a group lasts.
    pub ask_again: Duration,
    /// As partner: how long a watch lasts after the last sign that its group lives.
    pub watch_lifetime: Duration,
    /// As partner: whether no match is an empty list, or a refusal that ends the watch.
    pub answer_empty: bool,
    /// As partner: the most watches that one system may keep here.
    pub max_watches: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ask_again: Duration::from_secs(300),
            watch_lifetime: Duration::from_secs(3600),
            answer_empty: true,
            max_watches: 10_000,
        }
    }
}
