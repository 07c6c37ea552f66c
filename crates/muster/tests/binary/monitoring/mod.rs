//! Metrics, logs, traces, HEP and `muster decode`, read by other people's tools.

mod decode;
mod hep;
mod logs;

use std::{
    io::Write,
    process::{Command, Output, Stdio},
    thread,
};

/// Runs `command` to its end, with `input` on its standard input.
#[track_caller]
fn filter(command: &mut Command, input: &[u8]) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}
