//! Probes, and requests to an address that has failed one. Such a request still goes out, since
//! the server may be back, but nobody waits long for it unless it belongs to a dialog.

use std::time::Instant;

use super::{Client, ClientKey, ClientSignal, Clients, Outcome};
use crate::{
    Content, Method, Settings, Tokens,
    transport::{Destination, Way},
    writer::Envelope,
};

impl<O> Client<O> {
    /// Where it was meant to go, even if its size has moved it to TCP.
    pub(super) fn destination(&self) -> Destination {
        (self.fallback.unwrap_or(self.message.flow).transport, self.message.dial)
    }
}

impl<O: Copy> Clients<O> {
    /// Sends a request on this one way, whatever is thought of it.
    pub(crate) fn probe(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        owner: O,
        envelope: &Envelope<'_>,
        way: Way,
    ) -> ClientKey {
        let key = ClientKey { branch: tokens.token(), cancel: false };
        let bytes = envelope.write(settings, way.flow, key.branch, &Content::default());
        let client = Client::start(now, &settings.timing, envelope.method, way.carry(bytes));
        self.begin(key, Client { owner: Some((key, owner)), ..client });
        key
    }

    /// Forgets a transaction without a word to its owner.
    pub(crate) fn abandon(&mut self, key: ClientKey) {
        self.remove(key);
    }

    /// Also cuts short the wait for the requests that are out to `dead`.
    pub(crate) fn presume_dead(&mut self, now: Instant, settings: &Settings, dead: Destination) {
        self.locator.dead.insert(dead);
        let waiting = self.table.iter().filter(|(_, it)| it.destination() == dead);
        let mut keys: Vec<_> = waiting.map(|(&key, _)| key).collect();
        keys.sort();
        self.doubted.extend(keys.into_iter().map(|key| (now + settings.timing.t1, key)));
    }

    /// Like [`Clients::begin`], with little patience for a dead address.
    pub(super) fn venture(
        &mut self,
        now: Instant,
        settings: &Settings,
        key: ClientKey,
        client: Client<O>,
    ) {
        if self.locator.dead.contains(&client.destination()) {
            self.doubted.push_back((now + settings.timing.t1, key));
        }
        self.begin(key, client);
    }

    pub(super) fn give_up_on_the_dead(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
    ) {
        while let Some((_, key)) = self.doubted.pop_front_if(|(due, _)| *due <= now) {
            let Some(client) = self.table.get(&key) else { continue };
            if client.has_response
                || client.is_in_dialog
                || !self.locator.dead.contains(&client.destination())
            {
                continue;
            }
            match client.pursuit.as_ref().is_some_and(|pursuit| pursuit.has_choice()) {
                true => self.give_up(now, (settings, tokens), key, Outcome::Timeout),
                false => self.write_off(key),
            }
        }
    }

    /// Tells the owner not to wait. The transaction runs on: a datagram may just have been lost.
    fn write_off(&mut self, key: ClientKey) {
        let Some(client) = self.table.get_mut(&key) else { return };
        client.pursuit = None;
        if client.method == Method::INVITE {
            let owner = client.owner;
            return self.signal(owner, ClientSignal::Overdue);
        }
        let owner = client.owner.take();
        if let Some((first, _)) = owner {
            self.latest.remove(&first);
        }
        self.signal(owner, ClientSignal::Failed(Outcome::Timeout));
    }
}
