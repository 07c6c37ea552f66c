//! Writes an info body in schema order, whole or as a template for many recipients.

use bytes::Bytes;

use super::{AccessToken, Info};
use crate::{
    Alias, McId, Service,
    kind::Place,
    xml::{MUSTER, Writer},
};

/// An info body in which all but the recipient is already rendered.
#[derive(Clone)]
pub struct InfoTemplate {
    service: Service,
    sections: [Box<[u8]>; 3],
}

/// The parts of a body around the two elements that differ from recipient to recipient.
#[derive(Clone, Copy)]
enum Section {
    BeforeRequestUri,
    AfterRequestUri,
    AnyExt,
}

impl Info {
    /// The body for a service.
    pub fn write(&self, service: Service) -> Bytes {
        let (request_uri, alias) = (&self.request_uri, &self.called_functional_alias);
        Writer::render(|xml| {
            assemble(service, xml, request_uri.as_ref(), alias.as_ref(), |xml, section| {
                self.write_section(service, xml, section);
            });
        })
    }

    /// Renders everything but `request_uri` and `called_functional_alias`, for a fan-out.
    pub fn template(&self, service: Service) -> InfoTemplate {
        let mut buffer = Vec::with_capacity(512);
        let sections = [Section::BeforeRequestUri, Section::AfterRequestUri, Section::AnyExt];
        let sections = sections.map(|section| {
            buffer.clear();
            self.write_section(service, &mut Writer(&mut buffer), section);
            buffer.as_slice().into()
        });
        InfoTemplate { service, sections }
    }

    fn write_section(&self, service: Service, xml: &mut Writer, section: Section) {
        match section {
            Section::BeforeRequestUri => self.write_before_request_uri(service, xml),
            Section::AfterRequestUri => self.write_after_request_uri(service, xml),
            Section::AnyExt => self.write_any_ext(service, xml),
        }
    }

    fn write_before_request_uri(&self, service: Service, xml: &mut Writer) {
        let names = service.names();
        let token = self.access_token.as_ref().map(AccessToken::as_str);
        xml.wrapped(names.access_token, names.string, token);
        if let Some((Place::Params, kind)) = self.placed_kind(service) {
            xml.leaf(names.kind, Some(kind));
        }
    }

    fn write_after_request_uri(&self, service: Service, xml: &mut Writer) {
        let names = service.names();
        xml.wrapped(names.calling_user_id, names.uri, self.calling_user_id.as_ref());
        xml.wrapped(names.called_party_id, names.uri, self.called_party_id.as_ref());
        xml.wrapped(names.calling_group_id, names.uri, self.calling_group_id.as_ref());
        xml.wrapped("alert-ind", names.boolean, boolean(self.alert));
        if service == Service::Mcptt {
            xml.wrapped("imminentperil-ind", names.boolean, boolean(self.imminent_peril));
            xml.leaf("broadcast-ind", flag(self.broadcast));
        }
        xml.wrapped(names.client_id, names.string, self.client_id.as_ref());
    }

    fn write_any_ext(&self, service: Service, xml: &mut Writer) {
        let names = service.names();
        match self.placed_kind(service) {
            Some((Place::Plain(name), kind)) => xml.leaf(name, Some(kind)),
            Some((Place::Wrapped(name), kind)) => xml.wrapped(name, names.string, Some(kind)),
            Some((Place::Params, _)) | None => {}
        }
        xml.leaf(names.criteria, self.criteria.as_ref());
        xml.leaf("end-to-end-security", flag(self.end_to_end_security));
        xml.leaf("preconfigured-group-id", self.preconfigured_group_id.as_ref());
        xml.leaf("adhoc-emergency-ind", boolean(self.emergency));
        xml.leaf("adhoc-alert-ind", boolean(self.adhoc_alert));
        xml.leaf("adhoc-alert-ind-rcvd", flag(self.adhoc_alert_received));
        xml.leaf("adhoc-grp-emg-alert-grp-ind", flag(self.on_alert_group));
        xml.wrapped("functional-alias-URI", names.uri, self.functional_alias.as_ref());
        xml.leaf("call-to-functional-alias-ind", flag(self.call_to_functional_alias));
        xml.leaf("user-requested-priority", self.requested_priority.map(|n| n.to_string()));
        xml.wrapped("multiple-devices-ind", names.boolean, flag(self.multiple_devices));
        match service {
            Service::Mcptt => {
                for user in &self.non_acknowledged {
                    xml.wrapped("non-acknowledged-user", names.uri, Some(user));
                }
            }
            Service::Mcdata => {
                xml.leaf("imminentperil-ind", boolean(self.imminent_peril));
                if self.broadcast {
                    xml.element("broadcast-ind", &[("xmlns", MUSTER)], |xml| xml.text("true"));
                }
                write_users(xml, "non-acknowledged", &self.non_acknowledged);
            }
        }
        write_users(xml, "required", &self.required);
        write_users(xml, "must-report", &self.must_report);
        if self.result_wanted {
            xml.element("result-wanted", &[("xmlns", MUSTER)], |xml| xml.text("true"));
        }
        if !self.results.is_empty() {
            xml.element("result", &[("xmlns", MUSTER)], |xml| {
                self.results
                    .iter()
                    .for_each(|(user, delivery)| xml.leaf(delivery.name(), Some(user)));
            });
        }
    }

    fn placed_kind(&self, service: Service) -> Option<(Place, &str)> {
        self.kind.as_ref().map(|kind| (kind.place(service), kind.name(service)))
    }
}

impl InfoTemplate {
    /// Appends the body for one recipient, and the alias through which it was reached.
    pub fn write(&self, out: &mut Vec<u8>, request_uri: &McId, called_alias: Option<&Alias>) {
        assemble(
            self.service,
            &mut Writer(out),
            Some(request_uri),
            called_alias,
            |xml, section| {
                xml.0.extend_from_slice(&self.sections[section as usize]);
            },
        );
    }
}

/// Leaves out the rendered text, which may hold an access token.
impl std::fmt::Debug for InfoTemplate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("InfoTemplate").field("service", &self.service).finish_non_exhaustive()
    }
}

fn assemble(
    service: Service,
    xml: &mut Writer,
    request_uri: Option<&McId>,
    called_alias: Option<&Alias>,
    write: impl Fn(&mut Writer, Section),
) {
    let names = service.names();
    xml.root(names.info, &[("xmlns", names.info_namespace)], |xml| {
        xml.element(names.params, &[], |xml| {
            write(xml, Section::BeforeRequestUri);
            xml.wrapped(names.request_uri, names.uri, request_uri);
            write(xml, Section::AfterRequestUri);
            xml.optional("anyExt", |xml| {
                write(xml, Section::AnyExt);
                xml.wrapped("called-functional-alias-URI", names.uri, called_alias);
            });
        });
    });
}

fn write_users(xml: &mut Writer, name: &'static str, users: &[McId]) {
    if !users.is_empty() {
        xml.element(name, &[("xmlns", MUSTER)], |xml| {
            users.iter().for_each(|user| xml.leaf("user", Some(user)));
        });
    }
}

fn boolean(value: Option<bool>) -> Option<&'static str> {
    value.map(|value| if value { "true" } else { "false" })
}

fn flag(value: bool) -> Option<&'static str> {
    value.then_some("true")
}
