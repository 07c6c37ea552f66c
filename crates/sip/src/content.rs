//! What an application puts into the messages it sends. The agent adds the routing headers.

use std::{
    borrow::Cow,
    fmt::{Display, Write},
    sync::Arc,
};

use bytes::Bytes;

use crate::{Head, Response, StatusCode, Target, multipart, syntax::Quoted};

pub(crate) const SDP: &str = "application/sdp";

/// Further headers and a body.
#[derive(Clone, Default)]
pub struct Content {
    headers: String,
    media_type: String,
    body: Bytes,
    pub(crate) sdp: Option<Bytes>,
    pub(crate) icid: Option<Arc<str>>,
}

impl Content {
    /// Adds a header. No value can break out of its line.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.extend([name, ": "]);
        let start = self.headers.len();
        let _ = write!(self.headers, "{value}");
        if let Cow::Owned(value) = one_line(&self.headers[start..]) {
            self.headers.replace_range(start.., &value);
        }
        self.headers.push_str("\r\n");
        self
    }

    /// Adds a header if there is a value.
    pub fn optional_header(self, name: &str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |content, value| content.header(name, value))
    }

    /// Repeats every field of `head` that has one of these names.
    pub fn copy_headers(self, head: &Head, names: &[&str]) -> Self {
        let fields = names.iter().flat_map(|name| head.all(name).map(move |value| (name, value)));
        fields.fold(self, |content, (name, value)| content.header(name, value))
    }

    /// Makes a request go out under the [charging identifier](crate::Request::icid) of the one that caused it.
    pub fn charged_to(self, icid: Option<Arc<str>>) -> Self {
        Self { icid, ..self }
    }

    /// Adds a Reason header (RFC 3326).
    pub fn reason(self, cause: u16, text: &str) -> Self {
        self.header("Reason", format_args!("SIP;cause={cause};text={}", Quoted(text)))
    }

    /// Sets the body from media types and octets; several make a multipart body.
    pub fn parts(mut self, parts: &[(&str, &[u8])]) -> Self {
        let sdp = parts.iter().find(|(media_type, _)| media_type.eq_ignore_ascii_case(SDP));
        self.sdp = sdp.map(|(_, body)| Bytes::copy_from_slice(body));
        let (media_type, body) = match parts {
            [] => Default::default(),
            [(media_type, body)] => (media_type.to_string(), body.to_vec()),
            _ => multipart::write(parts),
        };
        Self { media_type, body: body.into(), ..self }
    }

    /// Sets a session description as the only body.
    pub fn sdp(self, sdp: &[u8]) -> Self {
        self.parts(&[(SDP, sdp)])
    }

    /// Repeats the body of a received message byte for byte.
    pub fn copy_body(self, message: &crate::Common) -> Self {
        let media_type = message.get("Content-Type").unwrap_or_default().to_owned();
        Self { media_type, body: message.body().clone(), sdp: message.sdp(), ..self }
            .copy_headers(message, &["Content-Encoding", "Content-Transfer-Encoding"])
    }

    pub(crate) fn has_headers(&self) -> bool {
        !self.headers.is_empty()
    }

    pub(crate) fn size(&self) -> usize {
        self.headers.len() + self.media_type.len() + self.body.len() + 48
    }

    /// Completes a message whose earlier lines are in `head`.
    pub(crate) fn finish(&self, mut head: String) -> Vec<u8> {
        head.push_str(&self.headers);
        if !self.body.is_empty() {
            head.extend(["Content-Type: ", &one_line(&self.media_type), "\r\n"]);
        }
        let _ = write!(head, "Content-Length: {}\r\n\r\n", self.body.len());
        let mut bytes = head.into_bytes();
        bytes.extend_from_slice(&self.body);
        bytes
    }
}

/// `text` with a space for each control character that a header cannot hold.
pub(crate) fn one_line(text: &str) -> Cow<'_, str> {
    let is_barred = |c: char| c.is_ascii_control() & (c != '\t');
    // A fold, unlike `any`, is vectorised.
    match text.bytes().fold(false, |found, byte| found | is_barred(byte.into())) {
        true => text.replace(is_barred, " ").into(),
        false => text.into(),
    }
}

/// A response to send.
#[derive(Clone, Debug)]
pub struct Reply {
    pub(crate) status: u16,
    pub(crate) warnings: Vec<String>,
    pub(crate) content: Box<Content>,
    pub(crate) is_shed: bool,
    pub(crate) is_stateless: bool,
}

impl Reply {
    /// Keeps a response small however much of a bad request its warning quotes.
    const MAX_WARNING: usize = 300;

    /// A bare response.
    pub fn new(status: impl Into<StatusCode>) -> Self {
        Self {
            status: status.into().code(),
            warnings: Vec::new(),
            content: Box::default(),
            is_shed: false,
            is_stateless: false,
        }
    }

    /// A response that passes on the status, warnings and body of another.
    pub fn relaying(response: &Response) -> Self {
        let content = Content::default().copy_headers(response, &["Warning", "Retry-After"]);
        // RFC 3261 §16.7: a 503 would make the next hop shun this server, not the one that failed.
        let status = if response.status() == 503 { 500 } else { response.status() };
        Self::new(status).with(|_| content.copy_body(response))
    }

    /// Adds a `Warning: 399` with this text. A refusal's warnings also make its log line.
    pub fn warning(mut self, text: impl Display) -> Self {
        let mut text = text.to_string();
        text.truncate(text.floor_char_boundary(Self::MAX_WARNING));
        self.warnings.push(text);
        self
    }

    /// Makes it one of many refusals that must cost little. It is logged at debug level only, and
    /// leaves no transaction behind once half the table is taken (RFC 3261 §26.3.2.4).
    pub fn shed(self) -> Self {
        Self { is_shed: true, ..self }
    }

    /// Makes it a final response to a sender who has proved nothing. It is sent once and leaves no
    /// transaction behind, so a retransmitted request is judged anew (RFC 3261 §8.2.7, §26.3.2.4).
    pub fn stateless(self) -> Self {
        Self { is_stateless: true, ..self }
    }

    /// Adds a header.
    pub fn header(self, name: &str, value: impl Display) -> Self {
        self.with(|content| content.header(name, value))
    }

    /// Changes the headers or the body.
    pub fn with(mut self, change: impl FnOnce(Content) -> Content) -> Self {
        *self.content = change(*self.content);
        self
    }

    /// The status code.
    pub fn status(&self) -> u16 {
        self.status
    }
}

/// A request outside any dialog.
#[derive(Clone, Debug)]
pub struct Outgoing<'a> {
    /// Where it goes.
    pub target: &'a Target,
    /// The URI for From.
    pub from: &'a str,
    /// The URI for To.
    pub to: &'a str,
    /// One less than in the request that caused this one (RFC 7332), or 70.
    pub max_forwards: u8,
    /// Further headers and the body.
    pub content: Content,
}

/// Our side's Contact in a dialog; the agent fills in the address that the peer can reach.
#[derive(Clone, Debug)]
pub struct Contact {
    /// The user part, already escaped.
    pub user: Arc<str>,
    /// Header parameters, each starting with `;`.
    pub params: Arc<str>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_add_a_header() {
        let bytes = Content::default().header("Subject", "a\r\nVia: b").finish(String::new());
        assert_eq!(bytes, b"Subject: a  Via: b\r\nContent-Length: 0\r\n\r\n");
    }

    #[test]
    fn no_control_character_gets_into_a_header_of_a_message_or_of_a_part() {
        let content = Content::default().header("Subject", "a\0\x1b\x7f\té");
        let bytes = content.parts(&[("a/b\r\nX: y", b"1")]).finish(String::new());
        let expected = "Subject: a   \té\r\nContent-Type: a/b  X: y\r\nContent-Length: 1\r\n\r\n1";
        assert_eq!(bytes, expected.as_bytes());
        let several = Content::default().parts(&[("a/b\x1b\nX: y", b"1"), ("c/d", b"2")]);
        assert!(several.body.starts_with(b"--muster\r\nContent-Type: a/b  X: y\r\n\r\n1\r\n"));
    }
}
