//! SDP, floor control and media forwarding for Muster.
//!
//! Session control negotiates with the pure functions of [`Profile`] and steers the [`Plane`] with
//! [`Command`]s. A user agent needs only [`client`] and [`FloorMessage`].
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod command;
mod floor;
mod plane;
mod sdp;
mod settings;
mod voice;

pub use command::{Command, Event, GroupKey, LegId, Mode, Participant, Refusal};
pub use floor::{
    DenyCause, FloorError, FloorKind, FloorMessage, Indicator, QueueInfo, RevokeCause,
};
pub use plane::{Addresses, NoSockets, Plane, Sockets, Transmit};
pub use sdp::{
    AnswerOptions, FloorParameters, LegKey, Local, MediaKind, MsrpPeer, Profile, Remote, SdpError,
    client,
};
pub use settings::{FloorSettings, Settings};
