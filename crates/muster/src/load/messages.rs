//! Short messages from a leader to the team.

use std::{
    collections::HashMap,
    time::{Instant, SystemTime},
};

use muster_bodies::{
    BodyError, DataPayload, Icsi, Info, Kind, Service, Signalling, SignallingKind, Uuid,
    media_type::{MCDATA_PAYLOAD, MCDATA_SIGNALLING},
};
use muster_sip::{Agent, ClientKey, Content, Incoming, Method, Outcome, Reply};

use super::{
    cast::{Cast, serial_in},
    tally::{Reach, Tally},
};

#[derive(Debug)]
pub(super) struct Messages {
    pub(super) tally: Tally,
    /// How each text of this run begins. A server may still deliver those of an earlier one.
    marker: String,
    text_bytes: usize,
    unanswered: HashMap<ClientKey, u64>,
    open: HashMap<u64, Open>,
}

#[derive(Debug)]
struct Open {
    sent: Instant,
    accepted: bool,
    reach: Reach,
}

impl Messages {
    pub(super) fn new(agent: &mut Agent, text_bytes: usize) -> Self {
        let marker = format!("{}#", agent.tokens().token());
        let (tally, unanswered, open) = Default::default();
        Self { tally, marker, text_bytes, unanswered, open }
    }

    pub(super) fn send(
        &mut self,
        now: Instant,
        agent: &mut Agent,
        cast: &Cast,
    ) -> Result<(), BodyError> {
        let (serial, service) = (self.tally.started, Service::Mcdata);
        let leader = cast.leader(serial);
        let criteria = Some(cast.criteria(leader));
        let info = Info { kind: Some(Kind::Sds), criteria, ..Info::default() }.write(service);
        let id = Uuid::from_u64_pair(agent.tokens().number(), serial);
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let kind = SignallingKind::Sds { disposition: None };
        let content = Content::default().parts(&[
            (service.info_type(), &info),
            (MCDATA_SIGNALLING, &Signalling::new(kind, time, id, id).write()?),
            (MCDATA_PAYLOAD, &DataPayload::text(&self.text(serial)).write()?),
        ]);
        let key = cast.send(leader, Some(Icsi::McdataSds), content, |it| {
            agent.request(now, Method::MESSAGE, &it)
        });
        self.tally.started += 1;
        self.unanswered.insert(key, serial);
        self.open
            .insert(serial, Open { sent: now, accepted: false, reach: Reach::new(cast.members) });
        Ok(())
    }

    pub(super) fn handle_outcome(&mut self, now: Instant, key: ClientKey, outcome: &Outcome) {
        let Some(serial) = self.unanswered.remove(&key) else { return };
        if outcome.is_success() {
            self.open.entry(serial).and_modify(|open| open.accepted = true);
            self.settle(now, serial);
        } else {
            self.open.remove(&serial);
            self.tally.refuse(outcome);
        }
    }

    /// A copy counts if it is whole, and the first for a member of the right team.
    pub(super) fn handle_request(
        &mut self,
        now: Instant,
        agent: &mut Agent,
        cast: &Cast,
        incoming: &Incoming,
    ) {
        agent.respond(now, incoming.key, Reply::new(200));
        let request = &incoming.request;
        if let Some(serial) = serial_in(request, &self.marker)
            && let Some(member) = cast.addressee(request, serial)
            && let Some(payload) =
                request.parts().ok().and_then(|it| it.get(MCDATA_PAYLOAD).cloned())
            && payload.ends_with(self.text(serial).as_bytes())
            && self.open.get_mut(&serial).is_some_and(|open| open.reach.add(member.number))
        {
            self.tally.legs += 1;
            self.settle(now, serial);
        }
    }

    pub(super) fn open(&self) -> usize {
        self.open.len()
    }

    fn settle(&mut self, now: Instant, serial: u64) {
        if let Some(open) = self.open.get(&serial).filter(|it| it.accepted && it.reach.is_whole()) {
            self.tally.complete(now - open.sent);
            self.open.remove(&serial);
        }
    }

    fn text(&self, serial: u64) -> String {
        let start = format!("{}{serial} ", self.marker);
        let padding = "x".repeat(self.text_bytes.saturating_sub(start.len()));
        start + &padding
    }
}
