//! Which messages belong to a group. That is worked out from the messages when someone asks, so
//! the procedures know nothing of traces.

use std::{
    collections::{HashMap, HashSet},
    hash::{BuildHasher, Hash, RandomState},
    num::NonZeroU64,
    sync::{Arc, LazyLock},
    time::Duration,
};

use bytes::Bytes;
use muster_bodies::{DataMessage, GroupId, McId, media_type};
use muster_sip::{Message, Parts};

use super::ring::{Chunk, Held};
use crate::{
    decode::{self, info_in},
    scan::{self, CALL_ID, CSEQ},
};

/// How far a run's date may be from the time of the request that began it.
const RUN_TOLERANCE: Duration = Duration::from_millis(250);

/// Stands for an identifier, in less room.
pub(super) type Key = NonZeroU64;

/// What ties one message to a group.
#[derive(Clone, Copy, Debug)]
pub(super) struct Links {
    /// Its dialog, or its transaction if it is a MESSAGE or the answer to one.
    thread: Key,
    /// The group that it formed, or that it is sent for.
    group: Option<Key>,
    /// Whom it is for, which may be a group.
    addressee: Option<Key>,
    /// The session identity that it gives or is sent to, or the ID of its short data or file.
    reference: Option<Key>,
}

impl Links {
    pub(super) fn of(held: Held<'_>) -> Self {
        let head = scan::head(held.bytes);
        let [call_id, cseq] = scan::pick(head, [CALL_ID, CSEQ]);
        let is_message = cseq.ends_with(b"MESSAGE");
        let bytes = Bytes::copy_from_slice(held.bytes);
        let message = Message::parse(bytes.clone()).ok();
        let parts = decode::parts_of(message.as_ref(), &bytes).unwrap_or_default();
        let info = info_in(&parts).map(|(_, info)| info).unwrap_or_default();

        let group = held.entry.formed.as_ref().or(info.calling_group_id.as_ref());
        let reference = match message {
            _ if is_message => data_id(&parts),
            Some(message) => session(&message, group.is_some()),
            None => None,
        };
        Self {
            thread: key((call_id, is_message.then_some(cseq))),
            group: group.map(GroupId::as_str).map(key),
            addressee: info.request_uri.as_ref().map(McId::as_str).map(key),
            reference,
        }
    }
}

fn data_id(parts: &Parts) -> Option<Key> {
    match DataMessage::parse(parts.get(media_type::MCDATA_SIGNALLING)?).ok()? {
        DataMessage::Signalling(it) => Some(key((it.conversation_id, it.message_id))),
        DataMessage::Notification(it) => Some(key((it.conversation_id, it.message_id))),
        _ => None,
    }
}

/// The session identity that a group's message gives, or that another request is sent to.
fn session(message: &Message, is_of_group: bool) -> Option<Key> {
    let uri = match message {
        _ if is_of_group => {
            message.addresses("Contact").find(|it| it.params.get("isfocus").is_some())?.uri()
        }
        Message::Request(request) => request.uri().clone(),
        Message::Response(_) => return None,
    };
    Some(key(uri.user())).filter(|_| !uri.user().is_empty())
}

/// The messages of `group` and their threads, oldest first. `run` is when one use of the ID began.
pub(super) fn select<'a>(
    chunks: &'a [Arc<Chunk>],
    group: &GroupId,
    run: Option<Duration>,
) -> Vec<(Held<'a>, Key)> {
    let all = || chunks.iter().flat_map(|chunk| chunk.linked());
    let name = Some(key(group.as_str()));
    let names_it = |links: &Links| links.group == name || links.addressee == name;

    let (mut threads, mut references) = (HashSet::new(), HashSet::new());
    for (_, links) in all().filter(|(_, links)| names_it(links)) {
        threads.insert(links.thread);
        references.extend(links.reference.filter(|_| links.group == name));
    }
    // A report need name only its message, and a rejoin or a subscription only the session.
    let refers = |links: &Links| links.reference.is_some_and(|it| references.contains(&it));
    let mut nameless: HashSet<_> =
        all().filter(|(_, links)| refers(links)).map(|(_, links)| links.thread).collect();
    for (_, links) in all().filter(|(_, links)| links.group.is_some()) {
        nameless.remove(&links.thread);
    }
    threads.extend(nameless);

    let found = all().filter(|(_, links)| threads.contains(&links.thread));
    let mut found: Vec<_> = found.map(|(held, links)| (held, links.thread)).collect();
    if let Some(run) = run {
        keep_run(&mut found, group, run);
    }
    found
}

/// Keeps the threads that began between the request that formed the group and the next such one.
fn keep_run(found: &mut Vec<(Held<'_>, Key)>, group: &GroupId, run: Duration) {
    let entries = found.iter().map(|(held, _)| (held.number, held.entry));
    let starts = entries.filter(|(_, entry)| entry.formed.as_ref() == Some(group));
    let starts: Vec<_> = starts.map(|(number, entry)| (number, entry.passage.at)).collect();
    let nearest = starts.iter().min_by_key(|(_, at)| at.abs_diff(run));
    // A start that is no longer held is older than all that is.
    let (first, since) =
        *nearest.filter(|(_, at)| at.abs_diff(run) < RUN_TOLERANCE).unwrap_or(&(0, run));
    let next = starts.iter().find(|&&(number, at)| number > first && at >= since);
    let numbers = first..next.map_or(u64::MAX, |&(number, _)| number);
    let mut firsts = HashMap::new();
    found.retain(|(held, thread)| numbers.contains(firsts.entry(*thread).or_insert(held.number)));
}

fn key(identifier: impl Hash) -> Key {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    Key::MIN | HASHER.hash_one(identifier)
}
