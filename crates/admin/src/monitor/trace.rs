//! One group's messages as a reader gets them: masked, with their parties named.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use bytes::Bytes;
use muster_bodies::GroupId;
use muster_engine::{Engine, Party};
use muster_sip::{Address, Uri};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    ReadError, Reader, TraceSettings, links,
    mask::Hidden,
    ring::{Chunk, Held, Passage, Way},
};
use crate::{
    decode::{Decoded, Payloads},
    scan::{self, Start, TO},
};

/// How many parties are named in one visit to the engine.
const NAMING_BATCH: usize = 500;

/// Which messages are wanted.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The group.
    pub group: GroupId,
    /// When one use of its ID began, since 1970.
    pub run: Option<Duration>,
    /// The name of the one party.
    pub party: Option<String>,
}

/// The messages of one group, oldest first.
#[derive(Debug)]
pub struct Trace {
    pub(super) messages: Vec<Traced>,
    /// How many were left out in the middle, as too many for one group.
    pub omitted: usize,
    domain: String,
    settings: TraceSettings,
}

#[derive(Debug)]
pub(super) struct Traced {
    pub(super) number: u64,
    pub(super) passage: Passage,
    pub(super) peer: (PartyKind, String),
    pub(super) is_undelivered: bool,
    is_retransmission: bool,
    size: usize,
    /// Its secrets are not yet masked.
    bytes: Vec<u8>,
}

/// A SIP message in a group's trace.
#[derive(Debug, Serialize, ToSchema)]
pub struct TraceMessage {
    /// Rises with each message of the server.
    pub number: u64,
    /// When it was read or handed to its socket.
    #[schema(format = DateTime)]
    pub at: String,
    /// Its sender.
    pub from: TraceParty,
    /// Its receiver.
    pub to: TraceParty,
    /// `udp`, `tcp` or `tls`.
    pub transport: String,
    /// Its length in bytes.
    pub size: usize,
    /// Whether the same bytes went the same way before.
    pub retransmission: bool,
    /// Whether it could not be written, as when a connection is refused.
    pub undelivered: bool,
    /// What it says.
    #[serde(flatten)]
    pub decoded: Decoded,
}

/// One end of a message.
#[derive(Debug, Serialize, ToSchema)]
pub struct TraceParty {
    /// What it is.
    pub kind: PartyKind,
    /// A user's ID, a system's domain, or an address.
    pub name: String,
    /// The IP address and port.
    pub address: String,
}

/// What a party is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PartyKind {
    /// This server.
    Server,
    /// One of our users, perhaps behind the core.
    User,
    /// A partner system.
    Partner,
    /// A trusted peer that speaks for no known user.
    Core,
    /// Anyone else.
    Unknown,
}

/// What the first message of a thread says of the other side.
#[derive(Debug)]
struct Claim {
    identities: Vec<Uri>,
    address: IpAddr,
    /// We chose the address, so it needs no trust.
    is_called: bool,
}

impl Reader {
    /// The signalling of one group. The run loop only lends its chunks and names the parties.
    pub async fn trace(&self, selection: Selection) -> Result<Trace, ReadError> {
        // A reader keeps alive the chunks that the ring drops meanwhile.
        let _turn = self.turn.lock().await;
        let view = self.ask(|scene| {
            let chunks = scene.monitor.ring.as_ref()?.chunks();
            Some((chunks, scene.monitor.trace, scene.monitor.domain.clone()))
        });
        let (chunks, settings, domain) = view.await?.ok_or(ReadError::Off)?;
        let Selection { group, run, party } = selection;
        let gathered = tokio::task::spawn_blocking(move || gather(&chunks, &group, run));
        let (messages, mut claims) = gathered.await.map_err(|_| ReadError::Stopped)?;

        let mut parties = Vec::with_capacity(claims.len());
        while !claims.is_empty() {
            let batch: Vec<_> = claims.drain(..claims.len().min(NAMING_BATCH)).collect();
            let named = self.ask(move |scene| {
                batch.iter().map(|claim| claim.party(scene.engine)).collect::<Vec<_>>()
            });
            parties.extend(named.await?);
        }
        let is_wanted = |name: &str| party.as_ref().is_none_or(|it| it == name || *it == domain);
        let messages = messages.into_iter().filter(|(_, claim)| is_wanted(&parties[*claim].1));
        let mut messages: Vec<_> =
            messages.map(|(it, claim)| Traced { peer: parties[claim].clone(), ..it }).collect();

        let omitted = messages.len().saturating_sub(settings.max_messages);
        let start = messages.len().min(settings.max_messages / 2);
        messages.drain(start..start + omitted);
        Ok(Trace { messages, omitted, domain, settings })
    }
}

/// The messages, each with the index of its claim.
fn gather(
    chunks: &[Arc<Chunk>],
    group: &GroupId,
    run: Option<Duration>,
) -> (Vec<(Traced, usize)>, Vec<Claim>) {
    let (mut messages, mut claims) = (Vec::<(Traced, usize)>::new(), Vec::new());
    let (mut claim_of, mut latest) = (HashMap::new(), HashMap::<_, usize>::new());
    for (held, thread) in links::select(chunks, group, run) {
        let passage @ Passage { flow, way, .. } = held.entry.passage;
        if way == Way::Back {
            if let Some(&sent) = latest.get(&(flow, Way::Out, held.bytes)) {
                messages[sent].0.is_undelivered = true;
            }
            continue;
        }
        let claim = *claim_of.entry((thread, flow.remote.ip())).or_insert_with(|| {
            claims.push(Claim::of(held));
            claims.len() - 1
        });
        let traced = Traced {
            number: held.number,
            passage,
            peer: (PartyKind::Unknown, String::new()),
            is_undelivered: false,
            is_retransmission: latest.insert((flow, way, held.bytes), messages.len()).is_some(),
            size: held.entry.size,
            bytes: held.bytes.to_vec(),
        };
        messages.push((traced, claim));
    }
    (messages, claims)
}

impl Claim {
    fn of(held: Held<'_>) -> Self {
        let Passage { flow, way, .. } = held.entry.passage;
        let is_called = matches!(Start::of(held.bytes), Start::Request(_)) == (way == Way::Out);
        let head = scan::head(held.bytes);
        let uris = |name| {
            let values = scan::all(head, name).filter_map(|value| str::from_utf8(value).ok());
            let entries = values.flat_map(|value| [value].into_iter().chain(value.split(',')));
            entries.filter_map(|entry| Some(Address::parse(entry).ok()?.uri())).collect::<Vec<_>>()
        };
        let mut identities = uris(if is_called { TO } else { &["P-Asserted-Identity"] });
        if identities.is_empty() || (way == Way::Out && !is_called) {
            identities = uris(&["From", "f"]);
        }
        Self { identities, address: flow.remote.ip(), is_called }
    }

    fn party(&self, engine: &Engine) -> (PartyKind, String) {
        match engine.party(&self.identities, self.address, self.is_called) {
            Party::User(user) => (PartyKind::User, user.to_string()),
            Party::Partner(domain) => (PartyKind::Partner, domain),
            Party::Core => (PartyKind::Core, self.address.to_string()),
            Party::Unknown => (PartyKind::Unknown, self.address.to_string()),
        }
    }
}

impl Trace {
    /// The messages whose number is above `after`, decoded one by one.
    pub fn after(&self, after: u64) -> impl ExactSizeIterator<Item = TraceMessage> {
        let start = self.messages.partition_point(|message| message.number <= after);
        self.messages[start..].iter().map(|message| self.show(message))
    }

    /// What may be shown of a message, at its full length.
    pub(super) fn bytes(&self, message: &Traced) -> Vec<u8> {
        let mut bytes = message.bytes.clone();
        Hidden { secrets: !self.settings.keep_secrets, payloads: false }.mask(&mut bytes);
        bytes.resize(message.size, b'*');
        bytes
    }

    fn show(&self, message: &Traced) -> TraceMessage {
        let Passage { at, flow, way } = message.passage;
        let party = |kind, name: &String, address: SocketAddr| TraceParty {
            kind,
            name: name.clone(),
            address: address.to_string(),
        };
        let we = party(PartyKind::Server, &self.domain, flow.local);
        let they = party(message.peer.0, &message.peer.1, flow.remote);
        let (from, to) = if way == Way::In { (they, we) } else { (we, they) };
        let payloads = if self.settings.keep_payloads { Payloads::Kept } else { Payloads::Masked };
        let mut decoded = Decoded::message(&Bytes::from(self.bytes(message)), payloads);
        if message.is_undelivered {
            decoded.summary.push_str(", could not be sent");
        }
        TraceMessage {
            number: message.number,
            at: humantime::format_rfc3339_micros(UNIX_EPOCH + at).to_string(),
            from,
            to,
            transport: flow.transport.name().to_ascii_lowercase(),
            size: message.size,
            retransmission: message.is_retransmission,
            undelivered: message.is_undelivered,
            decoded,
        }
    }
}

#[cfg(test)]
impl Trace {
    pub(super) fn of(messages: Vec<(Passage, Vec<u8>)>) -> Self {
        let messages = (1..).zip(messages).map(|(number, (passage, bytes))| Traced {
            number,
            passage,
            peer: (PartyKind::Core, passage.flow.remote.ip().to_string()),
            is_undelivered: false,
            is_retransmission: false,
            size: bytes.len(),
            bytes,
        });
        let (domain, settings) = Default::default();
        Self { messages: messages.collect(), omitted: 0, domain, settings }
    }
}
