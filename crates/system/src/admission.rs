//! The checks on whoever starts a group, and what the group's members are then told.

use std::sync::Arc;

use bytes::Bytes;
use muster_bodies::{Alias, GroupId, Icsi, Info, InfoTemplate, McId, Service, Warning, media_type};
use muster_directory::Right;
use muster_sip::{Content, Reply, StatusCode};

use crate::{Adhoc, Context, McRequest, Priority, Requests, Route, System};

/// Parts that reach every member as they came. The list and anything unknown do not.
const RELAYED: [&str; 3] =
    [media_type::MCDATA_SIGNALLING, media_type::MCDATA_PAYLOAD, "application/mikey"];

/// A request whose sender may start the group that it asks for.
#[derive(Clone, Debug)]
pub struct Admitted {
    /// How urgent it is.
    pub priority: Priority,
    /// The info body for the members, so far without group and recipient.
    pub info: Info,
    max_forwards: u8,
}

/// The request that goes to each member of a group. What they share is rendered once.
#[derive(Clone, Debug)]
pub struct Announcement {
    icsi: Icsi,
    info: Info,
    template: InfoTemplate,
    parts: Vec<(&'static str, Bytes)>,
    priority: Priority,
    max_forwards: u8,
    icid: Option<Arc<str>>,
}

impl Context<'_> {
    /// The originating participating function's policy (TS 24.379 §17.3.2.1.1 step 4).
    pub fn check_policy(&self, request: &McRequest, user: &McId) -> Result<(), Reply> {
        let barred = self.system.service(request.service).adhoc == Adhoc::Barred;
        if barred && self.directory.user(user).is_some() {
            return Err(
                request.refuse(Warning::AdhocBarred, "ad hoc groups are barred in this system")
            );
        }
        Ok(())
    }

    /// Refuses with `warning` unless `user` has `right`.
    pub fn check_right(
        &self,
        service: Service,
        user: &McId,
        right: Right,
        warning: Warning,
    ) -> Result<(), Reply> {
        if self.rights_of(user).has(right) {
            return Ok(());
        }
        Err(crate::refuse(
            service,
            warning,
            format_args!("{user} lacks the right {}", right.name()),
        ))
    }

    /// Refuses a service that has ad hoc groups turned off.
    pub fn check_support(&self, request: &McRequest) -> Result<(), Reply> {
        if self.system.service(request.service).adhoc == Adhoc::Unsupported {
            return Err(request.refuse(Warning::AdhocNotSupported, "ad hoc groups are turned off"));
        }
        Ok(())
    }

    /// The controlling function's checks on priority and support, and its choice of keys
    /// (TS 24.379 §17.4.2.2 steps 3A to 5 and 11).
    pub fn admit(&self, request: &McRequest, user: &McId) -> Result<Admitted, Reply> {
        let asked = &request.info;
        let priority = Priority::admit(request, self.rights_of(user), &self.system.priorities)?;
        if asked.broadcast {
            self.check_right(
                request.service,
                user,
                Right::Broadcast,
                Warning::NotAuthorisedToInitiate,
            )?;
        }
        self.check_support(request)?;
        let info = Info {
            kind: asked.kind.clone(),
            calling_user_id: Some(user.clone()),
            functional_alias: self.verified_alias(request.service, user, asked),
            end_to_end_security: asked.end_to_end_security,
            preconfigured_group_id: self.preconfigured_group(request)?,
            emergency: asked.emergency.filter(|&set| set && priority == Priority::Emergency),
            imminent_peril: (priority == Priority::ImminentPeril).then_some(true),
            alert: asked.alert.filter(|&alert| alert && self.rights_of(user).has(Right::Alert)),
            broadcast: asked.broadcast,
            on_alert_group: asked.on_alert_group,
            requested_priority: asked.requested_priority,
            ..Info::default()
        };
        Ok(Admitted { priority, info, max_forwards: request.hops_left()? })
    }

    /// The alias in `info`, if `user` holds it. For a partner's user, its own system has checked.
    pub fn verified_alias(&self, service: Service, user: &McId, info: &Info) -> Option<Alias> {
        let holds =
            |alias: &Alias| self.directory.user(user).is_none_or(|user| user.holds(service, alias));
        info.functional_alias.clone().filter(holds)
    }

    /// The client's choice if it is one of ours, or if we have none; else our default.
    fn preconfigured_group(&self, request: &McRequest) -> Result<Option<GroupId>, Reply> {
        if !request.info.end_to_end_security {
            return Ok(None);
        }
        let ours = &self.system.service(request.service).preconfigured_groups;
        let proposed = request.info.preconfigured_group_id.as_ref();
        let chosen =
            proposed.filter(|group| ours.is_empty() || ours.contains(group)).or(ours.first());
        chosen.cloned().map(Some).ok_or_else(|| {
            Reply::new(StatusCode::Forbidden)
                .warning("end-to-end security needs a preconfigured group, and none is configured or proposed")
        })
    }
}

impl Admitted {
    /// The announcement of `group`, with the parts of `request` that members get.
    pub fn announce(self, request: &McRequest, group: &GroupId) -> Announcement {
        let relayed = RELAYED.into_iter().chain([request.service.location_type()]);
        let parts =
            relayed.filter_map(|kind| Some((kind, request.parts.get(kind)?.clone()))).collect();
        let info = Info { calling_group_id: Some(group.clone()), ..self.info };
        let template = info.template(request.service);
        let (priority, max_forwards) = (self.priority, self.max_forwards);
        let (icsi, icid) = (request.icsi(), request.incoming.request.icid().map(Arc::from));
        Announcement { icsi, info, template, parts, priority, max_forwards, icid }
    }
}

impl Announcement {
    /// The service identifier.
    pub fn icsi(&self) -> Icsi {
        self.icsi
    }

    /// How urgent the group is.
    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// The info body, without a recipient.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The parts besides the info body.
    pub fn parts(&self) -> &[(&'static str, Bytes)] {
        &self.parts
    }

    /// The Max-Forwards of its requests.
    pub fn max_forwards(&self) -> u8 {
        self.max_forwards
    }

    /// The charging identifier of the request that formed the group.
    pub fn icid(&self) -> Option<Arc<str>> {
        self.icid.clone()
    }

    /// Changes the info body for later recipients.
    pub fn amend(&mut self, change: impl FnOnce(&mut Info)) {
        change(&mut self.info);
        self.template = self.info.template(self.icsi.service());
    }

    /// Replaces the part of `media_type` with what `change` makes of it, if it makes anything.
    pub fn amend_part(&mut self, media_type: &str, change: impl Fn(&Bytes) -> Option<Bytes>) {
        for (_, body) in self.parts.iter_mut().filter(|(kind, _)| *kind == media_type) {
            *body = change(body).unwrap_or_else(|| body.clone());
        }
    }

    /// The same with no part but the info body.
    pub fn without_parts(self) -> Self {
        Self { parts: Vec::new(), ..self }
    }

    /// The info body that tells a participant which group it has: the stage-2 "request return".
    pub fn receipt(&self) -> Info {
        Info {
            calling_group_id: self.info.calling_group_id.clone(),
            preconfigured_group_id: self.info.preconfigured_group_id.clone(),
            criteria: self.info.criteria.clone(),
            ..Info::default()
        }
    }

    /// The requests for `user`, who was addressed as `alias` if one is given. `fill` adds headers.
    pub fn requests<'a>(
        &self,
        system: &'a System,
        route: Route<'a>,
        (user, alias): (&McId, Option<&Alias>),
        sdp: Option<&[u8]>,
        fill: impl FnOnce(Content) -> Content,
    ) -> Requests<'a> {
        let mut info = Vec::with_capacity(768);
        self.template.write(&mut info, user, alias);
        let own = sdp
            .map(|sdp| (media_type::SDP, sdp))
            .into_iter()
            .chain([(self.icsi.service().info_type(), &info[..])]);
        let parts: Vec<_> =
            own.chain(self.parts.iter().map(|(kind, body)| (*kind, &body[..]))).collect();
        let priority = system.priorities.of(self.priority);
        route.requests(system, self.icsi, self.max_forwards, |content| {
            fill(content)
                .charged_to(self.icid())
                .optional_header("Resource-Priority", priority)
                .parts(&parts)
        })
    }
}
