//! XML for people.

use quick_xml::{Reader, events::Event};

/// Deeper elements are indented no further.
const MAX_INDENT: usize = 32;

/// One element a line, and one that holds only text on the same line. `None` if it is malformed.
pub(super) fn indent(source: &str) -> Option<String> {
    let source = source.trim_start_matches('\u{feff}');
    let (mut reader, mut out) = (Reader::from_str(source), String::new());
    let (mut depth, mut text_start, mut is_leaf) = (0_usize, 0, false);
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().ok()?;
        if matches!(event, Event::Text(_) | Event::CData(_) | Event::GeneralRef(_)) {
            continue;
        }
        let end = reader.buffer_position() as usize;
        let (text, tag) = (source.get(text_start..start)?, source.get(start..end)?);
        let closes = matches!(event, Event::End(_));
        if closes && is_leaf {
            out.extend([text, tag]);
        } else {
            for (piece, depth) in [(text.trim(), depth), (tag, depth.checked_sub(closes.into())?)] {
                if !piece.is_empty() {
                    out.extend(["\n", &"  ".repeat(depth.min(MAX_INDENT)), piece]);
                }
            }
        }
        (text_start, is_leaf) = (end, matches!(event, Event::Start(_)));
        depth = (depth + usize::from(is_leaf)).checked_sub(closes.into())?;
        if matches!(event, Event::Eof) {
            return Some(out.trim_start().into());
        }
    }
}

/// The root element's name without its prefix.
pub(super) fn root(source: &[u8]) -> Option<String> {
    let mut reader = Reader::from_reader(source);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                return Some(tag.local_name().into_inner().into());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}
