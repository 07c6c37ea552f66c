//! A world with the service under test, and the steps of the flows about running groups.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    ops::{Deref, DerefMut},
    time::Duration,
};

pub(super) use muster_bodies::Service;
use muster_bodies::{Alias, McId};
pub(super) use muster_client::{Addressees, Answering, Event, FOREVER, Options};
use muster_client::{File, Group, Invitation, Outcome, SessionKey, SessionKind, WatchKey};
use muster_tests::World;
pub(super) use muster_tests::{A, B, C, Fate, HARBOUR, Packet, Scene, TOWN, address_of, id};

pub(super) use crate::steps::{HARBOUR_MEDICS, criteria};
use crate::steps::{ended, joined};

pub(super) const NOBODY: [&str; 0] = [];

/// What [`Stage::wire`] calls each MESSAGE between servers, and its MCPTT and MCData markers.
const MARKERS: [(&str, [&str; 2]); 5] = [
    (
        "get",
        ["get-userlist-adhoc-group-call-request", "get-userlist-adhoc-group-data-comn-request"],
    ),
    (
        "list",
        ["get-userlist-adhoc-group-call-response", "get-userlist-adhoc-group-data-comn-response"],
    ),
    (
        "add",
        [
            "adhoc-group-call-add-participants-request",
            "adhoc-group-data-comn-add-participants-request",
        ],
    ),
    (
        "remove",
        [
            "adhoc-group-call-remove-participants-request",
            "adhoc-group-data-comn-remove-participants-request",
        ],
    ),
    (
        "stop",
        [
            "adhoc-group-call-release-notification-request",
            "adhoc-group-data-comn-release-notification-request",
        ],
    ),
];

pub(super) struct Stage {
    world: World,
    pub(super) service: Service,
    pub(super) kind: SessionKind,
    /// The session that each client was last seen to join or be invited to.
    sessions: BTreeMap<String, (SessionKey, Group)>,
}

/// The scene once for each service.
pub(super) fn both(scene: Scene) -> impl Iterator<Item = Stage> {
    [SessionKind::Call, SessionKind::Sds].into_iter().map(move |kind| Stage::new(&scene, kind))
}

/// The scene once for each service, and once more for a file.
pub(super) fn all_three(scene: Scene) -> impl Iterator<Item = Stage> {
    let file = File { name: "plan.txt".into(), media_type: "text/plain".into(), size: 5 };
    both(scene.clone())
        .chain(std::iter::once_with(move || Stage::new(&scene, SessionKind::File(file))))
}

/// Like [`both`], with ann's call to the harbour's medics running: ben, eve and fay are in it.
pub(super) fn running(scene: Scene) -> impl Iterator<Item = Stage> {
    both(scene).map(medics_called)
}

/// Has ann call the harbour's medics, and empties the record.
pub(super) fn medics_called(mut stage: Stage) -> Stage {
    stage.call("ann", &criteria(HARBOUR_MEDICS));
    assert_eq!(stage.joiners(), ["ben", "eve", "fay"]);
    stage.take_record();
    stage
}

pub(super) fn ids(names: &[&str]) -> Vec<McId> {
    names.iter().map(|name| id(name)).collect()
}

pub(super) fn list(names: &[&str]) -> Addressees {
    Addressees::List(ids(names))
}

pub(super) fn alias(text: &str) -> Alias {
    text.parse().unwrap()
}

pub(super) fn name_of(id: &McId) -> String {
    id.as_str().split([':', '@']).nth(1).unwrap().into()
}

pub(super) fn header(packet: &Packet, name: &str) -> String {
    packet.sip().unwrap().get(name).unwrap_or_default().into()
}

impl Stage {
    pub(super) fn new(scene: &Scene, kind: SessionKind) -> Self {
        let service = if kind == SessionKind::Call { Service::Mcptt } else { Service::Mcdata };
        println!("as {kind:?}");
        Self { world: scene.start(), service, kind, sessions: BTreeMap::new() }
    }

    /// The first value for MCPTT, the second for MCData.
    pub(super) fn pick<T>(&self, mcptt: T, mcdata: T) -> T {
        if self.service == Service::Mcptt { mcptt } else { mcdata }
    }

    pub(super) fn wait(&mut self, seconds: u64) {
        self.advance(Duration::from_secs(seconds));
    }

    pub(super) fn dial(&mut self, name: &str, to: &Addressees, options: &Options) -> SessionKey {
        let kind = self.kind.clone();
        self.act(name, |client, now| client.start(now, &kind, to, options)).unwrap()
    }

    /// The final response to a client's INVITE, if it has come.
    pub(super) fn answer(&mut self, name: &str) -> Option<Outcome> {
        self.world.find(name, |event| match event {
            Event::Joined { session, group, outcome } => {
                self.sessions.insert(name.into(), (*session, group.clone()));
                Some(outcome.clone())
            }
            Event::Failed { outcome, .. } => Some(outcome.clone()),
            _ => None,
        })
    }

    #[track_caller]
    pub(super) fn try_call(&mut self, name: &str, to: &Addressees, options: &Options) -> Outcome {
        self.dial(name, to, options);
        self.answer(name).unwrap()
    }

    #[track_caller]
    pub(super) fn call(&mut self, name: &str, to: &Addressees) {
        assert_eq!(self.try_call(name, to, &Options::default()).status, 200);
    }

    /// Has `name` call the session identity that `known_to` was given.
    #[track_caller]
    pub(super) fn rejoin(&mut self, name: &str, known_to: &str) -> Outcome {
        let group = self.group(known_to);
        self.act(name, |client, now| client.rejoin(now, &group, &Options::default()));
        self.answer(name).unwrap()
    }

    pub(super) fn session(&self, name: &str) -> SessionKey {
        self.sessions[name].0
    }

    pub(super) fn group(&self, name: &str) -> Group {
        self.sessions[name].1.clone()
    }

    /// What `pick` makes of one event of each client that has such an event.
    pub(super) fn each<T>(
        &mut self,
        mut pick: impl FnMut(&Event) -> Option<T>,
    ) -> Vec<(String, T)> {
        let mut found = Vec::new();
        let names = self.who(|event| pick(event).map(|value| found.push(value)));
        names.into_iter().zip(found).collect()
    }

    /// Who has joined since this was last asked.
    pub(super) fn joiners(&mut self) -> Vec<String> {
        let found = self.each(joined);
        self.sessions.extend(found.clone());
        found.into_iter().map(|(name, _)| name).collect()
    }

    /// Who has been put out since this was last asked. All of them were told `reason`.
    #[track_caller]
    pub(super) fn dropped(&mut self, reason: &str) -> Vec<String> {
        let found = self.each(ended);
        assert!(found.iter().all(|(_, given)| given == reason), "{found:?}");
        found.into_iter().map(|(name, _)| name).collect()
    }

    /// Who has been put out for no longer matching.
    #[track_caller]
    pub(super) fn lapsed(&mut self, cause: &str) -> Vec<String> {
        self.dropped(&format!("no longer meets the criteria: {cause}"))
    }

    #[track_caller]
    pub(super) fn assert_no_change(&mut self) {
        assert_eq!((self.joiners(), self.each(ended)), (vec![], vec![]));
    }

    /// A client's oldest invitation that was not looked at yet.
    pub(super) fn invitation(&mut self, name: &str) -> Option<Invitation> {
        self.world.find(name, |event| {
            let Event::Invited { session, invitation } = event else { return None };
            self.sessions.insert(name.into(), (*session, invitation.group.clone()));
            Some(invitation.clone())
        })
    }

    pub(super) fn set_answering(&mut self, names: &[&str], answering: Answering) {
        for name in names {
            self.act(name, |client, _| client.set_answering(answering));
        }
    }

    /// Accepts a client's newest invitation.
    pub(super) fn accept(&mut self, name: &str) {
        while self.invitation(name).is_some() {}
        let session = self.session(name);
        self.act(name, |client, now| client.accept(now, session)).unwrap();
    }

    pub(super) fn leave(&mut self, name: &str) {
        let session = self.session(name);
        self.act(name, |client, now| client.leave(now, session)).unwrap();
    }

    pub(super) fn release(&mut self, name: &str) {
        let session = self.session(name);
        self.act(name, |client, now| client.release(now, session)).unwrap();
    }

    /// Has ann release her group, and checks that nothing is left of it.
    #[track_caller]
    pub(super) fn finish(&mut self) {
        self.release("ann");
        self.assert_nothing_is_left();
    }

    #[track_caller]
    pub(super) fn change_users(&mut self, name: &str, add: &[&str], remove: &[&str]) -> Outcome {
        let session = self.session(name);
        self.act(name, |client, now| client.change_users(now, session, &ids(add), &ids(remove)))
            .unwrap();
        self.expect(name, modified)
    }

    #[track_caller]
    pub(super) fn change_criteria(&mut self, name: &str, criteria: &str) -> Outcome {
        let session = self.session(name);
        self.act(name, |client, now| client.change_criteria(now, session, criteria)).unwrap();
        self.expect(name, modified)
    }

    #[track_caller]
    pub(super) fn set_aliases(&mut self, name: &str, wanted: &[&str], take_over: bool) -> Outcome {
        let (service, wanted) = (self.service, Vec::from_iter(wanted.iter().map(|it| alias(it))));
        self.request(name, |client, now| client.set_aliases(now, service, &wanted, take_over))
    }

    /// Subscribes to the participants of the session that `known_to` is in.
    #[track_caller]
    pub(super) fn watch(
        &mut self,
        name: &str,
        known_to: &str,
        expires: u32,
    ) -> (WatchKey, Outcome) {
        let group = self.group(known_to);
        let watch = self.act(name, |client, now| client.watch(now, &group, expires));
        (watch, self.expect(name, watching))
    }

    /// The participants as each NOTIFY since this was last asked has left them.
    pub(super) fn rosters(&mut self, name: &str) -> Vec<String> {
        self.wait(0);
        let roster = |event: &Event| {
            let Event::Roster { members, .. } = event else { return None };
            Some(Vec::from_iter(members.iter().map(|member| name_of(&member.id))).join(" "))
        };
        std::iter::from_fn(|| self.find(name, roster)).collect()
    }

    /// Checks the status, and the Warning number of MCPTT or of MCData; 0 stands for none.
    #[track_caller]
    pub(super) fn assert_outcome(&self, outcome: &Outcome, status: u16, [mcptt, mcdata]: [u16; 2]) {
        let found = (outcome.status, outcome.warning_number().unwrap_or(0));
        assert_eq!(found, (status, self.pick(mcptt, mcdata)), "{outcome}");
    }

    /// Takes the record, and returns the packets to `to` whose first line starts with `start`.
    pub(super) fn sent_to(&mut self, to: &str, start: &str) -> Vec<Packet> {
        let to = self.address(to);
        self.take_record()
            .into_iter()
            .filter(|packet| packet.to == to && packet.is(start))
            .collect()
    }

    /// Loses everything on its way to these servers and clients, until it is called again.
    pub(super) fn cut_off(&mut self, names: &[&str]) {
        let lost: Vec<_> = names.iter().map(|name| self.address(name).ip()).collect();
        self.set_fate(
            move |packet| if lost.contains(&packet.to.ip()) { Fate::Lose } else { Fate::Deliver },
        );
    }

    /// The name on the wire of one of the [`MARKERS`].
    pub(super) fn marker(&self, name: &str) -> &'static str {
        MARKERS.iter().find(|(known, _)| *known == name).unwrap().1[self.service as usize]
    }

    /// Takes the record as lines such as `A>B INVITE eve`, `eve>B 200 INVITE` and `B>A add gus`.
    /// It keeps INVITE, BYE and CANCEL with their final responses, and the user list exchange.
    pub(super) fn wire(&mut self) -> Vec<String> {
        let (record, mut seen) = (self.take_record(), BTreeSet::new());
        let line = |packet: &Packet| {
            let (what, from, to) = (self.summary(packet)?, party(packet.from), party(packet.to));
            let identity = (header(packet, "Call-ID"), header(packet, "CSeq"), what.clone());
            seen.insert(identity).then(|| format!("{from}>{to} {what}"))
        };
        record.iter().filter_map(line).collect()
    }

    /// The lines of [`Stage::wire`] that are of the user list exchange.
    pub(super) fn exchange(&mut self) -> Vec<String> {
        let is_note = |line: &String| MARKERS.iter().any(|(name, _)| line[4..].starts_with(name));
        self.wire().into_iter().filter(is_note).collect()
    }

    fn summary(&self, packet: &Packet) -> Option<String> {
        let (message, text) = (packet.sip()?, packet.text());
        let method = message.get("CSeq")?.split(' ').nth(1)?;
        let users_after = |mark: &'static str| {
            text.split(mark).skip(1).filter_map(|rest| rest.split(['@', ':']).nth(1))
        };
        let words: Vec<&str> = match method {
            "MESSAGE" => {
                let is_there = |name: &&str| text.contains(&format!(">{}<", self.marker(name)));
                let name = MARKERS.iter().map(|(name, _)| *name).find(is_there)?;
                [name].into_iter().chain(users_after("<entry uri=")).collect()
            }
            "INVITE" | "BYE" | "CANCEL" if packet.is("SIP/2.0 1") => return None,
            "INVITE" | "BYE" | "CANCEL" if packet.is("SIP/2.0") => vec![&text[8..11], method],
            "INVITE" if [packet.from, packet.to].iter().all(|end| party(*end).len() == 1) => {
                [method].into_iter().chain(users_after("-request-uri").take(1)).collect()
            }
            "INVITE" | "BYE" | "CANCEL" => vec![method],
            _ => return None,
        };
        Some(words.join(" "))
    }
}

/// Checks that `wanted` occur in `wire` in this order.
#[track_caller]
pub(super) fn assert_in_order(wire: &[String], wanted: &[&str]) {
    let mut rest = wire.iter();
    for line in wanted {
        assert!(rest.any(|found| found == line), "no {line:?} in its place in {wire:#?}");
    }
}

pub(super) fn modified(event: &Event) -> Option<Outcome> {
    let Event::Modified { outcome, .. } = event else { return None };
    Some(outcome.clone())
}

pub(super) fn watching(event: &Event) -> Option<Outcome> {
    let Event::Watching { outcome, .. } = event else { return None };
    Some(outcome.clone())
}

pub(super) fn watch_ended(event: &Event) -> Option<String> {
    let Event::WatchEnded { reason, .. } = event else { return None };
    Some(reason.clone().unwrap_or_default())
}

/// A system's letter, or the name of one of the cast, who get their addresses in order.
fn party(address: SocketAddr) -> String {
    let systems = [(A, "A"), (B, "B"), (C, "C")].map(|(domain, name)| (address_of(domain), name));
    let cast = ["ann", "ben", "cat", "dan", "eve", "fay", "gus", "hal", "ivy"];
    let clients = (10..).zip(cast).map(|(host, name)| (([127, 0, 1, host], 5060).into(), name));
    let mut known = systems.into_iter().chain(clients);
    known.find(|(known, _)| *known == address).map_or(address.to_string(), |(_, name)| name.into())
}

impl Deref for Stage {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl DerefMut for Stage {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.world
    }
}
