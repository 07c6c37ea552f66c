//! From a row back to its change.

use bytes::Bytes;
use muster_bodies::{McId, Point};
use muster_directory::{Right, Rights, UserProfile};
use muster_sip::SavedDialog;
use muster_system::{
    Change, GroupEvent, Progress, SavedContent, SavedMessage, SavedRecipient, SavedWatch,
};

use crate::{Table, Value, cell::Cell, encode::DEGREE};

/// The columns of a row, read from left to right.
struct Columns<'a>(std::slice::Iter<'a, Value>);

impl Columns<'_> {
    fn next<T: Cell>(&mut self) -> Option<T> {
        T::read(self.0.next()?)
    }
}

/// `None` if someone has edited the row into something that it cannot be.
pub(crate) fn change(table: Table, values: &[Value]) -> Option<Change> {
    let mut row = Columns(values.iter());
    Some(match table {
        Table::Users => {
            let id: McId = row.next()?;
            let profile = UserProfile {
                id: id.clone(),
                impu: row.next()?,
                attributes: row.next()?,
                rights: row.next::<Vec<Right>>()?.into_iter().fold(Rights::NONE, Rights::with),
                floor_priority: row.next()?,
                answer_mode: row.next()?,
                aliases: row.next()?,
            };
            Change::User(id, Some(Box::new(profile)))
        }
        Table::Bindings => Change::Bindings(row.next()?, row.next()?),
        Table::Publications => Change::Publications(row.next()?, Some(row.next()?)),
        Table::Aliases => Change::Aliases(row.next()?, row.next()?, row.next()?),
        Table::Points => {
            let (user, latitude, longitude) = (row.next()?, row.next::<i64>()?, row.next::<i64>()?);
            let point =
                Point { latitude: latitude as f64 / DEGREE, longitude: longitude as f64 / DEGREE };
            Change::Point(user, Some((point, row.next()?)))
        }
        Table::Cells => Change::Cell(row.next()?, Some((row.next()?, row.next()?))),
        Table::Dialogs => Change::Dialog(
            row.next()?,
            Some(Box::new(SavedDialog {
                call_id: row.next()?,
                local_uri: row.next()?,
                remote_uri: row.next()?,
                remote_tag: row.next()?,
                target: row.next()?,
            })),
        ),
        Table::Questions => Change::Question(row.next()?, row.next()?, Some(row.next()?)),
        Table::Watches => Change::Watch(
            row.next()?,
            row.next()?,
            row.next()?,
            Some(Box::new(SavedWatch {
                icsi: row.next()?,
                criteria: row.next()?,
                expiry: row.next()?,
                matches: row.next()?,
                untold: row.next()?,
            })),
        ),
        Table::LiveGroups => Change::LiveGroup(row.next()?, Some(row.next()?)),
        Table::Messages => Change::Message(
            row.next()?,
            Box::new(SavedMessage {
                origin: row.next()?,
                group: row.next()?,
                sender: row.next()?,
                ids: Option::zip(row.next()?, row.next()?),
                digest: row.next()?,
                accepted: row.next()?,
                keep_until: row.next()?,
                takes_reports: row.next()?,
                result_due: row.next()?,
                questions: row.next()?,
            }),
        ),
        Table::Contents => Change::Content(
            row.next()?,
            Some(Box::new(SavedContent {
                icsi: row.next()?,
                resource_priority: row.next()?,
                parts: parts(row.next()?, row.0.next()?)?,
                must_report: row.next()?,
            })),
        ),
        Table::Recipients => Change::Recipient(
            row.next()?,
            row.next()?,
            SavedRecipient {
                alias: row.next()?,
                progress: progress(row.next()?, row.next()?)?,
                may_report: row.next()?,
                reported: row.next()?,
                updated: row.next()?,
            },
        ),
        Table::Reports => Change::Report(row.next()?, row.next()?, row.next()?, row.next()?),
        Table::GroupEvents => Change::GroupEvent(
            row.next()?,
            row.next()?,
            Box::new(GroupEvent {
                group: row.next()?,
                service: row.next()?,
                what: row.next()?,
                user: row.next()?,
                cause: row.next()?,
            }),
        ),
    })
}

/// The same, but one that cannot be read is reported. It is left where it is.
pub(crate) fn reported(table: Table, values: &[Value]) -> Option<Change> {
    let change = change(table, values);
    if change.is_none() {
        tracing::error!(table = table.layout().0, key = ?values.first(), "skipped a row that cannot be read");
    }
    change
}

/// The change that erases the row of a shared table with this key.
pub(crate) fn erasure(table: Table, key: &[Value]) -> Option<Change> {
    let mut key = Columns(key.iter());
    let user = key.next()?;
    Some(match table {
        Table::Users => Change::User(user, None),
        Table::Bindings => Change::Bindings(user, Vec::new()),
        Table::Publications => Change::Publications(user, None),
        Table::Aliases => Change::Aliases(user, key.next()?, Vec::new()),
        Table::Points => Change::Point(user, None),
        Table::Cells => Change::Cell(user, None),
        _ => return None,
    })
}

fn parts(lengths: Vec<(String, usize)>, octets: &Value) -> Option<Vec<(String, Bytes)>> {
    let Value::Blob(octets) = octets else { return None };
    let mut octets = Bytes::copy_from_slice(octets);
    let take = |(kind, length)| (length <= octets.len()).then(|| (kind, octets.split_to(length)));
    lengths.into_iter().map(take).collect()
}

fn progress(word: String, cause: Option<String>) -> Option<Progress> {
    match word.as_str() {
        "waiting" => Some(Progress::Waiting),
        "delivered" => Some(Progress::Delivered),
        "handed-over" => Some(Progress::HandedOver),
        "failed" => Some(Progress::Failed(cause.unwrap_or_default())),
        _ => None,
    }
}
