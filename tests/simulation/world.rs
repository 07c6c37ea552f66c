//! Runs the hosts, carries what they send, and shows the model all that crosses a system's edge.

use std::{
    rc::Rc,
    time::{Duration, Instant},
};

use muster_sip::Transmit;
use muster_system::{Change, Clock, Date};
use muster_tests::{Health, Packet};

use crate::{
    dice::Dice,
    ladder::Record,
    model::{Broken, Head, Model, Promise, Verdict},
    network::{Due, Network},
    phone::Phone,
    setting::{Host, SYSTEMS, Setting, host_at, is_system},
    streams::Streams,
    system::System,
};

/// Far more than any seed needs.
const MAX_STEPS: usize = 3_000_000;

pub(crate) struct World {
    pub(crate) setting: Rc<Setting>,
    pub(crate) clock: Clock,
    pub(crate) network: Network,
    pub(crate) streams: Streams,
    pub(crate) systems: Vec<System>,
    /// By host, so the first few are never switched on.
    pub(crate) phones: Vec<Phone>,
    pub(crate) model: Model,
    pub(crate) record: Record,
    /// Each host's next deadline, and the earliest time at which the agenda wakes it.
    timers: Vec<(Option<Instant>, Option<Instant>)>,
    steps: usize,
}

impl World {
    /// Nothing runs yet.
    pub(crate) fn new(seed: u64, is_recorded: bool) -> Self {
        let (now, mut dice) = (Instant::now(), Dice(seed));
        let setting = Rc::new(Setting::new(seed, &mut dice));
        let hosts = setting.users().end;
        Self {
            clock: Clock::new(now, Date(1_800_000_000_000)),
            network: Network::new(now, dice),
            streams: Streams::default(),
            systems: SYSTEMS.map(|host| System::new(host, setting.file(host))).collect(),
            phones: (0..hosts).map(|_| Phone::default()).collect(),
            model: Model::new(now, setting.clone()),
            record: Record::new(now, is_recorded),
            timers: vec![(None, None); hosts],
            steps: 0,
            setting,
        }
    }

    pub(crate) fn now(&self) -> Instant {
        self.network.now
    }

    pub(crate) fn is_up(&self, host: Host) -> bool {
        match is_system(host) {
            true => self.systems[host].server.is_some(),
            false => self.phones[host].client.is_some(),
        }
    }

    pub(crate) fn note(&mut self, host: Host, text: impl FnOnce() -> String) {
        self.record.note(self.network.now, host, None, text);
    }

    pub(crate) fn wait(&mut self, time: Duration) -> Verdict {
        let end = self.now() + time;
        while let Some(due) = self.network.next_until(end) {
            self.model.now = self.network.now;
            self.steps += 1;
            if self.steps > MAX_STEPS {
                return Err(Broken::new(Promise::Leftovers, "the world never comes to rest"));
            }
            self.handle(due)?;
        }
        self.model.now = end;
        Ok(())
    }

    /// Sends all that a host has to send, and sets its timer.
    pub(crate) fn drain(&mut self, host: Host) -> Verdict {
        let deadline =
            if is_system(host) { self.drain_system(host)? } else { self.drain_phone(host)? };
        self.model.end_step();
        self.set_timer(host, deadline);
        Ok(())
    }

    pub(crate) fn send_sip(&mut self, from: Host, transmit: Transmit) -> Verdict {
        let (flow, bytes) = (transmit.flow, transmit.bytes.clone());
        let (to, head) = (host_at(flow.remote), Head::of(&bytes));
        self.model.sent(from, to, head, &bytes)?;
        // A connection that cannot be made fails; one that was open swallows the message.
        if flow.transport.is_reliable()
            && (self.network.is_cut(from, to) || !self.is_up(to))
            && self.network.dice.chance(50)
        {
            let wait = self.network.dice.time(3000);
            self.network.after(wait, Due::Undelivered(from, Box::new(transmit)));
            self.model.lost(from, to);
            return Ok(());
        }
        let (sent, transport) = (self.now(), flow.transport);
        self.send(Packet { sent, transport, from: flow.local, to: flow.remote, bytes }, Some(head));
        Ok(())
    }

    pub(crate) fn send(&mut self, packet: Packet, head: Option<Head>) {
        let (from, to) = (host_at(packet.from), host_at(packet.to));
        let arrivals = self.network.arrivals(from, to, packet.transport.is_reliable());
        self.record.packet(&packet, &arrivals);
        match arrivals.len() {
            0 => self.model.lost(from, to),
            1 => {}
            _ => self.model.tally.count("packets duplicated"),
        }
        for arrival in arrivals {
            self.network.at(arrival, Due::Arrival(packet.clone(), head));
        }
    }

    fn handle(&mut self, due: Due) -> Verdict {
        match due {
            Due::Arrival(packet, head) => self.arrive(packet, head),
            Due::Undelivered(host, transmit) => self.hand_back(host, *transmit),
            Due::Stream(side) => {
                let Self { streams, network, systems, phones, .. } = self;
                let host = streams.host(side);
                match systems.get_mut(host) {
                    Some(system) => {
                        let endpoint = system.server.as_mut().map(|it| it.data.endpoint());
                        streams.deliver(network, side, endpoint);
                    }
                    None => {
                        let endpoint = phones[host].client.as_mut().and_then(|it| it.msrp());
                        streams.deliver(network, side, endpoint);
                    }
                }
                self.drain(host)
            }
            Due::Timer(host) => self.wake(host),
            Due::Commit(system) => self.commit(system),
            Due::Crash => self.crash().unwrap_or(Ok(())),
            Due::Return(host) => self.bring_back(host),
            Due::Habit(user, habit) => self.follow_habit(user, habit),
        }
    }

    fn arrive(&mut self, packet: Packet, head: Option<Head>) -> Verdict {
        let (now, from, to) = (self.now(), host_at(packet.from), host_at(packet.to));
        if let Some(server) = self.systems.get_mut(to).and_then(|system| system.server.as_mut()) {
            head.into_iter().for_each(|head| self.model.arrived(from, to, head, &packet.bytes));
            server.handle_packet(now, &packet);
        } else if self.is_up(to) {
            self.phones[to].handle_packet(now, packet);
        } else {
            self.model.lost(from, to);
            return Ok(());
        }
        self.drain(to)
    }

    fn hand_back(&mut self, host: Host, transmit: Transmit) -> Verdict {
        let now = self.now();
        if let Some(server) = self.systems.get_mut(host).and_then(|it| it.server.as_mut()) {
            server.engine.handle_sip(now, |sip| sip.handle_undelivered(now, transmit));
        } else if let Some(client) = &mut self.phones[host].client {
            client.handle_undelivered(now, transmit);
        }
        self.drain(host)
    }

    fn set_timer(&mut self, host: Host, deadline: Option<Instant>) {
        let (now, (due, wake_at)) = (self.network.now, &mut self.timers[host]);
        *due = deadline;
        if let Some(deadline) = deadline.filter(|&it| wake_at.is_none_or(|wake_at| it < wake_at)) {
            self.network.at(*wake_at.insert(deadline.max(now)), Due::Timer(host));
        }
    }

    fn wake(&mut self, host: Host) -> Verdict {
        let (now, (deadline, wake_at)) = (self.network.now, &mut self.timers[host]);
        let deadline = *deadline;
        if wake_at.take_if(|wake_at| *wake_at <= now).is_none() {
            return Ok(());
        }
        if deadline.is_none_or(|deadline| deadline > now) {
            self.set_timer(host, deadline);
            return Ok(());
        }
        if let Some(server) = self.systems.get_mut(host).and_then(|it| it.server.as_mut()) {
            server.handle_timeout(now);
        } else if let Some(client) = &mut self.phones[host].client {
            client.handle_timeout(now);
        }
        self.drain(host)
    }

    fn commit(&mut self, host: Host) -> Verdict {
        let (now, System { server, disk, .. }) = (self.network.now, &mut self.systems[host]);
        disk.is_commit_due = false;
        let Some(server) = server else { return Ok(()) };
        match disk.fault.filter(|(_, until)| *until > now) {
            Some((health, _)) => {
                disk.is_commit_due = true;
                self.network.after(Duration::from_secs(1), Due::Commit(host));
                if health == Health::Failing {
                    server.engine.handle_commit(now, Err("the disk is full".into()));
                }
            }
            None => {
                let Some(position) = disk.commit() else { return Ok(()) };
                self.model.committed(host);
                server.engine.handle_commit(now, Ok(position));
            }
        }
        self.drain(host)
    }

    /// The model sees a step in the order of cause and effect: answers, the record, then media.
    fn drain_system(&mut self, host: Host) -> Result<Option<Instant>, Broken> {
        let now = self.now();
        while let Some(server) = &mut self.systems[host].server {
            let output = server.run(now);
            output.sip.into_iter().try_for_each(|transmit| self.send_sip(host, transmit))?;
            if let Some(batch) = output.batch {
                for change in &batch.changes {
                    if let Change::GroupEvent(_, _, event) = change {
                        self.record.group_event(now, host, event);
                        self.model.recorded(host, event)?;
                    }
                }
                let disk = &mut self.systems[host].disk;
                disk.uncommitted.push(batch);
                if !std::mem::replace(&mut disk.is_commit_due, true) {
                    let longest = if self.network.is_stormy() { 100 } else { 1 };
                    let wait = self.network.dice.time(longest);
                    self.network.after(wait, Due::Commit(host));
                }
            }
            for packet in output.media {
                self.model.sent_media(&packet)?;
                self.send(packet, None);
            }
            let Self { streams, network, systems, model, record, .. } = self;
            let Some(server) = &mut systems[host].server else { break };
            let mut verdict = Ok(());
            let has_served = streams.serve(network, host, server.data.endpoint(), |to, bytes| {
                record.stream(now, host, to, bytes);
                if verdict.is_ok() {
                    verdict = model.sent_data(host, to, bytes);
                }
            });
            verdict?;
            if !has_served {
                return Ok(server.next_deadline());
            }
        }
        Ok(None)
    }
}
