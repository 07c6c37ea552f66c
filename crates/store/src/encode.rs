//! From a change to its row.

use muster_system::{Change, Progress};

use crate::{Value, cell::Cell};

/// Degrees are stored in billionths, far finer than any report.
pub(crate) const DEGREE: f64 = 1e9;

/// Adds the key of the row to `out`, and then its other columns unless it is erased.
pub(crate) fn row(change: &Change, out: &mut Vec<Value>) {
    macro_rules! put {
    ($($value:expr),*) => { out.extend([$($value.write()),*]) };
}
    match change {
        Change::User(id, user) => {
            put![id];
            if let Some(it) = user {
                let rights = Vec::from_iter(it.rights.iter());
                put![it.impu, it.attributes, rights, it.floor_priority, it.answer_mode, it.aliases];
            }
        }
        Change::Bindings(user, all) if all.is_empty() => put![user],
        Change::Bindings(user, all) => put![user, all],
        Change::Publications(user, None) | Change::Point(user, None) | Change::Cell(user, None) => {
            put![user]
        }
        Change::Publications(user, Some(all)) => put![user, all],
        Change::Aliases(user, service, all) if all.is_empty() => put![user, service],
        Change::Aliases(user, service, all) => put![user, service, all],
        Change::Point(user, Some((point, date))) => {
            let fixed = |degrees: f64| (degrees * DEGREE).round() as i64;
            put![user, fixed(point.latitude), fixed(point.longitude), date];
        }
        Change::Cell(user, Some((cell, date))) => put![user, cell, date],
        Change::Dialog(tag, None) => put![tag],
        Change::Dialog(tag, Some(it)) => {
            put![tag, it.call_id, it.local_uri, it.remote_uri, it.remote_tag, it.target]
        }
        Change::Question(group, partner, None) => put![group, partner],
        Change::Question(group, partner, Some(icsi)) => put![group, partner, icsi],
        Change::Watch(group, partner, service, watch) => {
            put![group, partner, service];
            if let Some(it) = watch {
                put![it.icsi, it.criteria, it.expiry, it.matches, it.untold];
            }
        }
        Change::LiveGroup(group, None) => put![group],
        Change::LiveGroup(group, Some(service)) => put![group, service],
        Change::Message(serial, it) => {
            let (conversation, message) = it.ids.unzip();
            put![serial, it.origin, it.group, it.sender, conversation, message, it.digest];
            put![it.accepted, it.keep_until, it.takes_reports, it.result_due, it.questions];
        }
        Change::Content(serial, None) => put![serial],
        Change::Content(serial, Some(it)) => {
            let parts =
                Vec::from_iter(it.parts.iter().map(|(kind, body)| (kind.clone(), body.len())));
            put![serial, it.icsi, it.resource_priority, parts];
            let octets = Vec::from_iter(it.parts.iter().map(|(_, body)| &body[..])).concat();
            out.extend([Value::Blob(octets), it.must_report.write()]);
        }
        Change::Recipient(serial, user, it) => {
            let (progress, cause) = match &it.progress {
                Progress::Waiting => ("waiting", None),
                Progress::Delivered => ("delivered", None),
                Progress::HandedOver => ("handed-over", None),
                Progress::Failed(cause) => ("failed", Some(cause.clone())),
            };
            put![serial, user, it.alias];
            out.push(Value::Text(progress.into()));
            put![cause, it.may_report, it.reported, it.updated];
        }
        Change::Report(serial, user, disposition, date) => put![serial, user, disposition, date],
        Change::GroupEvent(serial, date, it) => {
            put![serial, date, it.group, it.service, it.what, it.user, it.cause]
        }
    }
}
