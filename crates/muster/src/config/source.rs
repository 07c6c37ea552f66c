//! The text of a configuration, and errors that point into it.

use std::{fmt, ops::Range, path::Path};

use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, Deserializer},
};

use super::{Fixed, decoding::decode, file::File, spelling::with_suggestion};

/// Why a configuration is refused, with file, line and column where there are any.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// Has no `Debug`, since the text may hold passwords.
pub(super) struct Source {
    name: String,
    text: String,
}

/// A cause, and the bytes of the text that it is about.
#[derive(Debug)]
pub(super) struct Fault {
    span: Option<Range<usize>>,
    cause: String,
    /// Whether the cause is in another file, which it then names.
    is_elsewhere: bool,
}

impl Source {
    pub(super) fn new(name: &str, text: &str) -> Self {
        Self { name: name.into(), text: plain_lines(text) }
    }

    pub(super) fn read(path: &Path) -> Result<Self, ConfigError> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).map_err(|error| ConfigError(format!("{name}: {error}")))?;
        let text = decode(&bytes, None).map_err(|error| {
            ConfigError(format!("{name}:{}: {error}; save the file as UTF-8", error.line))
        })?;
        Ok(Self::new(&name, &text))
    }

    pub(super) fn parse(&self) -> Result<(File, Fixed), Fault> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let mut fault = Fault::from(error);
            let hint = fault.span.as_ref().and_then(|span| {
                let (_, lead, rest) = self.line_at(span.start);
                pasted(&[lead, rest].concat())
            });
            fault.cause.extend(hint.map(|hint| format!(" ({hint})")));
            fault
        })?;
        let fixed = Fixed::of(table.get_ref());
        Ok((File::deserialize(Deserializer::from(table))?, fixed))
    }

    pub(super) fn locate(&self, Fault { span, cause, is_elsewhere }: Fault) -> ConfigError {
        if is_elsewhere {
            return ConfigError(cause);
        }
        let Some(span) = span else { return ConfigError(format!("{}: {cause}", self.name)) };
        let (line, lead, rest) = self.line_at(span.start);
        let column = lead.chars().count() + 1;
        let indent: String = lead.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
        let carets =
            "^".repeat(rest[..rest.floor_char_boundary(span.len())].chars().count().max(1));
        let place = format!("{}: line {line}, column {column}", self.name);
        let shown = super::auth::masked(&[lead, rest].concat());
        // The parser quotes a value of the wrong type.
        let is_secret = shown.get(lead.len()..).is_some_and(|value| value.starts_with('*'));
        let cause = match cause.split_once(", expected") {
            Some((_, expected)) if is_secret => format!("expected{expected}"),
            _ => cause,
        };
        ConfigError(format!("{place}: {cause}\n  {shown}\n  {indent}{carets}"))
    }

    /// The number of the line that has this byte, and the line before the byte and from it on.
    fn line_at(&self, offset: usize) -> (usize, &str, &str) {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(offset));
        let (lead, rest) = (before.rsplit('\n').next(), after.split('\n').next());
        (before.split('\n').count(), lead.unwrap_or_default(), rest.unwrap_or_default())
    }
}

impl Fault {
    pub(super) fn at<T>(value: &Spanned<T>, cause: impl fmt::Display) -> Self {
        Self { span: Some(value.span()), ..Self::anywhere(cause) }
    }

    pub(super) fn anywhere(cause: impl fmt::Display) -> Self {
        Self { span: None, cause: cause.to_string(), is_elsewhere: false }
    }

    pub(super) fn in_file(name: &str, line: usize, cause: impl fmt::Display) -> Self {
        Self { is_elsewhere: true, ..Self::anywhere(format_args!("{name}: line {line}: {cause}")) }
    }

    pub(super) fn into_cause(self) -> String {
        self.cause
    }
}

/// The parser's words for things, and ours.
const PLAIN_WORDS: [(&str, &str); 15] = [
    ("unknown field", "unknown key"),
    ("missing field", "missing key"),
    ("unknown variant", "unknown word"),
    ("invalid type: sequence", "invalid type: list"),
    ("invalid type: map", "invalid type: table"),
    ("expected a sequence", "expected a list"),
    ("expected a map", "expected a table"),
    ("wanted string or table", "expected a word in quotes"),
    ("expected f64", "expected a number"),
    ("expected u8", "expected a whole number from 0 to 255"),
    ("expected usize", "expected a whole number from 0"),
    ("expected a nonzero u8", "expected a whole number from 1 to 255"),
    ("expected a nonzero u16", "expected a whole number from 1 to 65535"),
    ("expected a nonzero u32", "expected a whole number from 1 to 4294967295"),
    ("expected a nonzero usize", "expected a whole number from 1"),
];

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        let reword = |cause: String, (theirs, ours)| cause.replace(theirs, ours);
        let cause = PLAIN_WORDS.into_iter().fold(error.message().into(), reword);
        Self { span: error.span(), ..Self::anywhere(with_suggestion(cause)) }
    }
}

/// Without a byte-order mark, and with LF for the line ends of Windows and of old Macs.
pub(super) fn plain_lines(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Names what a web page or a word processor has left in a line, which is hard to see there.
fn pasted(line: &str) -> Option<String> {
    if line.starts_with("```") {
        return Some("this is a Markdown code fence; remove it".into());
    }
    line.split('#').next()?.chars().find_map(|c| match c {
        '“' | '”' | '„' | '‘' | '’' => {
            Some(format!("the line has {c}; use straight quotes"))
        }
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            Some(format!("the line has the invisible character U+{:04X}; remove it", u32::from(c)))
        }
        _ if c.is_whitespace() && !c.is_ascii() => {
            Some(format!("the line has the special space U+{:04X}; use a plain one", u32::from(c)))
        }
        _ => None,
    })
}
