//! Which plane carries out a command.

use std::{iter, time::Instant};

use muster_media::*;

use crate::harness::{GROUP, sdp};

fn plane() -> Plane {
    Plane::new(&Addresses::new([198, 51, 100, 5].into()), Settings::default())
}

fn open(group: GroupKey, kind: MediaKind) -> Command {
    let offer = sdp("ann", "m=audio 4000 RTP/AVP 0\r\n");
    let (profile, _) = Profile::from_offer(kind, &offer, &Settings::default()).unwrap();
    Command::Open { group, profile, mode: Mode::default(), hang_time: None }
}

fn run(plane: &mut Plane, commands: impl IntoIterator<Item = Command>) -> Vec<Event> {
    commands.into_iter().for_each(|it| plane.handle_command(Instant::now(), it, &mut NoSockets));
    iter::from_fn(|| plane.poll_event()).collect()
}

#[test]
fn without_a_data_plane_a_data_group_has_no_timer_and_drains_at_once() {
    let mut plane = plane();
    let events = run(&mut plane, [open(GROUP, MediaKind::File), Command::Drain { group: GROUP }]);
    assert!(matches!(events[..], [Event::Opened { .. }, Event::Drained { group: GROUP }]));
    assert!(plane.next_deadline().is_none() && plane.poll_data_command().is_none());
}

#[test]
fn with_one_the_commands_of_data_groups_go_there_and_are_answered_there() {
    let (mut plane, call) = (plane().with_data_plane(), GroupKey(2));
    let commands = [
        open(GROUP, MediaKind::Sds),
        open(call, MediaKind::Voice),
        Command::Drain { group: GROUP },
    ];
    assert!(matches!(run(&mut plane, commands)[..], [Event::Opened { group: GroupKey(2), .. }]));
    assert_eq!(plane.group_count(), 2);
    run(&mut plane, [GROUP, call].map(|group| Command::Close { group }));
    let handed: Vec<_> = iter::from_fn(|| plane.poll_data_command()).collect();
    assert!(matches!(
        handed[..],
        [Command::Open { .. }, Command::Drain { .. }, Command::Close { group: GROUP }]
    ));
    assert_eq!(plane.group_count(), 0);
}

#[test]
fn a_data_plane_that_hangs_stops_new_data_groups_and_no_call() {
    let mut plane = plane().with_data_plane();
    let backlog = iter::repeat_n(Command::Drain { group: GROUP }, 16 * 1024);
    run(&mut plane, iter::once(open(GROUP, MediaKind::Sds)).chain(backlog));
    let events =
        run(&mut plane, [open(GroupKey(2), MediaKind::Sds), open(GroupKey(3), MediaKind::Voice)]);
    assert!(matches!(
        events[..],
        [Event::Refused { reason: Refusal::Overloaded, .. }, Event::Opened { .. }]
    ));
}
