//! From a change to its row.

use muster_system::{Change, Progress};

use crate::{Table, Value, cell::Cell};

/// Degrees are stored in billionths, far finer than any report.
pub(crate) const DEGREE: f64 = 1e9;

macro_rules! values {
    ($($value:expr),*) => { vec![$(Cell::write(&$value)),*] };
}

/// The table, the key, and the other columns unless the row is erased.
pub(crate) fn row(change: Change) -> (Table, Vec<Value>, Option<Vec<Value>>) {
    match change {
        Change::User(id, user) => {
            let rest = user.map(|user| {
                let rights: Vec<_> = user.rights.iter().collect();
                values![
                    user.impu,
                    user.attributes,
                    rights,
                    user.floor_priority,
                    user.answer_mode,
                    user.aliases
                ]
            });
            (Table::Users, values![id], rest)
        }
        Change::Bindings(user, all) => {
            (Table::Bindings, values![user], (!all.is_empty()).then(|| values![all]))
        }
        Change::Publications(user, all) => {
            (Table::Publications, values![user], all.map(|all| values![all]))
        }
        Change::Aliases(user, service, all) => {
            (Table::Aliases, values![user, service], (!all.is_empty()).then(|| values![all]))
        }
        Change::Point(user, report) => {
            let fixed = |degrees: f64| (degrees * DEGREE).round() as i64;
            (
                Table::Points,
                values![user],
                report.map(|(point, date)| {
                    values![fixed(point.latitude), fixed(point.longitude), date]
                }),
            )
        }
        Change::Cell(user, report) => {
            (Table::Cells, values![user], report.map(|(cell, date)| values![cell, date]))
        }
        Change::Dialog(tag, dialog) => {
            let rest = dialog.map(|it| {
                values![it.call_id, it.local_uri, it.remote_uri, it.remote_tag, it.target]
            });
            (Table::Dialogs, values![tag], rest)
        }
        Change::Question(group, partner, icsi) => {
            (Table::Questions, values![group, partner], icsi.map(|icsi| values![icsi]))
        }
        Change::Watch(group, partner, service, watch) => {
            let rest =
                watch.map(|it| values![it.icsi, it.criteria, it.expiry, it.matches, it.untold]);
            (Table::Watches, values![group, partner, service], rest)
        }
        Change::LiveGroup(group, service) => {
            (Table::LiveGroups, values![group], service.map(|service| values![service]))
        }
        Change::Message(serial, it) => {
            let (conversation, message) = it.ids.unzip();
            let rest = values![
                it.origin,
                it.group,
                it.sender,
                conversation,
                message,
                it.digest,
                it.accepted,
                it.keep_until,
                it.takes_reports,
                it.result_due,
                it.questions
            ];
            (Table::Messages, values![serial], Some(rest))
        }
        Change::Content(serial, content) => {
            let rest = content.map(|it| {
                let parts: Vec<_> =
                    it.parts.iter().map(|(kind, body)| (kind.clone(), body.len())).collect();
                let octets = Value::Blob(
                    it.parts.iter().map(|(_, body)| &body[..]).collect::<Vec<_>>().concat(),
                );
                vec![
                    it.icsi.write(),
                    it.resource_priority.write(),
                    parts.write(),
                    octets,
                    it.must_report.write(),
                ]
            });
            (Table::Contents, values![serial], rest)
        }
        Change::Recipient(serial, user, it) => {
            let (progress, cause) = match it.progress {
                Progress::Waiting => ("waiting", None),
                Progress::Delivered => ("delivered", None),
                Progress::HandedOver => ("handed-over", None),
                Progress::Failed(cause) => ("failed", Some(cause)),
            };
            let rest = values![
                it.alias,
                progress.to_owned(),
                cause,
                it.may_report,
                it.reported,
                it.updated
            ];
            (Table::Recipients, values![serial, user], Some(rest))
        }
        Change::Report(serial, user, disposition, date) => {
            (Table::Reports, values![serial, user, disposition], Some(values![date]))
        }
        Change::GroupEvent(serial, date, it) => (
            Table::GroupEvents,
            values![serial],
            Some(values![date, it.group, it.service, it.what, it.user, it.cause]),
        ),
    }
}
