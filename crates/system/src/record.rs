//! The lines of a group's record that say whom it looked for, and where.

use std::{fmt::Display, time::Instant};

use muster_bodies::{GroupId, McId, Point, Service};
use muster_directory::{Criteria, Directory};

use crate::{Change, Context, GroupEvent, Happening, Journal, Partner, Selection};

impl GroupEvent {
    /// The cause of a call that starts in an alert's group. No criteria are spelt like this.
    pub const ON_ALERT: &str = "in the alert's group";

    /// Whether this is the first line of a group's record. Its cause is then the criteria, if any.
    pub fn starts_group(&self) -> bool {
        match self.what {
            Happening::CallStarted => self.cause != Self::ON_ALERT,
            what => matches!(what, Happening::AlertRaised | Happening::MessageAddressed),
        }
    }

    /// A line about a partner. Its cause is the domain, a colon, a space and the reason.
    pub fn about_partner(
        (group, service): (&GroupId, Service),
        what: Happening,
        partner: &Partner,
        reason: impl Display,
    ) -> Self {
        let cause = format!("{}: {reason}", partner.domain);
        Self { group: group.clone(), service, what, user: None, cause }
    }

    /// The domain and the reason, if the line is about a partner.
    pub fn partner(&self) -> Option<(&str, &str)> {
        use Happening::{PartnerAnswered, PartnerAsked, PartnerFailed, PartnerNotAsked};
        matches!(self.what, PartnerAsked | PartnerNotAsked | PartnerAnswered | PartnerFailed)
            .then(|| self.cause.split_once(": "))?
    }

    /// Where `near` starts from, if the line says that.
    pub fn anchor(&self) -> Option<Point> {
        let (latitude, longitude) =
            (self.what == Happening::Anchored).then(|| self.cause.split_once(' '))??;
        Some(Point { latitude: latitude.parse().ok()?, longitude: longitude.parse().ok()? })
    }

    /// The first line of a message's group.
    pub fn message_addressed(group: &GroupId, sender: &McId, criteria: Option<&str>) -> Self {
        Self {
            group: group.clone(),
            service: Service::Mcdata,
            what: Happening::MessageAddressed,
            user: Some(sender.clone()),
            cause: criteria.unwrap_or_default().into(),
        }
    }
}

impl Journal {
    /// Adds a line to the record of a group.
    pub fn record_event(&mut self, now: Instant, event: GroupEvent) {
        let (serial, date) = (self.serial(now), self.date(now));
        self.record(Change::GroupEvent(serial, date, Box::new(event)));
    }
}

impl Partner {
    /// Why it is not asked about `criteria`, if it is not.
    pub fn why_not_asked(
        &self,
        directory: &Directory,
        service: Service,
        criteria: &Criteria,
    ) -> Option<&'static str> {
        if !self.policy.ask {
            Some("its policy has ask = false")
        } else if !self.shares(service) {
            Some("it does not share this service")
        } else {
            (!directory.involves(criteria, &self.domain)).then_some("a system term rules it out")
        }
    }
}

impl Selection {
    /// The lines that say where `near` starts from, and which partners are left out.
    pub fn record(&self, cx: &Context<'_>, group: &GroupId) -> Vec<GroupEvent> {
        let (service, criteria) = (self.query.service, &self.query.criteria);
        let has_near =
            |_: &Point| self.written != criteria.as_str() || cx.directory.needs_origin(criteria);
        let anchor = self.query.origin.filter(has_near).map(|origin| GroupEvent {
            group: group.clone(),
            service,
            what: Happening::Anchored,
            user: None,
            cause: format!("{:.6} {:.6}", origin.latitude, origin.longitude),
        });
        let left_out = cx.system.partners().filter_map(|(_, partner)| {
            let why = partner.why_not_asked(cx.directory, service, criteria)?;
            let what = Happening::PartnerNotAsked;
            Some(GroupEvent::about_partner((group, service), what, partner, why))
        });
        anchor.into_iter().chain(left_out).collect()
    }
}
