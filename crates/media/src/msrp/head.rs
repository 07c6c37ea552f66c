//! The start line and headers of a request or response (RFC 4975 §9).

use nom::{
    IResult, Parser,
    character::complete::{char, u64 as number},
    combinator::all_consuming,
};

/// What precedes a body or an end line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) transaction: String,
    pub(super) kind: Kind,
    pub(super) to_path: String,
    pub(super) from_path: String,
    pub(super) message_id: String,
    /// Where the body belongs in its message, counted from 0.
    pub(super) offset: u64,
    pub(super) total: Option<u64>,
    pub(super) success_report: bool,
    pub(super) failure_report: FailureReport,
    /// That of a response, or the Status header of a REPORT.
    pub(super) status: Option<(u16, String)>,
    pub(super) content_type: Option<String>,
    /// What is wrong with a header. The frame's end can still be found.
    pub(super) fault: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    Send,
    Report,
    Response,
    #[default]
    UnknownMethod,
}

/// Which responses the sender wants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum FailureReport {
    #[default]
    Yes,
    Partial,
    No,
}

/// The last character of an end line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flag {
    More = b'+' as isize,
    Last = b'$' as isize,
    Aborted = b'#' as isize,
}

impl Flag {
    pub(super) fn parse(byte: u8) -> Option<Self> {
        [Self::More, Self::Last, Self::Aborted].into_iter().find(|&flag| flag as u8 == byte)
    }
}

impl Head {
    /// Reads a start line.
    pub(super) fn start(line: &[u8]) -> Option<Self> {
        let (transaction, rest) = text(line)?.strip_prefix("MSRP ")?.split_once(' ')?;
        let status = status(rest);
        let kind = match rest {
            "SEND" => Kind::Send,
            "REPORT" => Kind::Report,
            _ if status.is_some() => Kind::Response,
            _ => Kind::UnknownMethod,
        };
        let head = Self { transaction: transaction.into(), kind, status, ..Self::default() };
        is_ident(transaction).then_some(head)
    }

    /// Reads a header line. Order and letter case do not matter, and unknown names are skipped.
    pub(super) fn add(&mut self, line: &[u8]) {
        let field = text(line).and_then(|line| line.split_once(':'));
        let result = field.ok_or("a header line is malformed").and_then(|(name, value)| {
            self.set(&name.trim_ascii().to_ascii_lowercase(), value.trim_ascii())
        });
        self.fault = self.fault.or(result.err());
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        match name {
            "to-path" => self.to_path = value.into(),
            "from-path" => self.from_path = value.into(),
            "content-type" => self.content_type = Some(value.into()),
            "message-id" if value.len() > MAX_MESSAGE_ID => return Err("Message-ID is too long"),
            "message-id" => self.message_id = value.into(),
            "byte-range" => {
                (self.offset, self.total) = byte_range(value).ok_or("Byte-Range is malformed")?;
            }
            "success-report" => self.success_report = value.eq_ignore_ascii_case("yes"),
            "failure-report" => {
                self.failure_report = match &*value.to_ascii_lowercase() {
                    "no" => FailureReport::No,
                    "partial" => FailureReport::Partial,
                    _ => FailureReport::Yes,
                };
            }
            "status" if self.kind == Kind::Report => {
                self.status = value.strip_prefix("000 ").and_then(status);
            }
            _ => {}
        }
        Ok(())
    }
}

/// The grammar allows 32 characters, but a UUID with its hyphens is an easy mistake to forgive.
const MAX_MESSAGE_ID: usize = 128;

/// A line that can be repeated in a response without breaking out of its own.
fn text(line: &[u8]) -> Option<&str> {
    str::from_utf8(line).ok().filter(|line| !line.contains(|c: char| c.is_control() && c != '\t'))
}

fn is_ident(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-+%=".contains(&byte);
    (1..=32).contains(&text.len()) && text.bytes().all(is_allowed)
}

fn status(text: &str) -> Option<(u16, String)> {
    let (code, comment) = text.split_once(' ').unwrap_or((text, ""));
    Some((code.parse().ok().filter(|code| (100..1000).contains(code))?, comment.into()))
}

/// The offset and the total. The range's end is not kept: any chunk may be cut short.
fn byte_range(value: &str) -> Option<(u64, Option<u64>)> {
    fn or_star(input: &str) -> IResult<&str, Option<u64>, ()> {
        number.map(Some).or(char('*').map(|_| None)).parse(input)
    }
    let mut range = all_consuming((number, char('-'), or_star, char('/'), or_star));
    let (_, (first, _, _, _, total)) = range.parse(value).ok()?;
    Some((first.checked_sub(1)?, total))
}
