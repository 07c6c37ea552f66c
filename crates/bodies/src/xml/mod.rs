//! The streaming reader and the writer that every XML body shares.

mod limits;
mod walker;
mod writer;

pub use limits::XmlLimits;
pub use walker::MAX_DEPTH;
pub(crate) use walker::{Element, Space, Walker, identity};
pub(crate) use writer::Writer;

/// The namespace of what stage 3 cannot carry.
pub(crate) const MUSTER: &str = "urn:muster:ext:1.0";

/// Whether XML 1.0 (§2.2) can carry the character at all.
fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
