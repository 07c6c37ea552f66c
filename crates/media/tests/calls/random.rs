//! Random calls, checked only by what the phones are told and hear.

use std::collections::BTreeSet;

use muster_media::*;
use proptest::{prelude::*, test_runner::RngSeed};

use crate::harness::*;

const NAMES: [&str; 4] = ["ann", "ben", "cy", "dee"];

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn only_the_granted_are_heard_and_the_floor_always_comes_free(
        max_talkers in 1..3u8,
        steps in prop::collection::vec((0..4usize, 0..10u8, 0..16u8), 0..120),
    ) {
        let mut call = Call::with(FloorSettings { max_talkers, queue_depth: 2, ..Default::default() });
        // Zed only listens, and is there from the start so that nothing is buffered.
        call.join("zed", PLAIN);
        let (mut present, mut granted) = (BTreeSet::new(), BTreeSet::new());
        for (who, action, amount) in steps {
            let name = NAMES[who];
            match action {
                _ if present.insert(name) => {
                    call.join(name, [IMPLICIT, PLAIN, QUEUEING, QUEUEING][who]);
                }
                0..3 => call.press_with(name, amount),
                3 => {
                    call.release(name);
                    granted.remove(name);
                }
                4 => call.wait(u64::from(amount) * 300),
                5 => call.update(name, |o| o.direction = if amount < 5 { "inactive" } else { "sendrecv" }),
                6 if amount < 5 => {
                    call.leave(name);
                    present.remove(name);
                    granted.remove(name);
                }
                7 if amount < 4 => {
                    let mode = Mode { broadcast: amount == 0, ..Mode::default() };
                    call.command(Command::SetMode { group: GROUP, mode });
                }
                _ => {}
            }
            for &name in &present {
                if call.messages(name).iter().any(|message| message.kind == FloorKind::Granted) {
                    granted.insert(name);
                }
            }
            let mut talking = 0;
            for &name in &present {
                call.talk(name);
                let heard = !call.heard("zed").is_empty();
                prop_assert!(!heard || granted.contains(name), "{name} is heard without a grant");
                talking += u8::from(heard);
            }
            prop_assert!(talking <= max_talkers);
        }
        call.wait(60_000);
        prop_assert_eq!(call.plane.next_deadline(), None);
        prop_assert!(call.told("zed").ends_with("Idle"));
    }

    #[test]
    fn no_datagram_of_a_listener_disturbs_the_talker(
        header in prop::sample::select(vec![&b""[..], b"\x80\x61", b"\xa4\xcc\x00\x05ssrcMCPT"]),
        rest in prop::collection::vec(prop_oneof![0..20u8, any::<u8>()], 0..40),
    ) {
        let mut call = Call::empty().of(&["ben", "cy"], OLD).of(&["ann"], GRANTED);
        let (datagram, from) = ([header, &rest].concat(), call.floor_address("ben"));
        call.datagram(call.local.floor_port(), from, &datagram);
        call.send_rtp("ben", &datagram);
        let packet = call.talk("ann");
        prop_assert_eq!(call.heard("cy"), [packet]);
    }
}
