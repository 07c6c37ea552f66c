//! The index of a header block: where each name and value lies.

use bytes::Bytes;
use bytestring::ByteString;

use crate::syntax::{Span, cut, split, token_length};

/// The header fields of a message or body part, as slices of the bytes received.
#[derive(Clone, Default)]
pub struct Head {
    text: ByteString,
    fields: Vec<Field>,
    /// The marks of all fields, since most headers that are asked for are absent.
    marks: u64,
    /// Whether some line is no `name: value`.
    pub(crate) has_stray_line: bool,
}

#[derive(Clone, Copy)]
struct Field {
    name: Span,
    value: Span,
    mark: u64,
}

impl Head {
    /// Indexes `bytes`, which end before the blank line.
    pub(crate) fn parse(bytes: Bytes, has_start_line: bool) -> Self {
        let text = normalised(bytes);
        let mut fields = Vec::with_capacity(16);
        let (mut marks, mut has_stray_line) = (0, false);
        let mut start = 0;
        let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1).chain([text.len()]);
        let lines = ends.map(|end| &text[std::mem::replace(&mut start, end)..end]);
        for line in lines.filter(|line| !line.is_empty()).skip(has_start_line.into()) {
            let (name, rest) = line.split_at(token_length(line));
            match rest.trim_ascii_start().strip_prefix(':').filter(|_| !name.is_empty()) {
                Some(value) => {
                    let mark = mark(in_full(name.as_bytes()));
                    let [name, value] = [name, value.trim_ascii()].map(|it| Span::of(it, &text));
                    fields.push(Field { name, value, mark });
                    marks |= mark;
                }
                None => has_stray_line = true,
            }
        }
        Self { text, fields, marks, has_stray_line }
    }

    /// The value of the first field called `name`, in any case or in its compact form.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// The value of every field called `name`.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let (text, name) = (&*self.text, name.as_bytes());
        let mark = mark(name);
        let fields = if self.marks & mark == 0 { &[][..] } else { &self.fields };
        let named = move |field: &&Field| {
            field.mark == mark && {
                let found = in_full(&text.as_bytes()[field.name.range()]);
                found == name || found.eq_ignore_ascii_case(name)
            }
        };
        fields.iter().filter(named).map(|field| field.value.within(text))
    }

    /// The comma-separated entries of every field called `name`.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).filter(|value| !value.is_empty()).flat_map(|value| split(value, b','))
    }

    /// Whether a list such as `Supported` has the entry `token`.
    pub fn has(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|entry| entry.eq_ignore_ascii_case(token))
    }

    /// The first line.
    pub fn start_line(&self) -> &str {
        match cut(&self.text, b'\n') {
            Some((line, _)) => line.strip_suffix('\r').unwrap_or(line),
            None => &self.text,
        }
    }

    pub(crate) fn field_count(&self) -> usize {
        self.fields.len()
    }

    pub(crate) fn text(&self) -> &ByteString {
        &self.text
    }
}

/// Where the header block ends and the body starts. A bare LF may end a line.
pub(crate) fn find_blank_line(bytes: &[u8]) -> Option<(usize, usize)> {
    memchr::memchr_iter(b'\n', bytes).find_map(|at| match bytes[at + 1..] {
        [b'\r', b'\n', ..] => Some((at + 1, at + 3)),
        [b'\n', ..] => Some((at + 1, at + 2)),
        _ => None,
    })
}

/// The block with one field a line and no line break inside a value. Copies only if it must.
fn normalised(bytes: Bytes) -> ByteString {
    // A fold, unlike `any`, is vectorised.
    let pairs = bytes.iter().zip(bytes.get(1..).unwrap_or_default());
    let irregular = pairs.fold(bytes.ends_with(b"\r"), |found, (&byte, &next)| {
        found | (byte == b'\r') & (next != b'\n') | (byte == b'\n') & matches!(next, b' ' | b'\t')
    });
    if !irregular && let Ok(text) = ByteString::try_from(bytes.clone()) {
        return text;
    }
    let mut text = String::with_capacity(bytes.len());
    for line in String::from_utf8_lossy(&bytes).lines() {
        // RFC 3261 §7.3.1: a folded line counts as one space.
        if !text.is_empty() {
            text.push(if line.starts_with([' ', '\t']) { ' ' } else { '\n' });
        }
        text.push_str(&line.trim_start_matches([' ', '\t']).replace('\r', " "));
    }
    text.into()
}

/// One bit, the same for a name in any case, and seldom that of another usual header.
fn mark(name: &[u8]) -> u64 {
    let first = usize::from(name.first().map_or(0, u8::to_ascii_lowercase));
    1 << ((first * 7 + name.len()) % 64)
}

fn in_full(name: &[u8]) -> &[u8] {
    if let [letter] = name { long_form(*letter).as_bytes() } else { name }
}

fn long_form(letter: u8) -> &'static str {
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        _ => "",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(bytes: &'static [u8]) -> Head {
        Head::parse(Bytes::from_static(bytes), false)
    }

    #[test]
    fn folded_compact_and_joined_fields_read_as_one_list() {
        let head = head(b"VIA : a,\r\n\t\"b,c\" <d,e>\r\nv:f\nk: Timer\r\nSubject:\r\n");
        assert_eq!(head.list("Via").collect::<Vec<_>>(), ["a", "\"b,c\" <d,e>", "f"]);
        assert!(head.has("Supported", "timer") && !head.has_stray_line);
        assert_eq!((head.get("Subject"), head.list("Subject").count()), (Some(""), 0));
    }

    #[test]
    fn no_value_holds_a_line_break_or_invalid_text() {
        assert_eq!(head(b"From: J\xfcrgen\rVia: x\r\n").get("From"), Some("J\u{fffd}rgen Via: x"));
        assert_eq!(head(b"To: a\rb\nFrom: c\r").get("To"), Some("a b"));
    }
}
