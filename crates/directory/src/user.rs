//! What is known of one user.

use std::{mem, sync::Arc, time::Instant};

use muster_bodies::{Alias, AnswerMode, McId, Service};
use muster_sip::Target;

use crate::{AliasPattern, Rights, WatchId, criteria::Tag, geometry::Position, index::Signature};

/// A user as configured.
#[derive(Clone, Debug, PartialEq)]
pub struct UserProfile {
    /// The MCPTT ID and MCData ID.
    pub id: McId,
    /// The public user identity in the SIP core, as a canonical `scheme:user@host`.
    pub impu: String,
    /// The name of each attribute, with its values.
    pub attributes: Vec<(String, Vec<String>)>,
    /// What the user may do.
    pub rights: Rights,
    /// The highest floor priority the user may ask for.
    pub floor_priority: u8,
    /// How calls are answered until a client says otherwise.
    pub answer_mode: AnswerMode,
    /// The aliases the user may activate.
    pub aliases: Vec<AliasPattern>,
}

/// One client of a user.
#[derive(Clone, Debug, PartialEq)]
pub struct Binding {
    /// What a refresh replaces: the contact URI or the client ID.
    pub key: Box<str>,
    /// How to reach the client.
    pub target: Target,
    /// When the binding ends unless it is refreshed.
    pub expires: Instant,
    /// The MCPTT or MCData client ID, if the client gave one.
    pub client_id: Option<Box<str>>,
    /// The Call-ID of the request that made or last refreshed the binding.
    pub call_id: Box<str>,
    /// The sequence number of that request.
    pub cseq: u32,
    /// What its access token allowed; without this it serves both services at the user's own IMPU.
    pub authorisation: Option<Box<Authorisation>>,
}

/// What a client has been authorised for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authorisation {
    /// The public user identity that it uses, which need not be the user's own.
    pub impu: Box<str>,
    /// The services that it may use.
    pub services: Vec<Service>,
}

impl Binding {
    /// Whether the client may use `service`.
    pub fn serves(&self, service: Service) -> bool {
        self.authorisation.as_ref().is_none_or(|it| it.services.contains(&service))
    }
}

/// A user of this system.
#[derive(Debug)]
pub struct User {
    pub(crate) id: McId,
    /// Only where it differs from the ID.
    impu: Option<Box<str>>,
    pub(crate) tags: Box<[Tag]>,
    pub(crate) signature: Signature,
    rights: Rights,
    floor_priority: u8,
    pub(crate) answer_mode: AnswerMode,
    pub(crate) allowed_aliases: Box<[AliasPattern]>,
    pub(crate) bindings: Vec<Binding>,
    pub(crate) active_aliases: Vec<ActiveAlias>,
    pub(crate) position: Option<Reported<Position>>,
    pub(crate) cell: Option<Reported<Arc<str>>>,
    /// When the last point and the last cell went stale, to explain their absence.
    pub(crate) lapsed: Option<Box<Lapsed>>,
    pub(crate) is_provisioned: bool,
    /// The watches that the user matches, in the order of their IDs.
    pub(crate) memberships: Vec<Membership>,
    /// Never later than [`User::next_deadline`].
    pub(crate) timer: Option<Instant>,
}

/// A user's place in the directory's table, and so in its bitmaps.
pub(crate) type UserNumber = u32;

#[derive(Debug)]
pub(crate) struct ActiveAlias {
    pub(crate) service: Service,
    pub(crate) alias: Alias,
    pub(crate) since: Instant,
}

/// A part of a location, and when it goes stale.
#[derive(Debug)]
pub(crate) struct Reported<T> {
    pub(crate) value: T,
    pub(crate) until: Instant,
}

#[derive(Debug)]
pub(crate) struct Lapsed {
    pub(crate) position: Option<Instant>,
    pub(crate) cell: Option<Instant>,
}

#[derive(Debug)]
pub(crate) struct Membership {
    pub(crate) watch: WatchId,
    /// The user matches only thanks to the leave margin.
    pub(crate) marginal: bool,
}

impl UserProfile {
    /// A user whose IMPU is the ID, with default rights, automatic answer and nothing else.
    pub fn new(id: McId) -> Self {
        Self {
            impu: id.as_str().to_owned(),
            id,
            attributes: Vec::new(),
            rights: Rights::default(),
            floor_priority: 0,
            answer_mode: AnswerMode::Automatic,
            aliases: Vec::new(),
        }
    }
}

impl User {
    /// The MCPTT ID and MCData ID.
    pub fn id(&self) -> &McId {
        &self.id
    }

    /// The public user identity in the SIP core.
    pub fn impu(&self) -> &str {
        self.impu.as_deref().unwrap_or(self.id.as_str())
    }

    /// Each attribute value with its name, in lower case.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.tags.iter().map(Tag::parts)
    }

    /// What the user may do.
    pub fn rights(&self) -> Rights {
        self.rights
    }

    /// The highest floor priority the user may ask for.
    pub fn floor_priority(&self) -> u8 {
        self.floor_priority
    }

    /// How calls are answered.
    pub fn answer_mode(&self) -> AnswerMode {
        self.answer_mode
    }

    /// The public user identity of one of the user's clients.
    pub fn impu_of<'a>(&'a self, client: &'a Binding) -> &'a str {
        client.authorisation.as_ref().map_or(self.impu(), |it| &*it.impu)
    }

    /// The user's clients at one public user identity.
    pub fn bound_at(&self, impu: &str) -> impl Iterator<Item = &Binding> {
        self.bindings.iter().filter(move |client| self.impu_of(client) == impu)
    }

    /// The user's clients, in the order in which they were first bound.
    pub fn bindings(&self) -> &[Binding] {
        &self.bindings
    }

    /// Whether the user has a client.
    pub fn is_bound(&self) -> bool {
        !self.bindings.is_empty()
    }

    /// The active aliases, in the order of activation.
    pub fn aliases(&self, service: Service) -> impl Iterator<Item = &Alias> {
        let active = self.active_aliases.iter().filter(move |active| active.service == service);
        active.map(|active| &active.alias)
    }

    /// Whether the user has this alias active, in any letter case.
    pub fn holds(&self, service: Service, alias: &Alias) -> bool {
        self.active_alias(service, alias).is_some()
    }

    /// Whether the user was added at run time, and not by the configuration.
    pub fn is_provisioned(&self) -> bool {
        self.is_provisioned
    }

    /// The profile as it stands, with attributes in lower case.
    pub fn profile(&self) -> UserProfile {
        let values = |tags: &[Tag]| tags.iter().map(|tag| tag.parts().1.to_owned()).collect();
        let by_name = self.tags.chunk_by(|a, b| a.name() == b.name());
        UserProfile {
            id: self.id.clone(),
            impu: self.impu().into(),
            attributes: by_name.map(|tags| (tags[0].name().into(), values(tags))).collect(),
            rights: self.rights,
            floor_priority: self.floor_priority,
            answer_mode: self.answer_mode,
            aliases: self.allowed_aliases.to_vec(),
        }
    }

    /// Takes everything from `profile` but the attributes, and keeps what clients have brought.
    pub(crate) fn reconfigure(&mut self, profile: UserProfile) {
        *self = Self {
            bindings: mem::take(&mut self.bindings),
            active_aliases: mem::take(&mut self.active_aliases),
            position: self.position.take(),
            cell: self.cell.take(),
            lapsed: self.lapsed.take(),
            is_provisioned: self.is_provisioned,
            memberships: mem::take(&mut self.memberships),
            timer: self.timer,
            ..Self::new(profile, mem::take(&mut self.tags))
        };
    }

    pub(crate) fn new(profile: UserProfile, tags: Box<[Tag]>) -> Self {
        Self {
            impu: (profile.impu != profile.id.as_str()).then(|| profile.impu.into()),
            id: profile.id,
            signature: Signature::of(&tags),
            tags,
            rights: profile.rights,
            floor_priority: profile.floor_priority,
            answer_mode: profile.answer_mode,
            allowed_aliases: profile.aliases.into(),
            bindings: Vec::new(),
            active_aliases: Vec::new(),
            position: None,
            cell: None,
            lapsed: None,
            is_provisioned: false,
            memberships: Vec::new(),
            timer: None,
        }
    }

    /// Returns the tags that the user had.
    pub(crate) fn replace_tags(&mut self, tags: Box<[Tag]>) -> Box<[Tag]> {
        self.signature = Signature::of(&tags);
        mem::replace(&mut self.tags, tags)
    }

    pub(crate) fn active_alias(&self, service: Service, alias: &Alias) -> Option<&ActiveAlias> {
        self.active_aliases.iter().find(|active| active.is(service, alias))
    }

    /// Like [`User::is_bound`], but right even when the timer is overdue.
    pub(crate) fn is_bound_at(&self, now: Instant) -> bool {
        self.bindings.iter().any(|binding| now < binding.expires)
    }

    pub(crate) fn position(&self, now: Instant) -> Option<&Position> {
        self.position.as_ref()?.fresh(now)
    }

    pub(crate) fn cell(&self, now: Instant) -> Option<&Arc<str>> {
        self.cell.as_ref()?.fresh(now)
    }

    /// Until when the last point counts, or counted.
    pub(crate) fn position_until(&self) -> Option<Instant> {
        self.position.as_ref().map(|it| it.until).or_else(|| self.lapsed.as_ref()?.position)
    }

    /// Until when the last cell counts, or counted.
    pub(crate) fn cell_until(&self) -> Option<Instant> {
        self.cell.as_ref().map(|it| it.until).or_else(|| self.lapsed.as_ref()?.cell)
    }

    /// When the next binding expires or the next part of the location goes stale.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        (self.bindings.iter().map(|binding| binding.expires))
            .chain(self.position.as_ref().map(|position| position.until))
            .chain(self.cell.as_ref().map(|cell| cell.until))
            .min()
    }

    /// Where `watch` is among the memberships, or else where it would go.
    pub(crate) fn membership(&self, watch: WatchId) -> Result<usize, usize> {
        self.memberships.binary_search_by_key(&watch, |membership| membership.watch)
    }
}

impl ActiveAlias {
    pub(crate) fn is(&self, service: Service, alias: &Alias) -> bool {
        self.service == service && self.alias.as_str().eq_ignore_ascii_case(alias.as_str())
    }
}

impl<T> Reported<T> {
    fn fresh(&self, now: Instant) -> Option<&T> {
        (now < self.until).then_some(&self.value)
    }
}
