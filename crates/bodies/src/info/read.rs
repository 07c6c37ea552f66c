//! Reads an info body: any element in any of the places where peers put it.

use super::{AccessToken, Delivery, Info};
use crate::{
    BodyError, Kind, McId, Service,
    xml::{Element, MUSTER, Space, Walker},
};

impl Info {
    /// Reads the info body of a service.
    pub fn parse(service: Service, body: &[u8]) -> Result<Self, BodyError> {
        let names = service.names();
        Walker::read(body, names.info, names.info_namespace, &[MUSTER], |xml, root| {
            let mut info = Self::default();
            info.read_children(service, xml, root)?;
            Ok(info)
        })
    }

    fn read_children(
        &mut self,
        service: Service,
        xml: &mut Walker,
        parent: &Element,
    ) -> Result<(), BodyError> {
        while let Some(child) = xml.child(parent)? {
            match child.space {
                Space::Own => self.read_standard(service, xml, &child)?,
                _ => self.read_extension(xml, &child)?,
            }
        }
        Ok(())
    }

    fn read_standard(
        &mut self,
        service: Service,
        xml: &mut Walker,
        e: &Element,
    ) -> Result<(), BodyError> {
        let names = service.names();
        match e.name {
            "anyExt" => self.read_children(service, xml, e)?,
            "session-type" | "request-type" | "response-type" | "req-type" | "resp-type" => {
                let kind = xml.text(e)?.map(|name| Kind::from_name(service, &name));
                if kind.as_ref().map(Kind::precedence) > self.kind.as_ref().map(Kind::precedence) {
                    self.kind = kind;
                }
            }
            "end-to-end-security" => self.end_to_end_security = xml.flag(e)?,
            "preconfigured-group-id" | "preconfigured-group" => {
                self.preconfigured_group_id = xml.identity(e)?;
            }
            "adhoc-emergency-ind" => self.emergency = xml.boolean(e)?.or(self.emergency),
            "emergency-ind" => self.emergency = self.emergency.or(xml.boolean(e)?),
            "imminentperil-ind" => self.imminent_peril = xml.boolean(e)?,
            "alert-ind" => self.alert = xml.boolean(e)?,
            "broadcast-ind" => self.broadcast = xml.flag(e)?,
            "adhoc-alert-ind" => self.adhoc_alert = xml.boolean(e)?,
            "adhoc-alert-ind-rcvd" => self.adhoc_alert_received = xml.flag(e)?,
            "adhoc-grp-emg-alert-grp-ind" => self.on_alert_group = xml.flag(e)?,
            "functional-alias-URI" => self.functional_alias = xml.identity(e)?,
            "called-functional-alias-URI" => self.called_functional_alias = xml.identity(e)?,
            "call-to-functional-alias-ind" => self.call_to_functional_alias = xml.flag(e)?,
            "user-requested-priority" => self.requested_priority = xml.number(e)?,
            "multiple-devices-ind" => self.multiple_devices = xml.flag(e)?,
            "non-acknowledged-user" => self.non_acknowledged.extend(xml.identity(e)?),
            n if n == names.params => self.read_children(service, xml, e)?,
            n if n == names.access_token => self.access_token = xml.string(e)?.map(AccessToken),
            n if n == names.request_uri => {
                self.request_uri = xml.text(e)?.and_then(|text| text.parse().ok());
            }
            n if n == names.calling_user_id => once(&mut self.calling_user_id, xml, e)?,
            n if n == names.called_party_id => self.called_party_id = xml.identity(e)?,
            n if n == names.calling_group_id => once(&mut self.calling_group_id, xml, e)?,
            n if n == names.client_id => self.client_id = xml.string(e)?,
            n if n == names.criteria => self.criteria = Some(xml.string(e)?.unwrap_or_default()),
            _ => {}
        }
        Ok(())
    }

    fn read_extension(&mut self, xml: &mut Walker, e: &Element) -> Result<(), BodyError> {
        match e.name {
            "broadcast-ind" => self.broadcast = xml.flag(e)?,
            "non-acknowledged" => read_users(xml, e, &mut self.non_acknowledged)?,
            "required" => read_users(xml, e, &mut self.required)?,
            "must-report" => read_users(xml, e, &mut self.must_report)?,
            "result-wanted" => self.result_wanted = xml.flag(e)?,
            "result" => {
                while let Some(entry) = xml.child(e)? {
                    let delivery =
                        Delivery::ALL.into_iter().find(|known| entry.is_extension(known.name()));
                    if let Some(delivery) = delivery {
                        self.results.extend(xml.identity(&entry)?.map(|user| (user, delivery)));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn read_users(xml: &mut Walker, list: &Element, users: &mut Vec<McId>) -> Result<(), BodyError> {
    while let Some(user) = xml.child(list)? {
        if user.is_extension("user") {
            users.extend(xml.identity(&user)?);
        }
    }
    Ok(())
}

/// Reads an identity that must not be contradicted: a body that we check is relayed as it came, and
/// its next reader may take the other one.
fn once<T: std::str::FromStr<Err = crate::IdError> + PartialEq + AsRef<str>>(
    known: &mut Option<T>,
    xml: &mut Walker,
    e: &Element,
) -> Result<(), BodyError> {
    match xml.identity::<T>(e)? {
        Some(id) if known.as_ref().is_some_and(|known| *known != id) => {
            return Err(BodyError::value(e.name, id.as_ref(), "the one named before"));
        }
        Some(id) => *known = Some(id),
        None => {}
    }
    Ok(())
}
