//! Who a client is, where it is, and how it behaves.

use std::net::{IpAddr, SocketAddr};

use muster_bodies::{AccessToken, McId};
use muster_sip::{Password, Transport};

/// Who a client is and how it behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The MCPTT ID and MCData ID.
    pub user: McId,
    /// The public user identity, which SIP headers carry.
    pub impu: McId,
    /// The domain of the registrar and of the participating functions.
    pub domain: String,
    /// Where every request outside a dialog goes.
    pub server: SocketAddr,
    /// How it goes there. On TLS no plain SIP is taken, and the data sessions that the client
    /// starts are TLS too.
    pub transport: Transport,
    /// What it must prove on TLS, if not the domain.
    pub tls_name: Option<String>,
    /// A request of more bytes than this tries TCP first (RFC 3261 §18.1.1).
    pub udp_limit: usize,
    /// The client ID; without one, a random `urn:uuid:` is made.
    pub client_id: Option<String>,
    /// The token for service authorisation.
    pub access_token: Option<AccessToken>,
    /// What answers a digest challenge. The user name is the public identity without its scheme.
    pub password: Option<Password>,
    /// The seconds for which a registration is asked.
    pub register_expires: u32,
    /// What becomes of an invitation.
    pub answering: Answering,
    /// Whether floor requests may be queued.
    pub floor_queueing: bool,
    /// The highest floor priority that the client asks to be allowed.
    pub max_floor_priority: u8,
    /// Whether the notifications that a sender asks for are sent. Without this, only
    /// [`Client::notify`](crate::Client::notify) sends any.
    pub sends_dispositions: bool,
    /// Whether an invitee who has the choice lets the server open the MSRP connection.
    pub msrp_passive: bool,
}

impl Settings {
    /// A user of the system that its ID names, who answers automatically, over UDP.
    pub fn new(user: McId, server: SocketAddr) -> Self {
        Self {
            impu: user.clone(),
            domain: user.domain().unwrap_or_default().to_owned(),
            user,
            server,
            transport: Transport::Udp,
            tls_name: None,
            udp_limit: 1300,
            client_id: None,
            access_token: None,
            password: None,
            register_expires: 3600,
            answering: Answering::Automatic,
            floor_queueing: true,
            max_floor_priority: 99,
            sends_dispositions: true,
            msrp_passive: false,
        }
    }
}

/// What becomes of an invitation. One that is left open can still be accepted or declined.
///
/// A file whose download is mandatory never rings: it is accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answering {
    /// It is accepted, unless it has `Answer-Mode: Manual`; then it rings.
    Automatic,
    /// It gets 180 and is left open.
    Ring,
    /// It is declined.
    Decline,
    /// It gets only 100 and is left open.
    Ignore,
}

/// Where a client sends from and receives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ports {
    /// SIP, over UDP and TCP alike.
    pub sip: SocketAddr,
    /// The media of every call that has not moved.
    pub media: MediaPorts,
}

/// Where a call's media is on the client's side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MediaPorts {
    /// The address of both ports.
    pub address: IpAddr,
    /// The UDP port for speech.
    pub rtp: u16,
    /// The UDP port for floor control.
    pub floor: u16,
}

impl MediaPorts {
    /// The address for speech.
    pub fn rtp_address(self) -> SocketAddr {
        SocketAddr::new(self.address, self.rtp)
    }

    /// The address for floor control.
    pub fn floor_address(self) -> SocketAddr {
        SocketAddr::new(self.address, self.floor)
    }
}
