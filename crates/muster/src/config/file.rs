//! The shape of the file. An absent key leaves the default of the part that it configures.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    num::{NonZeroU8, NonZeroU16, NonZeroU32, NonZeroU64, NonZeroUsize},
    path::PathBuf,
};

use muster_bodies::{Alias, GroupId, McId};
use muster_directory::{AliasPattern, Criteria, Right};
use muster_sds::MessageKind;
use serde::Deserialize;
use toml::Spanned;

use super::transports::{Hop, Host, NameServer};
use super::values::{
    Domain, Listen, Network, PriorityValue, SipUri, StoreUrl, Strings, Text, Time,
};

/// Tables in which every key is optional.
macro_rules! tables {
    ($($table:ident { $($key:ident: $kind:ty,)* })*) => {$(
        #[derive(Debug, Default, Deserialize)]
        #[serde(deny_unknown_fields, expecting = "a table")]
        pub(super) struct $table {
            $(pub(super) $key: Option<$kind>,)*
        }
    )*};
}

/// Keys that take one of a few words.
macro_rules! words {
    ($($name:ident { $($word:ident),* })*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub(super) enum $name {
            $($word),*
        }
    )*};
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct File {
    pub(super) system: System,
    pub(super) sip: Sip,
    pub(super) tls: Tls,
    pub(super) dns: Dns,
    pub(super) probe: Probe,
    pub(super) media: Media,
    pub(super) floor: Floor,
    pub(super) msrp: Msrp,
    pub(super) admin: Admin,
    pub(super) trace: Trace,
    pub(super) hep: Hep,
    pub(super) store: Store,
    pub(super) auth: Auth,
    pub(super) mcptt: Service,
    pub(super) mcdata: Service,
    pub(super) groups: Groups,
    pub(super) release: Release,
    pub(super) priority: Priority,
    pub(super) short_data: ShortData,
    pub(super) location: Location,
    pub(super) interconnect: Interconnect,
    pub(super) files: Files,
    pub(super) limits: super::limits::Table,
    pub(super) user: Vec<User>,
    pub(super) alias: Vec<AliasRule>,
    pub(super) area: Vec<Area>,
    pub(super) labels: BTreeMap<Spanned<String>, Text<Criteria>>,
    pub(super) partner: Vec<Partner>,
}

tables! {
    System {
        domain: Text<Domain>,
        psi: Psis,
    }
    Psis {
        mcptt_pf: Text<SipUri>,
        mcptt_cf: Text<SipUri>,
        mcdata_pf: Text<SipUri>,
        mcdata_cf: Text<SipUri>,
    }
    Sip {
        listen: Spanned<Vec<Text<Listen>>>,
        trusted: Vec<Text<Network>>,
        core: Spanned<Text<Hop>>,
        udp_limit: NonZeroUsize,
        max_message_size: NonZeroUsize,
        max_connections: NonZeroUsize,
        max_transactions: NonZeroUsize,
        keep_alive: Time,
        session_expires: Spanned<Time>,
        max_expires: Time,
        max_clients: NonZeroUsize,
    }
    Tls {
        certificate: Spanned<String>,
        key: Spanned<String>,
        authorities: Vec<Spanned<String>>,
        name: Text<Host>,
        client_certificates: Spanned<ClientCertificates>,
        handshake_timeout: Time,
    }
    Dns {
        name_servers: Spanned<Vec<Text<NameServer>>>,
        hosts_file: Spanned<String>,
        timeout: Time,
    }
    Probe {
        core: bool,
        interval: Time,
        timeout: Time,
    }
    Media {
        address: Spanned<Text<IpAddr>>,
        advertise: Spanned<Text<IpAddr>>,
        ports: Spanned<Vec<NonZeroU16>>,
        codecs: Spanned<Vec<String>>,
        speech_buffer: usize,
        nat_learning: bool,
    }
    Floor {
        end_of_media: Time,
        stop_talking: Time,
        grace: Time,
        idle_repeat: Time,
        idle_count: u8,
        revoke_repeat: Time,
        retry_after: Time,
        granted_repeat: Time,
        granted_count: NonZeroU8,
        acknowledged_grants: bool,
        queue_depth: u8,
        priority_levels: NonZeroU8,
        preemption: bool,
        preemptive_priority: u8,
        max_talkers: NonZeroU8,
    }
    Msrp {
        port: NonZeroU16,
        max_message_size: NonZeroU64,
        max_file_size: NonZeroU64,
        auto_receive: u64,
        backlog: NonZeroU64,
        memory: NonZeroU64,
        timeout: Time,
        spool_folder: PathBuf,
        spool_limit: NonZeroU64,
        tls_port: NonZeroU16,
        tls_name: Text<Host>,
        require_tls: Spanned<bool>,
    }
    Admin {
        listen: Text<SocketAddr>,
        token: Text<muster_admin::Token>,
        tiles: muster_admin::Tiles,
        user_tokens: BTreeMap<Spanned<String>, Text<muster_admin::Token>>,
        tls: Spanned<bool>,
        max_connections: NonZeroUsize,
        max_body_size: NonZeroUsize,
        timeout: Time,
    }
    Trace {
        enabled: bool,
        memory: Spanned<usize>,
        max_messages: NonZeroUsize,
        keep_payloads: bool,
        keep_secrets: bool,
    }
    Hep {
        collector: Spanned<Text<SocketAddr>>,
        id: u32,
        password: String,
    }
    Store {
        url: Text<StoreUrl>,
        retention: Time,
    }
    Auth {
        mode: Spanned<AuthMode>,
        jwks: Spanned<String>,
        jwks_authorities: PathBuf,
        jwks_refresh: Time,
        issuer: String,
        audience: String,
        algorithms: Spanned<Vec<Text<muster_engine::TokenAlgorithm>>>,
        mcptt_scope: String,
        mcdata_scope: String,
        realm: String,
        digest: Spanned<Vec<super::auth::DigestName>>,
        nonce_lifetime: Time,
    }
    Service {
        adhoc: Adhoc,
        max_participants: NonZeroUsize,
        preconfigured_groups: Vec<Text<GroupId>>,
    }
    Groups {
        request_return: bool,
        early_answer: bool,
        ring_time: Time,
        missing_required: MissingRequired,
        notify_interval: Time,
        partial_notify: bool,
        alert_lifetime: Time,
        max_groups: NonZeroUsize,
        max_groups_per_user: NonZeroUsize,
    }
    Release {
        hang_time: Time,
        max_duration: Time,
        initiator_leaves: bool,
        second_last_leaves: bool,
        min_participants: NonZeroUsize,
    }
    Priority {
        normal: Text<PriorityValue>,
        imminent_peril: Text<PriorityValue>,
        emergency: Text<PriorityValue>,
    }
    ShortData {
        max_payload: NonZeroUsize,
        max_messages: NonZeroUsize,
        max_remembered: NonZeroUsize,
        lifetime: Time,
        group_lifetime: Time,
        repeat_window: Time,
        report_lifetime: Time,
        aggregate: bool,
        aggregate_time: Time,
        undelivered_retry: Time,
        rule: Vec<MessageRule>,
    }
    Location {
        max_age: Time,
        leave_margin: Spanned<f64>,
        configure: Configure,
        report_period: Time,
        report_distance: NonZeroU32,
        report_interval: Time,
    }
    Files {
        users: Spanned<Strings>,
        areas: Spanned<Strings>,
        encoding: Text<super::decoding::CodePage>,
    }
    Interconnect {
        wait: Time,
        ask_again: Time,
        watch_lifetime: Time,
        answer_empty: bool,
        max_watches: NonZeroUsize,
    }
}

words! {
    AuthMode { Asserted, Token }
    Adhoc { Allowed, Barred, Unsupported }
    ClientCertificates { Off, Optional, Required }
    MissingRequired { Proceed, Abandon }
    Configure { Authorised, Always, Never }
    Answer { Automatic, Manual }
    ServiceName { Mcptt, Mcdata }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct User {
    pub(super) id: Spanned<Text<McId>>,
    pub(super) impu: Option<Spanned<String>>,
    pub(super) password: Option<super::auth::Secret>,
    #[serde(default)]
    pub(super) attributes: BTreeMap<String, Strings>,
    #[serde(default)]
    pub(super) grant: Vec<Text<Right>>,
    #[serde(default)]
    pub(super) deny: Vec<Text<Right>>,
    #[serde(default)]
    pub(super) aliases: Vec<Text<AliasPattern>>,
    pub(super) floor_priority: Option<u8>,
    pub(super) answer: Option<Answer>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct AliasRule {
    pub(super) id: Spanned<Text<Alias>>,
    pub(super) max_holders: Option<NonZeroUsize>,
    #[serde(default)]
    pub(super) take_over: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct Area {
    pub(super) name: Spanned<String>,
    pub(super) polygon: Option<Spanned<Vec<Spanned<Vec<f64>>>>>,
    pub(super) circle: Option<Spanned<Vec<f64>>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct Partner {
    pub(super) domain: Spanned<Text<Domain>>,
    pub(super) route: Spanned<Text<Hop>>,
    pub(super) probe: Option<bool>,
    pub(super) tls_name: Option<Spanned<Text<Host>>>,
    pub(super) sources: Option<Vec<Text<Network>>>,
    pub(super) psi: Option<Psis>,
    pub(super) services: Option<Vec<ServiceName>>,
    pub(super) ask: Option<bool>,
    pub(super) answer: Option<bool>,
    pub(super) bundle: Option<bool>,
    pub(super) expose: Option<Spanned<Text<Criteria>>>,
    #[serde(default)]
    pub(super) grant: BTreeMap<Spanned<String>, Vec<Text<Right>>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(super) struct MessageRule {
    pub(super) kinds: Vec<Text<MessageKind>>,
    pub(super) only: Spanned<Text<Criteria>>,
}
