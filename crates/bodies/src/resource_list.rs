//! Lists of users (RFC 4826, RFC 5366).

use bytes::Bytes;

use crate::{
    Alias, BodyError, McId, Service,
    xml::{Element, Walker, Writer, identity},
};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";
const EXTENSIONS: [&str; 2] =
    [Service::Mcptt.names().list_namespace, Service::Mcdata.names().list_namespace];

/// The entries of a resource-lists body in document order, duplicates included.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResourceList {
    /// The entries of all its lists, nested ones too.
    pub entries: Vec<Entry>,
}

/// One user, or one alias where the info body says that the targets are aliases.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Who is listed.
    pub id: McId,
    /// In a request to modify a group: whether to add or remove.
    pub method: Option<ListMethod>,
    /// An alias that the user holds.
    pub alias: Option<Alias>,
}

/// The `method` parameter of an entry's URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListMethod {
    /// Add the user.
    Invite,
    /// Remove the user.
    Bye,
}

impl ResourceList {
    /// Reads a list of either service. `external` and `entry-ref` are skipped, never fetched.
    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        Walker::read(body, "resource-lists", NAMESPACE, &EXTENSIONS, |xml, root| {
            let mut list = Self::default();
            list.read_list(xml, root)?;
            Ok(list)
        })
    }

    /// The body, as one flat list. The service decides the namespace of aliases.
    pub fn write(&self, service: Service) -> Bytes {
        let has_alias = self.entries.iter().any(|entry| entry.alias.is_some());
        let extension = if has_alias { service.names().list_namespace } else { "" };
        Writer::render(|xml| {
            xml.root("resource-lists", &[("xmlns", NAMESPACE), ("xmlns:mc", extension)], |xml| {
                xml.element("list", &[], |xml| self.entries.iter().for_each(|e| e.write(xml)));
            });
        })
    }

    fn read_list(&mut self, xml: &mut Walker, list: &Element) -> Result<(), BodyError> {
        while let Some(child) = xml.child(list)? {
            if child.is("entry") {
                self.entries.push(Entry::read(xml, &child)?);
            } else if child.is("list") {
                self.read_list(xml, &child)?;
            }
        }
        Ok(())
    }
}

impl FromIterator<McId> for ResourceList {
    fn from_iter<I: IntoIterator<Item = McId>>(ids: I) -> Self {
        Self { entries: ids.into_iter().map(Entry::from).collect() }
    }
}

impl From<McId> for Entry {
    fn from(id: McId) -> Self {
        Self { id, method: None, alias: None }
    }
}

impl Entry {
    fn read(xml: &mut Walker, element: &Element) -> Result<Self, BodyError> {
        let uri = element.attribute("uri")?.ok_or(BodyError::Missing("the uri of a list entry"))?;
        let mut entry = Self::from_uri(&uri)?;
        while let Some(child) = xml.child(element)? {
            if child.is_extension("functional-alias") {
                entry.alias = xml.identity(&child)?;
            }
        }
        Ok(entry)
    }

    /// Takes the method out first, because the parameters of a `tel:` URI are part of the identity.
    fn from_uri(uri: &str) -> Result<Self, BodyError> {
        let after_user = uri.find('@').unwrap_or(0);
        let parameter = uri.match_indices(';').find_map(|(at, _)| {
            let (name, rest) = uri[at + 1..].split_at_checked("method=".len())?;
            (at > after_user && name.eq_ignore_ascii_case("method=")).then_some((&uri[..at], rest))
        });
        let Some((before, rest)) = parameter else {
            return identity::<McId>("list entry", uri).map(Self::from);
        };
        let (method, after) = rest.split_at(rest.find([';', '?']).unwrap_or(rest.len()));
        let method = [ListMethod::Invite, ListMethod::Bye]
            .into_iter()
            .find(|known| method.eq_ignore_ascii_case(known.name()))
            .ok_or_else(|| BodyError::value("list entry", uri, "for method INVITE or BYE"))?;
        let id = identity("list entry", &[before, after].concat())?;
        Ok(Self { id, method: Some(method), alias: None })
    }

    fn write(&self, xml: &mut Writer) {
        let with_method = self.method.map(|method| format!("{};method={}", self.id, method.name()));
        let uri = with_method.as_deref().unwrap_or(self.id.as_str());
        xml.element("entry", &[("uri", uri)], |xml| {
            xml.leaf("mc:functional-alias", self.alias.as_ref());
        });
    }
}

impl ListMethod {
    fn name(self) -> &'static str {
        match self {
            Self::Invite => "INVITE",
            Self::Bye => "BYE",
        }
    }
}
