//! An agent on its sockets, run by a task of its own.

use std::time::Instant;

use muster_net::tls::Tls;
use muster_sip::{
    Agent, Content, DnsSettings, Event, Incoming, Method, Outcome, Outgoing, Reply, Settings,
    Target, Tokens,
};
use tokio::{sync::mpsc, time::sleep_until};

use super::*;

/// Answers every MESSAGE with one status.
pub(crate) struct Node {
    /// Of its first listener.
    pub(crate) address: SocketAddr,
    pub(crate) requests: mpsc::UnboundedReceiver<Incoming>,
    outcomes: mpsc::UnboundedReceiver<Outcome>,
    orders: mpsc::UnboundedSender<Target>,
}

pub(crate) fn secure_sockets(tls: &Tls, options: Options) -> Sockets {
    let listeners = [any_port(Transport::Tls, V4), any_port(Transport::Udp, V4)];
    Sockets::bind_with_tls(&listeners, options, Some(tls.clone())).unwrap()
}

pub(crate) fn target(uri: &str) -> Target {
    Target::new(uri.parse().unwrap())
}

impl Node {
    pub(crate) fn secure(tls: &Tls, options: Options) -> Self {
        Self::start(secure_sockets(tls, options), 200)
    }

    pub(crate) fn start(mut sockets: Sockets, status: u16) -> Self {
        let address = sockets.listeners()[0].address;
        let mut settings = Settings::new("node", sockets.listeners().into(), &[Method::MESSAGE]);
        settings.dns = Some(DnsSettings::default());
        let mut seed = [0; 32];
        seed[..2].copy_from_slice(&address.port().to_be_bytes());
        let mut agent = Agent::new(settings, Tokens::from_seed(seed));
        let (orders, mut targets) = mpsc::unbounded_channel();
        let (received, requests) = mpsc::unbounded_channel();
        let (ended, outcomes) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            loop {
                let deadline = agent.next_deadline().unwrap_or(Instant::now() + SHORT);
                tokio::select! {
                    input = sockets.recv() => input.deliver(Instant::now(), &mut agent),
                    () = sleep_until(deadline.into()) => agent.handle_timeout(Instant::now()),
                    Some(target) = targets.recv() => {
                        let (from, to, content) = ("sip:a@node", "sip:b@node", Content::default());
                        let outgoing = Outgoing { target: &target, from, to, max_forwards: 70, content };
                        agent.request(Instant::now(), Method::MESSAGE, &outgoing);
                    }
                }
                while let Some(event) = agent.poll_event(Instant::now()) {
                    match event {
                        Event::Outcome(_, outcome) => ended.send(outcome).unwrap(),
                        Event::Request(incoming) => {
                            agent.respond(Instant::now(), incoming.key, Reply::new(status));
                            received.send(incoming).unwrap();
                        }
                        other => panic!("unexpected {other:?}"),
                    }
                }
                std::iter::from_fn(|| agent.poll_transmit()).for_each(|sent| sockets.send(sent));
                std::iter::from_fn(|| agent.poll_query()).for_each(|query| sockets.ask(query));
            }
        });
        Self { address, requests, outcomes, orders }
    }

    /// Sends a MESSAGE.
    pub(crate) fn send(&self, target: Target) {
        self.orders.send(target).unwrap();
    }

    /// Sends a MESSAGE to `address`, which on TLS must prove to be `host`, and awaits an outcome.
    pub(crate) async fn message_via(&mut self, address: SocketAddr, host: &str) -> String {
        self.send(self.fixed(address, host));
        self.outcome().await
    }

    pub(crate) fn fixed(&self, remote: SocketAddr, host: &str) -> Target {
        let flow = Flow { transport: Transport::Tls, local: self.address, remote };
        target(&format!("sips:b@{host}")).fixed_to(flow)
    }

    /// Sends a MESSAGE to `uri`, and awaits an outcome.
    pub(crate) async fn message(&mut self, uri: &str) -> String {
        self.send(target(uri));
        self.outcome().await
    }

    pub(crate) async fn outcome(&mut self) -> String {
        soon(self.outcomes.recv()).await.unwrap().to_string()
    }

    pub(crate) async fn request(&mut self) -> Incoming {
        soon(self.requests.recv()).await.unwrap()
    }

    /// The names that came with the next request.
    pub(crate) async fn names(&mut self) -> Vec<String> {
        self.request().await.request.peer_names().iter().map(String::from).collect()
    }
}
