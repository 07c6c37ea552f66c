//! Received messages: parsed, and checked for what every layer above relies on.

use std::{ops::Deref, time::Duration};

use bytes::Bytes;

use crate::{
    Address, BodyError, Head, Method, Parts, PeerNames, Settings, SyntaxError, Uri, Via,
    head::find_blank_line,
    multipart::DEFAULT_MAX_PARTS,
    split_params,
    syntax::{Span, cut, is_token},
};

/// A request or a response.
#[derive(Clone, Debug)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

/// A received request.
#[derive(Clone, Debug)]
pub struct Request {
    uri: Uri,
    pub(crate) peer_names: PeerNames,
    is_direct: bool,
    is_routed: bool,
    pub(crate) certified_name: Option<Box<str>>,
    common: Common,
}

/// A received response.
#[derive(Clone, Debug)]
pub struct Response {
    status: u16,
    common: Common,
}

/// What requests and responses share.
#[derive(Clone)]
pub struct Common {
    head: Head,
    body: Bytes,
    method: Method,
    cseq: u32,
    call_id: Span,
    from_tag: Span,
    to_tag: Span,
    branch: Span,
    max_parts: usize,
}

/// Bytes that are no valid message, with the headers needed to say so to their sender.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{fault}")]
pub struct Malformed {
    /// What is wrong.
    pub fault: Fault,
    pub(crate) head: Head,
}

/// What makes a message invalid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum Fault {
    #[error("the first line is no request line or status line")]
    StartLine,
    #[error("only SIP/2.0 is supported")]
    Version,
    #[error("the Request-URI is {0}")]
    RequestUri(SyntaxError),
    #[error("a header line has no name and colon")]
    StrayLine,
    #[error("the {0} header is missing")]
    Missing(&'static str),
    #[error("the {0} header may appear only once")]
    Repeated(&'static str),
    #[error("the {0} header has {1}")]
    Header(&'static str, SyntaxError),
    #[error("the request line and CSeq name different methods")]
    MethodMismatch,
    #[error("Content-Length is {declared} but the body has {received} bytes")]
    BodyTooShort { declared: usize, received: usize },
    #[error("a message may have at most {limit} bytes")]
    TooLarge { limit: usize },
    #[error("the header block may have at most {limit} bytes")]
    HeadTooLarge { limit: usize },
    #[error("a message may have at most {limit} headers")]
    TooManyHeaders { limit: usize },
}

const NOT_A_NUMBER: SyntaxError = SyntaxError("a number that is malformed or out of range");

impl Message {
    /// Reads one datagram, or one frame of a stream.
    pub fn parse(bytes: Bytes) -> Result<Self, Box<Malformed>> {
        let bytes = bytes.slice_ref(bytes.trim_ascii_start());
        let (head_end, body_start) = find_blank_line(&bytes).unwrap_or((bytes.len(), bytes.len()));
        let head = Head::parse(bytes.slice(..head_end), true);
        let checked = StartLine::parse(head.start_line())
            .and_then(|line| Ok((Common::check(&head, &line, bytes.slice(body_start..))?, line)));
        match checked {
            Ok((common, StartLine::Request(_, uri))) => Ok(Self::Request(Request {
                is_direct: false,
                is_routed: false,
                certified_name: None,
                uri,
                peer_names: PeerNames::default(),
                common: Common { head, ..common },
            })),
            Ok((common, StartLine::Status(status))) => {
                Ok(Self::Response(Response { status, common: Common { head, ..common } }))
            }
            Err(fault) => Err(Box::new(Malformed { fault, head })),
        }
    }

    /// Applies the limits of `settings`. That on parts takes effect when the body is read.
    pub(crate) fn within(mut self, settings: &Settings) -> Result<Self, Box<Malformed>> {
        let (Self::Request(Request { common, .. }) | Self::Response(Response { common, .. })) =
            &mut self;
        let limit = settings.max_headers;
        if common.field_count() > limit {
            let head = std::mem::take(&mut common.head);
            return Err(Box::new(Malformed { fault: Fault::TooManyHeaders { limit }, head }));
        }
        common.max_parts = settings.max_body_parts;
        if let Self::Response(Response { common, .. }) = &mut self
            && let Err(refusal) = settings.check_parts(common)
        {
            let cause = refusal.warnings.join("; ");
            tracing::info!(cause, call_id = common.call_id(), "dropped the body of a response");
            common.body.clear();
        }
        Ok(self)
    }
}

impl Malformed {
    /// For a message that starts with `bytes` and has more than `limit` of them.
    pub fn too_large(bytes: &[u8], limit: usize) -> Box<Self> {
        Self::of(bytes, Fault::TooLarge { limit })
    }

    /// Refuses a message that starts with `bytes` if more than `limit` of them come before its
    /// blank line.
    pub fn check_head_size(bytes: &[u8], limit: usize) -> Result<(), Box<Self>> {
        // The blank line itself may take two more, and may be yet to come.
        let Some(start) = bytes.get(..limit.saturating_add(2)) else { return Ok(()) };
        match find_blank_line(start) {
            Some((head_end, _)) if head_end <= limit => Ok(()),
            _ => Err(Self::of(bytes, Fault::HeadTooLarge { limit })),
        }
    }

    fn of(bytes: &[u8], fault: Fault) -> Box<Self> {
        let head_end = find_blank_line(bytes).map_or(bytes.len(), |(end, _)| end);
        let head = Head::parse(Bytes::copy_from_slice(&bytes[..head_end]), true);
        Box::new(Self { fault, head })
    }
}

impl Request {
    /// The Request-URI.
    pub fn uri(&self) -> &Uri {
        &self.uri
    }

    /// The names that the previous hop proved with its certificate; none without TLS.
    pub fn peer_names(&self) -> &PeerNames {
        &self.peer_names
    }

    /// The method as written, which an extension method needs.
    pub fn method_name(&self) -> &str {
        cut(self.text(), b' ').unwrap_or_default().0
    }

    /// Whether it is from a client that nobody vouches for, and whose dialogs are therefore
    /// [pinned](crate::Target::pinned_to).
    pub fn is_direct(&self) -> bool {
        self.is_direct
    }

    /// Says that it [is direct](Request::is_direct).
    pub fn mark_direct(&mut self) {
        self.is_direct = true;
    }

    /// Says that its sender is [known by `name`](crate::Target::certified_as), for the dialog that
    /// it may create.
    pub fn mark_certified(&mut self, name: &str) {
        self.certified_name = Some(name.into());
    }

    /// Whether its source has been checked, and this agent chosen among several to answer it.
    pub fn is_routed(&self) -> bool {
        self.is_routed
    }

    /// Says that it [is routed](Request::is_routed).
    pub fn mark_routed(&mut self) {
        self.is_routed = true;
    }

    /// Says what the previous hop has proved to another agent.
    pub fn set_peer_names(&mut self, names: PeerNames) {
        self.peer_names = names;
    }

    /// Bytes that read as the same request.
    pub fn to_bytes(&self) -> Vec<u8> {
        [self.text().trim_ascii_end().as_bytes(), b"\r\n\r\n", self.body()].concat()
    }

    /// Applies the limit on parts, for a request that another agent has read first.
    pub(crate) fn within(mut self, settings: &Settings) -> Self {
        self.common.max_parts = settings.max_body_parts;
        self
    }

    /// Max-Forwards; 70 if it is absent or unreadable.
    pub fn max_forwards(&self) -> u8 {
        self.get("Max-Forwards").and_then(|value| value.parse().ok()).unwrap_or(70)
    }

    /// Whether a response may carry `media_type`. Without an Accept header anything may.
    pub fn accepts(&self, media_type: &str) -> bool {
        let covers = |range: &str| match range.strip_suffix('*') {
            Some(prefix) => prefix == "*/" || media_type.starts_with(&prefix.to_ascii_lowercase()),
            None => range.eq_ignore_ascii_case(media_type),
        };
        self.get("Accept").is_none()
            || self.list("Accept").any(|entry| covers(split_params(entry).0))
    }
}

impl Response {
    /// The status code, 100 to 699.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The reason phrase.
    pub fn reason(&self) -> &str {
        self.start_line().splitn(3, ' ').nth(2).unwrap_or_default()
    }

    /// The time that a Retry-After header asks us to wait.
    pub(crate) fn retry_after(&self) -> Option<Duration> {
        let seconds = self.get("Retry-After")?.split([' ', '\t', '(', ';']).next()?;
        Some(Duration::from_secs(delta_seconds(seconds)?.into()))
    }
}

impl Common {
    /// The method of the request, or of the request that is answered.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The CSeq number.
    pub fn cseq(&self) -> u32 {
        self.cseq
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &str {
        self.call_id.within(self.text())
    }

    /// The From header.
    pub fn from(&self) -> Address<'_> {
        self.addresses("From").next().expect("checked on parsing")
    }

    /// The To header.
    pub fn to(&self) -> Address<'_> {
        self.addresses("To").next().expect("checked on parsing")
    }

    /// The From tag; empty if there is none.
    pub fn from_tag(&self) -> &str {
        self.from_tag.within(self.text())
    }

    /// The To tag; empty outside a dialog.
    pub fn to_tag(&self) -> &str {
        self.to_tag.within(self.text())
    }

    /// The branch of the top Via.
    pub fn branch(&self) -> &str {
        self.branch.within(self.text())
    }

    /// The readable entries of a header such as Contact or Record-Route.
    pub fn addresses<'a>(&'a self, name: &str) -> impl Iterator<Item = Address<'a>> {
        self.list(name).filter_map(|entry| Address::parse(entry).ok())
    }

    /// The Expires header in seconds.
    pub fn expires(&self) -> Option<u32> {
        self.get("Expires").and_then(delta_seconds)
    }

    /// The body, byte for byte.
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The body by media type, whether it is one part or several.
    pub fn parts(&self) -> Result<Parts, BodyError> {
        Parts::of(&self.head, self.body.clone(), self.max_parts)
    }

    /// The session description, alone or as one of several parts.
    pub fn sdp(&self) -> Option<Bytes> {
        self.parts().ok()?.get(crate::content::SDP).cloned()
    }

    /// Everything but `head`, which the caller moves in.
    fn check(head: &Head, line: &StartLine<'_>, mut body: Bytes) -> Result<Self, Fault> {
        if head.has_stray_line {
            return Err(Fault::StrayLine);
        }
        // RFC 3261 §18.3: a datagram's body runs to its end unless a length says otherwise.
        if let Some(declared) = content_length(head)? {
            if declared > body.len() {
                return Err(Fault::BodyTooShort { declared, received: body.len() });
            }
            body.truncate(declared);
        }
        let required = |name| single(head, name)?.ok_or(Fault::Missing(name));
        let tag = |name| {
            let value = required(name)?;
            let address = Address::parse(value).map_err(|e| Fault::Header(name, e))?;
            match crate::syntax::split(value, b',').count() {
                1 => Ok(address.tag().unwrap_or_default()),
                _ => Err(Fault::Repeated(name)),
            }
        };
        let via = head.list("Via").next().ok_or(Fault::Missing("Via"))?;
        let branch = Via::parse(via).map_err(|error| Fault::Header("Via", error))?.branch();
        let [call_id, from_tag, to_tag, branch] =
            [required("Call-ID")?, tag("From")?, tag("To")?, branch]
                .map(|piece| Span::of(piece, head.text()));
        let (number, method) = required("CSeq")?.split_once([' ', '\t']).unwrap_or_default();
        let (cseq, method) = (number.parse(), method.trim_ascii_start());
        let cseq = cseq.map_err(|_| Fault::Header("CSeq", NOT_A_NUMBER))?;

        if let StartLine::Request(name, _) = line {
            if *name != method {
                return Err(Fault::MethodMismatch);
            }
            single(head, "Max-Forwards")?;
            single(head, "Content-Type")?;
            for name in ["Contact", "Record-Route"] {
                for entry in head.list(name).filter(|&entry| entry != "*") {
                    Address::parse(entry).map_err(|error| Fault::Header(name, error))?;
                }
            }
        }
        let (head, method) = (Head::default(), Method::from_name(method));
        Ok(Self {
            head,
            body,
            method,
            cseq,
            call_id,
            from_tag,
            to_tag,
            branch,
            max_parts: DEFAULT_MAX_PARTS,
        })
    }
}

/// Reads a number of seconds; one beyond 32 bits counts as the largest (RFC 4475 §3.1.2.4).
pub fn delta_seconds(text: &str) -> Option<u32> {
    let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    digits.then(|| text.parse().unwrap_or(u32::MAX))
}

pub(crate) fn content_length(head: &Head) -> Result<Option<usize>, Fault> {
    let length = single(head, "Content-Length")?.map(str::parse).transpose();
    length.map_err(|_| Fault::Header("Content-Length", NOT_A_NUMBER))
}

fn single<'a>(head: &'a Head, name: &'static str) -> Result<Option<&'a str>, Fault> {
    let mut values = head.all(name);
    let first = values.next();
    if values.any(|other| Some(other) != first) {
        return Err(Fault::Repeated(name));
    }
    Ok(first.filter(|value| !value.is_empty()))
}

enum StartLine<'a> {
    Request(&'a str, Uri),
    Status(u16),
}

impl<'a> StartLine<'a> {
    fn parse(line: &'a str) -> Result<Self, Fault> {
        let is_version = |word: &str| word.get(..4).is_some_and(|s| s.eq_ignore_ascii_case("SIP/"));
        let supported = |word: &str| (&word[4..] == "2.0").then_some(()).ok_or(Fault::Version);
        let (first, rest) = cut(line, b' ').ok_or(Fault::StartLine)?;
        if is_version(first) {
            supported(first)?;
            let code = cut(rest, b' ').map_or(rest, |(code, _)| code).parse().ok();
            return code
                .filter(|code| (100..700).contains(code))
                .map(Self::Status)
                .ok_or(Fault::StartLine);
        }
        let (uri, version) = rest.rsplit_once(' ').ok_or(Fault::StartLine)?;
        if !is_token(first) || !is_version(version) {
            return Err(Fault::StartLine);
        }
        supported(version)?;
        let uri: Uri = uri.parse().map_err(Fault::RequestUri)?;
        if !uri.headers().is_empty() {
            return Err(Fault::RequestUri(SyntaxError("a URI with headers")));
        }
        Ok(Self::Request(first, uri))
    }
}

macro_rules! extends {
    ($($outer:ty => $field:ident: $inner:ty),*) => {$(
        impl Deref for $outer {
            type Target = $inner;

            fn deref(&self) -> &$inner {
                &self.$field
            }
        }
    )*};
}
extends!(Request => common: Common, Response => common: Common, Common => head: Head);

impl Deref for Message {
    type Target = Common;

    fn deref(&self) -> &Common {
        match self {
            Self::Request(request) => request,
            Self::Response(response) => response,
        }
    }
}
