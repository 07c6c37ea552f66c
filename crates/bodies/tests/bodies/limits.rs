//! What every XML body must pass, read or not.

use muster_bodies::{BodyError, XmlLimits};

fn check(body: impl AsRef<[u8]>) -> Result<(), BodyError> {
    XmlLimits { max_depth: 4, max_list_length: 5 }.check(body.as_ref())
}

#[test]
fn depth_and_list_length_pass_at_the_limit_and_not_beyond() {
    let nested = |depth: usize| "<a>".repeat(depth - 1) + "<b/>" + &"</a>".repeat(depth - 1);
    assert_eq!(check(nested(4).repeat(2)), Ok(()));
    assert_eq!(check(nested(5)), Err(BodyError::Limit { what: "levels of nesting", limit: 4 }));

    let list =
        |more| "<list><entry/><x:entry></x:entry></list>".repeat(2) + &"<entry/>".repeat(more);
    assert_eq!(check(list(1)), Ok(()));
    assert_eq!(check(list(2)), Err(BodyError::Limit { what: "list entries", limit: 5 }));
}

#[test]
fn dtds_and_entities_are_found_in_any_place_and_encoding() {
    let declared = "<?xml version='1.0'?><!DOCTYPE a [<!ENTITY e 'x'>]><a/>";
    assert_eq!(check(declared), Err(BodyError::Dtd));
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        let wide = Vec::from_iter(format!("\u{feff}{declared}").encode_utf16().flat_map(unit));
        assert_eq!(check(wide), Err(BodyError::Dtd));
    }
    for body in ["<a>&e;</a>", "<a b='&amp;&e;'/>", "<a></b>& <c>&e;</c>"] {
        assert_eq!(check(body), Err(BodyError::Entity("e".into())), "{body}");
    }
}

#[test]
fn what_only_looks_like_markup_passes() {
    let hidden = "<!DOCTYPE a><a><a><a><a><a>&e;";
    let body = format!("<a b='&lt;&#10;>'><!--{hidden}--><![CDATA[{hidden}]]>&amp;&#x41;!</a>");
    assert_eq!(check(body), Ok(()));
}
