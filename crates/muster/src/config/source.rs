//! The text of a configuration, and errors that point into it.

use std::{fmt, ops::Range, path::Path};

use toml::Spanned;

/// Why a configuration is refused, with file, line and column where there are any.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

#[derive(Debug)]
pub(super) struct Source {
    name: String,
    text: String,
}

/// A cause, and the bytes of the text that it is about.
#[derive(Debug)]
pub(super) struct Fault {
    span: Option<Range<usize>>,
    cause: String,
}

impl Source {
    pub(super) fn new(name: &str, text: &str) -> Self {
        // A lone CR is an old Mac line end, which TOML does not know.
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        Self { name: name.into(), text }
    }

    pub(super) fn read(path: &Path) -> Result<Self, ConfigError> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).map_err(|error| ConfigError(format!("{name}: {error}")))?;
        let utf16 = |unit: fn([u8; 2]) -> u16| {
            let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16(&units).map_err(|error| ConfigError(format!("{name}: {error}")))
        };
        let text = match bytes[..] {
            [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes)?,
            [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes)?,
            // A code page cannot be told from another, and a wrong guess would change names.
            _ => String::from_utf8(bytes).map_err(|error| {
                let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                let line = valid.split(|&byte| byte == b'\n').count();
                ConfigError(format!(
                    "{name}:{line}: this line is not UTF-8; save the file as UTF-8"
                ))
            })?,
        };
        Ok(Self::new(&name, &text))
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn locate(&self, Fault { span, cause }: Fault) -> ConfigError {
        let Some(span) = span else { return ConfigError(format!("{}: {cause}", self.name)) };
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(span.start));
        let (lead, rest) = (
            before.rsplit('\n').next().unwrap_or_default(),
            after.split('\n').next().unwrap_or_default(),
        );
        let (line, column) = (before.split('\n').count(), lead.chars().count() + 1);
        let indent: String = lead.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
        let carets =
            "^".repeat(rest[..rest.floor_char_boundary(span.len())].chars().count().max(1));
        let place = format!("{}: line {line}, column {column}", self.name);
        ConfigError(format!("{place}: {cause}\n  {lead}{rest}\n  {indent}{carets}"))
    }
}

impl Fault {
    pub(super) fn at<T>(value: &Spanned<T>, cause: impl fmt::Display) -> Self {
        Self { span: Some(value.span()), cause: cause.to_string() }
    }

    pub(super) fn anywhere(cause: impl fmt::Display) -> Self {
        Self { span: None, cause: cause.to_string() }
    }
}

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        Self {
            span: error.span(),
            cause: error
                .message()
                .replace("unknown field", "unknown key")
                .replace("missing field", "missing key"),
        }
    }
}
