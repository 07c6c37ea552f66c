//! The attributes that describe a file (RFC 5547 §6).

use std::fmt;

use percent_encoding::{percent_decode_str, percent_encode_byte};

/// The value of `a=file-selector`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileSelector {
    /// The file's name. It is the sender's word, and may hold anything, a path included.
    pub name: Option<String>,
    /// Its media type.
    pub media_type: Option<String>,
    /// Its size in bytes.
    pub size: Option<u64>,
    /// Its SHA-1 hash.
    pub sha1: Option<[u8; 20]>,
}

impl FileSelector {
    /// The last part of the name, made fit to be joined to a folder and to be shown: it leads
    /// nowhere else, is not hidden, and has no control character.
    pub fn safe_name(&self) -> String {
        const MAX_LENGTH: usize = 200;
        let name = self.name.as_deref().unwrap_or_default().rsplit(['/', '\\']).next();
        let name = name.unwrap_or_default().replace(|c: char| c.is_control() || c == ':', "_");
        match name.trim_start_matches(['.', ' ']) {
            "" => "file".into(),
            name => name[..name.floor_char_boundary(MAX_LENGTH)].into(),
        }
    }

    /// Reads the selectors that it knows, and skips the rest.
    pub(super) fn parse(value: &str) -> Self {
        let mut is_quoted = false;
        let words = value.split(|c: char| {
            is_quoted ^= c == '"';
            c.is_ascii_whitespace() && !is_quoted
        });
        let mut file = Self::default();
        for (selector, value) in words.filter_map(|word| word.split_once(':')) {
            match selector {
                "name" => file.name = Some(unescaped(value.trim_matches('"'))),
                "type" => file.media_type = Some(value.into()),
                "size" => file.size = file.size.or(value.parse().ok()),
                "hash" => file.sha1 = file.sha1.or_else(|| sha1(value)),
                _ => {}
            }
        }
        file
    }
}

impl fmt::Display for FileSelector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |name| escaped(name, |c| !c.is_control() && !"\"%".contains(c));
        let media_type = |text| escaped(text, |c| c.is_ascii_graphic() && c != '"');
        let hash = |hash: [u8; 20]| hash.map(|byte| format!("{byte:02X}")).join(":");
        let selectors = [
            self.name.as_deref().map(|text| format!("name:\"{}\"", name(text))),
            self.media_type.as_deref().map(|text| format!("type:{}", media_type(text))),
            self.size.map(|size| format!("size:{size}")),
            self.sha1.map(|sha1| format!("hash:sha-1:{}", hash(sha1))),
        ];
        f.write_str(&selectors.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}

/// How many bytes an `a=file-range` of a file of `size` has.
pub(super) fn range_size(range: &str, size: Option<u64>) -> Option<u64> {
    let (first, last) = range.split_once('-')?;
    let last = if last == "*" { size? } else { last.parse().ok()? };
    last.checked_sub(first.parse::<u64>().ok()?.checked_sub(1)?)
}

fn sha1(value: &str) -> Option<[u8; 20]> {
    let (_, hex) = value.split_once(':').filter(|(name, _)| name.eq_ignore_ascii_case("sha-1"))?;
    let bytes: Option<Vec<u8>> = hex.split(':').map(|byte| hex_byte(byte.as_bytes())).collect();
    bytes?.try_into().ok()
}

fn hex_byte(digits: &[u8]) -> Option<u8> {
    let [high, low] = <[u8; 2]>::try_from(digits).ok()?.map(|digit| char::from(digit).to_digit(16));
    u8::try_from(high? * 16 + low?).ok()
}

/// Percent-encodes every character that is not `plain`.
fn escaped(text: &str, plain: impl Fn(char) -> bool) -> String {
    let mut out = String::new();
    for c in text.chars() {
        match plain(c) {
            true => out.push(c),
            false => out.extend(c.to_string().bytes().map(percent_encode_byte)),
        }
    }
    out
}

fn unescaped(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_comes_back_whatever_its_name_holds() {
        let file = FileSelector {
            name: Some("größe size:1 \"100%\"\r\n.txt".into()),
            media_type: Some("text/plain".into()),
            size: Some(5),
            sha1: Some([0xAB; 20]),
        };
        let text = format!(
            "name:\"größe size:1 %22100%25%22%0D%0A.txt\" type:text/plain size:5 hash:sha-1{}",
            ":AB".repeat(20)
        );
        assert_eq!(file.to_string(), text);
        assert_eq!(FileSelector::parse(&text), file);
        assert_eq!(FileSelector::parse("hash:sha-256:AB:CD size:x"), FileSelector::default());
    }

    #[test]
    fn a_safe_name_stays_in_its_folder() {
        for (name, safe) in
            [("a b.txt", "a b.txt"), ("../../.x", "x"), ("c:\\d:e\n", "d_e_"), ("a/..", "file")]
        {
            assert_eq!(
                FileSelector { name: Some(name.into()), ..Default::default() }.safe_name(),
                safe
            );
        }
    }

    #[test]
    fn a_range_counts_both_its_ends() {
        let sizes = ["1-10", "4-*", "0-3", "9-2", "x"].map(|range| range_size(range, Some(10)));
        assert_eq!(sizes, [Some(10), Some(7), None, None, None]);
    }
}
