//! Seeded generators of every body.

use std::{fmt::Debug, str::FromStr, time::Duration};

use bytes::Bytes;
use muster_bodies::*;
use proptest::{
    collection::vec,
    option::of,
    prelude::*,
    sample::select,
    strategy::ValueTree,
    test_runner::{Config, RngSeed, TestRunner},
};

pub(crate) fn config() -> Config {
    Config { rng_seed: RngSeed::Fixed(24_379), failure_persistence: None, ..Config::default() }
}

pub(crate) fn samples<S: Strategy>(strategy: S, count: usize) -> Vec<S::Value> {
    let mut runner = TestRunner::new(config());
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

pub(crate) fn identity<T: FromStr<Err: Debug> + Debug>() -> impl Strategy<Value = T> {
    let forms = select(vec!["sip:u{}@a.example", "sips:o'&{};x=%2F@b.example:5061", "tel:+{};e=1"]);
    (forms, any::<u16>()).prop_map(|(form, n)| crate::id(&form.replace("{}", &n.to_string())))
}

/// Text that tries to be markup, without the white space around it that a reader drops.
fn text() -> impl Strategy<Value = String> {
    let pieces = select(vec!["a", " ", "<b>", "&amp;", "\"", "'", "]]>", "\r\n", "\t", "é", "🚒"]);
    vec(pieces, 0..6).prop_map(|pieces| format!("[{}]", pieces.concat()))
}

pub(crate) fn kinds(service: Service) -> Vec<Kind> {
    use Kind::*;
    let mut kinds = match service {
        Service::Mcptt => vec![AdhocCall],
        Service::Mcdata => vec![Sds, Determination, SdsSession, FdSession],
    };
    kinds.extend([GetUserlist, Userlist, AddParticipants, RemoveParticipants, ReleaseNotification]);
    kinds.extend([AliasStatus, Other("chat".into())]);
    kinds
}

prop_compose! {
    pub(crate) fn info(service: Service)(
        kind in of(select(kinds(service))),
        [access_token, client_id, criteria] in [of(text()), of(text()), of(text())],
        users in [of(identity()), of(identity()), of(identity())],
        groups in [of(identity()), of(identity())],
        aliases in [of(identity()), of(identity())],
        lists in [vec(identity(), 0..3), vec(identity(), 0..3)],
        flags in any::<[bool; 6]>(),
        [emergency, imminent_peril, alert, adhoc_alert] in any::<[Option<bool>; 4]>(),
        requested_priority in any::<Option<u32>>(),
    ) -> Info {
        let [request_uri, calling_user_id, called_party_id] = users;
        let [calling_group_id, preconfigured_group_id] = groups;
        let [functional_alias, called_functional_alias] = aliases;
        let [non_acknowledged, required] = lists;
        Info {
            access_token: access_token.map(AccessToken::new),
            kind, request_uri, calling_user_id, called_party_id, calling_group_id, client_id,
            criteria, preconfigured_group_id, emergency, imminent_peril, alert, adhoc_alert,
            functional_alias, called_functional_alias, requested_priority, non_acknowledged,
            required,
            end_to_end_security: flags[0],
            broadcast: flags[1],
            adhoc_alert_received: flags[2],
            on_alert_group: flags[3],
            call_to_functional_alias: flags[4],
            multiple_devices: flags[5],
            ..Info::default()
        }
    }
}

pub(crate) fn list() -> impl Strategy<Value = ResourceList> {
    let method = of(select(vec![ListMethod::Invite, ListMethod::Bye]));
    let entry = (identity(), method, of(identity()));
    vec(entry.prop_map(|(id, method, alias)| Entry { id, method, alias }), 0..5)
        .prop_map(|entries| ResourceList { entries })
}

prop_compose! {
    /// A report whose point lies on the grid that the wire can carry.
    fn report()(
        point in of((-0x7f_ffff..=0x7f_ffff, -0x80_0000..=0x7f_ffff)),
        cell in of(prop_oneof!["[0-9]{6}[01]{28}", "[0-9]{6}[01]{36}", text()]),
        emergency in any::<bool>(),
        report_id in of(text()),
        user in of(identity()),
    ) -> LocationReport {
        let point = point.map(|(north, east): (i32, i32)| Point {
            latitude: f64::from(north) * 90.0 / 8_388_608.0,
            longitude: f64::from(east) * 360.0 / 16_777_216.0,
        });
        LocationReport { point, cell, emergency, report_id, user }
    }
}

prop_compose! {
    pub(crate) fn location()(
        report in of(report()),
        request in of((text(), of(identity()))),
        configuration in of((1..9999u64, of(1..9999u64), any::<Option<u32>>())),
    ) -> LocationInfo {
        LocationInfo {
            report,
            request: request.map(|(id, target)| LocationRequest { id, target }),
            configuration: configuration.map(|(minimum, period, distance)| LocationConfiguration {
                minimum_interval: Duration::from_secs(minimum),
                period: period.map(Duration::from_secs),
                distance,
            }),
        }
    }
}

pub(crate) fn roster() -> impl Strategy<Value = ConferenceInfo> {
    let status = select(vec![ConferenceStatus::Connected, ConferenceStatus::Disconnected]);
    let user = (identity(), of(identity()), status)
        .prop_map(|(id, alias, status)| ConferenceUser { id, alias, status });
    (identity(), any::<u32>(), any::<bool>(), vec(user, 0..4))
        .prop_map(|(entity, version, full, users)| ConferenceInfo { entity, version, full, users })
}

prop_compose! {
    pub(crate) fn aliases()(
        user in identity(),
        client_id in of(text()),
        request_id in of(text()),
        take_over in any::<bool>(),
        aliases in vec((identity(), of(select(vec![
            AliasStatus::Activating,
            AliasStatus::Activated,
            AliasStatus::Deactivating,
            AliasStatus::TakeOverPossible,
        ]))), 0..4),
    ) -> AliasDocument {
        AliasDocument { user, client_id, request_id, take_over, aliases }
    }
}

pub(crate) fn settings() -> impl Strategy<Value = PocSettings> {
    let mode = of(select(vec![AnswerMode::Automatic, AnswerMode::Manual]));
    of((text(), mode)).prop_map(|client| match client {
        Some((id, answer_mode)) => PocSettings { client_id: Some(id), answer_mode },
        None => PocSettings::default(),
    })
}

fn octets() -> impl Strategy<Value = Bytes> {
    vec(any::<u8>(), 0..20).prop_map(Bytes::from)
}

fn payload() -> impl Strategy<Value = Payload> {
    let types = select(vec![ContentType::Text, ContentType::FileUrl, ContentType::CodedText]);
    (types, octets()).prop_map(|(content_type, data)| Payload { content_type, data })
}

fn signalling_kind() -> impl Strategy<Value = SignallingKind> {
    use DispositionRequest::*;
    prop_oneof![
        of(select(vec![Delivery, Read, DeliveryAndRead]))
            .prop_map(|disposition| SignallingKind::Sds { disposition }),
        (any::<[bool; 2]>(), of(payload()), of(octets())).prop_map(|(flags, payload, metadata)| {
            let [completion_report, mandatory_download] = flags;
            SignallingKind::Fd { completion_report, mandatory_download, payload, metadata }
        }),
    ]
}

prop_compose! {
    fn signalling()(
        kind in signalling_kind(),
        time in 0..1u64 << 40,
        ids in any::<(u128, u128, Option<u128>)>(),
        application_id in any::<Option<u8>>(),
        extended_application_id in of(prop_oneof![
            octets().prop_map(ExtendedApplication::Text),
            octets().prop_map(ExtendedApplication::Uri),
        ]),
        [location, application_metadata, unknown] in [of(octets()), of(octets()), of(octets())],
        sender in of(identity()),
    ) -> Signalling {
        Signalling {
            kind, time, application_id, extended_application_id, location, sender,
            application_metadata,
            conversation_id: Uuid::from_u128(ids.0),
            message_id: Uuid::from_u128(ids.1),
            in_reply_to: ids.2.map(Uuid::from_u128),
            undecoded: unknown.map_or_else(Bytes::new, |rest| [&[0x60], &*rest].concat().into()),
        }
    }
}

pub(crate) fn data_message() -> impl Strategy<Value = DataMessage> {
    let disposition = select(vec![Disposition::Read, Disposition::FileDeferred]);
    prop_oneof![
        signalling().prop_map(DataMessage::Signalling),
        vec(payload(), 1..4).prop_map(|all| DataMessage::Payload(DataPayload::new(all))),
        octets().prop_map(|secret| DataMessage::Payload(DataPayload::secured(secret))),
        (signalling(), disposition, identity()).prop_map(|(original, disposition, sender)| {
            DataMessage::Notification(Notification::about(&original, disposition, 7, sender))
        }),
    ]
}
