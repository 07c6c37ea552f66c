//! Tells new work from what keeps running groups true, and how urgent it is.

use muster_bodies::{Kind, McId, media_type};
use muster_directory::Right;
use muster_sds::ShortData;
use muster_sip::Method;
use muster_system::{Context, McRequest, PartnerId, Priority, Sender};

use super::{room::Table, share::Share};
use crate::engine::Procedures;

/// A request that starts something.
#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    pub(super) priority: Priority,
    /// What it fills besides [`Table::SHARED`].
    pub(super) tables: &'static [Table],
}

impl Share {
    /// Where a user's request counts; `work` is what [`Work::of`] has made of it.
    pub(super) fn of(request: &McRequest, work: Option<Work>) -> Self {
        match (work, request.incoming.request.method()) {
            (Some(work), _) if work.priority != Priority::Normal => Self::Urgent,
            (None, Method::INVITE) => Self::Running,
            (None, Method::MESSAGE) if request.info.adhoc_alert == Some(false) => Self::Running,
            _ => Self::Normal,
        }
    }
}

impl Work {
    /// `None` for a request that goes on in any overload.
    pub(super) fn of(
        cx: &Context<'_>,
        procedures: &Procedures,
        request: &McRequest,
        sender: &Sender,
        to_session: bool,
    ) -> Option<Self> {
        let method = request.incoming.request.method();
        let is_running = match method {
            Method::INVITE => to_session || request.info.on_alert_group,
            // A question is a question, whatever else it carries.
            Method::MESSAGE if request.info.kind == Some(Kind::GetUserlist) => false,
            Method::MESSAGE => ShortData::is_report(request),
            _ => false,
        };
        match sender {
            _ if is_running => None,
            Sender::User(user) => Self::of_user(cx, request, user),
            Sender::Partner(partner) => Self::of_partner(procedures, request, *partner),
        }
    }

    fn of_user(cx: &Context<'_>, request: &McRequest, user: &McId) -> Option<Self> {
        let info = &request.info;
        let granted = |priority, right| match cx.rights_of(user).has(right) {
            true => priority,
            false => Priority::Normal,
        };
        let claimed = match Priority::of(info) {
            Priority::Normal => Priority::Normal,
            Priority::ImminentPeril => granted(Priority::ImminentPeril, Right::ImminentPeril),
            Priority::Emergency => granted(Priority::Emergency, Right::Emergency),
        };
        let (priority, tables): (_, &[_]) = match (request.incoming.request.method(), &info.kind) {
            (Method::INVITE, Some(Kind::AdhocCall)) => (claimed, &[Table::Groups, Table::Calls]),
            (Method::INVITE, _) => (claimed, &[Table::Groups]),
            (Method::MESSAGE, Some(Kind::Sds | Kind::Determination)) => {
                (claimed, &[Table::Messages])
            }
            (Method::MESSAGE, _) if info.adhoc_alert == Some(true) => {
                (granted(Priority::Emergency, Right::Alert), &[Table::Groups])
            }
            (Method::SUBSCRIBE, Some(Kind::AliasStatus)) => (Priority::Normal, &[]),
            _ => return None,
        };
        Some(Self { priority, tables })
    }

    /// A partner has checked its user's rights.
    fn of_partner(
        procedures: &Procedures,
        request: &McRequest,
        partner: PartnerId,
    ) -> Option<Self> {
        let (info, claimed) = (&request.info, Priority::of(&request.info));
        let is_known = |group: Option<&_>| {
            group.is_some_and(|group| {
                procedures.watches.serves(partner, request.service, group)
                    || procedures.call_relay.serves(partner, group)
            })
        };
        let (priority, tables): (_, &[_]) = match (request.incoming.request.method(), &info.kind) {
            (Method::INVITE, _) if is_known(info.calling_group_id.as_ref()) => return None,
            (Method::INVITE, _) if request.parts.get(media_type::BUNDLE).is_some() => {
                (claimed, &[Table::Calls])
            }
            (Method::INVITE, _) => (claimed, &[]),
            (Method::MESSAGE, Some(Kind::Sds)) => (claimed, &[Table::Messages]),
            (Method::MESSAGE, Some(Kind::GetUserlist)) => match claimed {
                _ if is_known(request.group().as_ref()) => return None,
                // The question need not say that its group is an emergency.
                Priority::Normal => (Priority::ImminentPeril, &[]),
                _ => (claimed, &[]),
            },
            _ => return None,
        };
        Some(Self { priority, tables })
    }
}
