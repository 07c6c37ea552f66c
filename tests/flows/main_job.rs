//! A message and a call by criteria across two systems.

use muster_client::SessionKind;
use muster_media::FloorKind;
use muster_tests::{A, B, Scene};

use crate::steps::*;

#[test]
fn exactly_the_matching_users_of_both_systems_get_the_message() {
    let mut world = Scene::default().start();
    let accepted = send_text(&mut world, "ann", &criteria(HARBOUR_MEDICS), "Gate 4");
    assert_eq!(accepted.status, 202);
    let group = Some(accepted.info.calling_group_id.unwrap());
    let hers = |event: &_| {
        message(event).filter(|got| got.text.as_deref() == Some("Gate 4") && got.group == group)
    };
    assert_eq!(world.who(hers), ["ben", "eve", "fay"]);
    assert!(world.who(message).is_empty());
    world.assert_nothing_is_left();
}

#[test]
fn exactly_the_matching_users_join_and_hear_and_the_release_clears_both_systems() {
    let mut world = Scene::default().start();
    let (call, group) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    assert_eq!(
        world.who(|event| joined(event).filter(|(_, theirs)| theirs.id == group.id)),
        ["ben", "eve", "fay"]
    );
    assert_eq!((world.load(A).groups, world.load(B).watches, world.load(B).relays), (1, 1, 2));

    world.act("ann", |client, _| client.request_floor(call, None)).unwrap();
    assert_eq!(world.who(floor(FloorKind::Granted)), ["ann"]);
    assert_eq!(world.who(floor(FloorKind::Taken)), ["ben", "eve", "fay"]);
    world.act("ann", |client, _| client.talk(call, b"go")).unwrap();
    assert_eq!(
        world.who(|event| speech(event).filter(|payload| payload == "go")),
        ["ben", "eve", "fay"]
    );

    world.act("ann", |client, now| client.release(now, call)).unwrap();
    assert_eq!(
        world.who(|event| ended(event).filter(|why| why == "User requested release")),
        ["ben", "eve", "fay"]
    );
    world.assert_nothing_is_left();
}
