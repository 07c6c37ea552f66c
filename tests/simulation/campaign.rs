//! Runs a range of seeds on every core, goes on past failures, and reports them by kind.

use std::{
    collections::BTreeMap,
    fmt,
    num::NonZero,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Mutex,
    thread,
};

use crate::{
    ladder::Record,
    model::{Broken, Promise, Tally, Verdict},
    world::World,
};

/// How many seeds of one kind of failure are named.
const NAMED: usize = 12;

pub(crate) struct Campaign {
    pub(crate) tally: Tally,
    seeds: Range<u64>,
    failures: BTreeMap<(Promise, &'static str), Vec<u64>>,
}

impl Campaign {
    pub(crate) fn run(seeds: Range<u64>) -> Self {
        let waiting = Mutex::new(seeds.clone());
        let next = || waiting.lock().unwrap().next();
        let campaign =
            Mutex::new(Self { tally: Tally::default(), seeds, failures: BTreeMap::new() });
        let work = || {
            while let Some(seed) = next() {
                let (world, verdict) = play(seed, false);
                let mut campaign = campaign.lock().unwrap();
                campaign.tally.add(&world.model.tally);
                if let Err(Broken { promise, kind, .. }) = verdict {
                    campaign.failures.entry((promise, kind)).or_default().push(seed);
                }
            }
        };
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(work))));
        let mut campaign = campaign.into_inner().unwrap();
        campaign.failures.values_mut().for_each(|seeds| seeds.sort());
        campaign
    }

    pub(crate) fn has_passed(&self) -> bool {
        self.failures.is_empty()
    }
}

/// Runs a seed with everything on record.
pub(crate) fn replay(seed: u64) -> (Record, Verdict) {
    let (world, verdict) = play(seed, true);
    (world.record, verdict)
}

fn play(seed: u64, is_recorded: bool) -> (World, Verdict) {
    let mut world = World::new(seed, is_recorded);
    world.record.note(world.now(), 0, None, || format!("{:?}", world.setting));
    let verdict = catch_unwind(AssertUnwindSafe(|| world.play())).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Err(Broken::new(Promise::NoPanic, "something panicked").since(text))
    });
    (world, verdict)
}

/// The first seed of each kind of failure as a ladder, then the counts, then the list of failures.
impl fmt::Display for Campaign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for seed in self.failures.values().map(|seeds| seeds[0]) {
            let (record, Err(broken)) = replay(seed) else {
                writeln!(f, "Seed {seed} failed, and passed when it was replayed")?;
                continue;
            };
            writeln!(f, "{}\nSeed {seed} breaks {broken}", record.ladder(&broken))?;
            let command = "cargo test -p muster-tests --test simulation every_promise";
            writeln!(f, "Replay it with: MUSTER_SEEDS={seed} {command}\n")?;
        }
        let failed: usize = self.failures.values().map(Vec::len).sum();
        write!(f, "{}Seeds {:?}: {failed} failed", self.tally, self.seeds)?;
        self.failures.iter().try_for_each(|((promise, kind), seeds)| {
            let named = &seeds[..seeds.len().min(NAMED)];
            write!(f, "\n{:>9} {promise:?}: {kind}; seeds {named:?}", seeds.len())
        })
    }
}
