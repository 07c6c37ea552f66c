//! What is stored. The same values come back when a server starts; `None` or an empty list erases.

use bytes::Bytes;
use muster_bodies::{Alias, AnswerMode, Disposition, GroupId, Icsi, McId, Point, Service, Uuid};
use muster_directory::UserProfile;
use muster_sip::{SavedDialog, Target, Token};

use crate::{Date, Serial};

/// One change to the store.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// A user provisioned at run time.
    User(McId, Option<Box<UserProfile>>),
    /// All of a user's clients.
    Bindings(McId, Vec<SavedBinding>),
    /// The settings that a user's clients have published; none for one who has logged off by PUBLISH.
    Publications(McId, Option<Vec<Publication>>),
    /// All of a user's active aliases in one service.
    Aliases(McId, Service, Vec<Alias>),
    /// A user's last point.
    Point(McId, Option<(Point, Date)>),
    /// A user's last serving cell.
    Cell(McId, Option<(String, Date)>),
    /// An established call, by our tag: it is owed a BYE if the server dies.
    Dialog(Token, Option<Box<SavedDialog>>),
    /// A partner, by domain, that one of our groups has asked: it is owed a release notification.
    Question(GroupId, String, Option<Icsi>),
    /// Criteria that we evaluate for the group of a partner, by domain.
    Watch(GroupId, String, Service, Option<Box<SavedWatch>>),
    /// A message, without its content.
    Message(Serial, Box<SavedMessage>),
    /// A message's content, until everyone has it or it expires.
    Content(Serial, Option<Box<SavedContent>>),
    /// What has become of a message at one recipient.
    Recipient(Serial, McId, SavedRecipient),
    /// A disposition that a recipient reported. History: it is not read back.
    Report(Serial, McId, Disposition, Date),
    /// A group that has not ended.
    LiveGroup(GroupId, Option<Service>),
    /// A line in the record of a group. History: it is not read back.
    GroupEvent(Serial, Date, Box<GroupEvent>),
}

/// One client of a user.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "as in `muster_directory::Binding`")]
pub struct SavedBinding {
    pub key: String,
    pub target: Target,
    pub expires: Date,
    pub client_id: Option<String>,
    pub call_id: String,
    pub cseq: u32,
    pub authorisation: Option<Box<muster_directory::Authorisation>>,
}

/// The service settings of one client (RFC 3903).
#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    /// The service.
    pub service: Service,
    /// The public user identity that it came from.
    pub impu: String,
    /// The client, if it has named itself.
    pub client_id: Option<String>,
    /// The entity tag that the next PUBLISH must name.
    pub tag: Token,
    /// When it ends unless refreshed.
    pub expires: Date,
    /// How the client answers, if it has said.
    pub answer_mode: Option<AnswerMode>,
}

/// A watch for a partner.
#[derive(Clone, Debug, PartialEq)]
pub struct SavedWatch {
    /// The service identifier of its messages.
    pub icsi: Icsi,
    /// The criteria.
    pub criteria: String,
    /// When it ends unless renewed.
    pub expiry: Date,
    /// Who matches.
    pub matches: Vec<McId>,
    /// Whose state the primary may not know; `None` if it lacks the whole list.
    pub untold: Option<Vec<McId>>,
}

/// Where a stored message came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// One of our users sent it to a group.
    Own,
    /// A partner sent it to one of our users.
    Relayed,
    /// The server made it: dispositions or a result, for a sender.
    Notice,
    /// It stands for a data session, whose members may report after its end.
    Session,
}

/// What is known of a message besides its content and recipients.
#[derive(Clone, Debug, PartialEq)]
pub struct SavedMessage {
    /// Where it came from.
    pub origin: Origin,
    /// Its group.
    pub group: GroupId,
    /// Its sender.
    pub sender: McId,
    /// Its conversation ID and message ID, unless its signalling is protected.
    pub ids: Option<(Uuid, Uuid)>,
    /// What tells a repeat of it from another message.
    pub digest: Option<[u8; 16]>,
    /// When it came.
    pub accepted: Date,
    /// Until when it must be read back: it may still be delivered, repeated or reported on.
    pub keep_until: Date,
    /// Whether its recipients may report.
    pub takes_reports: bool,
    /// Whether its sender still waits for the result.
    pub result_due: bool,
    /// The partners, by domain, whose lists have not come, and the criteria that they were sent.
    pub questions: Vec<(String, String)>,
}

/// What a message's recipients are sent.
#[derive(Clone, Debug, PartialEq)]
pub struct SavedContent {
    /// The service identifier.
    pub icsi: Icsi,
    /// The Resource-Priority header.
    pub resource_priority: Option<String>,
    /// Media types and octets.
    pub parts: Vec<(String, Bytes)>,
    /// The only recipients who are to report, if the sender named any.
    pub must_report: Vec<McId>,
}

/// A message at one recipient.
#[derive(Clone, Debug, PartialEq)]
pub struct SavedRecipient {
    /// The alias by which the recipient was addressed.
    pub alias: Option<Alias>,
    /// How far the message has got.
    pub progress: Progress,
    /// Whether the recipient's reports are wanted.
    pub may_report: bool,
    /// The dispositions that have been passed on.
    pub reported: Vec<Disposition>,
    /// When this last changed.
    pub updated: Date,
}

/// How far a message has got towards one recipient.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It is on its way, or waits for the recipient.
    Waiting,
    /// A client has it.
    Delivered,
    /// The recipient's own system keeps it for them.
    HandedOver,
    /// It will not arrive, for this reason.
    Failed(String),
}

/// Something that happened in a call, session or alert, or in finding a message's recipients.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupEvent {
    /// The group.
    pub group: GroupId,
    /// Its service.
    pub service: Service,
    /// What happened.
    pub what: Happening,
    /// To whom; for the start of something, who started it.
    pub user: Option<McId>,
    /// Why.
    pub cause: String,
}

/// The kinds of [`GroupEvent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Happening {
    CallStarted,
    CriteriaChanged,
    Invited,
    Joined,
    DidNotJoin,
    Left,
    Removed,
    CallEnded,
    AlertRaised,
    Alerted,
    NoLongerAlerted,
    AlertCancelled,
    /// The server died while the group lived.
    Lost,
    /// A group was formed for short data.
    MessageAddressed,
    /// See [`GroupEvent::anchor`].
    Anchored,
    /// More users wait for a place than before.
    Full,
    /// For these four, see [`GroupEvent::partner`].
    PartnerAsked,
    PartnerNotAsked,
    PartnerAnswered,
    PartnerFailed,
}
