//! Asks other nodes, and answers them. Whoever can write to the store is an operator already.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::{
    Router,
    body::Body,
    http::{Method, Request, header},
    response::Response,
};
use bytes::Bytes;
use futures_util::{FutureExt, future::join_all};
use http_body_util::BodyExt;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use muster_store::Post;
use muster_system::NodeId;
use serde_json::Value;
use tokio::{
    sync::mpsc,
    task::AbortHandle,
    time::{sleep, timeout},
};

use super::letter::{Head, Letter};
use crate::guard::Caller;

/// How long a node may take. One that is dead is missing from the next list of nodes.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long events wait for others to share their letter.
const LINGER: Duration = Duration::from_millis(50);
const MAX_EVENT_BYTES: usize = 1 << 20;
/// How many letters of one exchange may wait. One more ends it.
const BACKLOG: usize = 64;

#[derive(Debug)]
pub(crate) struct Relay {
    pub(super) post: Post,
    last_exchange: AtomicU64,
    open: Mutex<HashMap<u64, mpsc::Sender<Letter>>>,
}

/// What a node has answered.
#[derive(Debug)]
pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Bytes,
    /// The further letters, if it is a stream of events.
    pub(super) rest: Exchange,
}

/// An open exchange. Once it is dropped, the node is told to stop at its next letter.
#[derive(Debug)]
pub(super) struct Exchange {
    relay: Arc<Relay>,
    number: u64,
    pub(super) letters: mpsc::Receiver<Letter>,
}

impl Relay {
    pub(crate) fn new(post: Post) -> Arc<Self> {
        Arc::new(Self { post, last_exchange: AtomicU64::new(0), open: Mutex::default() })
    }

    /// Reads this node's letters for ever. Requests go to `router`.
    pub(crate) async fn serve(self: Arc<Self>, router: Router) {
        let mut answering = HashMap::<(NodeId, u64), AbortHandle>::new();
        loop {
            for (node, octets) in self.post.receive().await {
                let Some(letter) = Letter::read(octets) else { continue };
                let exchange = letter.exchange;
                answering.retain(|_, task| !task.is_finished());
                match letter.head {
                    Head::Request { .. } => {
                        let task = tokio::spawn(self.clone().answer(router.clone(), node, letter));
                        answering.insert((node, exchange), task.abort_handle());
                    }
                    Head::Stop => _ = answering.remove(&(node, exchange)).map(|task| task.abort()),
                    _ if self.deliver(letter) => {}
                    _ => _ = self.send(node, exchange, Head::Stop, Bytes::new()).await,
                }
            }
        }
    }

    /// `None` if the node does not answer in time.
    pub(super) async fn ask(
        self: &Arc<Self>,
        node: NodeId,
        (method, target): (&Method, &str),
        body: Bytes,
    ) -> Option<Answer> {
        let (number, (sender, letters)) =
            (self.last_exchange.fetch_add(1, Relaxed), mpsc::channel(BACKLOG));
        self.open().insert(number, sender);
        let mut rest = Exchange { relay: self.clone(), number, letters };
        let request = Head::Request { method: method.to_string(), target: target.into() };
        let first =
            async { self.send(node, number, request, body).await.and(rest.letters.recv().await) };
        match timeout(PATIENCE, first).await.ok()?? {
            Letter { head: Head::Response { status, headers }, body, .. } => {
                Some(Answer { status, headers, body, rest })
            }
            _ => None,
        }
    }

    /// Gets `target` from every other node at once.
    pub(super) async fn get_all(self: &Arc<Self>, target: &str) -> Vec<(NodeId, Option<Answer>)> {
        let ask =
            |node| self.ask(node, (&Method::GET, target), Bytes::new()).map(move |it| (node, it));
        join_all(self.post.others().into_iter().map(|node| ask(node.id))).await
    }

    async fn answer(self: Arc<Self>, router: Router, node: NodeId, letter: Letter) -> Option<()> {
        let Letter { exchange, head: Head::Request { method, target }, body } = letter else {
            return None;
        };
        let request = (Request::builder().method(&*method).uri(target))
            .header(header::CONTENT_TYPE, "application/json")
            .extension(Caller::Operator)
            .body(Body::from(body));
        let Ok(response) = TowerToHyperService::new(router).call(request.ok()?).await;
        let (head, mut body) = response.into_parts();
        let text = |(name, value): (&header::HeaderName, &header::HeaderValue)| {
            Some((name.to_string(), value.to_str().ok()?.into()))
        };
        let headers = head.headers.iter().filter_map(text).collect();
        let response = Head::Response { status: head.status.as_u16(), headers };
        if head.headers.get(header::CONTENT_TYPE).is_none_or(|it| it != "text/event-stream") {
            return self
                .send(node, exchange, response, body.collect().await.ok()?.to_bytes())
                .await;
        }

        // The first event only says that the stream is ready.
        self.send(node, exchange, response, body.frame().await?.ok()?.into_data().ok()?).await?;
        while self.post.others().iter().any(|other| other.id == node) {
            let mut events = Vec::from(body.frame().await?.ok()?.into_data().ok()?);
            sleep(LINGER).await;
            while events.len() < MAX_EVENT_BYTES
                && let Some(frame) = tokio::task::unconstrained(body.frame()).now_or_never()
            {
                events.extend(frame?.ok()?.into_data().ok()?);
            }
            self.send(node, exchange, Head::Events, events.into()).await?;
        }
        None
    }

    async fn send(&self, to: NodeId, exchange: u64, head: Head, body: Bytes) -> Option<()> {
        self.post.send(to, &Letter { exchange, head, body }.write()).await.ok()
    }

    /// Says whether anyone still listens.
    fn deliver(&self, letter: Letter) -> bool {
        let (mut open, exchange) = (self.open(), letter.exchange);
        let is_taken = open.get(&exchange).is_some_and(|asker| asker.try_send(letter).is_ok());
        if !is_taken {
            open.remove(&exchange);
        }
        is_taken
    }

    fn open(&self) -> MutexGuard<'_, HashMap<u64, mpsc::Sender<Letter>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Answer {
    pub(super) fn is_success(&self) -> bool {
        self.status < 300
    }

    /// The body of a success.
    pub(super) fn json(&self) -> Option<Value> {
        serde_json::from_slice(&self.body).ok().filter(|_| self.is_success())
    }

    pub(super) fn into_response(self) -> Option<Response> {
        let with =
            |builder: axum::http::response::Builder, (name, value)| builder.header(name, value);
        let head = self.headers.into_iter().fold(Response::builder().status(self.status), with);
        head.body(self.body.into()).ok()
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.relay.open().remove(&self.number);
    }
}
