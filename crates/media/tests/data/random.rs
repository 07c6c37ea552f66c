//! Any order of inputs: nothing panics, nothing is left, and a delivered file is the right one.

use muster_media::*;
use proptest::prelude::*;

use crate::{frame::*, harness::*};

const NAMES: [&str; 3] = ["ann", "bo", "cy"];
const CONTENT: &[u8] = b"0123456789";

fn step(lab: &mut Lab, (action, who, a, b): (u8, usize, usize, usize)) {
    let name = NAMES[who];
    let (first, last) = (a.min(b), a.max(b));
    let flag = if last == CONTENT.len() { '$' } else { '+' };
    let part = Chunk::new("file", &format!("{}-*/*", first + 1), FILE, &CONTENT[first..last], flag);
    match action {
        0 => lab.invite(name),
        1 => lab.join(name, if a < 3 { "a=setup:passive\r\n" } else { "" }),
        2 => lab.leave(name),
        3 => lab.connect(name),
        4 => lab.hang_up(name),
        5 => lab.advance((a * b / 3) as u64),
        6 => lab.update(name, &sdp(NAMES[a % 3], "")),
        7 => lab.pipe(name).is_stalled = true,
        8 => lab.resume(name),
        9 => lab.pipe(name).answer = [None, Some("200 OK"), Some("413 No")][a % 3],
        10 => drop(lab.send(name, &Chunk::empty())),
        11 => drop(lab.send(name, &Chunk { flag: '#', ..part })),
        12 => lab.command(Command::Drain { group: GROUP }),
        13 => {
            let bytes = lab.bytes_of(name, &part);
            lab.write(name, &bytes[..a * 15]);
        }
        14..17 => drop(lab.send(name, &sds(a as u8, CONTENT))),
        _ => drop(lab.send("ann", &part)),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4975),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_order_of_inputs_is_survived(
        kind in 0..3,
        steps in prop::collection::vec((0..30u8, 0..3usize, 0..=10usize, 0..=10usize), 0..40),
    ) {
        let mut lab = match kind {
            0 => session(&NAMES),
            1 => Setup::default().start(MediaKind::Sds, "a=sendonly\r\n", &NAMES),
            _ => Setup::default().file(CONTENT.len(), &NAMES),
        };
        let is_honest = kind == 2 && steps.iter().all(|step| !matches!(step, (13..17, 0, ..)));
        steps.into_iter().for_each(|next| step(&mut lab, next));
        for frame in lab.history.iter().filter(|frame| is_honest && !frame.body.is_empty()) {
            let first: usize = frame.header("Byte-Range").split('-').next().unwrap().parse().unwrap();
            prop_assert!(CONTENT[first - 1..].starts_with(&frame.body));
        }
        lab.assert_nothing_is_left();
    }
}
