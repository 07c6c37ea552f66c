//! Partners, their health, and the criteria that we evaluate for them.

use axum::extract::{Path, Query, State};
use muster_engine::Engine;
use muster_sip::Health;
use muster_store::Word;
use muster_system::PartnerId;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    page::{MOST, Page, Paged, Paging, bad_cursor},
    values::{ServiceName, Time},
};
use crate::{
    problem::{Problem, Result},
    server::Server,
};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Partner {
    pub(super) domain: String,
    route: String,
    /// `up`, `down` or `unknown`.
    pub(super) health: &'static str,
    /// Why it is down.
    cause: Option<&'static str>,
    /// When its health last changed.
    since: Option<Time>,
    /// When it last sent anything.
    heard_at: Option<Time>,
    /// How many seconds it took over its last answer to a probe.
    round_trip: Option<f64>,
    services: Vec<ServiceName>,
    ask: bool,
    answer: bool,
    bundle: bool,
    expose: Option<String>,
    watches: usize,
}

/// The criteria of a partner's group.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Watch {
    partner: String,
    group: String,
    service: ServiceName,
    criteria: String,
    /// How many of our users it has been told of, or is about to be.
    matches: usize,
    expires_at: Time,
}

impl Partner {
    /// Sorted by domain.
    pub(super) fn all(engine: &Engine) -> Vec<Self> {
        let (peers, time) = (engine.peers(), |at| Time(engine.clock().date(at)));
        let view = |(id, partner): (PartnerId, &muster_system::Partner)| {
            let peer = peers.iter().find(|peer| peer.partner.as_ref() == Some(&partner.domain));
            let (flow, policy) = (partner.flow(), &partner.policy);
            let address = || format!("{}:{}", flow.transport.name().to_lowercase(), flow.remote);
            Self {
                domain: partner.domain.clone(),
                route: partner.named_route().map_or_else(address, ToString::to_string),
                health: match peer.map(|peer| peer.health) {
                    Some(Health::Up) => "up",
                    Some(Health::Down) => "down",
                    _ => "unknown",
                },
                cause: peer.and_then(|peer| peer.cause),
                since: peer.map(|peer| time(peer.since)),
                heard_at: peer.and_then(|peer| peer.heard).map(time),
                round_trip: peer.and_then(|peer| peer.round_trip).map(|it| it.as_secs_f64()),
                services: policy.services.iter().map(|&service| service.into()).collect(),
                ask: policy.ask,
                answer: policy.answer,
                bundle: policy.bundle,
                expose: policy.expose.as_ref().map(ToString::to_string),
                watches: engine.watches().count_for(id),
            }
        };
        let mut all = Vec::from_iter(engine.system().partners().map(view));
        all.sort_by(|a, b| a.domain.cmp(&b.domain));
        all
    }
}

/// Partners
#[utoipa::path(get, path = "/partners", operation_id = "listPartners", tag = "partners",
    params(Paging), responses((status = 200, description = "A page", body = Page<Partner>)))]
pub(super) async fn list(
    State(server): State<Server>,
    Query(paging): Query<Paging>,
) -> Paged<Partner> {
    let all = server.visit(|_, engine| Ok(Partner::all(engine))).await?;
    let rest = all.into_iter().filter(|partner| paging.is_past(&partner.domain));
    Ok(Page::of(rest, paging.limit(MOST)?, |partner| partner.domain.clone()))
}

/// The criteria that we evaluate for a partner
#[utoipa::path(get, path = "/partners/{domain}/watches", operation_id = "listWatches",
    tag = "partners", params(("domain" = String, Path), Paging),
    responses((status = 200, description = "A page", body = Page<Watch>)))]
pub(super) async fn watches(
    State(server): State<Server>,
    Path(domain): Path<String>,
    Query(paging): Query<Paging>,
) -> Paged<Watch> {
    let limit = paging.limit(MOST)?;
    let job = move |_, engine: &mut Engine| {
        let partner = find(engine, &domain)?;
        let cursor = paging.cursor.as_deref();
        let after = cursor.map(|text| text.split_once(':').ok_or_else(bad_cursor)).transpose()?;
        let keyed = engine
            .watches()
            .of_partner(partner)
            .map(|it| ((it.service.word(), it.group.as_str()), it));
        let mut rest = Vec::from_iter(keyed.filter(|(key, _)| after < Some(*key)));
        if rest.len() > limit {
            rest.select_nth_unstable_by_key(limit, |(key, _)| *key);
            rest.truncate(limit + 1);
        }
        rest.sort_unstable_by_key(|(key, _)| *key);
        let watches = rest.into_iter().map(|(_, watch)| Watch {
            partner: engine.system().partner(partner).domain.clone(),
            group: watch.group.to_string(),
            service: watch.service.into(),
            criteria: watch.criteria.to_string(),
            matches: watch.matches,
            expires_at: Time(engine.clock().date(watch.expiry)),
        });
        let cursor = |it: &Watch| {
            format!("{}:{}", muster_bodies::Service::from(it.service).word(), it.group)
        };
        Ok(Page::of(watches, limit, cursor))
    };
    server.visit(job).await
}

pub(super) fn find(engine: &Engine, domain: &str) -> Result<PartnerId> {
    let partner = engine.system().partner_named(&domain.to_ascii_lowercase());
    partner.ok_or_else(|| Problem::not_found(format_args!("{domain} is no partner of this system")))
}
