//! The running servers and user agents, and ways to observe them.

use std::{
    future::pending,
    net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use muster::{
    config::Config,
    server::{Handle, Server},
};
use muster_bodies::{LocationReport, Service};
use muster_client::{Client, Event, Outcome, RequestKey, Settings, UserAgent};
use muster_net::sip::{Options, Sockets};
use muster_sip::{Listener, Transport};

use super::scene::{DOMAINS, Person, Place, Scene};
use crate::Result;

pub(super) const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
/// What has not happened after this long is taken not to happen.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Debug)]
pub(super) struct Stage {
    pub(super) systems: Vec<System>,
    pub(super) users: Vec<User>,
}

#[derive(Debug)]
pub(super) struct System {
    pub(super) domain: &'static str,
    pub(super) address: SocketAddr,
    pub(super) console: SocketAddr,
    pub(super) server: Handle,
}

#[derive(Debug)]
pub(super) struct User {
    pub(super) person: Person,
    pub(super) agent: UserAgent,
}

/// Groups, watches, relays, dialogs and media.
pub(super) type Held = [(usize, &'static str); 5];

impl Stage {
    /// Starts both servers and everyone's user agent, all on free ports.
    pub(super) async fn set(scene: &Scene) -> Result<Self> {
        let listener = [Listener { transport: Transport::Udp, address: (LOOPBACK, 0).into() }];
        let bind = || Sockets::bind(&listener, Options::default());
        let sockets = [bind()?, bind()?];
        let [a, b] = [0, 1].map(|n| (DOMAINS[n], sockets[n].listeners()[0].address));

        let mut stage = Self { systems: Vec::new(), users: Vec::new() };
        for (sockets, (own, partner)) in sockets.into_iter().zip([(a, b), (b, a)]) {
            let (domain, address) = own;
            let mut config = Config::parse(domain, &scene.configuration(own, partner))?;
            config.media.msrp_port = 0;
            let server = Server::with_sockets(config, sockets)?;
            let console = server.admin_address();
            stage.systems.push(System { domain, address, console, server: server.handle() });
            tokio::spawn(server.run(pending()));
            for &person in scene.users_of(domain) {
                let settings = Settings::new(person.id().parse()?, address);
                let settings = Settings { udp_limit: usize::MAX, ..settings };
                let agent = UserAgent::bind(LOOPBACK, settings).await?;
                stage.users.push(User { person, agent });
            }
        }
        Ok(stage)
    }

    pub(super) fn user(&mut self, name: &str) -> Result<&mut User> {
        let index = self.index_of(name)?;
        Ok(&mut self.users[index])
    }

    /// Takes from every user all the events of which `pick` makes something, having waited for
    /// `count` of them at each of the `expected` users.
    ///
    /// A round trip then shows that nothing more is on its way: its response comes after all that
    /// the server has sent to that user. The primary's users go first, so the partner has by then
    /// passed on what the primary sent it.
    pub(super) async fn collect<T>(
        &mut self,
        expected: &[&str],
        count: usize,
        pick: impl Fn(&Event) -> Option<T>,
    ) -> Result<Vec<(&'static str, Vec<T>)>> {
        let deadline = Instant::now() + PATIENCE;
        let mut collected = Vec::new();
        for User { person, agent } in &mut self.users {
            let mut got = Vec::new();
            for _ in 0..if expected.contains(&person.name) { count } else { 0 } {
                let patience = deadline.saturating_duration_since(Instant::now());
                got.extend(agent.wait_for(patience, &pick).await.ok());
            }
            collected.push((person.name, got));
        }
        for (user, (_, got)) in self.users.iter_mut().zip(&mut collected) {
            user.report(user.person.place).await?;
            got.extend(user.take(&pick).await);
        }
        collected.retain(|(_, got)| !got.is_empty());
        Ok(collected)
    }

    /// Puts a bare socket in the place of a user's agent, which would discard speech outside a call
    /// unseen.
    pub(super) async fn tap(&mut self, name: &str) -> Result<UdpSocket> {
        let agent = self.users.remove(self.index_of(name)?).agent;
        let address = agent.ports().media.rtp_address();
        agent.close().await;
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        Ok(socket)
    }

    /// What the two systems hold between them.
    pub(super) async fn held(&self) -> Result<Held> {
        let mut held = ["group", "watch", "relay", "dialog", "media session"].map(|noun| (0, noun));
        for System { domain, server, .. } in &self.systems {
            let load = server.load().await.ok_or_else(|| format!("{domain} has stopped"))?;
            let counts =
                [load.groups, load.watches, load.relays, load.dialogs, server.media_groups()];
            held.iter_mut().zip(counts).for_each(|((sum, _), count)| *sum += count);
        }
        Ok(held)
    }

    /// What they still hold once they have had the time to let go.
    pub(super) async fn left_over(&self) -> Result<Held> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let held = self.held().await?;
            if held.iter().all(|(count, _)| *count == 0) || Instant::now() > deadline {
                return Ok(held);
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    fn index_of(&self, name: &str) -> Result<usize> {
        let index = self.users.iter().position(|user| user.person.name == name);
        Ok(index.ok_or_else(|| format!("{name} is not in the cast"))?)
    }
}

impl User {
    /// Sends a request and waits for its response.
    pub(super) async fn request(
        &mut self,
        send: impl FnOnce(&mut Client, Instant) -> RequestKey + Send + 'static,
    ) -> Result<Outcome> {
        let key = self.agent.run(send).await?;
        self.outcome(key).await
    }

    pub(super) async fn outcome(&mut self, key: RequestKey) -> Result<Outcome> {
        self.expect("response", |event| match event {
            Event::Done { request, outcome } if *request == key => Some(outcome.clone()),
            _ => None,
        })
        .await
    }

    pub(super) async fn report(&mut self, place: Place) -> Result<()> {
        self.person.place = place;
        let report = LocationReport { point: Some(place.point), ..LocationReport::default() };
        match self
            .request(|client, now| client.report_location(now, Service::Mcptt, report))
            .await?
        {
            outcome if outcome.is_success() => Ok(()),
            refusal => Err(format!("{}'s location report got {refusal}", self.person.name).into()),
        }
    }

    /// Waits for an event without which the story cannot go on.
    pub(super) async fn expect<T>(
        &mut self,
        what: &str,
        pick: impl FnMut(&Event) -> Option<T>,
    ) -> Result<T> {
        let picked = self.agent.wait_for(PATIENCE, pick).await;
        Ok(picked.map_err(|_| format!("{} got no {what}", self.person.name))?)
    }

    /// Takes events that came before the last one that was waited for.
    pub(super) async fn take<T>(&mut self, pick: impl Fn(&Event) -> Option<T>) -> Vec<T> {
        let mut taken = Vec::new();
        while let Ok(picked) = self.agent.wait_for(Duration::ZERO, &pick).await {
            taken.push(picked);
        }
        taken
    }
}
