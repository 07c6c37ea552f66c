//! Explains SIP messages and their bodies, for `muster decode` and the traces.

mod data;
mod documents;
mod file;
mod xml;

pub use file::decode;

use std::fmt::{self, Write};

use bytes::Bytes;
use muster_bodies::{Info, Kind, Service, media_type};
use muster_sip::{BodyError, Message, Parts};
use serde::Serialize;
use utoipa::ToSchema;

use crate::scan::{self, CALL_ID, CONTENT_TYPE, CSEQ, Start};

/// A SIP message, or a body on its own.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Decoded {
    /// The Call-ID.
    pub call_id: Option<String>,
    /// The method of the request, or of the request that is answered.
    pub method: Option<String>,
    /// The status of a response.
    pub status: Option<u16>,
    /// One line.
    pub summary: String,
    /// The start line and the headers.
    pub head: String,
    /// The body, or each part of a multipart body.
    pub parts: Vec<DecodedPart>,
    /// Why the message is not valid, or its body cannot be taken apart.
    pub error: Option<String>,
}

/// One part of a body.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct DecodedPart {
    /// Its media type.
    pub content_type: String,
    /// Its length in bytes.
    pub size: usize,
    /// What it is.
    pub title: String,
    /// What it says.
    pub fields: Vec<DecodedField>,
    /// The part itself if it is text, with XML indented.
    pub text: Option<String>,
    /// Why it cannot be read as its type.
    pub error: Option<String>,
}

/// One thing that a part says.
#[derive(Debug, Serialize, ToSchema)]
pub struct DecodedField {
    /// What it is about.
    pub name: String,
    /// What it says.
    pub value: String,
}

/// Whether a message still has its payloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payloads {
    Kept,
    Masked,
}

/// How many `message/sip` bodies may stand inside each other.
const MAX_DEPTH: usize = 3;

impl Decoded {
    pub(crate) fn message(bytes: &Bytes, payloads: Payloads) -> Self {
        Self::nested(bytes, payloads, 0)
    }

    /// Whether all of it could be read.
    pub fn is_valid(&self) -> bool {
        self.error.is_none() && self.parts.iter().all(|part| part.error.is_none())
    }

    fn nested(bytes: &Bytes, payloads: Payloads, depth: usize) -> Self {
        let (head, message) = (scan::head(bytes), Message::parse(bytes.clone()));
        let mut error = message.as_ref().err().map(ToString::to_string);
        let mut decoded = Vec::new();
        let parts = parts_of(message.as_ref().ok(), bytes).unwrap_or_else(|fault| {
            error.get_or_insert_with(|| fault.to_string());
            let [content_type] = scan::pick(head, [CONTENT_TYPE]);
            decoded.push(DecodedPart::plain(&lossy(content_type), &bytes[head.len()..]));
            Parts::default()
        });
        for part in parts.iter() {
            DecodedPart::add(&mut decoded, &part.media_type, &part.body, payloads, depth);
        }
        let [call_id, cseq] = scan::pick(head, [CALL_ID, CSEQ]).map(lossy);
        let method = cseq.split_ascii_whitespace().nth(1);
        let status = match Start::of(head) {
            Start::Response(status) => Some(status),
            Start::Request(_) => None,
        };
        Self {
            summary: summary(head, method, &parts, error.is_some()),
            head: lines(lossy(head).trim_end()),
            method: method.map(String::from),
            call_id: Some(call_id).filter(|it| !it.is_empty()),
            status,
            parts: decoded,
            error,
        }
    }
}

impl DecodedPart {
    /// Adds one part; for an enclosed SIP message, its own parts too.
    fn add(parts: &mut Vec<Self>, name: &str, body: &Bytes, payloads: Payloads, depth: usize) {
        let mut part = Self::plain(name, body);
        let read = match name.to_ascii_lowercase().as_str() {
            media_type::MCDATA_SIGNALLING | media_type::MCDATA_PAYLOAD => {
                (part.title, part.text) = ("MCData message".into(), None);
                part.fields.clear();
                data::explain(&mut part, body, payloads)
            }
            "message/sip" if depth < MAX_DEPTH => {
                let inner = body.slice_ref(body.trim_ascii_start());
                let inner = Decoded::nested(&inner, payloads, depth + 1);
                let title = format!("Enclosed {}", inner.summary);
                let (text, error) = (Some(inner.head), inner.error);
                parts.push(Self { title, text, error, fields: Vec::new(), ..part });
                return parts.extend(inner.parts);
            }
            name => documents::explain(&mut part, name, body),
        };
        parts.push(Self { error: read.err().map(|error| error.to_string()), ..part });
    }

    fn plain(content_type: &str, body: &[u8]) -> Self {
        let is_text =
            |text: &&str| text.chars().all(|c| !c.is_control() || c.is_ascii_whitespace());
        let text = str::from_utf8(body).ok().filter(is_text).map(lines);
        let title = if text.is_some() { "Text" } else { "Binary data" }.into();
        let (content_type, size) = (content_type.into(), body.len());
        let mut part = Self { content_type, size, title, text, ..Self::default() };
        part.optional("Octets", part.text.is_none().then(|| data::hex(body)));
        part
    }

    fn field(&mut self, name: impl Into<String>, value: impl ToString) {
        self.fields.push(DecodedField { name: name.into(), value: value.to_string() });
    }

    fn optional(&mut self, name: &str, value: Option<impl ToString>) {
        value.into_iter().for_each(|value| self.field(name, value));
    }

    fn flag(&mut self, name: &str, value: Option<bool>) {
        self.optional(name, value.map(|value| if value { "yes" } else { "no" }));
    }
}

/// For a terminal: no control character of the input gets through.
impl fmt::Display for Decoded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut blocks = Vec::new();
        if !self.head.is_empty() {
            blocks.push(format!("{}\n{}", self.summary, indented(&self.head)));
        }
        blocks.extend(self.error.iter().map(|error| format!("Error: {error}\n")));
        for part in &self.parts {
            let mut block =
                format!("{} ({}, {} bytes)\n", part.title, part.content_type, part.size);
            let width = part.fields.iter().map(|field| field.name.len()).max().unwrap_or(0);
            for DecodedField { name, value } in &part.fields {
                writeln!(block, "  {name:width$}  {}", value.replace('\n', "\\n"))?;
            }
            block.extend(part.error.iter().map(|error| format!("  Error: {error}\n")));
            blocks.push(block);
            blocks.extend(part.text.as_deref().map(indented));
        }
        blocks.join("\n").chars().try_for_each(|c| match c {
            _ if c.is_control() && !matches!(c, '\n' | '\t') => write!(f, "{}", c.escape_default()),
            _ => f.write_char(c),
        })
    }
}

/// The parts of `bytes`, also if they are no valid `message`.
pub(crate) fn parts_of(message: Option<&Message>, bytes: &Bytes) -> Result<Parts, BodyError> {
    message.map(|message| message.parts()).unwrap_or_else(|| {
        let head = scan::head(bytes);
        let [content_type] = scan::pick(head, [CONTENT_TYPE]);
        Parts::read(&lossy(content_type), bytes.slice(head.len()..))
    })
}

pub(crate) fn info_in(parts: &Parts) -> Option<(Service, Info)> {
    Service::ALL.into_iter().find_map(|service| {
        Some((service, Info::parse(service, parts.get(service.info_type())?).ok()?))
    })
}

fn summary(head: &[u8], method: Option<&str>, parts: &Parts, is_malformed: bool) -> String {
    const MAX: usize = 300;
    let (mut line, note) = match Start::of(head) {
        Start::Request(method) => (lossy(method), purpose(head, parts)),
        Start::Response(_) => {
            (lossy(&head[8..]).lines().next().unwrap_or_default().into(), method.map(String::from))
        }
    };
    let notes: Vec<_> = note.into_iter().chain(is_malformed.then(|| "malformed".into())).collect();
    if !notes.is_empty() {
        line += &format!(" ({})", notes.join(", "));
    }
    let quoted = |value: &[u8]| {
        let value = lossy(value);
        Some(value.split_once('"')?.1.rsplit_once('"')?.0.replace("\\\"", "\""))
    };
    let mut causes: Vec<_> = scan::all(head, &["Warning", "Reason"]).filter_map(quoted).collect();
    causes.reverse();
    if !causes.is_empty() {
        line += &format!(": {}", causes.join("; "));
    }
    line.chars().take(MAX).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// What a request is for, in a few words.
fn purpose(head: &[u8], parts: &Parts) -> Option<String> {
    let (service, info) = info_in(parts).unwrap_or((Service::Mcptt, Info::default()));
    let has_location = Service::ALL.iter().any(|it| parts.get(it.location_type()).is_some());
    let [event] = scan::pick(head, [&["Event", "o"]]).map(lossy);
    let disposition = parts.get(media_type::MCDATA_SIGNALLING).and_then(data::disposition);
    let words = match (&info.kind, info.adhoc_alert) {
        _ if !event.is_empty() => event.split(';').next().unwrap_or_default(),
        _ if disposition.is_some() => return disposition.map(|it| format!("disposition: {it}")),
        _ if !info.results.is_empty() => "result",
        _ if info.adhoc_alert_received => "alert received",
        (None, Some(true)) => "alert",
        (None, Some(false)) => "alert cancelled",
        (Some(kind), _) => kind_in_words(kind).unwrap_or_else(|| kind.name(service)),
        _ if parts.get(media_type::BUNDLE).is_some() => "bundle",
        _ if has_location => "location",
        _ => return None,
    };
    let priority = match (info.emergency, info.imminent_peril) {
        (Some(true), _) => ", emergency",
        (_, Some(true)) => ", imminent peril",
        _ => "",
    };
    Some([words, priority].concat())
}

fn kind_in_words(kind: &Kind) -> Option<&'static str> {
    Some(match kind {
        Kind::AdhocCall => "call",
        Kind::Sds => "short data",
        Kind::Determination => "group determination",
        Kind::SdsSession => "data session",
        Kind::FdSession => "file",
        Kind::GetUserlist => "get userlist",
        Kind::Userlist => "userlist",
        Kind::AddParticipants => "add participants",
        Kind::RemoveParticipants => "remove participants",
        Kind::ReleaseNotification => "release notification",
        _ => return None,
    })
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn lines(text: &str) -> String {
    text.replace("\r\n", "\n")
}

fn indented(text: &str) -> String {
    text.lines().flat_map(|line| ["    ", line, "\n"]).collect()
}
