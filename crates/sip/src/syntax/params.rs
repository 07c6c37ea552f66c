//! Semicolon-separated parameters and quoted strings.

use std::{
    borrow::Cow,
    fmt::{self, Write},
};

use super::{SyntaxError, cut, find_unquoted, is_token, split};

/// The parameters of a header value or URI: nothing, or text that starts with `;`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Params<'a>(pub(super) &'a str);

impl<'a> Params<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self, SyntaxError> {
        let params = Self(text.trim_ascii());
        if !params.0.is_empty() && !params.0.starts_with(';') {
            return Err(SyntaxError("stray text before the parameters"));
        }
        if !params.iter().all(|(name, _)| is_token(name)) {
            return Err(SyntaxError("an empty or malformed parameter"));
        }
        Ok(params)
    }

    /// Every name with its value as written, which is empty if there is none.
    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        split(self.0, b';').skip(1).map(|param| {
            let (name, value) = cut(param, b'=').unwrap_or((param, ""));
            (name.trim_ascii_end(), value.trim_ascii_start())
        })
    }

    /// The value of `name` as written.
    pub fn get(self, name: &str) -> Option<&'a str> {
        self.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// The value of `name` without its quotes.
    pub fn text(self, name: &str) -> Option<Cow<'a, str>> {
        self.get(name).map(unquote)
    }
}

/// Separates a value such as `conference;id=7` into its first word and its parameters.
pub fn split_params(value: &str) -> (&str, Params<'_>) {
    let (word, params) = value.split_at(find_unquoted(value, b';').unwrap_or(value.len()));
    (word.trim_ascii(), Params(params))
}

pub(crate) fn unquote(text: &str) -> Cow<'_, str> {
    let Some(inner) = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')) else {
        return text.into();
    };
    if !inner.contains('\\') {
        return inner.into();
    }
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) }))
        .collect()
}

/// Displays any text as one quoted string; control characters become spaces.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            if matches!(c, '"' | '\\') {
                f.write_char('\\')?;
            }
            f.write_char(if c.is_control() { ' ' } else { c })?;
        }
        f.write_char('"')
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delimiters_inside_quotes_are_text() {
        let (word, params) = split_params(r#"SIP ; cause = 200;TEXT="a;b=\"c\"";flag"#);
        assert_eq!(word, "SIP");
        assert_eq!(params.get("cause"), Some("200"));
        assert_eq!(params.text("text").unwrap(), r#"a;b="c""#);
        assert_eq!((params.get("flag"), params.get("b")), (Some(""), None));
    }

    #[test]
    fn quoting_keeps_text_inside_one_header() {
        assert_eq!(Quoted("a\"\\\r\nVia: é").to_string(), r#""a\"\\  Via: é""#);
    }
}
