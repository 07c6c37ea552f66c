//! A client's service settings (RFC 4354), as both services publish them.

use bytes::Bytes;

use crate::{
    BodyError,
    xml::{Element, Walker, Writer},
};

const NAMESPACE: &str = "urn:oma:params:xml:ns:poc:poc-settings";

/// The settings of one client.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PocSettings {
    /// The client. Settings are written only with one, since the schema wants it.
    pub client_id: Option<String>,
    /// How it answers an invitation.
    pub answer_mode: Option<AnswerMode>,
}

/// How a client answers an invitation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AnswerMode {
    /// At once.
    Automatic,
    /// When the user accepts.
    Manual,
}

impl PocSettings {
    /// Reads the settings of the first client in a document.
    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        Walker::read(body, "poc-settings", NAMESPACE, &[], |xml, root| {
            let Some(entity) = xml.child_named(root, "entity")? else { return Ok(Self::default()) };
            Ok(Self {
                client_id: entity.attribute("id")?.map(String::from),
                answer_mode: read_answer_mode(xml, &entity)?,
            })
        })
    }

    /// The body.
    pub fn write(&self) -> Bytes {
        let mode = self.answer_mode.map(|mode| match mode {
            AnswerMode::Automatic => "automatic",
            AnswerMode::Manual => "manual",
        });
        Writer::render(|xml| {
            xml.root("poc-settings", &[("xmlns", NAMESPACE)], |xml| {
                let Some(id) = &self.client_id else { return };
                xml.element("entity", &[("id", id)], |xml| {
                    xml.optional("am-settings", |xml| xml.leaf("answer-mode", mode));
                });
            });
        })
    }
}

fn read_answer_mode(xml: &mut Walker, entity: &Element) -> Result<Option<AnswerMode>, BodyError> {
    let Some(settings) = xml.child_named(entity, "am-settings")? else { return Ok(None) };
    let Some(mode) = xml.child_named(&settings, "answer-mode")? else { return Ok(None) };
    match xml.text(&mode)?.as_deref() {
        None => Ok(None),
        Some("automatic") => Ok(Some(AnswerMode::Automatic)),
        Some("manual") => Ok(Some(AnswerMode::Manual)),
        Some(other) => Err(BodyError::value("answer-mode", other, "automatic or manual")),
    }
}
