//! Reads a document from the top down in one pass, borrowing its text.

use std::{borrow::Cow, str::FromStr};

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesRef, BytesStart, Event, attributes::Attributes},
};

use super::is_xml_char;
use crate::{BodyError, IdError, error::excerpt};

/// The deepest nesting of XML elements that is read, whatever the limits; it bounds recursion.
pub const MAX_DEPTH: usize = 128;
/// The most namespace declarations in scope at once; each element name searches them.
const MAX_BINDINGS: usize = 64;

const XML_ENCRYPTION: &str = "http://www.w3.org/2001/04/xmlenc#";

/// A cursor in a document. Whatever the caller does not ask for is checked and skipped.
pub(crate) struct Walker<'a> {
    source: &'a str,
    reader: Reader<&'a [u8]>,
    namespace: &'static str,
    extensions: &'a [&'static str],
    /// Kept here and not by `NsReader`, so that a URI is compared once and not for each element.
    bindings: Vec<Binding<'a>>,
    /// How many elements are open.
    depth: usize,
    /// The last start tag was its own end tag.
    ends_at_once: bool,
}

/// An element whose start tag has been read.
pub(crate) struct Element<'a> {
    pub(crate) space: Space,
    /// The name without its prefix.
    pub(crate) name: &'a str,
    attributes: &'a str,
    depth: usize,
}

/// What a namespace is to the document being read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    /// That of the root element.
    Own,
    /// One of the extensions that the caller understands.
    Extension,
    /// XML Encryption, whose elements are refused.
    Encryption,
    Foreign,
}

struct Binding<'a> {
    prefix: &'a str,
    space: Space,
    depth: usize,
}

enum Step<'a> {
    Start(Element<'a>),
    Text(Cow<'a, str>),
    End,
    EndOfInput,
}

impl<'a> Walker<'a> {
    /// Checks the root element, lets `read` walk it, then checks the rest of the document.
    pub(crate) fn read<T>(
        body: &'a [u8],
        name: &'static str,
        namespace: &'static str,
        extensions: &'a [&'static str],
        read: impl FnOnce(&mut Self, &Element<'a>) -> Result<T, BodyError>,
    ) -> Result<T, BodyError> {
        let source = str::from_utf8(body).map_err(|_| BodyError::NotUtf8)?;
        let source = source.trim_start_matches(|c| c == '\u{feff}' || is_space(c));
        let mut xml = Self {
            source,
            reader: Reader::from_str(source),
            namespace,
            extensions,
            bindings: Vec::new(),
            depth: 0,
            ends_at_once: false,
        };
        let root = xml.top_level()?.filter(|root| root.is(name));
        let value = read(&mut xml, &root.ok_or(BodyError::Root { name, namespace })?)?;
        match xml.top_level()? {
            None => Ok(value),
            Some(_) => Err(BodyError::malformed("there is a second root element")),
        }
    }

    /// The next child of `parent` in a namespace that the caller understands.
    pub(crate) fn child(&mut self, parent: &Element) -> Result<Option<Element<'a>>, BodyError> {
        while self.depth >= parent.depth {
            if let Step::Start(child) = self.step()?
                && child.depth == parent.depth + 1
                && child.space != Space::Foreign
            {
                return Ok(Some(child));
            }
        }
        Ok(None)
    }

    /// The next child of `parent` with this name in the document's own namespace.
    pub(crate) fn child_named(
        &mut self,
        parent: &Element,
        name: &str,
    ) -> Result<Option<Element<'a>>, BodyError> {
        while let Some(child) = self.child(parent)? {
            if child.is(name) {
                return Ok(Some(child));
            }
        }
        Ok(None)
    }

    /// The trimmed text of an element, whether bare or inside wrappers such as `mcpttURI`.
    pub(crate) fn text(&mut self, element: &Element) -> Result<Option<Cow<'a, str>>, BodyError> {
        let mut text = Cow::Borrowed("");
        while self.depth >= element.depth {
            match self.step()? {
                Step::Text(more) if text.is_empty() => text = more,
                Step::Text(more) => text.to_mut().push_str(&more),
                Step::Start(inner) if inner.space == element.space => {
                    if let Some(value) = self.text(&inner)? {
                        return Ok(Some(value));
                    }
                }
                Step::Start(foreign) => self.leave(foreign.depth)?,
                Step::End | Step::EndOfInput => {}
            }
        }
        trimmed(text)
    }

    pub(crate) fn string(&mut self, element: &Element) -> Result<Option<String>, BodyError> {
        Ok(self.text(element)?.map(Cow::into_owned))
    }

    pub(crate) fn identity<T>(&mut self, element: &Element) -> Result<Option<T>, BodyError>
    where
        T: FromStr<Err = IdError>,
    {
        self.text(element)?.map(|text| identity(element.name, &text)).transpose()
    }

    pub(crate) fn number(&mut self, element: &Element) -> Result<Option<u32>, BodyError> {
        let invalid = |text: &str| BodyError::value(element.name, text, "a number below 2^32");
        self.text(element)?.map(|text| text.parse().map_err(|_| invalid(&text))).transpose()
    }

    pub(crate) fn boolean(&mut self, element: &Element) -> Result<Option<bool>, BodyError> {
        match self.text(element)?.as_deref() {
            None => Ok(None),
            Some("true" | "1") => Ok(Some(true)),
            Some("false" | "0") => Ok(Some(false)),
            Some(text) => Err(BodyError::value(element.name, text, "true or false")),
        }
    }

    /// A boolean whose absence means false.
    pub(crate) fn flag(&mut self, element: &Element) -> Result<bool, BodyError> {
        Ok(self.boolean(element)? == Some(true))
    }

    /// Skips to the end of the open element at this depth.
    fn leave(&mut self, depth: usize) -> Result<(), BodyError> {
        while self.depth >= depth {
            self.step()?;
        }
        Ok(())
    }

    /// The next element that has no parent.
    fn top_level(&mut self) -> Result<Option<Element<'a>>, BodyError> {
        self.leave(1)?;
        loop {
            match self.step()? {
                Step::Start(element) => return Ok(Some(element)),
                Step::EndOfInput => return Ok(None),
                Step::Text(text) if text.chars().all(is_space) => {}
                _ => return Err(BodyError::malformed("there is text outside the root element")),
            }
        }
    }

    fn step(&mut self) -> Result<Step<'a>, BodyError> {
        if std::mem::take(&mut self.ends_at_once) {
            return Ok(self.end());
        }
        loop {
            let position = self.reader.buffer_position() as usize;
            return match self.reader.read_event().map_err(BodyError::malformed)? {
                Event::Start(tag) => self.start(&tag, position),
                Event::Empty(tag) => {
                    self.ends_at_once = true;
                    self.start(&tag, position)
                }
                Event::End(_) => Ok(self.end()),
                Event::Text(text) => Ok(Step::Text(text.xml10_content())),
                Event::CData(text) => Ok(Step::Text(text.xml10_content())),
                Event::GeneralRef(reference) => resolve(&reference).map(Step::Text),
                Event::Decl(_) | Event::PI(_) | Event::Comment(_) => continue,
                Event::DocType(_) => Err(BodyError::Dtd),
                Event::Eof if self.depth == 0 => Ok(Step::EndOfInput),
                Event::Eof => Err(BodyError::malformed("the document ends inside an element")),
            };
        }
    }

    /// Opens the element whose `<` is at `position`.
    fn start(&mut self, tag: &BytesStart, position: usize) -> Result<Step<'a>, BodyError> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(BodyError::Limit { what: "levels of nesting", limit: MAX_DEPTH });
        }
        // The same text as `tag`, but borrowed for as long as the body.
        let (name, attributes) = (self.source.get(position + 1..position + 1 + tag.len()))
            .and_then(|text| text.split_at_checked(tag.name().into_inner().len()))
            .ok_or_else(|| BodyError::malformed("a start tag cannot be read"))?;
        if !attributes.is_empty() {
            self.scan(attributes)?;
        }
        let (prefix, name) = match name.bytes().position(|byte| byte == b':') {
            Some(colon) => (&name[..colon], &name[colon + 1..]),
            None => ("", name),
        };
        let binding = self.bindings.iter().rfind(|binding| binding.prefix == prefix);
        match binding.map_or(Space::Foreign, |binding| binding.space) {
            Space::Encryption => Err(BodyError::Encrypted),
            space => Ok(Step::Start(Element { space, name, attributes, depth: self.depth })),
        }
    }

    /// Checks the attributes of a start tag and notes the namespaces that they declare.
    fn scan(&mut self, attributes: &'a str) -> Result<(), BodyError> {
        for attribute in Attributes::new(attributes, 0).with_checks(false) {
            let attribute = attribute.map_err(BodyError::malformed)?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(BodyError::malformed)?;
            match attribute.key.into_inner() {
                "type" if value == "Encrypted" => return Err(BodyError::Encrypted),
                "xmlns" => self.bind("", &value)?,
                key if let Some(prefix) = key.strip_prefix("xmlns:") => {
                    self.bind(prefix, &value)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn bind(&mut self, prefix: &'a str, namespace: &str) -> Result<(), BodyError> {
        if self.bindings.len() == MAX_BINDINGS {
            return Err(BodyError::Limit { what: "namespaces in scope", limit: MAX_BINDINGS });
        }
        let space = match namespace {
            _ if namespace == self.namespace => Space::Own,
            _ if self.extensions.contains(&namespace) => Space::Extension,
            XML_ENCRYPTION => Space::Encryption,
            _ => Space::Foreign,
        };
        self.bindings.push(Binding { prefix, space, depth: self.depth });
        Ok(())
    }

    fn end(&mut self) -> Step<'a> {
        while self.bindings.pop_if(|binding| binding.depth == self.depth).is_some() {}
        // quick-xml refuses an end tag that closes nothing.
        self.depth -= 1;
        Step::End
    }
}

impl<'a> Element<'a> {
    /// Whether it has this name in the document's own namespace.
    pub(crate) fn is(&self, name: &str) -> bool {
        self.space == Space::Own && self.name == name
    }

    /// Whether it has this name in an extension namespace.
    pub(crate) fn is_extension(&self, name: &str) -> bool {
        self.space == Space::Extension && self.name == name
    }

    /// The trimmed value of an attribute without a prefix.
    pub(crate) fn attribute(&self, name: &str) -> Result<Option<Cow<'a, str>>, BodyError> {
        let mut attributes = Attributes::new(self.attributes, 0);
        let found = attributes.with_checks(false).flatten().find(|a| a.key.into_inner() == name);
        let Some(found) = found else { return Ok(None) };
        trimmed(found.normalized_value(XmlVersion::Implicit1_0).map_err(BodyError::malformed)?)
    }

    /// The identity in an attribute that must be present.
    pub(crate) fn identity<T>(&self, name: &'static str) -> Result<T, BodyError>
    where
        T: FromStr<Err = IdError>,
    {
        identity(name, &self.attribute(name)?.ok_or(BodyError::Missing(name))?)
    }
}

/// Parses an identity; `name` says in the error where it stood.
pub(crate) fn identity<T: FromStr<Err = IdError>>(name: &str, text: &str) -> Result<T, BodyError> {
    text.parse().map_err(|cause| BodyError::identity(name, text, cause))
}

fn resolve(reference: &BytesRef) -> Result<Cow<'static, str>, BodyError> {
    if let Some(c) = reference.resolve_char_ref().map_err(BodyError::malformed)? {
        return Ok(Cow::Owned(c.into()));
    }
    let text = resolve_xml_entity(reference).ok_or_else(|| BodyError::Entity(excerpt(reference)));
    text.map(Cow::Borrowed)
}

/// A value without the white space around it, unless nothing else is there.
fn trimmed(text: Cow<'_, str>) -> Result<Option<Cow<'_, str>>, BodyError> {
    if let Some(c) = text.chars().find(|&c| !is_xml_char(c)) {
        return Err(BodyError::malformed(format!("U+{:04X} is not allowed", u32::from(c))));
    }
    let text = match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.trim_ascii()),
        Cow::Owned(text) => Cow::Owned(text.trim_ascii().to_owned()),
    };
    Ok((!text.is_empty()).then_some(text))
}

fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}
