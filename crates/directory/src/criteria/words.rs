//! Names and values in the one spelling in which they are compared.

use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::Fault;

const RESERVED: [&str; 7] = ["alias", "area", "cell", "circle", "near", "polygon", "system"];

/// One value of one attribute, held as `name=value`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Tag(Arc<str>);

impl Tag {
    pub(crate) fn new(attribute: &str, text: &str) -> Result<Self, Fault> {
        Ok(Self([name(attribute)?, value(text)?].join("=").into()))
    }

    pub(crate) fn name(&self) -> &str {
        self.parts().0
    }

    pub(crate) fn parts(&self) -> (&str, &str) {
        // The constructor put the sign there.
        self.0.split_once('=').unwrap_or_default()
    }
}

/// The name of an attribute or a label.
pub(super) fn name(text: &str) -> Result<String, Fault> {
    let allowed = |c: char| c.is_alphanumeric() || " -_.".contains(c);
    if let Some(c) = text.trim().chars().find(|&c| !allowed(c)) {
        return Err(Fault::NameCharacter(c));
    }
    let name = fold(text);
    match RESERVED.into_iter().find(|&word| word == name) {
        Some(word) => Err(Fault::Reserved(word)),
        None if name.is_empty() => Err(Fault::NoName),
        None => Ok(name),
    }
}

/// The value of an attribute, or the name of an area or a cell.
pub(super) fn value(text: &str) -> Result<String, Fault> {
    let value = fold(text);
    match value.chars().find(|&c| c.is_control() || ",|=".contains(c)) {
        Some(c) => Err(Fault::ValueCharacter(c)),
        None if value.is_empty() => Err(Fault::NoValue),
        None => Ok(value),
    }
}

/// Some programs save an accent apart from its letter, and nobody sees the difference.
pub(crate) fn fold(text: &str) -> String {
    let text = text.trim().to_lowercase();
    if text.is_ascii() { text } else { text.nfc().collect() }
}
