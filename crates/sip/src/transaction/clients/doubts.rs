//! Probes, and requests to an address that has failed one. Such a request still goes out, since
//! the server may be back, but nobody waits long for it.

use std::time::Instant;

use super::{Client, ClientKey, Clients, Outcome};
use crate::{
    Content, Settings, Tokens,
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

    /// Also cuts short the requests that already wait for `dead`.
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
            let silent = self.table.get(&key).filter(|client| !client.has_response);
            if silent.is_some_and(|client| self.locator.dead.contains(&client.destination())) {
                self.give_up(now, (settings, tokens), key, Outcome::Timeout);
            }
        }
    }
}
