//! Finds a few things in a SIP message or body part without parsing it, so that it also works on
//! one that is malformed and costs next to nothing on one that is not.

use std::ops::Range;

use memchr::{memchr_iter, memrchr_iter};

/// A header's name and its compact form, if any.
pub(crate) type Name = &'static [&'static str];

pub(crate) const CALL_ID: Name = &["Call-ID", "i"];
pub(crate) const CONTENT_TYPE: Name = &["Content-Type", "c"];
pub(crate) const CSEQ: Name = &["CSeq"];
pub(crate) const TO: Name = &["To", "t"];

/// The first line of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start<'a> {
    /// With its method, or whatever else comes before the first space.
    Request(&'a [u8]),
    Response(u16),
}

impl<'a> Start<'a> {
    pub(crate) fn of(message: &'a [u8]) -> Self {
        match message.strip_prefix(b"SIP/2.0 ").and_then(three_digits) {
            Some(status) => Self::Response(status),
            None => Self::Request(message.split(|&byte| byte == b' ').next().unwrap_or_default()),
        }
    }
}

/// The length of the head, with its blank line.
pub(crate) fn head_length(entity: &[u8]) -> usize {
    match entity {
        [b'\n', ..] => 1,
        [b'\r', b'\n', ..] => 2,
        _ => {
            let blank = memchr_iter(b'\n', entity).find_map(|at| match entity[at + 1..] {
                [b'\r', b'\n', ..] => Some(at + 3),
                [b'\n', ..] => Some(at + 2),
                _ => None,
            });
            blank.unwrap_or(entity.len())
        }
    }
}

pub(crate) fn head(entity: &[u8]) -> &[u8] {
    &entity[..head_length(entity)]
}

/// Where each field lies, with its folded lines. The last comes first, since Content-Type is
/// usually at the end.
pub(crate) fn fields(head: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = head.len();
    let starts = memrchr_iter(b'\n', head).map(|at| at + 1).chain([0]);
    starts
        .filter(|&start| head.get(start).is_some_and(|byte| !matches!(byte, b' ' | b'\t')))
        .map(move |start| start..std::mem::replace(&mut end, start))
}

/// What follows the colon of `field`, if it has this name.
pub(crate) fn value(field: &[u8], name: Name) -> Option<&[u8]> {
    name.iter().find_map(|name| {
        let (start, rest) = field.split_at_checked(name.len())?;
        rest.first().filter(|next| **next == b':' || next.is_ascii_whitespace())?;
        start.eq_ignore_ascii_case(name.as_bytes()).then_some(())?;
        rest.trim_ascii_start().strip_prefix(b":")
    })
}

/// The last value of each of these headers; empty if there is none.
pub(crate) fn pick<const N: usize>(head: &[u8], names: [Name; N]) -> [&[u8]; N] {
    let (mut found, mut missing) = ([None; N], N);
    for field in fields(head) {
        for (found, name) in found.iter_mut().zip(names).filter(|(found, _)| found.is_none()) {
            *found = value(&head[field.clone()], name);
            missing -= usize::from(found.is_some());
        }
        if missing == 0 {
            break;
        }
    }
    found.map(|value| value.unwrap_or_default().trim_ascii())
}

/// Every value of a header, last first.
pub(crate) fn all(head: &[u8], name: Name) -> impl Iterator<Item = &[u8]> {
    fields(head).filter_map(move |field| Some(value(&head[field], name)?.trim_ascii()))
}

/// Whether a From or To value has a tag.
pub(crate) fn has_tag(address: &[u8]) -> bool {
    let params = address.rsplit(|&byte| byte == b'>').next().unwrap_or_default();
    let is_tag = |param: &[u8]| {
        let name = param.split(|&byte| byte == b'=').next().unwrap_or_default();
        name.trim_ascii().eq_ignore_ascii_case(b"tag")
    };
    params.split(|&byte| byte == b';').skip(1).any(is_tag)
}

/// The number that `text` starts with, if that has three digits.
pub(crate) fn three_digits(text: &[u8]) -> Option<u16> {
    let (digits, rest) = text.split_first_chunk::<3>()?;
    let is_number =
        digits.iter().all(u8::is_ascii_digit) && !rest.first().is_some_and(u8::is_ascii_digit);
    is_number.then(|| digits.iter().fold(0, |number, digit| number * 10 + u16::from(digit - b'0')))
}

pub(crate) fn starts_with(text: &[u8], start: &str) -> bool {
    text.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start.as_bytes()))
}

pub(crate) fn ends_with(text: &[u8], end: &str) -> bool {
    text[text.len().saturating_sub(end.len())..].eq_ignore_ascii_case(end.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_found_in_any_case_and_form_but_not_in_the_body() {
        let message = b"BYE sip:a@b SIP/2.0\nI : 7\r\ncseq:\r\n 2 BYE\nTomb: x\n\nTo: y\r\n\r\n";
        assert_eq!(pick(head(message), [CALL_ID, CSEQ, TO]), [&b"7"[..], b"2 BYE", b""]);
        assert_eq!(Start::of(message), Start::Request(b"BYE"));
        assert_eq!(Start::of(b"SIP/2.0 486 Busy"), Start::Response(486));
    }

    #[test]
    fn only_a_parameter_of_the_header_is_a_tag() {
        assert!(has_tag(b"<sip:a@b> ; TAG = 1") && has_tag(b"sip:a@b;tag=1"));
        assert!(!has_tag(b"<sip:a@b;tag=1>") && !has_tag(b"sip:tag@b;tags=1"));
    }
}
