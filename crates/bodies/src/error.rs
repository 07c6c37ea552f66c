//! Why a body cannot be read or written.

use crate::IdError;

/// How many characters of a peer's text an error repeats.
const MAX_EXCERPT: usize = 100;

/// Why a body cannot be read or written.
///
/// The text is one short line whatever the peer sent, fit for a Warning header and a log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    /// XML protection (TS 33.180) is in use; answered with [`CannotDecrypt`](crate::Warning).
    #[error("the XML content is encrypted")]
    Encrypted,
    /// The XML is in another encoding.
    #[error("the XML is not UTF-8")]
    NotUtf8,
    /// The XML is not well-formed.
    #[error("malformed XML: {0}")]
    Malformed(String),
    /// The XML has a document type declaration.
    #[error("a DTD is not allowed")]
    Dtd,
    /// The XML uses an entity other than the five predefined ones.
    #[error("unknown XML entity '{0}'")]
    Entity(String),
    /// The XML exceeds one of the reader's limits.
    #[error("the XML has more than {limit} {what}")]
    Limit {
        /// What was counted.
        what: &'static str,
        /// How many are allowed.
        limit: usize,
    },
    /// The XML is another kind of document.
    #[error("the root element is not {name} in namespace {namespace}")]
    Root {
        /// The expected element.
        name: &'static str,
        /// Its namespace.
        namespace: &'static str,
    },
    /// A part that gives the rest its meaning is absent.
    #[error("{0} is missing")]
    Missing(&'static str),
    /// An element or attribute holds a value of the wrong type.
    #[error("{name} '{value}' is not {expected}")]
    Value {
        /// The element or attribute.
        name: String,
        /// The start of what it holds.
        value: String,
        /// What it should hold.
        expected: &'static str,
    },
    /// A user, group or alias is not named by an identity.
    #[error("{name} '{value}': {cause}")]
    Identity {
        /// The element, attribute or information element.
        name: String,
        /// The start of what it holds.
        value: String,
        /// What is wrong with it.
        cause: IdError,
    },
    /// A binary message ends inside a field.
    #[error("the MCData message is cut short")]
    Truncated,
    /// A binary message is of a reserved type, or one that ad hoc groups do not use.
    #[error("MCData message type {0:#04x} is not supported")]
    MessageType(u8),
    /// A field of a binary message holds a reserved value.
    #[error("{field} has the reserved value {value:#04x}")]
    Reserved {
        /// The field.
        field: &'static str,
        /// Its value.
        value: u8,
    },
    /// An information element that may occur once occurs again.
    #[error("information element {0:#04x} is repeated")]
    Repeated(u8),
    /// A DATA PAYLOAD holds more or fewer payloads than it says.
    #[error("{declared} payloads are declared but {found} are present")]
    PayloadCount {
        /// The number of payloads field.
        declared: usize,
        /// The Payload information elements.
        found: usize,
    },
    /// A value is outside the range of its field in a binary message.
    #[error("{0} does not fit an MCData message")]
    DoesNotFit(&'static str),
}

impl BodyError {
    pub(crate) fn malformed(cause: impl ToString) -> Self {
        Self::Malformed(excerpt(&cause.to_string()))
    }

    pub(crate) fn value(name: &str, value: &str, expected: &'static str) -> Self {
        Self::Value { name: excerpt(name), value: excerpt(value), expected }
    }

    pub(crate) fn identity(name: &str, value: &str, cause: IdError) -> Self {
        Self::Identity { name: excerpt(name), value: excerpt(value), cause }
    }
}

/// The start of a peer's text, in printable ASCII.
pub(crate) fn excerpt(text: &str) -> String {
    let printable = |c: char| if c.is_ascii_graphic() || c == ' ' { c } else { '?' };
    let mut chars = text.chars();
    let mut excerpt: String = chars.by_ref().take(MAX_EXCERPT).map(printable).collect();
    if chars.next().is_some() {
        excerpt.push_str("...");
    }
    excerpt
}
