//! Users from CSV, as spreadsheets save it.

use std::{collections::BTreeMap, fmt::Display, str::FromStr};

use csv::{Reader, ReaderBuilder, StringRecord};
use muster_store::read_ahead;
use serde::{Deserialize, de::value::StrDeserializer};
use toml::Spanned;

use super::{LineFault, number};
use crate::config::{
    file::User,
    spelling::{nearest, with_suggestion},
    values::{Strings, Text},
};

const DELIMITERS: [u8; 3] = [b',', b';', b'\t'];
/// The keys of `[[user]]`. Any other column is an attribute.
const KEYS: [&str; 8] =
    ["id", "impu", "password", "grant", "deny", "aliases", "floor_priority", "answer"];
/// Marks an attribute whose name is, or is like, one of those.
const ATTRIBUTE: &str = "attributes.";
/// How many rows of titles and notes may come before the header.
const MAX_PREAMBLE: usize = 20;

#[derive(Debug, PartialEq)]
enum Column {
    Key(&'static str),
    Attribute(String),
    Unnamed,
}

/// Ends with the first fault, be it in the text or found by `add`.
pub(super) fn read(
    text: &str,
    mut add: impl FnMut(&User) -> Result<(), String>,
) -> Result<(), LineFault> {
    let mut added = Ok(());
    let take = |(line, user)| {
        if added.is_ok() {
            added = add(&user).map_err(|cause| (line, cause));
        }
    };
    let read = read_ahead(|each| read_rows(text, each), take);
    added.and(read.map_err(|error| (1, format!("cannot start a thread to read it: {error}")))?)
}

/// Hands over each user with the line of its row.
fn read_rows(text: &str, each: &mut dyn FnMut((usize, User))) -> Result<(), LineFault> {
    // The end-of-file mark of old Windows tools.
    let text = text.trim_end_matches('\u{1a}');
    let found = DELIMITERS.into_iter().filter_map(|delimiter| Rows::find_header(text, delimiter));
    let (mut rows, header) = found.min_by_key(|(rows, _)| rows.line).ok_or_else(|| {
        (1, "no header row has a column \"id\"; commas, semicolons or tabs part the columns".into())
    })?;
    let columns = columns(&header).map_err(|cause| (rows.line, cause))?;
    let mut row = StringRecord::new();
    while rows.next(&mut row) {
        // A row with an ID is a user's, even if its first column says #12 or #N/A.
        let has_id = |(column, cell): (&Column, &str)| {
            *column == Column::Key("id") && cell.contains(['@', ':'])
        };
        let is_note = row.get(0).is_some_and(|first| clean(first).starts_with('#'))
            && !columns.iter().zip(&row).skip(1).any(has_id)
            && !row.as_slice().contains('\n');
        let is_empty = row.iter().all(|cell| clean(cell).is_empty());
        if !is_note && !is_empty && row != header {
            each((rows.line, user(&columns, &row).map_err(|cause| (rows.line, cause))?));
        }
    }
    Ok(())
}

struct Rows<'a> {
    text: &'a str,
    reader: Reader<&'a [u8]>,
    /// Where the last row began.
    line: usize,
}

impl<'a> Rows<'a> {
    fn find_header(text: &'a str, delimiter: u8) -> Option<(Self, StringRecord)> {
        let mut builder = ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        let mut rows = Self { text, reader: builder.from_reader(text.as_bytes()), line: 1 };
        let mut row = StringRecord::new();
        (0..MAX_PREAMBLE)
            .any(|_| rows.next(&mut row) && row.iter().any(|name| heading(name) == "id"))
            .then_some((rows, row))
    }

    fn next(&mut self, row: &mut StringRecord) -> bool {
        // The reader counts a row from the empty lines before it.
        let position = self.reader.position();
        let rest = self.text.bytes().skip(position.byte() as usize);
        self.line = position.line() as usize + rest.take_while(|&byte| byte == b'\n').count();
        // Text in memory, in rows of any length, cannot fail to be read.
        self.reader.read_record(row).unwrap_or(false)
    }
}

fn columns(header: &StringRecord) -> Result<Vec<Column>, String> {
    let mut columns = Vec::new();
    for name in header.iter().map(heading) {
        let column = match (name.strip_prefix(ATTRIBUTE), nearest(&name, KEYS)) {
            (Some(name), _) => Column::Attribute(name.into()),
            _ if name.is_empty() => Column::Unnamed,
            (None, None) => Column::Attribute(name.clone()),
            (None, Some(key)) if key == name.replace(['-', ' '], "_") => Column::Key(key),
            // Criteria reserve this word, so no attribute has it.
            (None, Some(key)) if name == "alias" => {
                return Err(format!("unknown column {name:?}; did you mean {key:?}?"));
            }
            (None, Some(key)) => {
                return Err(format!(
                    "unknown column {name:?}; did you mean {key:?}? \
                     If it is an attribute, call it \"{ATTRIBUTE}{name}\""
                ));
            }
        };
        if column != Column::Unnamed && columns.contains(&column) {
            return Err(format!("there are two columns {name:?}"));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn user(columns: &[Column], row: &StringRecord) -> Result<User, String> {
    let (mut keys, mut attributes) = (Vec::with_capacity(KEYS.len()), BTreeMap::new());
    for (index, cell) in row.iter().map(clean).enumerate().filter(|(_, cell)| !cell.is_empty()) {
        let place = index + 1;
        match columns.get(index).unwrap_or(&Column::Unnamed) {
            _ if cell.contains('\n') => {
                return Err(format!("column {place} holds a line break; is a quote not closed?"));
            }
            Column::Attribute(_) if cell.starts_with('"') != cell.ends_with('"') => {
                return Err(format!(
                    "column {place} has a lone quote; is there a space before it?"
                ));
            }
            Column::Key(key) => keys.push((*key, cell)),
            Column::Attribute(name) => {
                let values = cell.split('|').map(|value| value.trim().to_owned());
                attributes.insert(name.clone(), Strings::Several(values.collect()));
            }
            Column::Unnamed => {
                return Err(format!("column {place} has a value, but no name in the header"));
            }
        }
    }
    let cells = Cells(keys);
    let id = with_scheme(cells.get("id").ok_or("the id is empty")?);
    Ok(User {
        id: unplaced(parse("id", &id)?),
        impu: cells.get("impu").map(|impu| unplaced(with_scheme(impu))),
        password: cells.word("password", str::to_owned)?,
        attributes,
        grant: cells.list("grant", str::to_lowercase)?,
        deny: cells.list("deny", str::to_lowercase)?,
        aliases: cells.list("aliases", str::to_owned)?,
        floor_priority: cells.get("floor_priority").map(priority).transpose()?,
        answer: cells.word("answer", str::to_lowercase)?,
    })
}

/// The cells of one row that are not empty, by key.
struct Cells<'a>(Vec<(&'static str, &'a str)>);

impl Cells<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(found, _)| *found == key).map(|(_, cell)| *cell)
    }

    fn word<T: for<'a> Deserialize<'a>>(
        &self,
        key: &str,
        fold: fn(&str) -> String,
    ) -> Result<Option<T>, String> {
        let read = |cell: &str| {
            T::deserialize(StrDeserializer::new(&fold(cell))).map_err(
                |error: serde::de::value::Error| {
                    let cause = error.to_string().replace("unknown variant", "unknown word");
                    format!("{key}: {}", with_suggestion(cause))
                },
            )
        };
        self.get(key).map(read).transpose()
    }

    /// Neither a right nor an alias holds a space or a comma, so those part them too.
    fn list<T: FromStr<Err: Display>>(
        &self,
        key: &str,
        fold: fn(&str) -> String,
    ) -> Result<Vec<Text<T>>, String> {
        let words = self.get(key).into_iter().flat_map(|cell| cell.split(['|', ',', ' ']));
        words.filter(|word| !word.is_empty()).map(|word| parse(key, &fold(word))).collect()
    }
}

fn parse<T: FromStr<Err: Display>>(key: &str, text: &str) -> Result<Text<T>, String> {
    text.parse().map(Text).map_err(|error| format!("{key} {text:?}: {error}"))
}

fn priority(cell: &str) -> Result<u8, String> {
    let whole = |number: &f64| number.fract() == 0.0 && (0.0..=255.0).contains(number);
    let priority = number(cell).ok().filter(whole).map(|number| number as u8);
    priority
        .ok_or_else(|| format!("floor_priority {cell:?}: expected a whole number from 0 to 255"))
}

fn with_scheme(identity: &str) -> String {
    match identity.contains('@') && !identity.contains(':') {
        true => ["sip:", identity].concat(),
        false => identity.into(),
    }
}

/// The caller knows the line, so the value needs no place of its own.
fn unplaced<T>(value: T) -> Spanned<T> {
    Spanned::new(0..0, value)
}

fn heading(cell: &str) -> String {
    clean(cell).to_lowercase()
}

/// Without padding, and without the `="…"` that keeps a spreadsheet from changing a text.
fn clean(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'));
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"');
    quoted.and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}
