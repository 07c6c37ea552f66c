//! What must hold for any input to each parser, and to the engine.
//!
//! Each function panics if its input breaks a promise, and otherwise says whether the input was
//! accepted. `scripts/fuzz` runs them under libFuzzer; the tests run them on the files in `seeds/`
//! and on seeded damage to those.

#![allow(clippy::panic, clippy::unwrap_used, reason = "a check fails by panicking")]

mod bodies;
mod criteria;
mod engine;
mod media;
mod sip;
#[cfg(test)]
mod tests;

pub use bodies::{mcdata, xml};
pub use criteria::criteria;
pub use engine::engine;
pub use media::{floor, msrp};
pub use sip::{multipart, sip};

/// Makes a program of a check. Built without libFuzzer, it checks the files that it is given.
#[macro_export]
macro_rules! target {
    ($check:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| {
            $crate::$check(input);
        });

        #[cfg(not(fuzzing))]
        fn main() -> std::io::Result<()> {
            for path in std::env::args().skip(1) {
                let accepted = $crate::$check(&std::fs::read(&path)?);
                println!("{path}: {}", if accepted { "accepted" } else { "refused" });
            }
            Ok(())
        }
    };
}

/// A size for the pieces of a stream, which the fuzzer changes with the length of its input.
fn piece_size(input: &[u8]) -> usize {
    1 + input.len() % 61
}

/// An error goes into a Warning header and a log line.
#[track_caller]
fn assert_one_line(error: &dyn std::fmt::Display) {
    let text = error.to_string();
    assert!(!text.is_empty() && !text.contains(char::is_control), "{text:?}");
}
