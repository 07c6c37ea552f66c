//! The steps and observations that many flows share.

use bytes::Bytes;
use muster_client::{Addressees, Event, Group, Message, Options, Outcome, SessionKey, SessionKind};
use muster_media::FloorKind;
use muster_tests::World;

/// Matches ben in A, and eve and fay in B.
pub(crate) const HARBOUR_MEDICS: &str = "role=medic,area=harbour";

pub(crate) fn criteria(text: &str) -> Addressees {
    Addressees::Criteria(text.into())
}

/// Starts a session that must come about.
#[track_caller]
pub(crate) fn establish(
    world: &mut World,
    name: &str,
    kind: &SessionKind,
    to: &Addressees,
) -> (SessionKey, Group) {
    world.act(name, |client, now| client.start(now, kind, to, &Options::default())).unwrap();
    world.expect(name, joined)
}

pub(crate) fn send_text(world: &mut World, name: &str, to: &Addressees, text: &str) -> Outcome {
    world.request(name, |client, now| {
        client.send_message(now, to, &Options::default(), text).unwrap()
    })
}

pub(crate) fn message(event: &Event) -> Option<Message> {
    let Event::Message(message) = event else { return None };
    Some(message.clone())
}

pub(crate) fn joined(event: &Event) -> Option<(SessionKey, Group)> {
    let Event::Joined { session, group, .. } = event else { return None };
    Some((*session, group.clone()))
}

/// The reason for which a session or invitation ended.
pub(crate) fn ended(event: &Event) -> Option<String> {
    let Event::Ended { reason, .. } = event else { return None };
    Some(reason.clone().unwrap_or_default())
}

pub(crate) fn speech(event: &Event) -> Option<Bytes> {
    let Event::Speech { payload, .. } = event else { return None };
    Some(payload.clone())
}

pub(crate) fn floor(kind: FloorKind) -> impl Fn(&Event) -> Option<muster_media::FloorMessage> {
    move |event| match event {
        Event::Floor { message, .. } if message.kind == kind => Some(message.clone()),
        _ => None,
    }
}
