//! What two servers tell each other about the users of a bundled invitation; an extension of ours.

use std::str::FromStr;

use bytes::Bytes;

use crate::{
    Alias, BodyError, McId,
    xml::{Element, MUSTER, Walker, Writer, identity},
};

/// The most bytes of a `text` attribute that are written.
const MAX_TEXT: usize = 200;

/// Changes, to be applied in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bundle(pub Vec<BundleChange>);

/// One change. A `leg` is the number that the primary gave one invitation of one user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum BundleChange {
    /// From the primary: invite this user, who was addressed by `alias` if there is one.
    Invite { leg: u32, user: McId, alias: Option<Alias> },
    /// From the primary: end the leg with this Reason.
    Remove { leg: u32, cause: u16, text: String },
    /// From the primary: the criteria that later invitees are told.
    Criteria(String),
    /// From the partner: the invitation has reached the user.
    Ringing { leg: u32 },
    /// From the partner: the user has answered, under `alias` if there is one.
    Joined { leg: u32, alias: Option<Alias>, abilities: Abilities },
    /// From the partner: a new session description has changed what the user can do.
    Changed { leg: u32, abilities: Abilities },
    /// From the partner: the invitation ended with this status and numbered warning.
    Failed { leg: u32, status: u16, warning: Option<u16>, text: String },
    /// From the partner: the user has left with this Reason.
    Left { leg: u32, cause: u16, text: String },
}

/// What the floor control server must know of a user's session description.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// It sends speech and has a floor control stream.
    pub talks: bool,
    /// Its floor requests may be queued.
    pub queueing: bool,
}

impl Bundle {
    /// Reads a body. Changes of an unknown kind are skipped.
    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        Walker::read(body, "bundle", MUSTER, &[], |xml, root| {
            let mut changes = Vec::new();
            while let Some(child) = xml.child(root)? {
                changes.extend(BundleChange::read(&child)?);
            }
            Ok(Self(changes))
        })
    }

    /// The body.
    pub fn write(&self) -> Bytes {
        Writer::render(|xml| {
            xml.root("bundle", &[("xmlns", MUSTER)], |xml| {
                self.0.iter().for_each(|change| change.write(xml));
            });
        })
    }
}

impl BundleChange {
    fn read(element: &Element) -> Result<Option<Self>, BodyError> {
        let leg = || required(element, "leg");
        let text = || optional(element, "text").map(Option::unwrap_or_default);
        let alias = || element.attribute("alias")?.map(|text| identity("alias", &text)).transpose();
        let abilities = || -> Result<_, BodyError> {
            let (talks, queueing) = (required(element, "talks")?, required(element, "queueing")?);
            Ok(Abilities { talks, queueing })
        };
        Ok(Some(match element.name {
            "invite" => {
                Self::Invite { leg: leg()?, user: element.identity("uri")?, alias: alias()? }
            }
            "remove" => {
                Self::Remove { leg: leg()?, cause: required(element, "cause")?, text: text()? }
            }
            "criteria" => Self::Criteria(required(element, "value")?),
            "ringing" => Self::Ringing { leg: leg()? },
            "joined" => Self::Joined { leg: leg()?, alias: alias()?, abilities: abilities()? },
            "changed" => Self::Changed { leg: leg()?, abilities: abilities()? },
            "failed" => Self::Failed {
                leg: leg()?,
                status: required(element, "status")?,
                warning: optional(element, "warning")?,
                text: text()?,
            },
            "left" => Self::Left { leg: leg()?, cause: required(element, "cause")?, text: text()? },
            _ => return Ok(None),
        }))
    }

    fn write(&self, xml: &mut Writer) {
        let short = |text: &str| ("text", text[..text.floor_char_boundary(MAX_TEXT)].to_owned());
        let named = |alias: &Option<Alias>| ("alias", or_nothing(alias.as_ref()));
        let able = |Abilities { talks, queueing }: &Abilities| {
            vec![("talks", talks.to_string()), ("queueing", queueing.to_string())]
        };
        let (name, leg, more) = match self {
            Self::Invite { leg, user, alias } => {
                ("invite", leg, vec![("uri", user.to_string()), named(alias)])
            }
            Self::Remove { leg, cause, text } => {
                ("remove", leg, vec![("cause", cause.to_string()), short(text)])
            }
            Self::Criteria(criteria) => return xml.empty("criteria", &[("value", criteria)]),
            Self::Ringing { leg } => ("ringing", leg, Vec::new()),
            Self::Joined { leg, alias, abilities } => {
                ("joined", leg, [able(abilities), vec![named(alias)]].concat())
            }
            Self::Changed { leg, abilities } => ("changed", leg, able(abilities)),
            Self::Failed { leg, status, warning, text } => {
                let warning = ("warning", or_nothing(*warning));
                ("failed", leg, vec![("status", status.to_string()), warning, short(text)])
            }
            Self::Left { leg, cause, text } => {
                ("left", leg, vec![("cause", cause.to_string()), short(text)])
            }
        };
        let leg = leg.to_string();
        let more = more.iter().map(|(name, value)| (*name, value.as_str()));
        xml.empty(name, &Vec::from_iter([("leg", leg.as_str())].into_iter().chain(more)));
    }
}

fn or_nothing(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn optional<T: FromStr>(element: &Element, name: &'static str) -> Result<Option<T>, BodyError> {
    let parse =
        |text: &str| text.parse().map_err(|_| BodyError::value(name, text, "a value of its type"));
    element.attribute(name)?.as_deref().map(parse).transpose()
}

fn required<T: FromStr>(element: &Element, name: &'static str) -> Result<T, BodyError> {
    optional(element, name)?.ok_or(BodyError::Missing(name))
}
