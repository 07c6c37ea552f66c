//! What every XML body must pass, whether it is then read or only relayed.

use std::borrow::Cow;

use quick_xml::{Reader, escape::resolve_xml_entity, events::Event};

use crate::{BodyError, error::excerpt};

/// The limits on an XML body of any kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct XmlLimits {
    /// The deepest nesting of elements. Nothing deeper than [`MAX_DEPTH`](crate::MAX_DEPTH) is read.
    pub max_depth: usize,
    /// The most entries of a list.
    pub max_list_length: usize,
}

impl Default for XmlLimits {
    fn default() -> Self {
        Self { max_depth: 32, max_list_length: 100_000 }
    }
}

impl XmlLimits {
    /// Refuses a DTD, an entity that XML does not predefine, and a body beyond the limits.
    /// Whether it is well-formed is for its reader to say.
    pub fn check(&self, body: &[u8]) -> Result<(), BodyError> {
        let tags = memchr::memchr_iter(b'<', body).count();
        let is_plain = body.iter().fold(true, |plain, byte| plain & !matches!(byte, b'!' | b'&'));
        if is_plain && tags <= self.max_depth.min(self.max_list_length) {
            return Ok(());
        }
        // Without its zeros, the markup of UTF-16 is that of UTF-8.
        let mut text = String::from_utf8_lossy(body);
        if body.contains(&0) {
            text = Cow::Owned(text.replace('\0', ""));
        }
        let mut reader = Reader::from_str(&text);
        let config = reader.config_mut();
        config.check_end_names = false;
        (config.allow_unmatched_ends, config.allow_dangling_amp) = (true, true);

        let (mut depth, mut entries) = (0_usize, 0);
        loop {
            let (tag, stays_open) = match reader.read_event() {
                Ok(Event::Start(tag)) => (tag, true),
                Ok(Event::Empty(tag)) => (tag, false),
                Ok(Event::End(_)) => {
                    depth = depth.saturating_sub(1);
                    continue;
                }
                Ok(Event::GeneralRef(name)) => {
                    check_reference(&name)?;
                    continue;
                }
                Ok(Event::DocType(_)) => return Err(BodyError::Dtd),
                Ok(Event::Eof) | Err(_) => return Ok(()),
                Ok(_) => continue,
            };
            if depth >= self.max_depth {
                return Err(BodyError::Limit { what: "levels of nesting", limit: self.max_depth });
            }
            depth += usize::from(stays_open);
            entries += usize::from(tag.local_name().into_inner() == "entry");
            if entries > self.max_list_length {
                return Err(BodyError::Limit { what: "list entries", limit: self.max_list_length });
            }
            let references = tag.attributes_raw().split('&').skip(1);
            references
                .filter_map(|rest| Some(rest.split_once(';')?.0))
                .try_for_each(check_reference)?;
        }
    }
}

fn check_reference(name: &str) -> Result<(), BodyError> {
    match name.starts_with('#') || resolve_xml_entity(name).is_some() {
        true => Ok(()),
        false => Err(BodyError::Entity(excerpt(name))),
    }
}
