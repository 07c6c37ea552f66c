//! Cuts a byte stream into messages and keep-alives (RFC 3261 §18.3, RFC 5626 §3.5.1).

use bytes::{Buf, Bytes, BytesMut};

use crate::{Fault, Head, Malformed, head::find_blank_line, message::content_length};

/// One unit of a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// A whole message.
    Message(Bytes),
    /// A double CRLF, to be answered with a single one.
    Ping,
}

/// The reading state of one connection.
#[derive(Debug)]
pub struct Framer {
    limit: usize,
    head_limit: usize,
    line_ends: u8,
    searched: usize,
    length: Option<usize>,
}

impl Framer {
    /// A framer for messages of at most `limit` bytes.
    pub fn new(limit: usize) -> Self {
        Self { limit, head_limit: usize::MAX, line_ends: 0, searched: 0, length: None }
    }

    /// Also refuses a header block of more than `head_limit` bytes, without waiting for its end.
    pub fn with_head_limit(self, head_limit: usize) -> Self {
        Self { head_limit, ..self }
    }

    /// Takes the next frame off `buffer`. After an error the next message's start is unknown, so
    /// the connection must be closed (RFC 4475 §3.3.9).
    pub fn next(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, Box<Malformed>> {
        while let Some(&byte @ (b'\r' | b'\n')) = buffer.first() {
            buffer.advance(1);
            self.line_ends += u8::from(byte == b'\n');
            if self.line_ends == 2 {
                self.line_ends = 0;
                return Ok(Some(Frame::Ping));
            }
        }
        if self.length.is_none() {
            self.length = self.measure(buffer)?;
        }
        let Some(length) = self.length.filter(|&length| length <= buffer.len()) else {
            return Ok(None);
        };
        *self = Self::new(self.limit).with_head_limit(self.head_limit);
        // A copy, so that a message that is kept does not keep the whole read buffer.
        let message = Bytes::copy_from_slice(&buffer[..length]);
        buffer.advance(length);
        Ok(Some(Frame::Message(message)))
    }

    fn measure(&mut self, buffer: &[u8]) -> Result<Option<usize>, Box<Malformed>> {
        Malformed::check_head_size(buffer, self.head_limit)?;
        let Some((head_end, body_start)) = find_blank_line(&buffer[self.searched..]) else {
            if buffer.len() > self.limit {
                return Err(Malformed::too_large(buffer, self.limit));
            }
            self.searched = buffer.len().saturating_sub(2);
            return Ok(None);
        };
        if self.searched + body_start > self.limit {
            return Err(Malformed::too_large(buffer, self.limit));
        }
        let head = Head::parse(Bytes::copy_from_slice(&buffer[..self.searched + head_end]), true);
        let length = content_length(&head).and_then(|body| {
            let body = body.ok_or(Fault::Missing("Content-Length"))?;
            let length = body.saturating_add(self.searched + body_start);
            let limit = self.limit;
            if length > limit { Err(Fault::TooLarge { limit }) } else { Ok(Some(length)) }
        });
        length.map_err(|fault| Box::new(Malformed { fault, head }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MESSAGE: &[u8] = b"MESSAGE sip:a@b SIP/2.0\r\nl:\r\n 6\r\n\r\n\r\n\r\n\0\xff";

    fn frames(stream: &[u8], step: usize) -> Result<Vec<Frame>, Fault> {
        let (mut framer, mut buffer, mut frames) = (Framer::new(100), BytesMut::new(), Vec::new());
        for piece in stream.chunks(step) {
            buffer.extend_from_slice(piece);
            while let Some(frame) = framer.next(&mut buffer).map_err(|error| error.fault)? {
                frames.push(frame);
            }
        }
        Ok(frames)
    }

    #[test]
    fn frames_are_the_same_however_the_bytes_are_split() {
        let stream = [b"\r\n", MESSAGE, b"\r\n\r\n", MESSAGE, &MESSAGE[..38]].concat();
        let message = Frame::Message(Bytes::from_static(MESSAGE));
        for step in 1..=stream.len() {
            assert_eq!(
                frames(&stream, step).unwrap(),
                [message.clone(), Frame::Ping, message.clone()]
            );
        }
    }

    #[test]
    fn a_header_block_is_refused_one_byte_above_its_limit_however_it_is_split() {
        let count = |limit, step| {
            let (mut framer, mut buffer) =
                (Framer::new(100).with_head_limit(limit), BytesMut::new());
            MESSAGE.repeat(2).chunks(step).try_fold(0, |mut count, piece| {
                buffer.extend_from_slice(piece);
                while framer.next(&mut buffer).map_err(|error| error.fault)?.is_some() {
                    count += 1;
                }
                Ok(count)
            })
        };
        for step in 1..=2 * MESSAGE.len() {
            assert_eq!(count(33, step), Ok(2));
            assert_eq!(count(32, step), Err(Fault::HeadTooLarge { limit: 32 }));
        }
    }

    /// Found by fuzzing.
    #[test]
    fn a_header_block_beyond_the_message_limit_is_too_large_however_it_is_split() {
        let stream = format!("MESSAGE sip:a@b SIP/2.0\r\nSubject: {}\r\n\r\n", "x".repeat(80));
        for step in 1..=stream.len() {
            assert_eq!(frames(stream.as_bytes(), step), Err(Fault::TooLarge { limit: 100 }));
        }
    }

    #[test]
    fn a_message_without_a_known_end_breaks_the_stream() {
        let fault =
            |headers: &str| frames(format!("A b c\r\n{headers}\r\n").as_bytes(), 7).unwrap_err();
        assert_eq!(fault(""), Fault::Missing("Content-Length"));
        assert_eq!(fault("l: 1\r\nl: 2\r\n"), Fault::Repeated("Content-Length"));
        assert!(matches!(fault("l: -1\r\n"), Fault::Header("Content-Length", _)));
        assert_eq!(fault("l: 18446744073709551615\r\n"), Fault::TooLarge { limit: 100 });
        assert_eq!(fault(&"x".repeat(200)), Fault::TooLarge { limit: 100 });
    }
}
