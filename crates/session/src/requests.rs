//! The requests that reach session control from outside any dialog, and their checks in order.

use bytes::Bytes;
use muster_bodies::{GroupId, Info, Kind, McId, Service, Warning, media_type};
use muster_directory::Right;
use muster_media::{MediaKind, Profile, Remote, SdpError};
use muster_sip::{Reply, StatusCode, Token, Uri};
use muster_system::{Admitted, Change, Context, McRequest, Recipients, Selection, not_acceptable};

use crate::{
    Sessions,
    alert::Alert,
    call::{Call, Caller, IDENTITY_PREFIX},
    group::{Founding, Group},
    hub::{GroupKey, Step},
    matching::{Matching, Standing},
};

impl Sessions {
    /// Whether `uri` has the form of our session identities, live or not.
    pub fn is_identity(uri: &Uri) -> bool {
        identity_in(uri).is_some()
    }

    /// The service of the live session that `uri` identifies.
    pub fn service_of(&self, uri: &Uri) -> Option<Service> {
        Some(self.groups.get(*self.hub.by_identity.get(&identity_in(uri)?)?)?.service)
    }

    /// Starts a call or data session (TS 24.379 §17.3.2.1.1 and §17.4.2.2).
    pub fn handle_invite(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let (admitted, profile, remote) = self.admit_call(cx, request, user)?;
        let caller = Caller { user, request, remote };
        if request.info.on_alert_group {
            return self.call_alert_group(cx, admitted, profile, caller);
        }
        let (listed, questions, standing) = match Recipients::read(cx, request, user)? {
            Recipients::List { users, questions } => (users, questions, None),
            Recipients::Criteria(selection) => {
                (Vec::new(), Vec::new(), Some(Standing::start(cx, selection)?))
            }
        };
        let key = self.create(cx, request, user, false);
        self.step(cx, key, |group, step| {
            let id = group.matching.group.clone();
            let announcement = admitted.announce(request, &id);
            let call = group.call.insert(Call::start(step, id, announcement, profile, caller));
            listed.into_iter().for_each(|user| call.enlist(step, user.id, user.alias));
            group.matching.ask(step, questions);
            standing.into_iter().for_each(|standing| group.follow(step, standing));
        });
        Ok(())
    }

    /// Takes an INVITE to a session identity.
    pub fn handle_rejoin(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        cx.check_right(
            request.service,
            user,
            Right::Participate,
            Warning::NotAllowedToParticipate,
        )?;
        self.with_call(cx, request, |call, step| call.rejoin(step, request, user))
    }

    /// Takes a SUBSCRIBE to the conference events of a session, named by its identity or group ID.
    pub fn handle_subscribe(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        self.with_call(cx, request, |call, step| call.subscribe(step, request, user))
    }

    /// Raises or cancels an emergency alert.
    pub fn handle_alert(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        match request.info.adhoc_alert {
            Some(true) => self.raise_alert(cx, request, user),
            _ => self.cancel_alert(cx, request, user),
        }
    }

    fn admit_call(
        &self,
        cx: &Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(Admitted, Profile, Remote), Reply> {
        let kind = match request.info.kind {
            Some(Kind::SdsSession) => MediaKind::Sds,
            Some(Kind::FdSession) => MediaKind::File,
            _ => MediaKind::Voice,
        };
        cx.check_policy(request, user)?;
        let (profile, remote) =
            read_sdp(request, |sdp| Profile::from_offer(kind, sdp, &self.hub.settings.media))?;
        // An alert has its group already.
        if !request.info.on_alert_group {
            self.check_room(request, user)?;
        }
        cx.check_right(request.service, user, Right::Initiate, Warning::NotAuthorisedToInitiate)?;
        if kind != MediaKind::Voice {
            cx.check_right(
                request.service,
                user,
                Right::TransmitData,
                Warning::NotAuthorisedToTransmit,
            )?;
        }
        if kind == MediaKind::File {
            request.require(media_type::MCDATA_SIGNALLING)?;
        }
        check_feature_tags(request)?;
        Ok((cx.admit(request, user)?, profile, remote))
    }

    fn check_room(&self, request: &McRequest, user: &McId) -> Result<(), Reply> {
        if !self.hub.may_start(user) {
            let limit = self.hub.settings.max_groups_per_user;
            return Err(request.refuse(
                Warning::TooManyCalls,
                format_args!("a user may run at most {limit} groups"),
            ));
        }
        if self.groups.len() >= self.hub.settings.max_groups {
            return Err(Reply::new(StatusCode::ServerInternalError)
                .warning(format_args!(
                    "too many groups; the limit is {}",
                    self.hub.settings.max_groups
                ))
                .header("Retry-After", 5));
        }
        Ok(())
    }

    fn create(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
        for_alert: bool,
    ) -> GroupKey {
        let id = cx.claim_group_id(request.info.request_uri.as_ref());
        log_start(&id, request, user, if for_alert { "emergency alert" } else { "call" });
        cx.journal.record(Change::LiveGroup(id.clone(), Some(request.service)));
        let matching = Matching::new(id.clone(), request.icsi());
        let key = self.groups.insert(Group {
            service: request.service,
            founding: Founding { by: user.clone(), at: cx.now, for_alert },
            matching,
            call: None,
            alert: None,
        });
        self.hub.by_id.insert(id, key);
        key
    }

    /// TS 24.379 §17.4.2.2 steps 7A and 7B: the alerted users are the invitees, and a second
    /// caller joins the call that is there.
    fn call_alert_group(
        &mut self,
        cx: &mut Context<'_>,
        admitted: Admitted,
        profile: Profile,
        caller: Caller<'_>,
    ) -> Result<(), Reply> {
        let Caller { user, request, .. } = caller;
        let unknown = || {
            request.refuse(
                Warning::CannotDetermineParticipants,
                "no emergency alert has that group ID",
            )
        };
        let key = self.named_group(request).ok_or_else(unknown)?;
        let start = |group: &mut Group, step: &mut Step<'_, '_>| {
            if let Some(call) = &mut group.call {
                step.cx.check_right(
                    request.service,
                    user,
                    Right::Participate,
                    Warning::NotAllowedToParticipate,
                )?;
                return call.rejoin(step, request, user);
            }
            let sender = group.alert.as_ref().ok_or_else(unknown)?.sender.clone();
            if *user != sender && !group.matching.contains(user) {
                return Err(request.refuse(
                    Warning::NotAllowedToParticipate,
                    format_args!("{user} was not alerted"),
                ));
            }
            let id = group.matching.group.clone();
            log_start(&id, request, user, "call");
            let announcement = admitted.announce(request, &id);
            let call = group.call.insert(Call::start(step, id, announcement, profile, caller));
            call.enlist(step, sender, None);
            group
                .matching
                .selection()
                .into_iter()
                .for_each(|selection| call.announce_criteria(selection));
            group.matching.users().for_each(|user| call.handle_match(step, user, true, &""));
            Ok(())
        };
        self.step(cx, key, start).unwrap_or_else(|| Err(unknown()))
    }

    fn raise_alert(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        cx.check_policy(request, user)?;
        check_alert_right(cx, request, user, Right::Alert)?;
        self.check_room(request, user)?;
        let mut admitted = cx.admit(request, user)?;
        let criteria = request.info.criteria.as_deref();
        let criteria = criteria.ok_or_else(|| {
            request.refuse(Warning::CannotDetermineParticipants, "an alert needs criteria")
        })?;
        let selection = Selection::read(cx, request.service, criteria, user)?;
        admitted.info.criteria = Some(selection.query.criteria.as_str().into());
        let standing = Standing::start(cx, selection)?;

        // An alert that finds nobody is accepted too: someone may drive into its area.
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
        let key = self.create(cx, request, user, true);
        self.step(cx, key, |group, step| {
            let id = group.matching.group.clone();
            let announcement = admitted.announce(request, &id);
            group.alert = Some(Alert::raise(step, id, user.clone(), announcement));
            group.follow(step, standing);
        });
        Ok(())
    }

    fn cancel_alert(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let found = self
            .named_group(request)
            .and_then(|key| Some((key, self.groups.get(key)?.alert.as_ref()?)));
        let (key, alert) = found.ok_or_else(|| {
            request.refuse(Warning::UnknownAdhocGroup, "no emergency alert has that group ID")
        })?;
        if alert.sender != *user {
            check_alert_right(cx, request, user, Right::CancelAlert)?;
        }
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
        self.step(cx, key, |group, step| group.cancel_alert(step, Some(user)));
        Ok(())
    }

    fn with_call(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        act: impl FnOnce(&mut Call, &mut Step<'_, '_>) -> Result<(), Reply>,
    ) -> Result<(), Reply> {
        let key = match identity_in(request.incoming.request.uri()) {
            Some(identity) => self.hub.by_identity.get(&identity).copied(),
            None => self.named_group(request),
        };
        let result = key.and_then(|key| {
            self.step(cx, key, |group, step| Some(act(group.call.as_mut()?, step)))?
        });
        result.unwrap_or_else(|| {
            Err(request.refuse(Warning::NoSuchCall, "the session has ended, or never existed"))
        })
    }

    fn named_group(&self, request: &McRequest) -> Option<GroupKey> {
        let key = *self.hub.by_id.get(&request.group()?)?;
        (self.groups.get(key)?.service == request.service).then_some(key)
    }
}

pub(crate) fn read_sdp<T>(
    request: &McRequest,
    read: impl FnOnce(&Bytes) -> Result<T, SdpError>,
) -> Result<T, Reply> {
    let sdp = request
        .parts
        .get(media_type::SDP)
        .ok_or_else(|| not_acceptable("there is no SDP offer"))?;
    read(sdp).map_err(not_acceptable)
}

fn identity_in(uri: &Uri) -> Option<Token> {
    Token::parse(uri.user().strip_prefix(IDENTITY_PREFIX)?)
}

fn log_start(group: &GroupId, request: &McRequest, initiator: &McId, what: &str) {
    let (call_id, criteria) =
        (request.incoming.request.call_id(), request.info.criteria.as_deref());
    tracing::info!(%group, call_id, %initiator, criteria, "{} {what}", request.service);
}

/// TS 24.379 §17.4.2.2 step 3: both tags, in one header or two, with or without their `+`.
fn check_feature_tags(request: &McRequest) -> Result<(), Reply> {
    let icsi = request.icsi();
    let (mut tag, mut reference) = (false, false);
    let values = request.incoming.request.list("Accept-Contact");
    for (name, value) in values.flat_map(|value| muster_sip::split_params(value).1.iter()) {
        let named = |wanted: &str| {
            name.trim_start_matches('+').eq_ignore_ascii_case(wanted.trim_start_matches('+'))
        };
        let mut urns = value.trim_matches('"').split(',');
        tag |= named(icsi.feature_tag());
        reference |= named("g.3gpp.icsi-ref")
            && urns.any(|urn| muster_bodies::Icsi::from_urn(urn) == Some(icsi));
    }
    if tag && reference {
        return Ok(());
    }
    let cause = format_args!(
        "Accept-Contact must have {} and the icsi-ref {}",
        icsi.feature_tag(),
        icsi.urn()
    );
    Err(Reply::new(StatusCode::Forbidden).warning(cause))
}

/// The refusal shows the state that the alert stays in.
fn check_alert_right(
    cx: &Context<'_>,
    request: &McRequest,
    user: &McId,
    right: Right,
) -> Result<(), Reply> {
    if cx.rights_of(user).has(right) {
        return Ok(());
    }
    let info = Info { adhoc_alert: Some(right == Right::CancelAlert), ..Info::default() }
        .write(request.service);
    Err(Reply::new(StatusCode::Forbidden)
        .warning(format_args!("{user} lacks the right {}", right.name()))
        .with(|content| content.parts(&[(request.service.info_type(), &info)])))
}
