//! What our participating function checks and changes in a request that it passes on.

use muster_bodies::{GroupId, Icsi, Info, McId, Service, Warning, media_type};
use muster_sip::{
    Address, Contact, Content, Outcome, Outgoing, Part, Reply, Request, StatusCode, Target,
};
use muster_system::{Context, McRequest, PartnerId, Role, System};

use crate::RemoteSession;

/// Adds what means the same on both sides of a relay.
pub(crate) fn pass_on(request: &Request, referrer: Option<&str>, content: Content) -> Content {
    content
        .copy_headers(request, &["Resource-Priority", "Reason"])
        .optional_header("Referred-By", referrer)
        .charged_to(request.icid().map(Into::into))
}

/// The Referred-By to pass on: none if the sender wants privacy, or if nobody vouches for the sender.
pub(crate) fn referrer(request: &Request) -> Option<&str> {
    let is_private = || ["id", "user", "header"].into_iter().any(|it| wants_privacy(request, it));
    request.list("Referred-By").next().filter(|_| !request.is_direct() && !is_private())
}

/// The same for a partner's request, which may name one of our users only if `is_member`.
pub(crate) fn partner_s_referrer<'a>(
    cx: &Context<'_>,
    request: &'a Request,
    is_member: impl Fn(&McId) -> bool,
) -> Option<&'a str> {
    let value = referrer(request)?;
    let identity = Address::parse(value).ok()?.uri().identity();
    let owner = cx.directory.user_by_impu(&identity).map(|user| user.id().clone());
    let user = owner.or_else(|| identity.parse().ok())?;
    (!cx.is_own_user(&user) || is_member(&user)).then_some(value)
}

/// RFC 3323 §4.2.
fn wants_privacy(request: &Request, kind: &str) -> bool {
    let mut kinds = request.list("Privacy").flat_map(|value| value.split(';'));
    kinds.any(|asked| asked.trim_ascii().eq_ignore_ascii_case(kind))
}

/// A request of our user on its way to a partner's controlling function.
#[derive(Debug)]
pub struct Forwarding {
    pub(crate) partner: PartnerId,
    pub(crate) icsi: Icsi,
    pub(crate) user: McId,
    target: Target,
    max_forwards: u8,
    content: Content,
}

impl Forwarding {
    /// Prepares `request` for a partner's `session`, or for the partner whose group it names.
    /// `None` if it is about no partner's group.
    pub fn prepare(
        cx: &Context<'_>,
        request: &McRequest,
        user: &McId,
        session: Option<RemoteSession>,
    ) -> Result<Option<Self>, Reply> {
        let by_group = || cx.system.partner_for(request.group().as_ref().and_then(GroupId::domain));
        let Some(id) = session.as_ref().map(|session| session.partner).or_else(by_group) else {
            return Ok(None);
        };
        Self::towards(cx, request, user, id, session).map(Some)
    }

    /// Prepares `request` for the controlling function of the partner `id`, or for a session there.
    pub fn towards(
        cx: &Context<'_>,
        request: &McRequest,
        user: &McId,
        id: PartnerId,
        session: Option<RemoteSession>,
    ) -> Result<Self, Reply> {
        let (service, icsi, partner) = (request.service, request.icsi(), cx.system.partner(id));
        if !partner.shares(service) {
            let cause = format_args!("{service} is not shared with {}", partner.domain);
            return Err(request.refuse(Warning::NotAuthorisedWithPartner, cause));
        }
        let original = &request.incoming.request;
        if request.parts.get(media_type::SDP).is_some()
            && ["session", "critical"].into_iter().all(|kind| wants_privacy(original, kind))
        {
            return Err(Reply::new(StatusCode::ServerInternalError).warning(
                "there is no session privacy in a partner's group: its media goes direct",
            ));
        }
        let mut target = partner.target(service, Role::Controlling).clone();
        if let Some(session) = session {
            target.uri = session.uri;
        }

        // The partner takes our word on who is calling, and has no use for the user's token.
        let info = Info {
            calling_user_id: Some(user.clone()),
            functional_alias: cx.verified_alias(service, user, &request.info),
            access_token: None,
            ..request.info.clone()
        };
        let info = info.write(service);
        let is_info = |part: &Part| Service::ALL.iter().any(|it| part.is(it.info_type()));
        let others = request.parts.iter().filter(|part| !is_info(part));
        let mut parts: Vec<_> = others.map(|part| (&*part.media_type, &part.body[..])).collect();
        parts.push((service.info_type(), &info));
        let content =
            pass_on(original, referrer(original), cx.system.headers(icsi, Role::Participating))
                .copy_headers(original, &["Accept"])
                .parts(&parts);
        Ok(Self {
            partner: id,
            icsi,
            user: user.clone(),
            target,
            max_forwards: request.hops_left()?,
            content,
        })
    }

    pub(crate) fn outgoing<'a>(&'a self, system: &'a System) -> Outgoing<'a> {
        Outgoing {
            target: &self.target,
            from: system.psis().get(self.icsi.service(), Role::Participating).as_str(),
            to: self.target.uri.without_headers(),
            max_forwards: self.max_forwards,
            content: self.content.clone(),
        }
    }
}

/// Our participating function's Contact towards a partner.
pub(crate) fn own_contact(icsi: Icsi) -> Contact {
    Contact { user: "pf".into(), params: icsi.contact_params().into() }
}

/// The response that tells one side how the other side's request ended.
pub(crate) fn relayed(outcome: &Outcome) -> Reply {
    match outcome.response() {
        Some(response) => Reply::relaying(response),
        // Not 408, which would say that this server failed (RFC 4320 §4.2).
        None => Reply::new(StatusCode::TemporarilyUnavailable)
            .warning(format_args!("the next hop: {outcome}")),
    }
}
