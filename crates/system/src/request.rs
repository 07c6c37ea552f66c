//! A request to one of our functions, with its sender known and its info body read.

use bytes::Bytes;
use muster_bodies::{
    DataMessage, GroupId, Icsi, Info, Kind, McId, ResourceList, Service, Warning, media_type,
};
use muster_sip::{Incoming, Parts, Reply, StatusCode, split_params};

use crate::{PartnerId, bad_body, refuse};

/// Who is believed to have sent a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sender {
    /// One of our users, who has a binding.
    User(McId),
    /// A partner's server.
    Partner(PartnerId),
}

/// A request of one service.
#[derive(Clone, Debug)]
pub struct McRequest {
    /// The SIP request.
    pub incoming: Incoming,
    /// Its body.
    pub parts: Parts,
    /// Its service.
    pub service: Service,
    /// Its info body; empty if it has none.
    pub info: Info,
}

impl McRequest {
    /// Reads the info body of `service`.
    pub fn read(incoming: Incoming, parts: Parts, service: Service) -> Result<Self, Reply> {
        Ok(Self { info: Self::info_in(&parts, service)?, incoming, parts, service })
    }

    /// The info body of `service` among `parts`; empty if there is none.
    pub fn info_in(parts: &Parts, service: Service) -> Result<Info, Reply> {
        let info = parts.get(service.info_type()).map(|body| Info::parse(service, body));
        info.unwrap_or_else(|| Ok(Info::default()))
            .map_err(|error| bad_body(service, service.info_type(), &error))
    }

    /// The list of users among `parts`, if there is one.
    pub fn list_in(parts: &Parts, service: Service) -> Result<Option<ResourceList>, Reply> {
        let list = parts.get(media_type::RESOURCE_LISTS).map(|body| ResourceList::parse(body));
        list.transpose().map_err(|error| bad_body(service, media_type::RESOURCE_LISTS, &error))
    }

    /// The service identifier that requests caused by this one carry.
    pub fn icsi(&self) -> Icsi {
        let named = || {
            let request = &self.incoming.request;
            let urns =
                request.list("P-Asserted-Service").chain(request.list("P-Preferred-Service"));
            let references =
                request.list("Accept-Contact").flat_map(|value| split_params(value).1.iter());
            let urns = urns.chain(references.map(|(_, value)| value.trim_matches('"')));
            urns.filter_map(Icsi::from_urn).find(|icsi| icsi.service() == self.service)
        };
        match (self.service, &self.info.kind) {
            (Service::Mcptt, _) => Icsi::Mcptt,
            (Service::Mcdata, Some(Kind::FdSession)) => Icsi::McdataFd,
            (Service::Mcdata, Some(Kind::Sds | Kind::SdsSession | Kind::Determination)) => {
                Icsi::McdataSds
            }
            (Service::Mcdata, _) => named().unwrap_or(Icsi::Mcdata),
        }
    }

    /// The group that the request is about, in whichever element names it.
    pub fn group(&self) -> Option<GroupId> {
        self.info
            .request_uri
            .clone()
            .map(GroupId::from)
            .or_else(|| self.info.calling_group_id.clone())
    }

    /// A part that the request must have.
    pub fn require(&self, media_type: &str) -> Result<&Bytes, Reply> {
        let missing =
            || self.refuse(Warning::MissingBodies, format_args!("there is no {media_type} part"));
        self.parts.get(media_type).ok_or_else(missing)
    }

    /// The senders that the readable signalling parts among `parts` name.
    pub fn senders_in(parts: &Parts) -> impl Iterator<Item = McId> {
        let parts = parts.iter().filter(|part| part.is(media_type::MCDATA_SIGNALLING));
        parts.filter_map(|part| match DataMessage::parse(&part.body).ok()? {
            DataMessage::Signalling(signalling) => signalling.sender,
            DataMessage::Notification(notification) => notification.sender,
            _ => None,
        })
    }

    /// The Max-Forwards of the requests that this one causes (RFC 7332 §3).
    pub fn hops_left(&self) -> Result<u8, Reply> {
        let spent = || Reply::new(StatusCode::TooManyHops).warning("Max-Forwards is 0");
        self.incoming.request.max_forwards().checked_sub(1).ok_or_else(spent)
    }

    /// A refusal in the numbers of this request's service.
    pub fn refuse(&self, warning: Warning, cause: impl std::fmt::Display) -> Reply {
        refuse(self.service, warning, cause)
    }
}
