//! SDP, floor control, MSRP and media forwarding for Muster.
//!
//! Session control negotiates with the pure functions of [`Profile`] and steers the [`Plane`] with
//! [`Command`]s, of which those for data groups go on to a [`DataPlane`]. A user agent needs only
//! [`client`], [`FloorMessage`] and [`msrp`].
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod command;
mod data;
mod floor;
pub mod msrp;
mod plane;
mod sdp;
mod settings;
mod voice;

pub use command::{Command, Event, GroupKey, LegId, Mode, Participant, Refusal};
pub use data::{DataPlane, Spool};
pub use floor::{
    DenyCause, FloorError, FloorKind, FloorMessage, Indicator, QueueInfo, RevokeCause,
};
pub use plane::{Addresses, NoSockets, Plane, Sockets, Talking, Transmit};
pub use sdp::{
    AnswerOptions, FileSelector, Fingerprint, FloorParameters, LegKey, Local, MediaKind, MsrpPeer,
    Pins, Profile, Proof, Remote, SdpError, client,
};
pub use settings::{DataSettings, FloorSettings, MsrpTls, Settings};
