//! The seeds are valid, so that fuzzing starts from deep inside; and seeded damage breaks no check.

use std::{fs, path::Path};

use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed, TestRunner},
};

fn files(folder: &str, target: &str) -> Vec<(String, Vec<u8>)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(target);
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect();
    files.sort();
    files
}

fn run(target: &str, check: fn(&[u8]) -> bool, cases: u32) {
    let seeds = files("seeds", target);
    assert!(!seeds.is_empty() && !check(b""));
    let refused = seeds.iter().filter(|(_, seed)| !check(seed)).map(|(path, _)| path);
    assert_eq!(Vec::from_iter(refused), [""; 0]);
    for (_, input) in files("findings", target) {
        check(&input);
    }

    let edit = (any::<Index>(), 0..8usize, any::<Index>(), 0..8usize, any::<Option<u8>>());
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let result =
        TestRunner::new(config).run(&(any::<Index>(), vec(edit, 1..4)), |(seed, edits)| {
            let seed = &seed.get(&seeds).1;
            let mut input = seed.clone();
            for (at, removed, from, copied, byte) in edits {
                let at = at.index(input.len() + 1);
                let copy = seed[from.index(seed.len())..].iter().copied().take(copied);
                input.splice(at..input.len().min(at + removed), copy.chain(byte));
            }
            check(&input);
            Ok(())
        });
    result.unwrap();
}

macro_rules! tests {
    ($($target:ident: $cases:literal,)*) => {$(
        #[test]
        fn $target() {
            run(stringify!($target), crate::$target, $cases);
        }
    )*};
}

tests! {
    criteria: 500,
    engine: 100,
    floor: 2000,
    mcdata: 2000,
    msrp: 1000,
    multipart: 2000,
    sip: 1000,
    xml: 500,
}
