//! A request that may take several transactions: one for each address of a name (RFC 3263 §4.3),
//! and one more to answer a challenge (RFC 3261 §22.2).

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{Client, ClientKey, Clients, Outcome};
use crate::{
    Contact, Content, Method, Response, Settings, Target, Tokens,
    digest::Authorization,
    locator::{Name, Server},
    transport::Way,
    writer::Envelope,
};

/// All that it takes to write the request anew.
#[derive(Debug)]
pub(crate) struct Pursuit<O> {
    pub(crate) key: ClientKey,
    owner: Option<O>,
    pub(crate) method: Method,
    target: Target,
    /// URI and tag.
    pub(crate) from: (Box<str>, Box<str>),
    pub(crate) to: (Box<str>, Box<str>),
    call_id: Box<str>,
    pub(crate) cseq: u32,
    max_forwards: u8,
    contact: Option<Contact>,
    content: Content,
    /// For the server that is being tried.
    pub(crate) authorization: Option<Authorization>,
    /// Present if the ways come from a name server.
    name: Option<Name>,
    /// The way that is being tried, then the others.
    ways: VecDeque<Way>,
}

impl<O: Copy> Pursuit<O> {
    pub(super) fn new(
        key: ClientKey,
        owner: Option<O>,
        envelope: &Envelope<'_>,
        content: &Content,
        name: Option<Name>,
    ) -> Box<Self> {
        let Envelope { method, target, from, to, call_id, cseq, max_forwards, contact } = *envelope;
        Box::new(Self {
            key,
            owner,
            method,
            target: target.clone(),
            from: (from.0.into(), from.1.into()),
            to: (to.0.into(), to.1.into()),
            call_id: call_id.into(),
            cseq,
            max_forwards,
            contact: contact.cloned(),
            content: content.clone(),
            authorization: None,
            name,
            ways: VecDeque::new(),
        })
    }

    pub(super) fn owner(&self) -> Option<(ClientKey, O)> {
        self.owner.map(|owner| (self.key, owner))
    }

    pub(super) fn has_choice(&self) -> bool {
        self.ways.len() > 1
    }

    /// Answers the challenge in `response`, if it is this server's first and one that we can meet.
    pub(super) fn authorize(
        &mut self,
        settings: &Settings,
        tokens: &mut Tokens,
        response: &Response,
    ) -> bool {
        let Some(credentials) = &settings.credentials else { return false };
        if self.authorization.is_some() {
            return false;
        }
        let uri = self.envelope().routing().0.clone();
        self.authorization = credentials.answer(response, uri.without_headers(), tokens);
        self.authorization.is_some()
    }

    fn envelope(&self) -> Envelope<'_> {
        Envelope {
            method: self.method,
            target: &self.target,
            from: (&self.from.0, &self.from.1),
            to: (&self.to.0, &self.to.1),
            call_id: &self.call_id,
            cseq: self.cseq,
            max_forwards: self.max_forwards,
            contact: self.contact.as_ref(),
        }
    }
}

impl<O: Copy> Clients<O> {
    /// Sends a request again, with a new branch.
    pub(crate) fn resume(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        pursuit: Box<Pursuit<O>>,
    ) {
        let key = ClientKey { branch: tokens.token(), cancel: false };
        if pursuit.owner.is_some() {
            self.latest.insert(pursuit.key, key);
        }
        self.attempt(now, settings, key, pursuit);
    }

    /// Sends the requests whose names have been looked up.
    pub(crate) fn release(&mut self, now: Instant, (settings, tokens): (&Settings, &mut Tokens)) {
        while let Some((key, servers)) = self.locator.released.pop_front() {
            if let Some(pursuit) = self.held.remove(&key) {
                self.set_out(now, (settings, tokens), pursuit, &servers);
            }
        }
    }

    /// The best way to `name`, for a message that cannot wait. If none is known, it is looked up.
    pub(crate) fn known_way(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        target: &Target,
        name: &Name,
    ) -> Option<Way> {
        let servers = self.locator.locate(now, settings, name, None)?;
        self.locator.ways(now, (settings, tokens), target, &servers).into_iter().next()
    }

    pub(super) fn pursue(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        pursuit: Box<Pursuit<O>>,
    ) {
        let servers = match &pursuit.name {
            Some(name) => self.locator.locate(now, settings, name, Some(pursuit.key)),
            None => Some(Default::default()),
        };
        match servers {
            Some(servers) => self.set_out(now, (settings, tokens), pursuit, &servers),
            None => drop(self.held.insert(pursuit.key, pursuit)),
        }
    }

    /// Takes a final response. Returns whether it was a 503 and another address is left.
    pub(super) fn has_other_way(
        &mut self,
        now: Instant,
        settings: &Settings,
        pursuit: &mut Pursuit<O>,
        response: &Response,
    ) -> bool {
        if response.status() != 503 {
            pursuit.ways.front().into_iter().for_each(|way| self.locator.forgive(way));
            return false;
        }
        self.skip_way(now, settings, pursuit, response.retry_after())
    }

    /// Gives up the way that was being tried. Returns whether another is left.
    pub(super) fn skip_way(
        &mut self,
        now: Instant,
        settings: &Settings,
        pursuit: &mut Pursuit<O>,
        retry_after: Option<Duration>,
    ) -> bool {
        if let (Some(way), Some(name)) = (pursuit.ways.pop_front(), &pursuit.name) {
            self.locator.avoid(now, settings, name, &way, retry_after);
        }
        pursuit.authorization = None;
        // A fan-out fails all at once, so others may have learnt more since these were sorted.
        self.locator.sort(now, pursuit.ways.make_contiguous());
        !pursuit.ways.is_empty()
    }

    fn set_out(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        mut pursuit: Box<Pursuit<O>>,
        servers: &[Server],
    ) {
        pursuit.ways = self.locator.ways(now, (settings, tokens), &pursuit.target, servers).into();
        if pursuit.ways.is_empty() {
            pursuit.name = None;
            pursuit.ways.extend(pursuit.target.resolve(&settings.listeners));
        }
        self.attempt(now, settings, pursuit.key, pursuit);
    }

    fn attempt(
        &mut self,
        now: Instant,
        settings: &Settings,
        key: ClientKey,
        pursuit: Box<Pursuit<O>>,
    ) {
        let (owner, method) = (pursuit.owner(), pursuit.method);
        let Some(way) = pursuit.ways.front().cloned() else {
            return self.fail(owner, method, Outcome::Unreachable);
        };
        let content = Authorization::add(pursuit.authorization.as_ref(), pursuit.content.clone());
        let bytes = pursuit.envelope().write(settings, way.flow, key.branch, &content);
        let client = self.prepare(now, settings, method, way, bytes);
        let client = Client { is_in_dialog: !pursuit.to.1.is_empty(), ..client };
        self.venture(now, settings, key, Client { owner, pursuit: Some(pursuit), ..client });
    }
}
