//! Bindings and targets as JSON. There is one for every user and every leg, so they are read and
//! written without a tree in between. The names are the stored format: they never change.

use std::{borrow::Cow, net::SocketAddr};

use muster_bodies::Service;
use muster_directory::Authorisation;
use muster_sip::{Flow, Target, Transport, Uri};
use muster_system::{Date, SavedBinding};
use serde::{Deserialize, Serialize};

use crate::{Value, cell::Cell};

#[derive(Deserialize, Serialize)]
struct StoredBinding<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    authorised: Option<StoredAuthorisation<'a>>,
    call_id: Cow<'a, str>,
    client_id: Option<Cow<'a, str>>,
    contact: Cow<'a, str>,
    cseq: u32,
    expires_at: i64,
    #[serde(borrow)]
    target: StoredTarget<'a>,
}

#[derive(Deserialize, Serialize)]
struct StoredAuthorisation<'a> {
    impu: Cow<'a, str>,
    mcdata: bool,
    mcptt: bool,
}

#[derive(Deserialize, Serialize)]
struct StoredTarget<'a> {
    /// The transport, our address and the peer's.
    flow: Option<(&'a str, SocketAddr, SocketAddr)>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pinned: bool,
    route: Vec<Cow<'a, str>>,
    #[serde(borrow)]
    uri: Cow<'a, str>,
}

impl Cell for Vec<SavedBinding> {
    fn write(&self) -> Value {
        write(&Vec::from_iter(self.iter().map(StoredBinding::of)))
    }

    fn read(value: &Value) -> Option<Self> {
        read::<Vec<StoredBinding<'_>>>(value)?
            .into_iter()
            .map(StoredBinding::into_binding)
            .collect()
    }
}

impl Cell for Target {
    fn write(&self) -> Value {
        write(&StoredTarget::of(self))
    }

    fn read(value: &Value) -> Option<Self> {
        read::<StoredTarget<'_>>(value)?.into_target()
    }
}

impl<'a> StoredBinding<'a> {
    fn of(binding: &'a SavedBinding) -> Self {
        Self {
            authorised: binding.authorisation.as_deref().map(|it| StoredAuthorisation {
                impu: Cow::Borrowed(&it.impu),
                mcdata: it.services.contains(&Service::Mcdata),
                mcptt: it.services.contains(&Service::Mcptt),
            }),
            call_id: Cow::Borrowed(&binding.call_id),
            client_id: binding.client_id.as_deref().map(Cow::Borrowed),
            contact: Cow::Borrowed(&binding.key),
            cseq: binding.cseq,
            expires_at: binding.expires.0,
            target: StoredTarget::of(&binding.target),
        }
    }

    fn into_binding(self) -> Option<SavedBinding> {
        let authorisation = self.authorised.map(|StoredAuthorisation { impu, mcdata, mcptt }| {
            let services = [mcptt.then_some(Service::Mcptt), mcdata.then_some(Service::Mcdata)];
            let services = services.into_iter().flatten().collect();
            Box::new(Authorisation { impu: impu.into(), services })
        });
        Some(SavedBinding {
            key: self.contact.into(),
            target: self.target.into_target()?,
            expires: Date(self.expires_at),
            client_id: self.client_id.map(String::from),
            call_id: self.call_id.into(),
            cseq: self.cseq,
            authorisation,
        })
    }
}

impl<'a> StoredTarget<'a> {
    fn of(target: &'a Target) -> Self {
        Self {
            flow: target.flow().map(|flow| (flow.transport.name(), flow.local, flow.remote)),
            pinned: target.is_pinned(),
            route: target.route.iter().map(|hop| hop.as_str().into()).collect(),
            uri: target.uri.as_str().into(),
        }
    }

    fn into_target(self) -> Option<Target> {
        let mut target = Target::new(self.uri.parse().ok()?);
        if !self.route.is_empty() {
            let route = self.route.iter().map(|hop| hop.parse().ok());
            target = target.through(route.collect::<Option<Vec<Uri>>>()?);
        }
        let Some((transport, local, remote)) = self.flow else { return Some(target) };
        let flow = Flow { transport: Transport::from_name(transport)?, local, remote };
        Some(if self.pinned { target.pinned_to(flow) } else { target.seen_on(flow) })
    }
}

/// These types hold nothing that JSON cannot.
fn write(stored: &impl Serialize) -> Value {
    serde_json::to_string(stored).map_or(Value::Null, Value::Text)
}

fn read<'a, T: Deserialize<'a>>(value: &'a Value) -> Option<T> {
    let Value::Text(text) = value else { return None };
    serde_json::from_str(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_authorised_client_with_a_password_keeps_its_spelling() {
        let stored = Value::Text(
            concat!(
                r#"[{"authorised":{"impu":"sip:a@b","mcdata":true,"mcptt":false},"call_id":"\"1","#,
                r#""client_id":null,"contact":"k","cseq":2,"expires_at":3,"target":{"flow":"#,
                r#"["TLS","127.0.0.1:1","[::1]:2"],"pinned":true,"route":[],"uri":"sip:a@c"}}]"#,
            )
            .into(),
        );
        let read = Vec::<SavedBinding>::read(&stored).unwrap();
        assert_eq!(*read[0].authorisation.as_ref().unwrap().services, [Service::Mcdata]);
        assert!(read[0].target.is_pinned() && read[0].call_id == "\"1");
        assert_eq!(read.write(), stored);
    }
}
