//! Writes requests and responses (RFC 4975 §7.1, §7.2).

use std::{fmt, io::Write};

use muster_sip::Token;

use super::{
    Failure,
    decoder::HYPHENS,
    head::{FailureReport, Flag, Head},
    uri::last_uri,
};

/// A longer chunk must be interruptible, and so cannot say where it ends.
const MAX_FIXED_CHUNK: u64 = 2048;

/// The two ends of a session, as our requests name them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Paths<'a> {
    pub(super) to: &'a str,
    pub(super) from: &'a str,
}

/// What a SEND or REPORT is about.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span<'a> {
    pub(super) message_id: &'a str,
    pub(super) offset: u64,
    pub(super) length: u64,
    pub(super) total: Option<u64>,
}

/// A SEND. If it has a `body`, that is its type and its bytes.
pub(super) fn send(
    out: &mut Vec<u8>,
    transaction: Token,
    paths: Paths<'_>,
    span: Span<'_>,
    body: Option<(&str, &[u8])>,
    flag: Flag,
) {
    let last = Some(span.offset + span.length).filter(|_| span.length <= MAX_FIXED_CHUNK);
    request(out, transaction, "SEND", paths, span, last);
    if let Some((content_type, bytes)) = body {
        put(out, format_args!("Content-Type: {content_type}\r\n\r\n"));
        out.extend_from_slice(bytes);
        out.extend_from_slice(b"\r\n");
    }
    put(out, format_args!("{HYPHENS}{transaction}{}\r\n", char::from(flag as u8)));
}

/// The REPORT on the first `length` bytes of the message that `head` is a chunk of, if its sender
/// wants one.
pub(super) fn report(
    out: &mut Vec<u8>,
    transaction: Token,
    head: &Head,
    length: u64,
    result: Result<(), &Failure>,
) {
    let (is_wanted, total) = match result {
        Ok(()) => (head.success_report, Some(length)),
        Err(_) => (head.failure_report != FailureReport::No, head.total),
    };
    if is_wanted {
        let paths = Paths { to: &head.from_path, from: last_uri(&head.to_path) };
        let span = Span { message_id: &head.message_id, offset: 0, length, total };
        request(out, transaction, "REPORT", paths, span, Some(length));
        put(out, format_args!("Status: 000 {}\r\n{HYPHENS}{transaction}$\r\n", status(result)));
    }
}

/// The response to a request, if its sender wants one.
pub(super) fn response(out: &mut Vec<u8>, request: &Head, result: Result<(), &Failure>) {
    let is_wanted = match request.failure_report {
        FailureReport::Yes => true,
        FailureReport::Partial => result.is_err(),
        FailureReport::No => false,
    };
    // A response goes one hop only.
    let to = request.from_path.split_ascii_whitespace().next();
    if let Some(to) = to.filter(|_| is_wanted && !request.to_path.is_empty()) {
        let (transaction, from) = (&request.transaction, last_uri(&request.to_path));
        put(out, format_args!("MSRP {transaction} {}\r\n", status(result)));
        put(out, format_args!("To-Path: {to}\r\nFrom-Path: {from}\r\n{HYPHENS}{transaction}$\r\n"));
    }
}

fn request(
    out: &mut Vec<u8>,
    transaction: Token,
    method: &str,
    Paths { to, from }: Paths<'_>,
    Span { message_id, offset, total, .. }: Span<'_>,
    last: Option<u64>,
) {
    let (first, last, total) = (offset + 1, or_star(last), or_star(total));
    put(out, format_args!("MSRP {transaction} {method}\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\n"));
    put(out, format_args!("Message-ID: {message_id}\r\nByte-Range: {first}-{last}/{total}\r\n"));
}

fn or_star(number: Option<u64>) -> impl fmt::Display {
    fmt::from_fn(move |f| match number {
        Some(number) => write!(f, "{number}"),
        None => f.write_str("*"),
    })
}

fn status(result: Result<(), &Failure>) -> impl fmt::Display {
    fmt::from_fn(move |f| match result {
        Ok(()) => f.write_str("200 OK"),
        Err(failure) => write!(f, "{} {failure}", failure.code()),
    })
}

fn put(out: &mut Vec<u8>, text: fmt::Arguments<'_>) {
    // A `Vec` takes whatever is written.
    let _ = out.write_fmt(text);
}
