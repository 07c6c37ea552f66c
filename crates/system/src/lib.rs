//! What Muster's procedures share: who this system and its partners are, how a request reaches a
//! user, and the checks that calls, sessions, messages and alerts all pass.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod admission;
mod change;
mod clock;
mod cluster;
mod context;
mod inquiry;
mod journal;
mod partner;
mod priority;
mod psi;
mod recipients;
mod record;
mod refusal;
mod replica;
mod request;
mod route;
mod system;
mod trunk;
mod users;

pub use admission::{Admitted, Announcement};
pub use change::{
    Change, GroupEvent, Happening, Origin, Progress, Publication, SavedBinding, SavedContent,
    SavedMessage, SavedRecipient, SavedWatch,
};
pub use clock::{Clock, Date};
pub use cluster::{Membership, Node, NodeId, Tidings};
pub use context::{Context, GroupIds};
pub use inquiry::{Finding, Inquiry, News};
pub use journal::{Batch, Journal, Position, Serial};
pub use partner::{Partner, PartnerId, PartnerPolicy};
pub use priority::{Priority, ResourcePriorities};
pub use psi::{Psis, Role};
pub use recipients::{Listed, Recipients, Selection};
pub use refusal::{
    bad_body, is_passing, not_acceptable, parts_of, refuse, shutting_down, warn, warning_in,
};
pub use replica::Replica;
pub use request::{McRequest, Sender};
pub use route::{Requests, Route, Unroutable, answer_mode};
pub use system::{Adhoc, ServiceSettings, System};
pub use trunk::{OutOfStep, Trunk};
pub use users::UnfitUser;
