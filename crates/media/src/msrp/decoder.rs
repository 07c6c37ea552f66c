//! Takes a stream apart as it arrives. A body is handed on in pieces and never gathered.

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem::{self, Finder};

use super::head::{Flag, Head};

/// The most bytes of a start line and its headers.
const MAX_HEAD: usize = 8192;
const CRLF: &[u8] = b"\r\n";
pub(super) const HYPHENS: &str = "-------";
/// The flag and the CRLF that complete an end line.
const TAIL: usize = 3;

/// A frame is one head, any number of pieces of its body, and one end.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Item {
    Head(Box<Head>),
    Body(Bytes),
    End(Flag),
}

/// The stream is no MSRP, and where the next frame starts cannot be known.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum FrameError {
    #[error("the start line is not that of MSRP")]
    StartLine,
    #[error("the headers have more than {MAX_HEAD} bytes")]
    HeadTooLarge,
}

#[derive(Debug, Default)]
pub(super) struct Decoder {
    buffer: BytesMut,
    state: State,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Start,
    Headers {
        head: Box<Head>,
        size: usize,
    },
    Body {
        /// Finds CRLF, the hyphens and the transaction ID.
        end_line: Box<Finder<'static>>,
        /// The blank line is left in the buffer, so that an end line right after it is found too.
        /// This many bytes at the front are it.
        blank: usize,
    },
    End(Flag),
}

impl Decoder {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next item, or `None` if that takes more bytes.
    pub(super) fn next(&mut self) -> Result<Option<Item>, FrameError> {
        let item = match self.state {
            State::Start | State::Headers { .. } => self.head()?,
            State::Body { .. } => self.body(),
            State::End(flag) => {
                self.state = State::Start;
                Some(Item::End(flag))
            }
        };
        if item.is_none() && self.buffer.is_empty() {
            // An idle connection holds no memory.
            self.buffer = BytesMut::new();
        }
        Ok(item)
    }

    fn head(&mut self) -> Result<Option<Item>, FrameError> {
        loop {
            let used = if let State::Headers { size, .. } = self.state { size } else { 0 };
            let length = memmem::find(&self.buffer, CRLF);
            if used + length.unwrap_or(self.buffer.len()) > MAX_HEAD {
                return Err(FrameError::HeadTooLarge);
            }
            let Some(length) = length else { return Ok(None) };
            let (line, size) = (&self.buffer[..length], used + length + CRLF.len());
            let mut whole = None;
            self.state = match std::mem::take(&mut self.state) {
                State::Headers { head, .. } if line.is_empty() => {
                    let end_line = ["\r\n", HYPHENS, &head.transaction].concat();
                    let end_line = Box::new(Finder::new(&end_line).into_owned());
                    self.state = State::Body { end_line, blank: CRLF.len() };
                    return Ok(Some(Item::Head(head)));
                }
                State::Headers { mut head, .. } => match end_flag(line, &head.transaction) {
                    Some(flag) => {
                        whole = Some(Item::Head(head));
                        State::End(flag)
                    }
                    None => {
                        head.add(line);
                        State::Headers { head, size }
                    }
                },
                // Some peers keep a connection alive with blank lines.
                _ if line.is_empty() => State::Start,
                _ => {
                    let head = Head::start(line).ok_or(FrameError::StartLine)?;
                    State::Headers { head: Box::new(head), size }
                }
            };
            self.buffer.advance(length + CRLF.len());
            if whole.is_some() {
                return Ok(whole);
            }
        }
    }

    fn body(&mut self) -> Option<Item> {
        let State::Body { end_line, blank } = &mut self.state else { return None };
        let length = end_line.needle().len();
        let found = end_line.find_iter(&self.buffer).find_map(|at| {
            match *self.buffer.get(at + length..at + length + TAIL)? {
                [flag, b'\r', b'\n'] => Some((at, Flag::parse(flag)?)),
                _ => None,
            }
        });
        // Without an end line, the last bytes may still be the start of one.
        let certain = found.map_or(self.buffer.len().saturating_sub(length + TAIL), |(at, _)| at);
        if certain > *blank {
            let piece = self.buffer.split_to(certain).freeze();
            return Some(Item::Body(piece.slice(std::mem::take(blank)..)));
        }
        let (at, flag) = found?;
        self.buffer.advance(at + length + TAIL);
        self.state = State::Start;
        Some(Item::End(flag))
    }
}

fn end_flag(line: &[u8], transaction: &str) -> Option<Flag> {
    match line.strip_prefix(HYPHENS.as_bytes())?.strip_prefix(transaction.as_bytes())? {
        [flag] => Flag::parse(*flag),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{
        super::head::{FailureReport, Kind},
        *,
    };

    const PATHS: &str = "To-Path: msrp://b:1/to;tcp\r\nFrom-Path: msrp://a:2/from;tcp\r\n";
    /// Each line is one character away from the end line of transaction `abcd`.
    const DECOYS: &str = "\r\n-------abcd\r\n-------abcde$\r\n------abcd$\r\n-------abcd$ \r\n\
                          x-------abcd$\r\n-------abcd!\r\n-------abcd$\r";

    fn frames<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<(Head, Vec<u8>, Flag)> {
        let (mut decoder, mut frames) = (Decoder::default(), Vec::new());
        let (mut head, mut body) = (None, Vec::new());
        for piece in pieces {
            decoder.push(piece);
            while let Some(item) = decoder.next().unwrap() {
                match item {
                    Item::Head(new) => assert!(head.replace(*new).is_none()),
                    Item::Body(piece) => body.extend(piece),
                    Item::End(flag) => frames.push((head.take().unwrap(), body.split_off(0), flag)),
                }
            }
        }
        frames
    }

    fn head(transaction: &str, kind: Kind) -> Head {
        let (to_path, from_path) = ("msrp://b:1/to;tcp".into(), "msrp://a:2/from;tcp".into());
        Head { transaction: transaction.into(), kind, to_path, from_path, ..Head::default() }
    }

    #[test]
    fn frames_are_the_same_wherever_the_stream_is_split() {
        let stream = format!(
            "MSRP bind SEND\r\n{PATHS}Message-ID: m1\r\n-------bind$\r\n\r\n\
             MSRP abcd SEND\r\n{PATHS}byte-range:11-*/900\r\nSuccess-Report: yes\r\nX-New: 1\r\n\
             Failure-Report: partial\r\nContent-Type: a/b\r\n\r\n{DECOYS}\r\n-------abcd+\r\n\
             MSRP none SEND\r\n{PATHS}\r\n\r\n-------none#\r\n\
             MSRP bare SEND\r\n{PATHS}\r\n-------bare$\r\n\
             MSRP crlf SEND\r\n{PATHS}\r\n\r\n\r\n-------crlf$\r\n\
             MSRP t.-+ 413 Stop it\r\n{PATHS}-------t.-+$\r\n\
             MSRP rept REPORT\r\n{PATHS}Status: 000 200 OK\r\n-------rept$\r\n"
        );
        let chunk = Head {
            offset: 10,
            total: Some(900),
            success_report: true,
            failure_report: FailureReport::Partial,
            content_type: Some("a/b".into()),
            ..head("abcd", Kind::Send)
        };
        let with =
            |code, comment: &str, head| Head { status: Some((code, comment.into())), ..head };
        let expected = [
            (Head { message_id: "m1".into(), ..head("bind", Kind::Send) }, vec![], Flag::Last),
            (chunk, DECOYS.into(), Flag::More),
            (head("none", Kind::Send), vec![], Flag::Aborted),
            (head("bare", Kind::Send), vec![], Flag::Last),
            (head("crlf", Kind::Send), "\r\n".into(), Flag::Last),
            (with(413, "Stop it", head("t.-+", Kind::Response)), vec![], Flag::Last),
            (with(200, "OK", head("rept", Kind::Report)), vec![], Flag::Last),
        ];
        let stream = stream.as_bytes();
        for at in 0..stream.len() {
            assert_eq!(frames([&stream[..at], &stream[at..]]), expected, "split at {at}");
            assert_eq!(frames(stream.chunks(at + 1)), expected, "pieces of {at} + 1");
        }
    }

    #[test]
    fn a_large_chunk_is_handed_on_as_it_comes() {
        let mut decoder = Decoder::default();
        decoder.push(format!("MSRP abcd SEND\r\n{PATHS}\r\n").as_bytes());
        for _ in 0..100 {
            decoder.push(&[b'-'; 4096]);
            while decoder.next().unwrap().is_some() {}
            assert!(decoder.buffer.len() < 64);
        }
    }

    #[test]
    fn what_cannot_be_framed_is_an_error() {
        let many = format!("MSRP abcd SEND\r\n{}", "X: y\r\n".repeat(MAX_HEAD / 6));
        for (stream, error) in [
            ("GET / HTTP/1.1\r\n", FrameError::StartLine),
            ("MSRP a/b SEND\r\n", FrameError::StartLine),
            (&"M".repeat(MAX_HEAD + 1), FrameError::HeadTooLarge),
            (&many, FrameError::HeadTooLarge),
        ] {
            let mut decoder = Decoder::default();
            decoder.push(stream.as_bytes());
            assert_eq!(decoder.next(), Err(error));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(4975),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_body_comes_back(
            pieces in prop::collection::vec(
                prop::sample::select(vec!["\r", "\n", "\r\n", "-------", "abcd", "$", "-", "\0"]),
                0..40,
            ),
            size in 1..50usize,
        ) {
            let body = pieces.concat();
            prop_assume!(!format!("\r\n{body}\r\n").contains("\r\n-------abcd$\r\n"));
            let stream = format!("MSRP abcd SEND\r\n{PATHS}\r\n{body}\r\n-------abcd+\r\n");
            let expected = [(head("abcd", Kind::Send), body.into_bytes(), Flag::More)];
            prop_assert_eq!(frames(stream.as_bytes().chunks(size)), expected);
        }
    }
}
