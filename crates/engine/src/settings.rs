//! Everything that an engine is configured with, apart from its directory.

use std::time::Duration;

use ipnet::IpNet;
use muster_bodies::LocationConfiguration;
use muster_sip::{Listener, Method};
use muster_system::System;

use crate::AuthSettings;

use crate::ProbeSettings;

/// The methods that the engine handles besides those of a call.
const METHODS: [Method; 5] =
    [Method::MESSAGE, Method::REGISTER, Method::PUBLISH, Method::SUBSCRIBE, Method::NOTIFY];

/// What a peer may require besides what the SIP agent does itself (RFC 5365, RFC 5366, RFC 4412).
const EXTENSIONS: [&str; 3] =
    ["recipient-list-message", "recipient-list-invite", "resource-priority"];

/// The settings of an [`Engine`](crate::Engine).
#[derive(Clone, Debug)]
pub struct Settings {
    /// This system and its partners.
    pub system: System,
    /// The SIP agent.
    pub sip: muster_sip::Settings,
    /// The addresses whose word on a user's identity is believed.
    pub trusted: Vec<IpNet>,
    /// How users prove who they are.
    pub auth: AuthSettings,
    /// The longest registration that is granted.
    pub max_expires: Duration,
    /// How the core and the partners are asked whether they live.
    pub probes: ProbeSettings,
    /// What clients are told about reporting their location.
    pub location: LocationSettings,
    /// Calls, sessions and alerts.
    pub sessions: muster_session::Settings,
    /// Standalone short data.
    pub short_data: muster_sds::Settings,
    /// The exchange of user lists with partners.
    pub interconnect: muster_interconnect::Settings,
    /// The limits on requests, and overload.
    pub limits: crate::Limits,
}

/// What clients are told about reporting their location, and when.
#[derive(Clone, Debug)]
pub struct LocationSettings {
    /// Which new clients get the configuration.
    pub send: SendConfiguration,
    /// What it says.
    pub configuration: LocationConfiguration,
}

/// Which new clients get the location configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendConfiguration {
    /// Those whose REGISTER has a service's info body, for that service.
    Authorised,
    /// Those too whose REGISTER has none, for both services.
    Always,
    /// None.
    Never,
}

impl Settings {
    /// The defaults for a system that listens on these addresses and trusts nobody.
    pub fn new(system: System, listeners: Vec<Listener>) -> Self {
        let configuration = LocationConfiguration {
            minimum_interval: Duration::from_secs(5),
            period: Some(Duration::from_secs(60)),
            distance: Some(50),
        };
        Self {
            sip: muster_sip::Settings {
                extensions: &EXTENSIONS,
                report_dialogs: true,
                check_sources: true,
                ..muster_sip::Settings::new(&system.domain, listeners, &METHODS)
            },
            auth: AuthSettings::new(&system.domain),
            system,
            trusted: Vec::new(),
            // What an IMS client asks for (TS 24.229 §5.1.1.2.1), and an S-CSCF's margin on top.
            max_expires: Duration::from_secs(604_800),
            probes: ProbeSettings::default(),
            location: LocationSettings { send: SendConfiguration::Authorised, configuration },
            sessions: muster_session::Settings::default(),
            short_data: muster_sds::Settings::default(),
            interconnect: muster_interconnect::Settings::default(),
            limits: crate::Limits::default(),
        }
    }
}
