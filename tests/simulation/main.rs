//! Three systems and their users under random faults, held against a reference model.
//!
//! `docs/reliability.md` states the promises and their limits.
#![cfg(test)]

mod actions;
mod campaign;
mod dice;
mod disk;
mod faults;
mod ladder;
mod model;
mod network;
mod phone;
mod script;
mod setting;
mod streams;
mod system;
mod world;

use std::{env, ops::Range};

use campaign::{Campaign, replay};

const USUAL_SEEDS: Range<u64> = 0..300;

/// A run that counts none of one of these has passed by having nothing to check.
const EXERCISED: &[&str] = &[
    "answers",
    "bundled joins",
    "calls",
    "changes by hand",
    "changes of criteria",
    "connections reset",
    "crashes",
    "crashes that lost changes",
    "data sessions",
    "declines",
    "deliveries due",
    "deliveries due across systems",
    "deliveries due after a crash",
    "deliveries due in sessions",
    "files received",
    "floor grants",
    "joins across systems by criteria",
    "large seeds",
    "leaves",
    "members confirmed",
    "messages acknowledged",
    "packets duplicated",
    "packets lost",
    "partitions",
    "rejoins",
    "removals across systems",
    "roll calls",
    "seeds that lost nothing",
    "speech forwarded",
    "store faults",
    "users vanished",
];

/// `MUSTER_SEEDS` is one seed, or a range such as `0..100000`.
fn chosen_seeds() -> Option<Range<u64>> {
    let text = env::var("MUSTER_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("MUSTER_SEEDS is N or FIRST..END");
    Some(match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

#[test]
fn every_promise_is_kept() {
    let chosen = chosen_seeds();
    let campaign = Campaign::run(chosen.clone().unwrap_or(USUAL_SEEDS));
    println!("{campaign}");
    assert!(campaign.has_passed(), "a promise was broken");
    if chosen.is_none() {
        let idle = Vec::from_iter(EXERCISED.iter().filter(|what| campaign.tally.of(what) == 0));
        assert!(idle.is_empty(), "no seed exercised {idle:?}");
    }
}

/// Each hash map has its own random order, so one that reaches the wire shows here.
#[test]
fn a_seed_replays_exactly() {
    for seed in chosen_seeds().unwrap_or(0..12) {
        let [first, second] = [seed; 2].map(|seed| replay(seed).0.traffic());
        assert!(first.len() > 20, "seed {seed} sends next to nothing");
        let difference = first.iter().zip(&second).find(|(first, second)| first != second);
        assert_eq!((difference, first.len()), (None, second.len()), "seed {seed}");
    }
}
