//! Functional aliases in a presence document (RFC 3863; TS 24.379 clause 9A, TS 24.282 clause 22).

use bytes::Bytes;

use crate::{
    Alias, BodyError, McId, Service,
    xml::{Element, Space, Walker, Writer},
};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf";

/// All the aliases that a user wants (in a PUBLISH) or has (in a NOTIFY).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AliasDocument {
    /// Whose aliases they are.
    pub user: McId,
    /// The client, from the first tuple. Without one, the tuple is named after the user.
    pub client_id: Option<String>,
    /// `p-id-fa`, which ties a notification to the request that caused it.
    pub request_id: Option<String>,
    /// The user wants the aliases even if others hold them.
    pub take_over: bool,
    /// The aliases of all tuples, in a notification each with its status.
    pub aliases: Vec<(Alias, Option<AliasStatus>)>,
}

/// How far the activation of an alias has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AliasStatus {
    /// Asked for and not yet granted.
    Activating,
    /// Held.
    Activated,
    /// Being given up.
    Deactivating,
    /// Held by someone else, from whom the user may take it over.
    TakeOverPossible,
}

impl AliasDocument {
    /// Reads a presence document. A status that we do not know reads as none.
    ///
    /// A document about something else, such as affiliation, reads as one without aliases; see
    /// [`AliasDocument::is_one`].
    pub fn parse(service: Service, body: &[u8]) -> Result<Self, BodyError> {
        let extensions = [service.names().alias_namespace];
        Walker::read(body, "presence", NAMESPACE, &extensions, |xml, root| {
            let mut document = Self {
                user: root.identity("entity")?,
                client_id: None,
                request_id: None,
                take_over: false,
                aliases: Vec::new(),
            };
            document.read_children(xml, root)?;
            Ok(document)
        })
    }

    /// Whether a presence document names the alias namespace. Affiliation uses the same event
    /// package and media type, and must not be taken for a wish to drop every alias.
    pub fn is_one(service: Service, body: &[u8]) -> bool {
        str::from_utf8(body).is_ok_and(|text| text.contains(service.names().alias_namespace))
    }

    /// The body for a service.
    pub fn write(&self, service: Service) -> Bytes {
        let attributes = [
            ("xmlns", NAMESPACE),
            ("xmlns:fa", service.names().alias_namespace),
            ("entity", self.user.as_str()),
        ];
        let tuple = self.client_id.as_deref().unwrap_or(self.user.as_str());
        Writer::render(|xml| {
            xml.root("presence", &attributes, |xml| {
                xml.element("tuple", &[("id", tuple)], |xml| {
                    xml.element("status", &[], |xml| self.write_status(xml));
                });
                xml.leaf("fa:p-id-fa", self.request_id.as_ref());
            });
        })
    }

    fn read_children(&mut self, xml: &mut Walker, parent: &Element) -> Result<(), BodyError> {
        while let Some(e) = xml.child(parent)? {
            match (e.space, e.name) {
                (Space::Own, "tuple") => {
                    let id = e.attribute("id")?.filter(|id| id != self.user.as_str());
                    self.client_id = self.client_id.take().or(id.map(String::from));
                    self.read_children(xml, &e)?;
                }
                (Space::Own, "status") => self.read_children(xml, &e)?,
                (Space::Extension, "functionalAlias") => {
                    let status = e.attribute("status")?.and_then(|s| AliasStatus::from_name(&s));
                    self.aliases.push((e.identity("functionalAliasID")?, status));
                }
                (Space::Extension, "take-over") => self.take_over = xml.flag(&e)?,
                (Space::Extension, "p-id-fa") => self.request_id = xml.string(&e)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn write_status(&self, xml: &mut Writer) {
        for (alias, status) in &self.aliases {
            let status = status.map_or("", AliasStatus::name);
            let attributes = [("functionalAliasID", alias.as_str()), ("status", status)];
            xml.empty("fa:functionalAlias", &attributes);
        }
        xml.leaf("fa:take-over", self.take_over.then_some("true"));
    }
}

impl AliasStatus {
    fn name(self) -> &'static str {
        match self {
            Self::Activating => "activating",
            Self::Activated => "activated",
            Self::Deactivating => "deactivating",
            Self::TakeOverPossible => "take-over-possible",
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        let all = [Self::Activating, Self::Activated, Self::Deactivating, Self::TakeOverPossible];
        all.into_iter().find(|status| status.name() == name)
    }
}
