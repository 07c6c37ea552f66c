//! The value of From, To, Contact, Route and their like (RFC 3261 §20.10).

use std::borrow::Cow;

use super::{Params, SyntaxError, Uri, cut, find_unquoted, is_token, params::unquote, uri};

/// A URI with an optional display name and header parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address<'a> {
    name: &'a str,
    uri: &'a str,
    layout: uri::Layout,
    /// The parameters of the header, not those of the URI.
    pub params: Params<'a>,
}

impl<'a> Address<'a> {
    /// Reads one address.
    pub fn parse(text: &'a str) -> Result<Self, SyntaxError> {
        let text = text.trim_ascii();
        let (name, uri, params) = match find_unquoted(text, b'<') {
            Some(open) => {
                let (uri, params) =
                    cut(&text[open + 1..], b'>').ok_or(SyntaxError("an unclosed angle bracket"))?;
                (text[..open].trim_ascii_end(), uri, params)
            }
            None if text.starts_with('"') => {
                return Err(SyntaxError("an unclosed quote or no URI after the display name"));
            }
            None => {
                let (uri, params) = text.split_at(text.find(';').unwrap_or(text.len()));
                if uri.contains(['?', ',']) {
                    return Err(SyntaxError("a URI with '?' or ',' outside angle brackets"));
                }
                ("", uri.trim_ascii_end(), params)
            }
        };
        let quoted = name.starts_with('"') && name.ends_with('"');
        if !quoted && !name.split_ascii_whitespace().all(is_token) {
            return Err(SyntaxError("a display name that needs quotes"));
        }
        Ok(Self { name, uri, layout: uri::Layout::of(uri)?, params: Params::parse(params)? })
    }

    /// The display name, empty if there is none.
    pub fn name(&self) -> Cow<'a, str> {
        unquote(self.name)
    }

    /// The URI.
    pub fn uri(&self) -> Uri {
        Uri::laid_out(self.uri, self.layout)
    }

    /// The `tag` parameter.
    pub fn tag(&self) -> Option<&'a str> {
        self.params.get("tag").filter(|tag| !tag.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_decide_whose_parameter_it_is() {
        let bare = Address::parse("sip:ann@a.example ; tag = 7").unwrap();
        assert_eq!((bare.uri().as_str(), bare.tag()), ("sip:ann@a.example", Some("7")));
        let inside = Address::parse("Ann B<sip:ann@a.example;tag=7>").unwrap();
        assert_eq!((inside.uri().params().get("tag"), inside.tag()), (Some("7"), None));
        assert_eq!(inside.name(), "Ann B");
    }

    #[test]
    fn quoted_names_and_feature_tags_keep_their_delimiters() {
        let text =
            r#""<a>, \"b\";" <tel:+15551234567>;+g.3gpp.icsi-ref="urn%3Aa,urn%3Ab";+x="<y>""#;
        let address = Address::parse(text).unwrap();
        assert_eq!(address.name(), r#"<a>, "b";"#);
        assert_eq!(address.params.text("+g.3gpp.icsi-ref").unwrap(), "urn%3Aa,urn%3Ab");
        assert_eq!(address.params.text("+x").unwrap(), "<y>");
        let bare = Address::parse(r#"sip:a@b;+sip.instance="<urn:uuid:1>""#).unwrap();
        assert_eq!(bare.params.text("+sip.instance").unwrap(), "<urn:uuid:1>");
    }

    #[test]
    fn broken_addresses_are_refused() {
        for text in
            ["", "\"Ann <sip:a@b>", "<sip:a@b", "< sip:a@b>", "A, B <sip:a@b>", "<sip:a@b>;;"]
        {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
