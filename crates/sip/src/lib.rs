//! SIP for Muster: syntax, multipart bodies, transactions, dialogs, calls and subscriptions.
//!
//! [`Agent`] is the way in. It knows nothing of 3GPP and does no I/O.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod agent;
mod charging;
mod content;
mod dialog;
mod digest;
mod framer;
mod head;
mod locator;
mod message;
mod multipart;
mod outbound;
mod peer_names;
mod redacted;
mod syntax;
mod target;
mod timers;
mod tokens;
mod transaction;
mod transport;
mod writer;

pub use agent::{
    Agent, CallEvent, CallKey, End, Event, Health, Incoming, Load, PartCheck, PeerAddress, PeerKey,
    PeerNews, Probing, Sequel, Settings, Stray, SubscriptionEvent, SubscriptionKey,
};
pub use content::{Contact, Content, Outgoing, Reply};
pub use dialog::SavedDialog;
pub use digest::{Algorithm, Credentials, DigestError, DigestSettings, Password, Verifier};
pub use framer::{Frame, Framer};
pub use head::Head;
pub use locator::{Answer, DnsSettings, NameKey, Query, Record, RecordKind};
pub use message::{Common, Fault, Malformed, Message, Request, Response, delta_seconds};
pub use multipart::{BodyError, Part, Parts};
pub use peer_names::PeerNames;
pub use syntax::{
    Address, Method, Params, Quoted, Scheme, StatusCode, SyntaxError, Uri, Via, split_params,
};
pub use target::Target;
pub use timers::TimerQueue;
pub use tokens::{Token, Tokens};
pub use transaction::{ClientKey, Outcome, ServerKey, Timing};
pub use transport::{Flow, Listener, TlsPeer, Transmit, Transport};
