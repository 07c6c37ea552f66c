//! Adds the events of the other nodes' groups, messages and watches to an event stream.

use std::{convert::Infallible, future::pending, sync::Arc, time::Duration};

use axum::body::Body;
use bytes::Bytes;
use futures_util::{FutureExt, future::select_all, stream::unfold};
use http_body_util::BodyExt;
use muster_system::Node;
use tokio::time::{Instant, sleep_until};

use super::{Relay, relay::Exchange};
use crate::api::BASE;

/// The types of event that only the node where they happen knows of.
const OF_ONE_NODE: [&str; 8] =
    ["group", "member", "record", "talker", "message", "recipient", "disposition", "watch"];
const LAGGED: &str = "event: lagged\ndata: {}\n\n";
/// A stream that is alive says so every 15 s.
const SILENCE: Duration = Duration::from_secs(20);
/// How soon a node that did not answer is asked again.
const RETRY: Duration = Duration::from_secs(5);

pub(super) struct Others {
    relay: Arc<Relay>,
    target: String,
    nodes: Vec<Node>,
    /// Each with when it counts as broken.
    streams: Vec<(Exchange, Instant)>,
    retry_at: Option<Instant>,
}

impl Others {
    /// Listens for the wanted `types`, or all. `None` if other nodes have nothing to add.
    pub(super) async fn listen(relay: &Arc<Relay>, types: Option<&str>) -> Option<Self> {
        let is_wanted =
            |name: &&str| types.is_none_or(|all| all.split(',').any(|it| it.trim() == *name));
        let types = Vec::from_iter(OF_ONE_NODE.into_iter().filter(is_wanted)).join(",");
        let target = (!types.is_empty()).then(|| format!("{BASE}/events?types={types}"))?;
        let (relay, (nodes, streams, retry_at)) = (relay.clone(), Default::default());
        let mut others = Self { relay, target, nodes, streams, retry_at };
        others.connect().await;
        Some(others)
    }

    pub(super) fn add_to(self, own: Body) -> Body {
        Body::from_stream(unfold((own, self), |(mut own, mut others)| async {
            let events = loop {
                tokio::select! {
                    biased;
                    frame = own.frame() => break frame?.ok()?.into_data().ok()?,
                    events = others.next() => match events {
                        Some(events) => break events,
                        None if others.connect().await => break Bytes::from_static(LAGGED.as_bytes()),
                        None => {}
                    },
                }
            };
            Some((Ok::<_, Infallible>(events), (own, others)))
        }))
    }

    /// `None` when it is time to connect anew. Cancel-safe.
    async fn next(&mut self) -> Option<Bytes> {
        let deadline =
            self.streams.iter().map(|(_, broken_at)| *broken_at).chain(self.retry_at).min();
        let silence = async {
            match deadline {
                Some(deadline) => sleep_until(deadline).await,
                None => pending().await,
            }
        };
        let each = self.streams.iter_mut().map(|(exchange, broken_at)| {
            async move {
                let letter = exchange.letters.recv().await?;
                *broken_at = Instant::now() + SILENCE;
                Some(letter.body)
            }
            .boxed()
        });
        let any = select_all(each.chain([pending().boxed()]).collect::<Vec<_>>());
        tokio::select! {
            biased;
            (events, ..) = any => events,
            () = silence => None,
            () = self.relay.post.others_differ(&self.nodes) => None,
        }
    }

    /// Returns whether events may have been missed, as they may whenever streams are changed.
    async fn connect(&mut self) -> bool {
        let had_any = !std::mem::take(&mut self.streams).is_empty();
        self.nodes = self.relay.post.others();
        for (_, answer) in self.relay.get_all(&self.target).await {
            let answer = answer.filter(|answer| answer.is_success());
            self.streams.extend(answer.map(|it| (it.rest, Instant::now() + SILENCE)));
        }
        self.retry_at = (self.streams.len() < self.nodes.len()).then(|| Instant::now() + RETRY);
        had_any || !self.streams.is_empty()
    }
}
