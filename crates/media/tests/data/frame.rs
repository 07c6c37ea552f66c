//! MSRP frames and MCData bodies, written and read without the code under test.

use memchr::memmem;

pub(crate) const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub(crate) const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
pub(crate) const FILE: &str = "application/vnd.3gpp.mcdata-file";
pub(crate) const MIXED: &str = "multipart/mixed;boundary=b";

/// A frame that the server wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) bytes: Vec<u8>,
    pub(crate) transaction: String,
    /// The method, or the status code and its comment.
    pub(crate) start: String,
    pub(crate) headers: Vec<String>,
    pub(crate) body: Vec<u8>,
    pub(crate) flag: char,
}

/// A SEND of a peer, without its paths.
#[derive(Clone, Debug)]
pub(crate) struct Chunk {
    pub(crate) headers: String,
    pub(crate) body: Option<Vec<u8>>,
    pub(crate) flag: char,
}

impl Frame {
    pub(crate) fn all(mut bytes: &[u8]) -> Vec<Self> {
        let mut frames = Vec::new();
        while !bytes.is_empty() {
            let text = |bytes| str::from_utf8(bytes).unwrap();
            let line = text(&bytes[..memmem::find(bytes, b"\r\n").unwrap()]);
            let (transaction, start) = line.strip_prefix("MSRP ").unwrap().split_once(' ').unwrap();
            let end_line = format!("\r\n-------{transaction}");
            let end = memmem::find(bytes, end_line.as_bytes()).unwrap();
            let blank = memmem::find(&bytes[..end], b"\r\n\r\n");
            let (whole, rest) = bytes.split_at(end + end_line.len() + 3);
            assert!(whole.ends_with(b"\r\n"));
            frames.push(Self {
                bytes: whole.into(),
                transaction: transaction.into(),
                start: start.into(),
                headers: text(&bytes[..blank.unwrap_or(end)])
                    .lines()
                    .skip(1)
                    .map(Into::into)
                    .collect(),
                body: blank.map_or(&[][..], |blank| &bytes[blank + 4..end]).into(),
                flag: bytes[end + end_line.len()].into(),
            });
            bytes = rest;
        }
        frames
    }

    pub(crate) fn header(&self, name: &str) -> &str {
        let value =
            self.headers.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_default()
    }

    pub(crate) fn response(&self, status: &str) -> Vec<u8> {
        let (id, to, from) = (&self.transaction, self.header("From-Path"), self.header("To-Path"));
        format!("MSRP {id} {status}\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\n-------{id}$\r\n")
            .into()
    }
}

impl Chunk {
    pub(crate) fn new(id: &str, range: &str, content_type: &str, body: &[u8], flag: char) -> Self {
        let headers =
            format!("Message-ID: {id}\r\nByte-Range: {range}\r\nContent-Type: {content_type}\r\n");
        Self { headers, body: Some(body.into()), flag }
    }

    pub(crate) fn whole(id: &str, content_type: &str, body: &[u8]) -> Self {
        Self::new(id, &format!("1-{0}/{0}", body.len()), content_type, body, '$')
    }

    pub(crate) fn empty() -> Self {
        Self { headers: "Message-ID: bind\r\nByte-Range: 1-0/0\r\n".into(), body: None, flag: '$' }
    }

    pub(crate) fn with(self, header: &str) -> Self {
        Self { headers: format!("{header}\r\n{}", self.headers), ..self }
    }

    pub(crate) fn write(&self, transaction: &str, to: &str, from: &str) -> Vec<u8> {
        let Self { headers, body, flag } = self;
        let head =
            format!("MSRP {transaction} SEND\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\n{headers}");
        let body = body.as_ref().map_or(vec![], |body| [b"\r\n", &body[..], b"\r\n"].concat());
        [head.as_bytes(), &body, format!("-------{transaction}{flag}\r\n").as_bytes()].concat()
    }
}

pub(crate) fn user(name: &str) -> String {
    format!("sip:{name}@a.example")
}

fn ids_and_sender(number: u8, sender: Option<&str>, between: &[u8]) -> Vec<u8> {
    let sender = sender.map(user).map(|id| [&[0x51, 0, id.len() as u8], id.as_bytes()].concat());
    [
        &[0, 0x69, 0xa5, 0x47, 4][..],
        &[0xc0; 16],
        &[number; 16],
        between,
        &sender.unwrap_or_default(),
    ]
    .concat()
}

/// An SDS SIGNALLING PAYLOAD that asks for a delivery report.
pub(crate) fn signalling(number: u8, sender: Option<&str>) -> Vec<u8> {
    [vec![0x01], ids_and_sender(number, sender, &[0x81])].concat()
}

/// An SDS NOTIFICATION that message `number` was delivered.
pub(crate) fn delivered(number: u8, sender: Option<&str>) -> Vec<u8> {
    [vec![0x05, 0x02], ids_and_sender(number, sender, &[])].concat()
}

pub(crate) fn payload(data: &[u8]) -> Vec<u8> {
    let element =
        |piece: &[u8]| [&[0x78][..], &(piece.len() as u16 + 1).to_be_bytes(), &[1], piece].concat();
    let elements: Vec<_> = data.chunks(65_534).map(element).collect();
    [vec![0x03, elements.len() as u8], elements.concat()].concat()
}

pub(crate) fn multipart(boundary: &str, parts: &[(&str, &[u8])]) -> Vec<u8> {
    let part = |(kind, body): &(&str, &[u8])| {
        [format!("--{boundary}\r\nContent-Type: {kind}\r\n\r\n").as_bytes(), body, b"\r\n"].concat()
    };
    parts.iter().flat_map(part).chain(format!("--{boundary}--\r\n").bytes()).collect()
}

/// The body of message `number`, which names no sender.
pub(crate) fn sds_body(number: u8, data: &[u8]) -> Vec<u8> {
    multipart("b", &[(SIGNALLING, &signalling(number, None)), (PAYLOAD, &payload(data))])
}

pub(crate) fn sds(number: u8, data: &[u8]) -> Chunk {
    Chunk::whole(&format!("msg{number}"), MIXED, &sds_body(number, data))
}

/// The type and the body of each whole message. Chunks must follow each other without a gap.
pub(crate) fn messages(frames: &[Frame]) -> Vec<(String, Vec<u8>)> {
    let (mut messages, mut body) = (Vec::new(), Vec::new());
    for frame in frames.iter().filter(|frame| !frame.header("Content-Type").is_empty()) {
        let (range, total) = frame.header("Byte-Range").split_once('/').unwrap();
        let first = body.len() + 1;
        body.extend(&frame.body);
        let last = if frame.body.len() > 2048 { "*".into() } else { body.len().to_string() };
        assert_eq!(range, format!("{first}-{last}"));
        if frame.flag == '$' {
            assert_eq!(total, body.len().to_string());
            messages.push((frame.header("Content-Type").into(), body.split_off(0)));
        }
    }
    messages
}

/// Checks that the frames are exactly these messages: a number, a sender and data for each.
#[track_caller]
pub(crate) fn assert_sds(frames: &[Frame], expected: &[(u8, &str, &[u8])]) {
    let found = messages(frames);
    assert_eq!(found.len(), expected.len());
    for ((content_type, body), &(number, sender, data)) in found.iter().zip(expected) {
        let boundary = content_type.strip_prefix("multipart/mixed;boundary=").unwrap();
        let parts =
            [(SIGNALLING, &signalling(number, Some(sender))[..]), (PAYLOAD, &payload(data))];
        assert!(
            *body == multipart(boundary, &parts),
            "{}",
            body[..body.len().min(400)].escape_ascii()
        );
    }
}

/// Bytes that do not repeat.
pub(crate) fn noise(size: usize) -> Vec<u8> {
    (0..size as u64)
        .map(|n| (n.wrapping_mul(n).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
        .collect()
}
