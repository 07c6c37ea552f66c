//! What a user asks for when forming a group.

use bytes::Bytes;
use muster_bodies::{
    Alias, DispositionRequest, GroupId, Info, McId, ResourceList, Service, Uuid, media_type,
};
use muster_media::{FileSelector, client::Codec};

/// What a new session is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SessionKind {
    /// An MCPTT call.
    Call,
    /// An MCData short data session.
    Sds,
    /// An MCData file distribution, of which only the signalling is done.
    /// [`Client::send_file`](crate::Client::send_file) sends the file too.
    File(File),
}

/// The file that a session is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// Its name.
    pub name: String,
    /// Its media type.
    pub media_type: String,
    /// Its size in bytes.
    pub size: u64,
}

/// Who is to be in a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Addressees {
    /// These users.
    List(Vec<McId>),
    /// Whoever holds one of these functional aliases.
    Aliases(Vec<Alias>),
    /// Whoever meets these criteria.
    Criteria(String),
    /// The users of an ad hoc emergency alert.
    AlertGroup(GroupId),
}

/// What else a request to form a group, or a message, may say.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The ID proposed for the group.
    pub group: Option<GroupId>,
    /// The functional alias under which the user acts.
    pub alias: Option<Alias>,
    /// It is an emergency.
    pub emergency: bool,
    /// There is imminent peril.
    pub imminent_peril: bool,
    /// Only the initiator transmits.
    pub broadcast: bool,
    /// The application priority.
    pub requested_priority: Option<u32>,
    /// The value of a Resource-Priority header.
    pub resource_priority: Option<String>,
    /// Asks for end-to-end security, and offers a call over RTP/SAVP. The client only signals it:
    /// payloads go out as they are given.
    pub end_to_end_security: bool,
    /// The group whose keys are to be used.
    pub preconfigured_group: Option<GroupId>,
    /// Users who must acknowledge before the group proceeds.
    pub required: Vec<McId>,
    /// The INVITE of a call is a floor request too.
    pub implicit_floor_request: bool,
    /// The codec of a call, if not AMR-WB.
    pub codec: Option<Codec>,
    /// The notifications that the recipients of a message are to send.
    pub disposition: Option<DispositionRequest>,
    /// The receivers of a file are to report when they have it.
    pub completion_report: bool,
    /// The receivers of a file are to take it without asking their users.
    pub mandatory_download: bool,
    /// The Message ID of a message or file, by which notifications name it, if not a random one.
    /// [`Client::new_message_id`](crate::Client::new_message_id) makes one.
    pub message_id: Option<Uuid>,
}

impl From<&File> for FileSelector {
    fn from(File { name, media_type, size }: &File) -> Self {
        let (name, media_type) = (Some(name.clone()), Some(media_type.clone()));
        Self { name, media_type, size: Some(*size), sha1: None }
    }
}

impl Addressees {
    /// Names them in `info`, or in the body part that is returned.
    pub(crate) fn write(&self, service: Service, info: &mut Info) -> Option<(&'static str, Bytes)> {
        let list: ResourceList = match self {
            Self::List(users) => users.iter().cloned().collect(),
            Self::Aliases(aliases) => {
                info.call_to_functional_alias = true;
                aliases.iter().cloned().map(McId::from).collect()
            }
            Self::Criteria(criteria) => {
                info.criteria = Some(criteria.clone());
                return None;
            }
            Self::AlertGroup(group) => {
                (info.request_uri, info.on_alert_group) = (Some(group.clone().into()), true);
                return None;
            }
        };
        Some((media_type::RESOURCE_LISTS, list.write(service)))
    }
}

impl Options {
    pub(crate) fn info(&self) -> Info {
        Info {
            request_uri: self.group.clone().map(McId::from),
            functional_alias: self.alias.clone(),
            emergency: self.emergency.then_some(true),
            imminent_peril: self.imminent_peril.then_some(true),
            broadcast: self.broadcast,
            requested_priority: self.requested_priority,
            end_to_end_security: self.end_to_end_security,
            preconfigured_group_id: self.preconfigured_group.clone(),
            required: self.required.clone(),
            ..Info::default()
        }
    }
}
