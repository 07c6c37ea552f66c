//! The content of `version-1.sqlite`: rows in every table, and every word that a column can hold.
//! The file never changes, so neither do these values.

use muster_bodies::{AnswerMode, Disposition, GroupId, Icsi, McId, Point, Service, Uuid};
use muster_directory::{Right, UserProfile};
use muster_sip::{Flow, SavedDialog, Target, Token, Transport};
use muster_system::{
    Change, Date, GroupEvent, Happening, Origin, Progress, Publication, SavedBinding, SavedContent,
    SavedMessage, SavedRecipient, SavedWatch, Serial,
};

pub(crate) const NOW: Date = Date(1_800_000_000_000);
const LATER: Date = Date(1_800_000_600_000);

/// In the order of their stored words.
const DISPOSITIONS: [Disposition; 9] = {
    use Disposition::*;
    [
        Delivered,
        DeliveredAndRead,
        FileAccepted,
        FileDeferred,
        FileDownloaded,
        FileRejected,
        PreventedBySystem,
        Read,
        Undelivered,
    ]
};

/// The rows in the order in which they are read back.
pub(crate) fn version_1() -> Vec<Change> {
    [users(), groups(), messages(), history()].concat()
}

/// The same, with the publications that version 2 adds.
pub(crate) fn version_2() -> Vec<Change> {
    let named = Publication {
        service: Service::Mcptt,
        impu: "tel:+4940123".into(),
        client_id: Some("urn:uuid:1".into()),
        tag: Token::parse("0123456789abcdef").unwrap(),
        expires: LATER,
        answer_mode: Some(AnswerMode::Manual),
    };
    let bare = Publication {
        service: Service::Mcdata,
        client_id: None,
        answer_mode: None,
        ..named.clone()
    };
    let added = [("kim", vec![named, bare]), ("lee", Vec::new())];
    let mut rows = version_1();
    let at = rows.iter().position(|row| matches!(row, Change::Aliases(..))).unwrap();
    rows.splice(at..at, added.map(|(name, all)| Change::Publications(user(name), Some(all))));
    rows
}

pub(crate) fn user(name: &str) -> McId {
    format!("sip:{name}@a.example").parse().unwrap()
}

pub(crate) fn content(payload: &[u8]) -> Box<SavedContent> {
    let parts = vec![
        ("application/vnd.3gpp.mcdata-info+xml".into(), "<mcdatainfo/>".into()),
        ("application/vnd.3gpp.mcdata-payload".into(), payload.to_vec().into()),
    ];
    let (resource_priority, must_report) = (Some("mcpttp.15".into()), vec![user("ben")]);
    Box::new(SavedContent { icsi: Icsi::McdataSds, resource_priority, parts, must_report })
}

fn group(name: &str) -> GroupId {
    user(name).into()
}

fn target(transport: Transport) -> Target {
    let (local, remote) = ("[::1]:5060".parse().unwrap(), "[::1]:5072".parse().unwrap());
    Target::new("sip:ben@[::1]:5072".parse().unwrap())
        .through(["sip:scscf.a.example;lr".parse().unwrap()])
        .seen_on(Flow { transport, local, remote })
}

fn users() -> Vec<Change> {
    use Right::*;
    let rights = [Initiate, Participate, TransmitData, Emergency, ImminentPeril, Broadcast, Alert];
    let more = [CancelAlert, ModifyAny, WatchAny, ReleaseAny, TakeOverAlias, RequestLocation];
    let kim = UserProfile {
        impu: "tel:+4940123".into(),
        attributes: vec![("role".into(), vec!["medic".into(), "Ärztin \"1\"".into()])],
        rights: rights.into_iter().chain(more).collect(),
        floor_priority: 7,
        answer_mode: AnswerMode::Manual,
        aliases: vec!["sip:medic-*@a.example".parse().unwrap()],
        ..UserProfile::new(user("kim"))
    };
    let lee = UserProfile {
        rights: [Participate].into_iter().collect(),
        ..UserProfile::new(user("lee"))
    };
    let binding = |key: &str, target, client_id: Option<&str>| SavedBinding {
        key: key.into(),
        target,
        expires: LATER,
        client_id: client_id.map(String::from),
        call_id: "register-1".into(),
        cseq: 4,
        authorisation: None,
    };
    let bindings = vec![
        binding("sip:one", target(Transport::Udp), Some("urn:uuid:1")),
        binding("sip:two", target(Transport::Tcp), None),
        binding("sip:three", Target::new("sip:ben@phone.a.example".parse().unwrap()), None),
    ];
    let aliases = vec!["sip:medic-1@a.example".parse().unwrap()];
    vec![
        Change::User(user("kim"), Some(Box::new(kim))),
        Change::User(user("lee"), Some(Box::new(lee))),
        Change::Bindings(user("ben"), bindings),
        Change::Aliases(user("ben"), Service::Mcdata, aliases.clone()),
        Change::Aliases(user("ben"), Service::Mcptt, aliases),
        Change::Point(user("ben"), Some((Point { latitude: -33.875, longitude: 151.25 }, NOW))),
        Change::Cell(user("ben"), Some(("262-01-4711".into(), NOW))),
    ]
}

fn groups() -> Vec<Change> {
    let dialog = SavedDialog {
        call_id: "call-1".into(),
        local_uri: "sip:mcptt-cf@a.example".into(),
        remote_uri: "sip:ben@a.example".into(),
        remote_tag: "his".into(),
        target: target(Transport::Udp),
    };
    let watch = |name, icsi: Icsi, untold| {
        let (criteria, matches) = ("role=medic".into(), vec![user("ben"), user("kim")]);
        let saved = SavedWatch { icsi, criteria, expiry: LATER, matches, untold };
        Change::Watch(group(name), "b.example".into(), icsi.service(), Some(Box::new(saved)))
    };
    vec![
        Change::Dialog(Token::parse("ourtag0123456789").unwrap(), Some(Box::new(dialog))),
        Change::Question(group("g1"), "b.example".into(), Some(Icsi::Mcdata)),
        watch("g2", Icsi::Mcptt, Some(vec![user("kim")])),
        watch("g3", Icsi::McdataFd, None),
        Change::LiveGroup(group("g1"), Some(Service::Mcdata)),
    ]
}

fn messages() -> Vec<Change> {
    let origins = [Origin::Own, Origin::Relayed, Origin::Notice, Origin::Session];
    let messages = (1..).zip(origins).map(|(serial, origin)| {
        let is_own = origin == Origin::Own;
        let saved = SavedMessage {
            origin,
            group: group("g4"),
            sender: user("ann"),
            ids: is_own.then_some((Uuid::from_bytes([1; 16]), Uuid::from_bytes([2; 16]))),
            digest: is_own.then_some([3; 16]),
            accepted: NOW,
            keep_until: LATER,
            takes_reports: is_own,
            result_due: origin == Origin::Relayed,
            questions: Vec::from_iter(is_own.then(|| ("b.example".into(), "role=medic".into()))),
        };
        Change::Message(Serial(serial), Box::new(saved))
    });
    let recipients = [
        ("ben", Progress::Waiting),
        ("cat", Progress::Delivered),
        ("dan", Progress::HandedOver),
        ("eve", Progress::Failed("the message expired".into())),
    ];
    let recipients = recipients.map(|(name, progress)| {
        let has_it = progress == Progress::Delivered;
        let saved = SavedRecipient {
            alias: has_it.then(|| "sip:medic-1@a.example".parse().unwrap()),
            progress,
            may_report: has_it,
            reported: if has_it { DISPOSITIONS.into() } else { Vec::new() },
            updated: NOW,
        };
        Change::Recipient(Serial(1), user(name), saved)
    });
    let content = Change::Content(Serial(1), Some(content(b"\x43\0\xff\r\n")));
    messages.chain([content]).chain(recipients).collect()
}

fn history() -> Vec<Change> {
    use Happening::*;
    let of_calls = [CallStarted, CriteriaChanged, Invited, Joined, DidNotJoin, Left, Removed];
    let others = [CallEnded, AlertRaised, Alerted, NoLongerAlerted, AlertCancelled, Lost];
    let events = (10..).zip(of_calls.into_iter().chain(others)).map(|(serial, what)| {
        let (user, cause) = ((what != Lost).then(|| user("ben")), format!("cause {serial}"));
        let event = GroupEvent { group: group("g5"), service: Service::Mcptt, what, user, cause };
        Change::GroupEvent(Serial(serial), NOW, Box::new(event))
    });
    let reports = DISPOSITIONS.map(|what| Change::Report(Serial(1), user("cat"), what, NOW));
    reports.into_iter().chain(events).collect()
}
