//! Metrics, logs, traces, HEP and `muster decode`, read by other people's tools.

mod decode;
mod hep;
mod logs;
mod metrics;
mod traces;

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::{Command, Output, Stdio},
    thread,
};

use crate::{lab::Lab, process::PATIENCE};

/// The head and the body of the answer to a GET with these further header lines.
fn fetch(lab: &Lab, path: &str, headers: &str) -> (String, Vec<u8>) {
    let mut stream = TcpStream::connect(lab.admin).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(
        stream,
        "GET {path} HTTP/1.1\r\nHost: {}\r\n{headers}Connection: close\r\n\r\n",
        lab.admin
    )
    .unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    let body = answer.split_off(answer.windows(4).position(|it| it == b"\r\n\r\n").unwrap() + 4);
    (text(&answer), body)
}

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
