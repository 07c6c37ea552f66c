//! Writes compact XML in which text is always text.

use bytes::Bytes;

use super::is_xml_char;

const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
/// Room for a usual body, so that writing one allocates once.
const USUAL_SIZE: usize = 1024;

/// Appends to a buffer. Names are ours and go out as they are; values are escaped.
pub(crate) struct Writer<'a>(pub(crate) &'a mut Vec<u8>);

type Attributes<'a> = &'a [(&'static str, &'a str)];

impl Writer<'_> {
    /// Collects what `content` writes.
    pub(crate) fn render(content: impl FnOnce(&mut Writer)) -> Bytes {
        let mut out = Vec::with_capacity(USUAL_SIZE);
        content(&mut Writer(&mut out));
        out.into()
    }

    /// The XML declaration and the root element.
    pub(crate) fn root(
        &mut self,
        name: &'static str,
        attributes: Attributes,
        content: impl FnOnce(&mut Self),
    ) {
        self.markup(&[DECLARATION]);
        self.element(name, attributes, content);
    }

    /// An element. Attributes with an empty value are left out.
    pub(crate) fn element(
        &mut self,
        name: &'static str,
        attributes: Attributes,
        content: impl FnOnce(&mut Self),
    ) {
        self.markup(&["<", name]);
        for (name, value) in attributes.iter().filter(|(_, value)| !value.is_empty()) {
            self.markup(&[" ", name, "=\""]);
            self.text(value);
            self.markup(&["\""]);
        }
        if !self.close_around(name, content) {
            self.0.pop();
            self.markup(&["/>"]);
        }
    }

    /// An element without content.
    pub(crate) fn empty(&mut self, name: &'static str, attributes: Attributes) {
        self.element(name, attributes, |_| {});
    }

    /// An element that is left out if `content` writes nothing.
    pub(crate) fn optional(&mut self, name: &'static str, content: impl FnOnce(&mut Self)) {
        let start = self.0.len();
        self.markup(&["<", name]);
        if !self.close_around(name, content) {
            self.0.truncate(start);
        }
    }

    /// An element that holds text, if there is any to hold.
    pub(crate) fn leaf(&mut self, name: &'static str, text: Option<impl AsRef<str>>) {
        if let Some(text) = text {
            self.element(name, &[], |xml| xml.text(text.as_ref()));
        }
    }

    /// A value in the 3GPP form that could also be encrypted: `<name type="Normal"><wrapper>`.
    pub(crate) fn wrapped(
        &mut self,
        name: &'static str,
        wrapper: &'static str,
        text: Option<impl AsRef<str>>,
    ) {
        if let Some(text) = text {
            self.markup(&["<", name, r#" type="Normal"><"#, wrapper, ">"]);
            self.text(text.as_ref());
            self.markup(&["</", wrapper, "></", name, ">"]);
        }
    }

    /// Text for content or an attribute. What XML cannot carry becomes U+FFFD.
    pub(crate) fn text(&mut self, text: &str) {
        let mut written = 0;
        for (at, c) in text.char_indices() {
            let escape = match c {
                '<' => "&lt;",
                '>' => "&gt;",
                '&' => "&amp;",
                '"' => "&quot;",
                // As references these survive normalisation, and cannot start a MIME boundary.
                '\t' => "&#9;",
                '\n' => "&#10;",
                '\r' => "&#13;",
                _ if is_xml_char(c) => continue,
                _ => "\u{fffd}",
            };
            self.markup(&[&text[written..at], escape]);
            written = at + c.len_utf8();
        }
        self.markup(&[&text[written..]]);
    }

    /// Ends a start tag and writes the content; if there was any, the end tag too.
    fn close_around(&mut self, name: &'static str, content: impl FnOnce(&mut Self)) -> bool {
        self.markup(&[">"]);
        let start = self.0.len();
        content(self);
        let has_content = self.0.len() > start;
        if has_content {
            self.markup(&["</", name, ">"]);
        }
        has_content
    }

    #[inline]
    fn markup(&mut self, pieces: &[&str]) {
        for piece in pieces {
            self.0.extend_from_slice(piece.as_bytes());
        }
    }
}
