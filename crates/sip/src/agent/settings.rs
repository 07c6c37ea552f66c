//! What an application may choose.

use std::{sync::Arc, time::Duration};

use ipnet::IpNet;

use crate::{
    Credentials, DnsSettings, Listener, Method, Timing, Uri, multipart::DEFAULT_MAX_PARTS,
};

/// How an [`Agent`](super::Agent) behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The host name in our Warning headers, and our network in a charging vector.
    pub name: String,
    /// Our addresses.
    pub listeners: Vec<Listener>,
    /// Our host in Via and Contact on TLS, in place of our address: a name in our certificate,
    /// which a peer verifies when it has to connect anew.
    pub tls_name: Option<String>,
    /// Present if the driver drains [`Agent::poll_query`](super::Agent::poll_query) (RFC 3263).
    pub dns: Option<DnsSettings>,
    /// The first Route of every request outside a dialog. With one, such a request also gets a
    /// charging vector of its own, unless it continues another's.
    pub outbound_proxy: Option<Uri>,
    /// What answers a 401 or 407, once for each request and server.
    pub credentials: Option<Credentials>,
    /// What the application handles besides calls and OPTIONS; anything else gets 405. A
    /// subscriber lists NOTIFY.
    pub methods: &'static [Method],
    /// The option tags that the application honours in Require; any other gets 420.
    pub extensions: &'static [&'static str],
    /// A request of more bytes than this tries TCP first (RFC 3261 §18.1.1).
    pub udp_limit: usize,
    /// The most requests that we hold state for; more get 503.
    pub max_transactions: usize,
    /// The most header lines in a message; more get 513.
    pub max_headers: usize,
    /// The most parts in a body; with more, [`Common::parts`](crate::Common::parts) fails.
    pub max_body_parts: usize,
    /// What judges the bodies of responses, and of requests inside a dialog.
    pub part_check: Option<Arc<dyn super::PartCheck>>,
    /// Whether the application drains [`Agent::poll_dialog`](super::Agent::poll_dialog).
    pub report_dialogs: bool,
    /// Whether only the peer may act in a dialog or on an INVITE. The application then drains
    /// [`Agent::poll_stray`](super::Agent::poll_stray).
    pub check_sources: bool,
    /// If present, any other address gets a [stateless](crate::Reply::stateless) answer to what
    /// reaches neither the application nor a dialog, such as OPTIONS.
    pub known_sources: Option<Vec<IpNet>>,
    /// The session interval that we ask for (RFC 4028).
    pub session_expires: Duration,
    /// T1, T2 and T4.
    pub timing: Timing,
}

impl Settings {
    /// The defaults of the RFCs.
    pub fn new(name: &str, listeners: Vec<Listener>, methods: &'static [Method]) -> Self {
        Self {
            name: name.into(),
            listeners,
            tls_name: None,
            dns: None,
            outbound_proxy: None,
            credentials: None,
            methods,
            extensions: &[],
            udp_limit: 1300,
            max_transactions: 2_000_000,
            max_headers: usize::MAX,
            max_body_parts: DEFAULT_MAX_PARTS,
            part_check: None,
            report_dialogs: false,
            check_sources: false,
            known_sources: None,
            session_expires: Duration::from_secs(1800),
            timing: Timing::default(),
        }
    }
}
