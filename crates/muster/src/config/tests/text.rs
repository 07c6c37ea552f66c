//! Files as editors save them and as people paste them.

use std::fs;

use tempfile::NamedTempFile;

use super::{Config, parse};

const TEXT: &str = "[system]\ndomain = 'a.example'\n[[user]]\nid = 'sip:ann@a.example'\n\
                    attributes.role = 'Notärztin 🚑'\n";

#[test]
fn byte_order_marks_utf16_and_line_ends_change_nothing() {
    let marked = format!("\u{feff}{TEXT}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    for bytes in [
        marked.clone().into_bytes(),
        TEXT.replace('\n', "\r\n").into(),
        TEXT.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(TEXT, u16::to_le_bytes),
        utf16(TEXT, u16::to_be_bytes),
    ] {
        let config = load(&bytes).unwrap();
        let user = config.directory.users().next().unwrap();
        assert_eq!(Vec::from_iter(user.attributes()), [("role", "notärztin 🚑")]);
    }
}

#[test]
fn a_code_page_is_refused_with_its_line() {
    let error = load(b"[system]\r\ndomain = 'a.example'\r\n# K\xf6ln\r\n").unwrap_err();
    assert!(error.ends_with(":3: this line is not UTF-8; save the file as UTF-8"), "{error}");
}

#[test]
fn what_pasting_leaves_behind_is_named() {
    for (text, hint) in [
        ("system.domain =\u{a0}'a.example'", "(the line has the special space U+00A0; use a plain"),
        ("system.domain\u{a0}= 'a.example'", "(the line has the special space U+00A0; use a plain"),
        ("\u{200b}system.domain = 'a.example'", "(the line has the invisible character U+200B;"),
        ("system.domain = “a.example”", "(the line has “; use straight quotes)"),
        ("```toml\nsystem.domain = 'a.example'\n```", "(this is a Markdown code fence; remove it)"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.starts_with("test.toml: line 1, column ") && error.contains(hint), "{error}");
    }
    let error = parse("system.domain = a.example # “ours”").unwrap_err().to_string();
    assert!(!error.contains("straight quotes"), "{error}");
}

#[test]
fn columns_count_characters() {
    let error = parse("labels = { 'süd' = 7 }").unwrap_err().to_string();
    assert!(error.starts_with("test.toml: line 1, column 20: "), "{error}");
}

fn load(bytes: &[u8]) -> Result<Config, String> {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Config::load(file.path()).map_err(|error| error.to_string())
}
