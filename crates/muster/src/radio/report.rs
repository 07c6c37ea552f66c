//! What the user is told: one event on one line, as text or as JSON.

use std::{collections::VecDeque, fmt, str::FromStr};

use clap::ValueEnum;
use serde_json::Value;

/// Of more events than this that no `wait` has taken, the oldest are forgotten.
const MAX_BACKLOG: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Kind {
    Registered,
    Unregistered,
    Located,
    Location,
    Sent,
    Message,
    Disposition,
    Received,
    NotReceived,
    Invited,
    Joined,
    Modified,
    Left,
    Ended,
    Session,
    Roster,
    WatchEnded,
    Floor,
    Played,
    Recording,
    Recorded,
    Aliases,
    Alert,
    AlertReceipt,
    Warning,
    #[value(skip)]
    Error,
    #[value(skip)]
    Help,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Report {
    kind: Kind,
    fields: Vec<(&'static str, Value)>,
}

/// What `wait` asks of a field.
#[derive(Clone, Debug)]
pub(super) struct Condition {
    field: String,
    text: String,
    is_whole: bool,
}

/// The events that no `wait` has taken.
#[derive(Debug, Default)]
pub(super) struct Backlog(VecDeque<Report>);

impl Report {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, fields: Vec::new() }
    }

    /// Adds a field, unless it is `None`.
    pub(super) fn with(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.fields.extend(Some((name, value.into())).filter(|(_, value)| !value.is_null()));
        self
    }

    pub(super) fn with_id(self, name: &'static str, id: &Option<impl AsRef<str>>) -> Self {
        self.with(name, id.as_ref().map(AsRef::as_ref))
    }

    pub(super) fn to_json(&self) -> String {
        let fields = self.fields.iter().map(|(name, value)| format!(r#","{name}":{value}"#));
        printable(&format!(r#"{{"event":"{}"{}}}"#, self.kind, String::from_iter(fields)))
    }

    pub(super) fn to_text(&self) -> String {
        let needs_quotes = |c: char| c.is_whitespace() || steers(c) || "\"\\".contains(c);
        let fields = self.fields.iter().map(|(name, value)| match value.as_str() {
            Some(word) if !word.is_empty() && !word.contains(needs_quotes) => {
                format!(" {name}={word}")
            }
            _ => format!(" {name}={value}"),
        });
        printable(&format!("{}{}", self.kind, String::from_iter(fields)))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_possible_value() {
            Some(value) => f.write_str(value.get_name()),
            None => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

impl Condition {
    fn is_met_by(&self, value: &Value) -> bool {
        let fits =
            |text: &str| if self.is_whole { text == self.text } else { text.contains(&self.text) };
        match value {
            Value::Array(items) => items.iter().any(|item| self.is_met_by(item)),
            Value::String(text) => fits(text),
            other => fits(&other.to_string()),
        }
    }
}

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(condition: &str) -> Result<Self, Self::Err> {
        let (field, text) =
            condition.split_once(['=', '~']).ok_or("expected FIELD=TEXT or FIELD~TEXT")?;
        let is_whole = condition[field.len()..].starts_with('=');
        Ok(Self { field: field.into(), text: text.into(), is_whole })
    }
}

impl Backlog {
    pub(super) fn push(&mut self, report: Report) {
        if self.0.len() == MAX_BACKLOG {
            self.0.pop_front();
        }
        self.0.push_back(report);
    }

    /// Takes the oldest event that fits, if there is one, and the earlier ones of its kind.
    pub(super) fn take(&mut self, kind: Kind, conditions: &[Condition]) -> bool {
        let fits = |report: &Report| {
            let holds = |condition: &Condition| {
                let mut fields = report.fields.iter();
                fields.any(|(name, value)| *name == condition.field && condition.is_met_by(value))
            };
            report.kind == kind && conditions.iter().all(holds)
        };
        let Some(found) = self.0.iter().position(fits) else { return false };
        let mut indexes = 0..;
        self.0.retain(|report| indexes.next() > Some(found) || report.kind != kind);
        true
    }
}

/// Escapes, as JSON does, whatever could steer a terminal, break a line or reorder it.
pub(super) fn printable(text: &str) -> String {
    let shown = |c: char| if steers(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    text.chars().map(shown).collect()
}

fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_can_neither_steer_the_terminal_nor_forge_a_field() {
        let text = "é\u{1b}[2J\u{9b}\u{7f}\r\n\u{202e}\" from=x";
        let report = Report::new(Kind::Message).with("text", text).with("alias", "\u{7}");
        let escaped = r#""é\u001b[2J\u009b\u007f\r\n\u202e\" from=x""#;
        assert_eq!(report.to_text(), format!(r#"message text={escaped} alias="\u0007""#));
        let json = report.to_json();
        assert_eq!(json, format!(r#"{{"event":"message","text":{escaped},"alias":"\u0007"}}"#));
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["text"], text);
    }

    #[test]
    fn a_wait_passes_over_earlier_events_of_its_own_kind_only() {
        let mut backlog = Backlog::default();
        backlog.push(Report::new(Kind::Roster).with("count", 12).with("members", ["ann", "ben"]));
        for state in ["idle", "taken"] {
            backlog.push(Report::new(Kind::Floor).with("state", state));
        }
        let mut take = |kind, condition: &str| backlog.take(kind, &[condition.parse().unwrap()]);
        assert!(take(Kind::Floor, "state~ake"));
        assert!(!take(Kind::Floor, "state=taken") && !take(Kind::Floor, "state=idle"));
        assert!(!take(Kind::Roster, "count=1") && !take(Kind::Roster, "state=ben"));
        assert!(take(Kind::Roster, "members=ben"));
    }

    #[test]
    fn the_backlog_forgets_its_oldest_event_when_full() {
        let mut backlog = Backlog::default();
        (0..=MAX_BACKLOG).for_each(|n| backlog.push(Report::new(Kind::Message).with("n", n)));
        assert!(!backlog.take(Kind::Message, &["n=0".parse().unwrap()]));
        assert!(backlog.take(Kind::Message, &["n=1".parse().unwrap()]));
    }
}
