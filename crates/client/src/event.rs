//! What a client tells its user.

use std::fmt;

use bytes::Bytes;
use muster_bodies::{
    AliasDocument, AnswerMode, ConferenceInfo, ConferenceUser, DataMessage, GroupId, Info,
    LocationConfiguration, LocationReport, LocationRequest, McId, Notification, Service,
    Signalling, SignallingKind, Uuid,
};
use muster_media::{FileSelector, FloorMessage, MediaKind, Profile, msrp::Failure};
use muster_sip::{Uri, split_params};

use crate::{Error, RequestKey, SessionKey, WatchKey};

/// Something that happened to a client.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "each variant describes its fields")]
pub enum Event {
    /// How a request that was given this key ended.
    Done { request: RequestKey, outcome: Outcome },
    /// The registration could not be refreshed. The client keeps trying.
    RefreshFailed(Outcome),
    /// A short message, standalone or in a session.
    Message(Message),
    /// What became of our message or file at `user`. A request may bring several.
    Disposition {
        user: Option<McId>,
        group: Option<GroupId>,
        session: Option<SessionKey>,
        notification: Notification,
    },
    /// The server has all of a message or file that we sent over MSRP, or never will. This comes
    /// once for each, however its session ends.
    Sent { session: SessionKey, message: Uuid, result: Result<(), Failure> },
    /// How much of a file has been sent or received. It comes at most ten times a second, and once
    /// more when the file is whole.
    Transferred { session: SessionKey, bytes: u64, total: Option<u64> },
    /// A file is whole, with this size and the hash that was offered, or never will be. This comes
    /// once for each [`Client::receive_file`](crate::Client::receive_file).
    FileReceived { session: SessionKey, result: Result<u64, Failure> },
    /// An ad hoc emergency alert begins for this user or, if not `active`, ends.
    Alert {
        service: Service,
        active: bool,
        sender: Option<McId>,
        group: Option<GroupId>,
        info: Box<Info>,
    },
    /// The server has taken this user's alert, or its cancellation.
    AlertReceipt { service: Service, group: Option<GroupId>, info: Box<Info> },
    /// Another user's location.
    Location { service: Service, report: LocationReport },
    /// The server asked where the user is, and is being told.
    LocationRequested { service: Service, request: LocationRequest },
    /// When the server wants reports. Sending them is up to the user.
    LocationConfigured { service: Service, configuration: LocationConfiguration },
    /// An invitation, whatever [`Answering`](crate::Answering) then does with it.
    Invited { session: SessionKey, invitation: Invitation },
    /// A provisional response other than 100 to our INVITE.
    Progress { session: SessionKey, outcome: Outcome },
    /// The user is in the group. For an invitee, `outcome` holds the info of the invitation.
    Joined { session: SessionKey, group: Group, outcome: Outcome },
    /// Our INVITE failed.
    Failed { session: SessionKey, outcome: Outcome },
    /// How our change of participants, criteria or media address ended.
    Modified { session: SessionKey, outcome: Outcome },
    /// The server sent new info inside the session.
    Updated { session: SessionKey, info: Box<Info> },
    /// A session or invitation ended without our asking, with the text of its Reason header or
    /// else what the client saw go wrong. The client itself ends a session whose transfer is over.
    Ended { session: SessionKey, reason: Option<String> },
    /// A floor control message. A grant inside the SDP answer is a Floor Granted without fields.
    Floor { session: SessionKey, message: FloorMessage },
    /// One RTP packet.
    Speech { session: SessionKey, ssrc: u32, sequence: u16, payload: Bytes },
    /// How the first SUBSCRIBE of a watch ended. A notification may overtake it.
    Watching { watch: WatchKey, outcome: Outcome },
    /// Who is connected, in order of ID, now that `notified` is merged in.
    Roster { watch: WatchKey, members: Vec<ConferenceUser>, notified: ConferenceInfo },
    /// The status of the user's functional aliases.
    Aliases { watch: WatchKey, status: AliasDocument },
    /// A watch is over, for the reason that its last NOTIFY gave.
    WatchEnded { watch: WatchKey, reason: Option<String> },
    /// The server sent something that the client cannot use.
    Unreadable(Error),
}

/// A response, or what stands for one: 408 for none, 503 for a server out of reach.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The status code.
    pub status: u16,
    /// Every Warning, in order.
    pub warnings: Vec<Warning>,
    /// The info body; empty if there is none.
    pub info: Box<Info>,
}

/// The text of a Warning header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// The 3GPP number with which it starts.
    pub number: Option<u16>,
    /// The rest.
    pub text: String,
}

/// A group's session, with all that it takes to watch or rejoin it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    /// What it exchanges.
    pub kind: MediaKind,
    /// The ad hoc group ID.
    pub id: Option<GroupId>,
    /// The session identity.
    pub identity: Uri,
    /// The server's session description.
    pub sdp: Bytes,
}

/// An invitation to a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invitation {
    /// The group.
    pub group: Group,
    /// Who calls, and why.
    pub info: Box<Info>,
    /// The Answer-Mode header.
    pub answer_mode: Option<AnswerMode>,
    /// The Resource-Priority header.
    pub resource_priority: Option<String>,
    /// The FD SIGNALLING PAYLOAD of a file.
    pub signalling: Option<Bytes>,
}

/// A short message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Who sent it.
    pub sender: Option<McId>,
    /// The group that it went to.
    pub group: Option<GroupId>,
    /// The session that it came in, if it is not standalone.
    pub session: Option<SessionKey>,
    /// Those of its payloads that are text in the clear, joined.
    pub text: Option<String>,
    /// The signalling part, octet for octet.
    pub signalling: Bytes,
    /// The payload part, octet for octet.
    pub payload: Option<Bytes>,
    /// The info body. In a session it has only the group.
    pub info: Box<Info>,
    /// The Resource-Priority header.
    pub resource_priority: Option<String>,
}

impl Group {
    /// The file that the server offers in this session.
    pub fn file(&self) -> Option<FileSelector> {
        let (profile, _) = Profile::from_offer(self.kind, &self.sdp, &Default::default()).ok()?;
        profile.file().cloned()
    }
}

impl Invitation {
    /// Whether it is for a file that is to be taken without asking the user.
    pub fn is_mandatory_download(&self) -> bool {
        let kind = self.read_signalling().map(|signalling| signalling.kind);
        matches!(kind, Some(SignallingKind::Fd { mandatory_download: true, .. }))
    }

    /// The signalling of its file, if that is in the clear.
    pub fn read_signalling(&self) -> Option<Signalling> {
        read_signalling(self.signalling.as_ref()?)
    }
}

impl Message {
    /// Its IDs, its time and the notifications that it asks for, if they are in the clear.
    pub fn read_signalling(&self) -> Option<Signalling> {
        read_signalling(&self.signalling)
    }
}

fn read_signalling(part: &Bytes) -> Option<Signalling> {
    match DataMessage::parse(part) {
        Ok(DataMessage::Signalling(signalling)) => Some(signalling),
        _ => None,
    }
}

impl Outcome {
    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The number of the first Warning that has one.
    pub fn warning_number(&self) -> Option<u16> {
        self.warnings.iter().find_map(|warning| warning.number)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.status)?;
        self.warnings.iter().try_for_each(|warning| write!(f, " ({warning})"))
    }
}

impl Warning {
    /// Reads `399 host "185 text"`.
    pub(crate) fn parse(value: &str) -> Self {
        // A warning's text is quoted as a parameter's is.
        let parameter = format!(";text={}", value.splitn(3, ' ').last().unwrap_or(value));
        let whole = split_params(&parameter).1.text("text").unwrap_or_default();
        let (first, rest) = whole.split_once(' ').unwrap_or((&whole, ""));
        match first.parse() {
            Ok(number @ 100..1000) => Self { number: Some(number), text: rest.to_owned() },
            _ => Self { number: None, text: whole.into_owned() },
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.map_or(Ok(()), |number| write!(f, "{number} "))?;
        f.write_str(&self.text.replace(char::is_control, " "))
    }
}
