//! The steps of the flows about messages and their reports.

pub(crate) use muster_bodies::{Disposition, DispositionRequest, Service};
pub(crate) use muster_client::{Addressees, Event, Message, Options, SessionKind};
pub(crate) use muster_sip::{Request, Response};
pub(crate) use muster_store::Table;
pub(crate) use muster_system::Change;
pub(crate) use muster_tests::{A, B, Draft, Fate, HARBOUR, Health, Peer, Scene, TOWN, World, id};

pub(crate) use crate::{literal::*, steps::*};

pub(crate) const NOBODY: [&str; 0] = [];
/// Those who meet [`HARBOUR_MEDICS`].
pub(crate) const MEDICS: [&str; 3] = ["ben", "eve", "fay"];

pub(crate) fn listed(names: &[&str]) -> Addressees {
    Addressees::List(names.iter().map(|name| id(name)).collect())
}

/// The name in one of the cast's IDs.
pub(crate) fn name_in(id: impl ToString) -> String {
    id.to_string()[4..7].into()
}

/// A message from `peer` with these elements in its info body, and in that body's `anyExt`.
pub(crate) fn sds(peer: &mut Peer, names: &[&str], params: &str, ext: &str) -> Draft {
    SDS.request(peer, &SDS.psi("pf", A), params, ext).part(LIST, list(names))
}

/// The same message with these optional information elements.
pub(crate) fn with_elements(message: Draft, elements: &[u8]) -> Draft {
    message.without(SIGNALLING).part(SIGNALLING, [HEADER, elements].concat())
}

pub(crate) fn with_payload(message: Draft, payload: &[u8]) -> Draft {
    message.without(PAYLOAD).part(PAYLOAD, payload)
}

/// Has ann write to these users by list, and returns the answer.
pub(crate) fn write_to(world: &mut World, ann: &mut Peer, names: &[&str]) -> Response {
    let request = SDS.by_list(ann, names);
    ann.ask(world, &request)
}

/// Makes a peer the only client of `name`.
pub(crate) fn take_over(world: &mut World, host: u8, name: &str) -> Peer {
    let mut peer = Peer::client(host, name);
    let register = peer.register();
    assert_eq!(peer.ask(world, &register).status(), 200);
    log_off(world, name);
    peer
}

pub(crate) fn log_off(world: &mut World, name: &str) {
    assert_eq!(world.request(name, |client, now| client.unregister(now)).status, 200);
}

/// The scene with ann and the medics logged on, whose clients report only when told to.
pub(crate) fn reticent(scene: &Scene) -> World {
    let mut world = scene.servers();
    for name in ["ann", "ben", "cat", "eve", "fay"] {
        world.start_client(name, name, |settings| settings.sends_dispositions = false);
        assert_eq!(world.request(name, |client, now| client.register(now, &[])).status, 200);
    }
    world
}

/// Has ann's client send a message that asks for these dispositions.
pub(crate) fn send_asking(world: &mut World, to: &Addressees, asked: DispositionRequest) {
    let options = Options { disposition: Some(asked), ..Options::default() };
    let sent =
        world.request("ann", |client, now| client.send_message(now, to, &options, "hi").unwrap());
    assert_eq!(sent.status, 202);
}

/// Has a client report on a message, and returns the status and warning number of the answer.
#[track_caller]
pub(crate) fn report(
    world: &mut World,
    name: &str,
    about: &Message,
    what: Disposition,
) -> (u16, Option<u16>) {
    let outcome =
        world.request(name, |client, now| client.notify(now, about, what).unwrap().unwrap());
    (outcome.status, outcome.warning_number())
}

/// The dispositions that ann's client has got since this was last asked, sorted.
pub(crate) fn heard(world: &mut World) -> Vec<String> {
    let line = |event: &Event| {
        let Event::Disposition { user, notification, .. } = event else { return None };
        Some(format!("{} {:?}", name_in(user.as_ref()?), notification.disposition))
    };
    let mut lines: Vec<_> = std::iter::from_fn(|| world.find("ann", line)).collect();
    lines.sort();
    lines
}

/// The texts that a client has got since this was last asked, oldest first.
pub(crate) fn texts(world: &mut World, name: &str) -> Vec<String> {
    std::iter::from_fn(|| world.find(name, message)?.text).collect()
}

/// Checks that time leaves nothing of any message, in memory or as content in a store.
#[track_caller]
pub(crate) fn assert_all_is_forgotten(world: &mut World) {
    world.outlast_what_is_stored();
    world.advance(seconds(700));
    world.assert_nothing_is_left();
    for domain in [A, B] {
        assert_eq!(world.engine(domain, |engine, _| engine.remembered()), 0, "{domain}");
        assert_eq!(world.stored(domain, Table::Contents), []);
    }
}
