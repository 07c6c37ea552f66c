//! Joins the procedures: every input runs until none of them has anything left to say.

mod node;
mod oversight;
mod parties;
mod reload;
mod settle;

pub use parties::Party;
pub use reload::Reload;

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use ipnet::IpNet;
use muster_bodies::McId;
use muster_directory::{Directory, UserError, UserProfile};
use muster_interconnect::{
    Bundles, CallRelay, Inquiries, MessageRelay, SubscriptionRelay, Watches,
};
use muster_media::Command;
use muster_sds::ShortData;
use muster_session::Sessions;
use muster_sip::{Agent, Query, Tokens, Transmit};
use muster_system::{Batch, Change, Clock, Context, GroupIds, Journal, Position, System};

use crate::{
    Settings,
    access::{Access, KeySet},
    aliases::Aliases,
    cluster::Searches,
    gate::{Gate, Overload},
    location::Locations,
    memory::{self, Leftovers},
    peers::{PeerStatus, Peers},
    publications::Publications,
    registrar::Registration,
};

/// One MC system's server.
///
/// After any call that takes `now`, drain [`poll_batch`](Self::poll_batch),
/// [`poll_media`](Self::poll_media) and
/// [`poll_transmit`](Self::poll_transmit), and call [`handle_timeout`](Self::handle_timeout) at
/// [`next_deadline`](Self::next_deadline).
#[derive(Debug)]
pub struct Engine {
    system: System,
    sip: Agent,
    directory: Directory,
    group_ids: GroupIds,
    journal: Journal,
    procedures: Procedures,
}

/// The state of each procedure. They meet only here.
#[derive(Debug)]
pub(crate) struct Procedures {
    pub(crate) trusted: Vec<IpNet>,
    pub(crate) access: Access,
    pub(crate) max_expires: Duration,
    pub(crate) shutting_down: bool,
    pub(crate) is_draining: bool,
    /// Present on a node.
    pub(crate) searches: Option<Searches>,
    pub(crate) gate: Gate,
    /// Those whose answer waits for the store.
    pub(crate) registrations: VecDeque<Registration>,
    /// Users who may now take part, or why they may not. Groups hear it after the directory's news.
    admissions: VecDeque<(McId, Option<&'static str>)>,
    pub(crate) peers: Peers,
    pub(crate) publications: Publications,
    pub(crate) locations: Locations,
    pub(crate) aliases: Aliases,
    pub(crate) sessions: Sessions,
    pub(crate) short_data: ShortData,
    pub(crate) inquiries: Inquiries,
    pub(crate) watches: Watches,
    pub(crate) message_relay: MessageRelay,
    pub(crate) call_relay: CallRelay,
    pub(crate) bundles: Bundles,
    pub(crate) subscription_relay: SubscriptionRelay,
}

/// What an engine holds besides its users. All of it returns to zero once every group has been
/// released and the transaction timers have run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    /// Groups that this system controls.
    pub groups: usize,
    /// Criteria that it evaluates for partners.
    pub watches: usize,
    /// Calls, subscriptions and messages that it relays for partners' groups.
    pub relays: usize,
    /// Calls and subscriptions.
    pub dialogs: usize,
    /// SIP transactions, finished ones that absorb retransmissions included.
    pub transactions: usize,
    /// Entries in every other table that a group or a request fills.
    pub other: usize,
}

impl Engine {
    /// An engine for the users in `directory`. Everything random comes from `tokens`.
    pub fn new(settings: Settings, directory: Directory, tokens: Tokens, clock: Clock) -> Self {
        let procedures = Procedures {
            gate: Gate::new(&settings),
            trusted: settings.trusted,
            access: Access::new(settings.auth),
            max_expires: settings.max_expires,
            shutting_down: false,
            is_draining: false,
            searches: None,
            registrations: VecDeque::new(),
            admissions: VecDeque::new(),
            peers: Peers::new(settings.probes),
            publications: Publications::default(),
            locations: Locations::new(settings.location),
            aliases: Aliases::default(),
            call_relay: CallRelay::new(&settings.sessions.media),
            bundles: Bundles::new(settings.sessions.media.clone()),
            sessions: Sessions::new(settings.sessions),
            short_data: ShortData::new(settings.short_data),
            inquiries: Inquiries::new(&settings.interconnect),
            watches: Watches::new(&settings.interconnect),
            message_relay: MessageRelay::default(),
            subscription_relay: SubscriptionRelay::default(),
        };
        let sip =
            muster_sip::Settings { part_check: Some(Arc::new(settings.limits)), ..settings.sip };
        let sip = Agent::new(sip, tokens);
        Self {
            system: settings.system,
            sip,
            directory,
            group_ids: GroupIds::default(),
            journal: Journal::new(clock),
            procedures,
        }
    }

    /// Starts, and takes up where an earlier run left off. `load` hands over what the store holds, in its order.
    pub fn restore<E>(
        &mut self,
        now: Instant,
        load: impl FnOnce(&mut dyn FnMut(Change)) -> Result<(), E>,
    ) -> Result<(), E> {
        self.run(now, |procedures, cx| {
            procedures.peers.watch(cx);
            let mut leftovers = Leftovers::default();
            procedures.muted(cx, |procedures, cx| {
                load(&mut |change| procedures.restore(cx, &mut leftovers, change))?;
                // The store is where these changes came from, and no watch is older than they are.
                while cx.directory.poll_event().is_some() {}
                Ok(())
            })?;
            procedures.resume(cx, leftovers);
            Ok(())
        })
    }

    /// Takes the store's word: how far it has committed, or why it cannot.
    pub fn handle_commit(&mut self, now: Instant, result: Result<Position, String>) {
        self.run(now, |procedures, cx| {
            cx.journal.handle_commit(now, result);
            procedures.handle_commit(cx);
        });
    }

    /// Adds a user who is not in the configuration, and keeps them in the store.
    pub fn provision_user(&mut self, now: Instant, profile: UserProfile) -> Result<(), UserError> {
        self.run(now, |_, cx| memory::provision(cx, profile))
    }

    /// Takes something from the SIP transports: `deliver` hands it to the agent.
    pub fn handle_sip(&mut self, now: Instant, deliver: impl FnOnce(&mut Agent)) {
        self.run(now, |_, cx| deliver(cx.sip));
    }

    /// Takes how long the next SIP input has waited, and whether the queue behind it is nearly full.
    pub fn handle_backlog(&mut self, now: Instant, wait: Duration, is_crowded: bool) {
        self.procedures.gate.handle_backlog(now, wait, is_crowded);
    }

    /// The most urgent new work that is being refused, for want of time or of room.
    pub fn overload(&self) -> Overload {
        self.procedures.overload(&self.sip, &self.journal)
    }

    /// How many requests have been refused for overload since the start.
    pub fn refused_for_overload(&self) -> u64 {
        self.procedures.gate.refused
    }

    /// Whether a token has named an unknown key. [`Engine::handle_keys`] must then follow soon.
    pub fn poll_key_request(&mut self) -> bool {
        self.procedures.access.keys.poll_request()
    }

    /// Takes the token issuer's keys, or with `None` the news that they cannot be fetched.
    pub fn handle_keys(&mut self, now: Instant, keys: Option<KeySet>) {
        self.run(now, |procedures, cx| {
            for incoming in procedures.access.keys.handle_fetch(keys) {
                let key = incoming.key;
                procedures
                    .dispatch_admitted(cx, incoming)
                    .unwrap_or_else(|refusal| cx.sip.respond(now, key, refusal));
            }
        });
    }

    /// Takes news from the media plane.
    pub fn handle_media(&mut self, now: Instant, event: muster_media::Event) {
        self.run(now, |procedures, cx| match procedures.bundles.owns_media(event.group()) {
            true => procedures.bundles.handle_media(cx, &event),
            false => procedures.sessions.handle_media(cx, event),
        });
    }

    /// Changes the directory, with effect on running groups.
    pub fn update_directory<T>(
        &mut self,
        now: Instant,
        change: impl FnOnce(&mut Directory) -> T,
    ) -> T {
        self.run(now, |_, cx| change(cx.directory))
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.run(now, |procedures, cx| {
            procedures.gate.handle_timeout(now);
            cx.sip.handle_timeout(now);
            cx.directory.handle_timeout(now);
            procedures.settle(cx);
            procedures.peers.handle_timeout(cx);
            procedures.handle_search_timeout(cx);
            procedures.publications.handle_timeout(cx);
            procedures.locations.handle_timeout(cx);
            procedures.sessions.handle_timeout(cx);
            if cx.journal.handle_timeout(now) {
                procedures.handle_commit(cx);
            }
            procedures.short_data.handle_timeout(cx);
            procedures.inquiries.handle_timeout(cx);
            procedures.watches.handle_timeout(cx);
            procedures.call_relay.handle_timeout(cx);
            procedures.subscription_relay.handle_timeout(cx);
            procedures.bundles.handle_timeout(cx);
        });
    }

    /// Releases every group, and refuses new requests from now on. Messages and watches stay stored.
    pub fn shut_down(&mut self, now: Instant) {
        self.run(now, |procedures, cx| {
            procedures.shutting_down = true;
            procedures.peers.stop_probing(cx);
            procedures.searches.iter_mut().for_each(|searches| searches.shut_down(cx));
            procedures.sessions.shut_down(cx);
            procedures.short_data.shut_down(cx);
            procedures.call_relay.shut_down(cx);
            procedures.bundles.shut_down(cx);
            procedures.subscription_relay.shut_down(cx);
            procedures.aliases.shut_down(cx);
        });
    }

    /// The next SIP message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.sip.poll_transmit()
    }

    /// The next question for a name server. Its answer goes to [`Engine::handle_sip`].
    pub fn poll_query(&mut self) -> Option<Query> {
        self.sip.poll_query()
    }

    /// Whether the core and each partner live.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.procedures.peers.status(&self.system, &self.sip)
    }

    /// The changes for the store. Each commit, or failure, goes to [`Engine::handle_commit`].
    pub fn poll_batch(&mut self) -> Option<Batch> {
        self.journal.poll_batch()
    }

    /// Why the store fails, if it does.
    pub fn store_failure(&self) -> Option<&str> {
        self.journal.failure()
    }

    /// How many delivered messages and data sessions are remembered, for repeats and reports.
    pub fn remembered(&self) -> usize {
        self.procedures.short_data.remembered()
    }

    /// The next order for the media plane.
    pub fn poll_media(&mut self) -> Option<Command> {
        let Procedures { sessions, bundles, gate, .. } = &mut self.procedures;
        let command = sessions.poll_media().or_else(|| bundles.poll_media());
        command.inspect(|command| gate.handle_media_command(command))
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let procedures = &self.procedures;
        let deadlines = [
            self.sip.next_deadline(),
            self.directory.next_deadline(),
            self.journal.next_deadline(),
            procedures.gate.next_deadline(),
            procedures.peers.next_deadline(),
            procedures.searches.as_ref().and_then(|searches| searches.timers.next_deadline()),
            procedures.publications.next_deadline(),
            procedures.locations.next_deadline(),
            procedures.sessions.next_deadline(),
            procedures.short_data.next_deadline(),
            procedures.inquiries.next_deadline(),
            procedures.watches.next_deadline(),
            procedures.call_relay.next_deadline(),
            procedures.subscription_relay.next_deadline(),
            procedures.bundles.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Whether every call is over and every request that was sent has been answered.
    pub fn is_quiet(&self) -> bool {
        self.sip.is_quiet()
            && self.procedures.registrations.is_empty()
            && !self.procedures.short_data.awaits_store()
    }

    /// The users.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// What the engine holds.
    pub fn load(&self) -> Load {
        let (procedures, sip) = (&self.procedures, self.sip.load());
        let of_groups = procedures.sessions.entries()
            + procedures.bundles.entries()
            + procedures.inquiries.count()
            + self.directory.watch_count();
        let of_requests = procedures.short_data.count()
            + procedures.locations.count()
            + procedures.aliases.count()
            + procedures.registrations.len();
        Load {
            groups: self.group_ids.count().max(procedures.sessions.count()),
            watches: procedures.watches.count(),
            relays: procedures.call_relay.count()
                + procedures.bundles.count()
                + procedures.subscription_relay.count()
                + procedures.message_relay.count(),
            dialogs: sip.dialogs,
            transactions: sip.transactions,
            other: of_groups + of_requests + sip.timers,
        }
    }

    fn run<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Procedures, &mut Context<'_>) -> T,
    ) -> T {
        let Self { system, sip, directory, group_ids, journal, procedures } = self;
        let mut cx = Context { now, system, sip, directory, group_ids, journal };
        if procedures.searches.is_some() {
            procedures.expire_by_itself(&mut cx);
        }
        let result = input(procedures, &mut cx);
        procedures.settle(&mut cx);
        self.follow_peers(now);
        result
    }

    /// What waits for a partner that is back need not wait for its next retry.
    fn follow_peers(&mut self, now: Instant) {
        let Self { procedures, system, sip, .. } = self;
        if let Some(partner) = procedures.peers.poll_recovery(now, system, sip) {
            self.run(now, |procedures, cx| {
                procedures.inquiries.handle_recovery(cx, partner);
                procedures.short_data.handle_recovery(cx, partner);
            });
        }
    }
}
