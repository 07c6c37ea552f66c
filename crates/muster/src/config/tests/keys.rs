//! Each key reaches its setting.

use std::{
    collections::BTreeSet,
    fmt::{Debug, Display},
    time::Duration,
};

use muster_bodies::{
    AnswerMode, Point,
    Service::{self, Mcdata, Mcptt},
};
use muster_directory::{Place, Right, User};
use muster_engine::SendConfiguration;
use muster_media::FloorSettings;
use muster_session::MissingRequired;
use muster_system::{
    Adhoc, Partner, Psis,
    Role::{self, Controlling, Participating},
    ServiceSettings,
};

use super::{Config, all_keys, changes_nothing, load};

const SEVEN: Duration = Duration::from_secs(7);

/// Lines of a file, and what is true with them and false without them.
type Row = (&'static str, fn(&Config) -> bool);

#[rustfmt::skip]
const ROWS: &[Row] = &[
    ("system.domain = 'C.example'", |c| c.engine.system.domain == "c.example"),
    ("system.psi.mcptt_pf = 'sip:x@y'", |c| is_set(c.engine.system.psis(), Mcptt, Participating)),
    ("system.psi.mcptt_cf = 'sip:x@y'", |c| is_set(c.engine.system.psis(), Mcptt, Controlling)),
    ("system.psi.mcdata_pf = 'sip:x@y'", |c| is_set(c.engine.system.psis(), Mcdata, Participating)),
    ("system.psi.mcdata_cf = 'sip:x@y'", |c| is_set(c.engine.system.psis(), Mcdata, Controlling)),

    ("sip.listen = ['UDP:127.0.0.9:5', 'tcp:[::1]:6']", |c| joined(&c.engine.sip.listeners) == "udp:127.0.0.9:5 tcp:[::1]:6"),
    ("sip.trusted = ['127.1.0.0/16', '::1']", |c| joined(&c.engine.trusted) == "127.1.0.0/16 ::1/128"),
    ("sip.core = 'sip:127.0.0.9:7;lr'", |c| joined(c.engine.sip.outbound_proxy.as_slice()) == "sip:127.0.0.9:7;lr;orig" && !c.engine.probes.core),
    ("sip.core = 'sip:core.example'", |c| c.dns.is_some() && c.engine.probes.core),
    ("probe.core = true\nsip.core = 'sip:127.0.0.9'", |c| c.engine.sip.outbound_proxy.is_some() && c.engine.probes.core),
    ("sip.udp_limit = 7", |c| c.engine.sip.udp_limit == 7),
    ("sip.max_message_size = 7", |c| c.transport.max_message_size == 7),
    ("sip.max_connections = 7", |c| c.transport.max_connections == 7),
    ("sip.max_transactions = 7", |c| c.engine.sip.max_transactions == 7),
    ("sip.keep_alive = '7s'", |c| c.transport.keep_alive == SEVEN),
    ("sip.session_expires = '1m 30s'", |c| c.engine.sip.session_expires.as_secs() == 90),
    ("sip.max_expires = 7", |c| c.engine.max_expires == SEVEN),
    ("sip.max_clients = 7", |c| shows(&c.directory, "max_clients: 7,")),

    ("tls.authorities = ['$PKI/ca.pem']", |c| shows(&c.tls, "ca.pem")),
    ("tls.certificate = '$PKI/both.pem'", |c| shows(&c.tls, "both.pem")),
    ("tls.key = '$PKI/key.pem'\ntls.certificate = '$PKI/chain.pem'", |c| shows(&c.tls, "key.pem")),
    ("tls.name = 'SIP.a.example'", |c| c.engine.sip.tls_name.as_deref() == Some("sip.a.example")),
    ("tls.client_certificates = 'off'", |c| shows(&c.transport, "client_auth: Off")),
    ("tls.handshake_timeout = 7\ntls.certificate = '$PKI/both.pem'", |c| shows(&c.tls, "handshake_timeout: 7s")),

    ("dns.name_servers = ['127.0.0.9', '[::1]:7']", |c| c.dns.as_ref().is_some_and(|dns| joined(&dns.name_servers) == "127.0.0.9:53 [::1]:7")),
    ("dns.hosts_file = '$PKI/ca.pem'", |c| shows(&c.dns, "ca.pem")),
    ("dns.timeout = 7", |c| shows(&c.dns, "timeout: 7s") && shows(&c.engine.sip.dns, "timeout: 28s")),
    ("sip.listen = ['udp:192.0.2.7:5060']", |c| c.dns.is_some() && c.engine.sip.dns.is_some()),

    ("probe.interval = 7", |c| c.engine.probes.probing.interval == SEVEN),
    ("probe.timeout = 7", |c| c.engine.probes.probing.timeout == SEVEN),

    ("media.address = '127.0.0.9'", |c| joined(&[c.media.bind, c.media.advertised]) == "127.0.0.9 127.0.0.9"),
    ("media.advertise = '127.0.0.9'", |c| joined(&[c.media.bind, c.media.advertised]) == "127.0.0.1 127.0.0.9"),
    ("media.ports = [700, 799]", |c| c.media.ports == (700..=799)),
    ("media.codecs = ['opus']", |c| c.engine.sessions.media.codecs == ["opus"]),
    ("media.speech_buffer = 0", |c| c.engine.sessions.media.speech_buffer == 0),
    ("media.nat_learning = false", |c| !c.engine.sessions.media.nat_learning),

    ("files.users = '$PKI/plain.csv'", |c| c.directory.users().len() == 2),
    ("files.encoding = 'latin1'\nfiles.users = ['$PKI/users.csv']", |c| shows(&Vec::from_iter(c.directory.users()), "köln")),
    ("files.areas = '$PKI/areas.json'", |c| c.directory.areas().count() == 2),

    ("msrp.port = 7", |c| c.media.msrp_port == 7 && c.media.msrp_port_is_fixed),
    ("msrp.max_message_size = 7", |c| c.engine.sessions.media.data.max_message_size == 7),
    ("msrp.max_file_size = 7", |c| c.engine.sessions.media.data.max_file_size == 7),
    ("msrp.tls_port = 7", |c| c.media.msrp_tls_port == Some(7)),
    ("msrp.tls_name = 'x.example'", |c| c.engine.sessions.media.data.tls_name.as_deref() == Some("x.example")),
    ("msrp.require_tls = true\ntls.certificate = '$PKI/both.pem'", |c| shows(&c.engine.sessions.media.data, "tls: Required")),
    ("msrp.backlog = 7", |c| c.engine.sessions.media.data.backlog == 7),
    ("msrp.memory = 7", |c| c.engine.sessions.media.data.memory == 7),
    ("msrp.timeout = 7", |c| c.engine.sessions.media.data.timeout == SEVEN),
    ("msrp.spool_limit = 7", |c| c.engine.sessions.media.data.spool_limit == 7),
    ("msrp.auto_receive = 7", |c| c.engine.sessions.auto_receive == Some(7)),
    ("msrp.spool_folder = 'spool'", |c| c.engine.sessions.media.data.spool_folder == Some("spool".into())),

    ("trace.enabled = false", |c| !c.monitor.trace.enabled),
    ("trace.memory = 70000", |c| c.monitor.trace.memory == 70_000),
    ("trace.max_messages = 7", |c| c.monitor.trace.max_messages == 7),
    ("trace.keep_payloads = true", |c| c.monitor.trace.keep_payloads),
    ("trace.keep_secrets = true", |c| c.monitor.trace.keep_secrets),
    ("hep.collector = '[::1]:7'", |c| c.monitor.hep.iter().any(|hep| hep.collector.port() == 7 && hep.id == 2001)),
    ("hep.id = 7\n hep.collector = '[::1]:7'", |c| c.monitor.hep.iter().any(|hep| hep.id == 7)),
    ("hep.password = 'sesame'\n hep.collector = '[::1]:7'", |c| c.monitor.hep.iter().any(|hep| hep.password == Some("sesame".into()) && !shows(hep, "sesame"))),

    ("store.url = 'sqlite:data/x.db'", |c| c.store.file == Some("data/x.db".into())),
    ("store.url = 'sqlite::memory:'", |c| c.store.file.is_none()),
    ("store.url = 'postgres://me:secret@db/m'", |c| c.store.to_string() == "postgres://db:5432/m"),
    ("store.retention = 7", |c| c.store.retention == SEVEN),

    ("short_data.max_remembered = 7", |c| c.engine.short_data.max_remembered == 7),
    ("short_data.lifetime = 7", |c| c.engine.short_data.lifetime == SEVEN),
    ("short_data.group_lifetime = 7", |c| c.engine.short_data.group_lifetime == SEVEN),
    ("short_data.repeat_window = 7", |c| c.engine.short_data.repeat_window == SEVEN),
    ("short_data.report_lifetime = 7", |c| c.engine.short_data.report_lifetime == SEVEN),
    ("short_data.aggregate_time = 7", |c| c.engine.short_data.aggregate_time == SEVEN),
    ("short_data.undelivered_retry = 7", |c| c.engine.short_data.undelivered_retry == SEVEN),
    ("short_data.aggregate = true", |c| c.engine.short_data.aggregate),
    ("short_data.rule = [{ kinds = ['binary'], only = 'area=port' }]", |c| shows(&c.engine.short_data.rules, "[Content(Binary)]") && shows(&c.engine.short_data.rules, "area=port")),

    ("floor.end_of_media = 7", |c| floor(c).end_of_media == SEVEN),
    ("floor.stop_talking = 7", |c| floor(c).stop_talking == SEVEN),
    ("floor.grace = 7", |c| floor(c).grace == SEVEN),
    ("floor.idle_repeat = 7", |c| floor(c).idle_repeat == SEVEN),
    ("floor.idle_count = 7", |c| floor(c).idle_count == 7),
    ("floor.revoke_repeat = 7", |c| floor(c).revoke_repeat == SEVEN),
    ("floor.retry_after = 7", |c| floor(c).retry_after == SEVEN),
    ("floor.granted_repeat = 7", |c| floor(c).granted_repeat == SEVEN),
    ("floor.granted_count = 7", |c| floor(c).granted_count == 7),
    ("floor.acknowledged_grants = true", |c| floor(c).acknowledged_grants),
    ("floor.queue_depth = 0", |c| floor(c).queue_depth == 0),
    ("floor.priority_levels = 7", |c| floor(c).priority_levels == 7),
    ("floor.preemption = false", |c| floor(c).preemptive_priority.is_none()),
    ("floor.preemptive_priority = 7", |c| floor(c).preemptive_priority == Some(7)),
    ("floor.max_talkers = 7", |c| floor(c).max_talkers == 7),

    ("admin.listen = '[::1]:7'", |c| c.admin.to_string() == "[::1]:7"),
    ("admin.token = 'x'", |c| c.api.token == "x".parse().ok()),
    ("admin.user_tokens = { 'sip:k@y' = 'z' }\nadmin.token = 'x'", |c| c.api.user_tokens == [("sip:k@y".parse().unwrap(), "z".parse().unwrap())]),
    ("admin.tls = true\ntls.certificate = '$PKI/both.pem'", |c| c.api.tls.is_some()),
    ("admin.max_connections = 7", |c| c.api.max_connections == 7),
    ("admin.max_body_size = 7", |c| c.api.max_body_size == 7),
    ("admin.tiles.url = 'http://t/{z}{x}{y}'\nadmin.tiles.attribution = ''", |c| c.api.tiles.as_ref().is_some_and(|it| it.url == "http://t/{z}{x}{y}")),
    ("admin.tiles.attribution = 'x'\nadmin.tiles.url = 'http://t/{z}{x}{y}'", |c| c.api.tiles.as_ref().is_some_and(|it| it.attribution == "x")),
    ("admin.timeout = 7", |c| c.api.timeout == SEVEN),

    ("auth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.audience == "a.example")),
    ("auth.issuer = 'j'\nauth.mode = 'token'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.issuer == "j")),
    ("auth.jwks = 'http://[::1]:7/k?s'\nauth.mode = 'token'\nauth.issuer = 'i'", |c| shows(&c.jwks, "Url(http://[::1]:7/k)")),
    (concat!("auth.jwks_authorities = '", env!("CARGO_MANIFEST_DIR"), "/src/config/tests/authority.pem'\nauth.jwks = 'https://localhost/k'\nauth.mode = 'token'\nauth.issuer = 'i'"), |c| shows(&c.jwks, "authority.pem")),
    ("auth.jwks_refresh = 7\nauth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| shows(&c.jwks, "refresh: 7s")),
    ("auth.audience = 'x'\nauth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.audience == "x")),
    ("auth.algorithms = ['PS384']\nauth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.algorithms == ["PS384".parse().unwrap()])),
    ("auth.mcptt_scope = 'x'\nauth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.scopes[Mcptt as usize] == "x")),
    ("auth.mcdata_scope = 'x'\nauth.mode = 'token'\nauth.issuer = 'i'\nauth.jwks = 'http://localhost/k'", |c| c.engine.auth.tokens.as_ref().is_some_and(|it| it.scopes[Mcdata as usize] == "x")),
    ("auth.realm = 'x'", |c| c.engine.auth.digest.realm == "x"),
    ("auth.digest = ['MD5', 'SHA-256']", |c| shows(&c.engine.auth.digest.algorithms, "[Md5, Sha256]")),
    ("auth.nonce_lifetime = 7", |c| c.engine.auth.digest.nonce_lifetime == SEVEN),
    ("user.password = 'hunter2'", |c| c.engine.auth.passwords.contains_key(user(c).id()) && !shows(c, "hunter2")),

    ("mcptt.adhoc = 'barred'", |c| service(c, Mcptt).adhoc == Adhoc::Barred),
    ("mcptt.max_participants = 7", |c| service(c, Mcptt).max_participants == 7),
    ("mcptt.preconfigured_groups = ['sip:k@y']", |c| joined(&service(c, Mcptt).preconfigured_groups) == "sip:k@y"),
    ("mcdata.adhoc = 'unsupported'", |c| service(c, Mcdata).adhoc == Adhoc::Unsupported),
    ("mcdata.max_participants = 7", |c| service(c, Mcdata).max_participants == 7),
    ("mcdata.preconfigured_groups = ['sip:k@y']", |c| joined(&service(c, Mcdata).preconfigured_groups) == "sip:k@y"),

    ("groups.request_return = false", |c| !c.engine.sessions.request_return),
    ("groups.early_answer = true", |c| c.engine.sessions.early_answer),
    ("groups.ring_time = 7", |c| c.engine.sessions.ring_time == SEVEN),
    ("groups.missing_required = 'abandon'", |c| c.engine.sessions.missing_required == MissingRequired::Abandon),
    ("groups.notify_interval = '7000ms'", |c| c.engine.sessions.notify_interval == SEVEN),
    ("groups.partial_notify = true", |c| c.engine.sessions.partial_notify),
    ("groups.alert_lifetime = 7", |c| c.engine.sessions.alert_lifetime == SEVEN),
    ("groups.max_groups = 7", |c| c.engine.sessions.max_groups == 7),
    ("groups.max_groups_per_user = 7", |c| c.engine.sessions.max_groups_per_user == 7),

    ("release.hang_time = 7", |c| c.engine.sessions.release.hang_time == Some(SEVEN)),
    ("release.max_duration = 7", |c| c.engine.sessions.release.max_duration == Some(SEVEN)),
    ("release.initiator_leaves = false", |c| !c.engine.sessions.release.initiator_leaves),
    ("release.second_last_leaves = true", |c| c.engine.sessions.release.second_last_leaves),
    ("release.min_participants = 7", |c| c.engine.sessions.release.min_participants == 7),

    ("priority.normal = 'mcpttq.7'", |c| c.engine.system.priorities.normal.as_deref() == Some("mcpttq.7")),
    ("priority.imminent_peril = 'mcpttq.7'", |c| c.engine.system.priorities.imminent_peril == "mcpttq.7"),
    ("priority.emergency = 'mcpttq.7'", |c| c.engine.system.priorities.emergency == "mcpttq.7"),

    ("short_data.max_payload = 7", |c| c.engine.short_data.max_payload == 7),
    ("short_data.max_messages = 7", |c| c.engine.short_data.max_messages == 7),

    ("location.max_age = 7", |c| shows(&c.directory, "location_max_age: 7s,")),
    ("location.max_age = '1year'", |c| shows(&c.directory, "location_max_age: 31536000s,")),
    ("location.leave_margin = 7", |c| shows(&c.directory, "leave_margin: 7.0,")),
    ("location.configure = 'always'", |c| c.engine.location.send == SendConfiguration::Always),
    ("location.configure = 'never'", |c| c.engine.location.send == SendConfiguration::Never),
    ("location.report_period = 7", |c| c.engine.location.configuration.period == Some(SEVEN)),
    ("location.report_distance = 7", |c| c.engine.location.configuration.distance == Some(7)),
    ("location.report_interval = 7", |c| c.engine.location.configuration.minimum_interval == SEVEN),

    ("limits.max_header_size = 7", |c| c.transport.max_header_size == 7),
    ("limits.max_headers = 7", |c| c.engine.sip.max_headers == 7),
    ("limits.max_body_parts = 7", |c| c.engine.sip.max_body_parts == 7),
    ("limits.max_xml_depth = 7", |c| c.engine.limits.xml.max_depth == 7),
    ("limits.max_list_length = 7", |c| c.engine.limits.xml.max_list_length == 7),
    ("limits.max_criteria_length = 7", |c| c.engine.system.criteria_limits.max_length == 7),
    ("limits.max_polygon_points = 7", |c| c.engine.system.criteria_limits.max_polygon_points == 7),
    ("limits.max_requests_per_user = 7", |c| c.engine.limits.max_requests_per_user == 7),
    ("limits.max_connections_per_address = 7", |c| c.transport.max_connections_per_address == 7),
    ("limits.max_queued_bytes = 7", |c| c.transport.max_queued_bytes == 7),
    ("limits.connect_timeout = 7", |c| c.transport.connect_timeout == SEVEN),
    ("limits.stall_timeout = 7", |c| c.transport.stall_timeout == SEVEN),
    ("limits.min_msrp_rate = 7", |c| c.engine.sessions.media.data.min_rate == 7),
    ("limits.max_store_backlog = 7", |c| c.engine.limits.max_store_backlog == 7),
    ("limits.emergency_reserve = 7", |c| c.engine.limits.emergency_reserve == 7),
    ("limits.max_wait = 7", |c| c.engine.limits.max_wait == SEVEN),
    ("limits.overload_after = 7", |c| c.engine.limits.overload_after == SEVEN),
    ("limits.retry_after = 7", |c| c.engine.limits.retry_after == SEVEN),

    ("interconnect.wait = 7", |c| c.engine.system.partner_wait == SEVEN),
    ("interconnect.ask_again = 7", |c| c.engine.interconnect.ask_again == SEVEN),
    ("interconnect.watch_lifetime = 7", |c| c.engine.interconnect.watch_lifetime == SEVEN),
    ("interconnect.answer_empty = false", |c| !c.engine.interconnect.answer_empty),
    ("interconnect.max_watches = 7", |c| c.engine.interconnect.max_watches == 7),

    ("user.id = ' sip:uli@A.example '", |c| joined(&[user(c).id().as_str(), user(c).impu()]) == "sip:uli@a.example sip:uli@a.example"),
    ("user.impu = 'tel:+4930123'", |c| user(c).impu() == "tel:+4930123"),
    ("user.attributes = { Role = 'Medic' }", |c| user(c).attributes().eq([("role", "medic")])),
    ("user.attributes = { org = ['a', 'b'] }", |c| user(c).attributes().eq([("org", "a"), ("org", "b")])),
    ("user.grant = ['alert']", |c| user(c).rights().has(Right::Alert) && user(c).rights().has(Right::Initiate)),
    ("user.deny = ['initiate']\nuser.grant = ['initiate']", |c| !user(c).rights().has(Right::Initiate)),
    ("user.aliases = ['sip:medic-*@a.example']", |c| shows(user(c), "medic-")),
    ("user.floor_priority = 7", |c| user(c).floor_priority() == 7),
    ("user.answer = 'manual'", |c| user(c).answer_mode() == AnswerMode::Manual),

    ("alias.id = 'sip:pilot@a.example'", |c| shows(&c.directory, "sip:pilot@a.example")),
    ("alias.max_holders = 7", |c| shows(&c.directory, "max_holders: Some(7)")),
    ("alias.take_over = true", |c| shows(&c.directory, "take_over: true")),

    ("area.name = 'Köln Süd'", |c| knows(c, "area=köln süd")),
    ("area.circle = [-33.5, 151, 700]", |c| has_place(c, Place::circle(point(-33.5, 151.0), 700.0))),
    ("area.polygon = [[1, 2], [1, 3], [2, 3]]\narea.circle =", |c| has_place(c, Place::polygon([point(1.0, 2.0), point(1.0, 3.0), point(2.0, 3.0)]))),
    ("labels.docks = 'area=port'", |c| knows(c, "docks")),

    ("partner.domain = 'C.example'", |c| partner(c).domain == "c.example"),
    ("partner.route = 'sip:127.0.0.9:7;transport=tcp'", |c| shows(&partner(c).flow(), "Tcp, local: 127.0.0.1:5060, remote: 127.0.0.9:7")),
    ("partner.route = 'sip:localhost:7'", |c| c.dns.is_some() && shows(&partner(c).named_route(), "sip:localhost:7")),
    ("partner.route = 'sip:192.0.2.7'", |c| partner(c).is_probed),
    ("partner.probe = true", |c| partner(c).is_probed),
    ("partner.route = 'sip:127.0.0.9;lr'", |c| joined(&partner(c).target(Mcptt, Controlling).route) == "sip:127.0.0.9;lr"),
    ("partner.tls_name = 'B.example'\npartner.route = 'sips:127.0.0.2'\nsip.listen = ['tls:127.0.0.1:5061']\ntls.certificate = '$PKI/both.pem'\ntls.authorities = ['$PKI/ca.pem']", |c| partner(c).tls_name.as_deref() == Some("b.example") && partner(c).sources.is_empty()),
    ("partner.sources = ['127.1.0.0/16']", |c| joined(&partner(c).sources) == "127.1.0.0/16"),
    ("partner.psi.mcptt_pf = 'sip:x@y'", |c| is_set(partner(c).psis(), Mcptt, Participating)),
    ("partner.psi.mcptt_cf = 'sip:x@y'", |c| is_set(partner(c).psis(), Mcptt, Controlling)),
    ("partner.psi.mcdata_pf = 'sip:x@y'", |c| is_set(partner(c).psis(), Mcdata, Participating)),
    ("partner.psi.mcdata_cf = 'sip:x@y'", |c| is_set(partner(c).psis(), Mcdata, Controlling)),
    ("partner.services = ['mcptt']", |c| partner(c).policy.services == [Mcptt]),
    ("partner.services = ['mcdata']", |c| partner(c).policy.services == [Mcdata]),
    ("partner.bundle = true", |c| partner(c).policy.bundle),
    ("partner.ask = false", |c| !partner(c).policy.ask),
    ("partner.answer = false", |c| !partner(c).policy.answer),
    ("partner.expose = 'area=port'", |c| partner(c).policy.expose.as_ref().is_some_and(|filter| filter.as_str() == "area=port")),
    ("partner.grant = { 'sip:zoe@b.example' = ['watch-any'] }", |c| partner(c).policy.grants.get(&"sip:zoe@b.example".parse().unwrap()).is_some_and(|rights| rights.has(Right::WatchAny))),
];

/// These are checked, and no value that is accepted changes anything.
const WITHOUT_SETTING: [&str; 1] = ["auth.mode = 'asserted'"];

#[test]
fn each_key_reaches_its_setting() {
    let plain = load("");
    for (lines, holds) in ROWS {
        assert_eq!((holds(&plain), holds(&load(lines))), (false, true), "{lines}");
        assert!(!changes_nothing(lines), "{lines}");
    }
    for line in WITHOUT_SETTING {
        assert!(changes_nothing(line), "{line}");
    }
}

#[test]
fn no_key_is_left_out_of_that() {
    let lines = ROWS.iter().map(|(lines, _)| *lines).chain(WITHOUT_SETTING);
    let paths = lines.filter_map(|line| line.split(' ').next());
    let keys = |path| match path {
        "short_data.rule" => vec!["short_data.rule.kinds", "short_data.rule.only"],
        _ if path.starts_with("labels.") => vec!["labels"],
        _ => vec![path],
    };
    let tested: BTreeSet<_> = paths.flat_map(keys).map(String::from).collect();
    assert_eq!(Vec::from_iter(all_keys().symmetric_difference(&tested)), [""; 0]);
}

#[test]
fn media_and_admin_follow_the_first_listener_but_admin_stays_on_loopback() {
    for (listen, media, admin) in [
        ("127.0.0.9", "127.0.0.9", "127.0.0.9:8080"),
        ("[::1]", "::1", "[::1]:8080"),
        ("192.0.2.7", "192.0.2.7", "127.0.0.1:8080"),
    ] {
        let config = load(&format!("sip.listen = ['udp:{listen}:5060', 'udp:127.0.0.1:5060']"));
        assert_eq!([config.media.bind.to_string(), config.admin.to_string()], [media, admin]);
    }
}

#[test]
fn the_admin_port_refuses_only_settings_that_would_not_protect_it() {
    assert!(load("admin.listen = '0.0.0.0:8080'").api.token.is_none());
    for (lines, fault) in [
        ("admin.token = ''", "not empty"),
        ("admin.tls = true", "tls.certificate is missing"),
        ("admin.user_tokens = { 'sip:k@y' = 'z' }", "would limit nothing"),
        ("admin.user_tokens = { 'sip:k@y' = 'z' }\nadmin.token = 'z'", "someone else's too"),
    ] {
        let error = super::parse(&super::file_with(lines)).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}

#[test]
fn no_error_shows_a_token() {
    for lines in [
        "admin.token = 'sesame street'",
        "admin.tokn = 'sesame'",
        "admin.user_tokens = { 'sip:k@y' = 'sesame' }",
        "[admin.user_tokens]\n'sip:k@y' = 'sesame'",
    ] {
        let text = format!("system.domain = 'a.example'\n{lines}");
        let error = super::parse(&text).unwrap_err().to_string();
        assert!(error.contains("line") && !error.contains("sesame"), "{error}");
    }
}

#[test]
fn the_lab_system_is_on_loopback_alone() {
    let lab = Config::lab().unwrap();
    assert_eq!(joined(&lab.engine.sip.listeners), "udp:127.0.0.1:5060 tcp:127.0.0.1:5060");
    assert!(lab.media.bind.is_loopback() && lab.admin.ip().is_loopback());
    assert_eq!(lab.directory.users().len(), 4);
}

fn floor(config: &Config) -> FloorSettings {
    config.engine.sessions.media.floor
}

fn service(config: &Config, service: Service) -> &ServiceSettings {
    config.engine.system.service(service)
}

fn user(config: &Config) -> &User {
    config.directory.users().next().unwrap()
}

fn partner(config: &Config) -> &Partner {
    config.engine.system.partners().next().unwrap().1
}

fn is_set(psis: &Psis, service: Service, role: Role) -> bool {
    psis.get(service, role).as_str() == "sip:x@y"
}

fn knows(config: &Config, criteria: &str) -> bool {
    config.directory.unknown_names(&criteria.parse().unwrap()).is_empty()
}

fn point(latitude: f64, longitude: f64) -> Point {
    Point { latitude, longitude }
}

fn has_place(config: &Config, place: Result<Place, impl Debug>) -> bool {
    shows(&config.directory, &format!("{:?}", place.unwrap()))
}

/// For the settings that the directory keeps to itself.
fn shows(value: &impl Debug, text: &str) -> bool {
    format!("{value:?}").contains(text)
}

fn joined(items: &[impl Display]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ")
}
