//! The roster in a conference event notification (RFC 4575).

use bytes::Bytes;

use crate::{
    Alias, BodyError, GroupId, McId, Service,
    xml::{Element, Walker, Writer},
};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";

/// Who takes part in a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConferenceInfo {
    /// The group.
    pub entity: GroupId,
    /// One more than in the subscription's previous notification; 0 if a peer gives none.
    pub version: u32,
    /// Whether `users` is the whole roster. If not, it replaces only the users that it names.
    pub full: bool,
    /// The roster, or the changes to it.
    pub users: Vec<ConferenceUser>,
}

/// One user in a roster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConferenceUser {
    /// Who it is.
    pub id: McId,
    /// The alias under which the user takes part.
    pub alias: Option<Alias>,
    /// Whether the user is in.
    pub status: ConferenceStatus,
}

/// Whether a user is in the group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConferenceStatus {
    /// An endpoint of the user is connected, on hold or muted.
    Connected,
    /// The user has left, was deleted from the roster, or is still being called.
    Disconnected,
}

impl ConferenceInfo {
    /// Reads a roster. A user's partial state that does not touch the status is left out.
    pub fn parse(service: Service, body: &[u8]) -> Result<Self, BodyError> {
        let extensions = [service.names().conference_namespace];
        Walker::read(body, "conference-info", NAMESPACE, &extensions, |xml, root| {
            let version = root.attribute("version")?.map_or(Ok(0), |text| {
                text.parse().map_err(|_| BodyError::value("version", &text, "a number below 2^32"))
            })?;
            let mut full = State::of(root)? != State::Partial;
            let mut users = Vec::new();
            if let Some(roster) = xml.child_named(root, "users")? {
                // Inside a partial document, a list that is not partial itself replaces the old one.
                full |= State::of(&roster)? != State::Partial;
                while let Some(user) = xml.child_named(&roster, "user")? {
                    users.extend(ConferenceUser::read(xml, &user)?);
                }
            }
            Ok(Self { entity: root.identity("entity")?, version, full, users })
        })
    }

    /// The body for a service. Every user is given whole, with one endpoint and its status.
    pub fn write(&self, service: Service) -> Bytes {
        let state = if self.full { "full" } else { "partial" };
        let attributes = [
            ("xmlns", NAMESPACE),
            ("xmlns:mc", service.names().conference_namespace),
            ("entity", self.entity.as_str()),
            ("state", state),
            ("version", &self.version.to_string()),
        ];
        Writer::render(|xml| {
            xml.root("conference-info", &attributes, |xml| {
                xml.element("users", &[("state", state)], |xml| {
                    self.users.iter().for_each(|user| user.write(xml));
                });
            });
        })
    }
}

impl ConferenceUser {
    fn read(xml: &mut Walker, user: &Element) -> Result<Option<Self>, BodyError> {
        let id = user.identity("entity")?;
        let (mut alias, mut connected) = (None, None);
        while let Some(child) = xml.child(user)? {
            if child.is("endpoint") {
                // `Some(true)` is the greatest, so one connected endpoint is enough.
                connected = connected.max(read_endpoint(xml, &child, &mut alias)?);
            } else if child.is_extension("functional-alias") {
                alias = xml.identity(&child)?;
            }
        }
        let status = match (State::of(user)?, connected) {
            (State::Partial, None) => return Ok(None),
            (State::Deleted, _) | (_, Some(false)) => ConferenceStatus::Disconnected,
            _ => ConferenceStatus::Connected,
        };
        Ok(Some(Self { id, alias, status }))
    }

    fn write(&self, xml: &mut Writer) {
        let entity = [("entity", self.id.as_str())];
        let status = match self.status {
            ConferenceStatus::Connected => "connected",
            ConferenceStatus::Disconnected => "disconnected",
        };
        xml.element("user", &entity, |xml| {
            xml.element("endpoint", &entity, |xml| {
                xml.leaf("status", Some(status));
                xml.leaf("mc:functional-alias", self.alias.as_ref());
            });
        });
    }
}

/// Whether the endpoint is connected, if it says.
fn read_endpoint(
    xml: &mut Walker,
    endpoint: &Element,
    alias: &mut Option<Alias>,
) -> Result<Option<bool>, BodyError> {
    if State::of(endpoint)? == State::Deleted {
        return Ok(Some(false));
    }
    let mut status = None;
    while let Some(child) = xml.child(endpoint)? {
        if child.is("status") {
            status = xml.text(&child)?;
        } else if child.is_extension("functional-alias") {
            *alias = xml.identity(&child)?;
        }
    }
    Ok(status.map(|status| matches!(&*status, "connected" | "on-hold" | "muted-via-focus")))
}

/// How an element relates to what the subscriber already knows.
#[derive(PartialEq, Eq)]
enum State {
    Full,
    Partial,
    Deleted,
}

impl State {
    fn of(element: &Element) -> Result<Self, BodyError> {
        match element.attribute("state")?.as_deref() {
            None | Some("full") => Ok(Self::Full),
            Some("partial") => Ok(Self::Partial),
            Some("deleted") => Ok(Self::Deleted),
            Some(other) => Err(BodyError::value("state", other, "full, partial or deleted")),
        }
    }
}
