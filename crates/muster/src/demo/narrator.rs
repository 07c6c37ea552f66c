//! Prints the story, and stops it at the first wrong outcome.

use std::{fmt::Display, io::Write};

use crate::{Result, ignore_broken_pipe};

#[derive(Debug)]
pub(super) struct Narrator<W>(pub(super) W);

impl<W: Write> Narrator<W> {
    pub(super) fn say(&mut self, line: impl Display) -> Result<()> {
        ignore_broken_pipe(writeln!(self.0, "{line}"))
    }

    /// Marks `claim` as true or, with what was seen `instead`, as false.
    pub(super) fn check(
        &mut self,
        claim: impl Display,
        holds: bool,
        instead: impl Display,
    ) -> Result<()> {
        if holds {
            return self.say(format_args!("  ✓ {claim}"));
        }
        self.say(format_args!("  ✗ {claim}"))?;
        Err(format!("wrong outcome: {instead}").into())
    }

    /// Checks that each of the `expected` users got just `wanted`, and the others nothing.
    pub(super) fn check_only<T: PartialEq + std::fmt::Debug>(
        &mut self,
        claim: impl Display,
        expected: &[&str],
        wanted: &[T],
        got: &[(&str, Vec<T>)],
    ) -> Result<()> {
        let missing = expected.iter().filter(|name| got.iter().all(|(user, _)| user != *name));
        let wrong = got.iter().filter(|(user, got)| !expected.contains(user) || got != wanted);
        let faults: Vec<_> = (missing.map(|user| format!("{user} got nothing")))
            .chain(wrong.map(|(user, got)| format!("{user} got {got:?}")))
            .collect();
        self.check(claim, faults.is_empty(), faults.join("; "))
    }
}

/// "a, b and c".
pub(super) fn listed(items: &[impl AsRef<str>]) -> String {
    match &items.iter().map(AsRef::as_ref).collect::<Vec<_>>()[..] {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        few => few.concat(),
    }
}
