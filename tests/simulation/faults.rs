//! What befalls hosts and links, and how they come back.

use std::time::Duration;

use muster_tests::Health;

use crate::{
    actions::Action,
    model::Verdict,
    network::{Cut, Due},
    setting::{Host, SYSTEMS, home, is_system, name},
    world::World,
};

/// Each with its weight.
pub(crate) const FAULTS: [(usize, Action); 5] = [
    (8, World::partition),
    (4, World::vanish),
    (2, World::crash),
    (3, World::break_store),
    (2, World::reset_connection),
];

impl World {
    /// Restarts a system that is down. A user registers, with a new client if need be.
    pub(crate) fn bring_back(&mut self, host: Host) -> Verdict {
        if is_system(host) {
            if !self.is_up(host) {
                self.note(host, || "restarts".into());
                let (now, tokens) = (self.now(), self.network.dice.tokens());
                self.systems[host].start(now, self.clock, tokens, true);
            }
            return self.drain(host);
        }
        // Only the script brings users back after the storm, or the groups would never settle.
        if self.network.is_stormy() { self.log_on(host) } else { Ok(()) }
    }

    pub(crate) fn log_on(&mut self, user: Host) -> Verdict {
        if !self.is_up(user) {
            self.note(user, || "switches on".into());
            self.switch_on(user);
        }
        self.register(user)?;
        self.relocate(user)?;
        let rejoins = self.network.is_stormy() && self.network.dice.chance(50);
        rejoins.then(|| self.rejoin(user)).flatten().unwrap_or(Ok(()))
    }

    /// With this chance a system crashes in the thick of what has just begun.
    pub(crate) fn risk_crash(&mut self, percent: usize) {
        if self.network.dice.chance(percent) {
            let wait = self.network.dice.time(150);
            self.network.after(wait, Due::Crash);
        }
    }

    /// Shorter than a retransmission, shorter than a transaction, or longer.
    fn outage(&mut self) -> Duration {
        self.network.dice.time_within(&[500, 10_000, 50_000, 100_000])
    }

    /// Cuts off a user or a system, or parts two systems; sometimes in one direction only.
    fn partition(&mut self) -> Option<Verdict> {
        self.setting.has_partitions.then_some(())?;
        let (user, outage) = (self.someone()?, self.outage());
        let (until, dice) = (self.now() + outage, &mut self.network.dice);
        let (one, other) = match dice.below(7) {
            0..3 => (user, None),
            3 => (home(user), None),
            _ => (home(user), Some(home(user + 1 + dice.below(2)))),
        };
        let (out, back) = ((Some(one), other), (other, Some(one)));
        for &(from, to) in dice.pick(&[&[out][..], &[back], &[out, back], &[out, back]]) {
            self.network.cuts.push(Cut { from, to, until });
            let [from, to] = [from, to].map(|host| move || host.map_or("all".into(), name));
            self.note(one, || format!("nothing gets from {} to {} for {outage:.1?}", from(), to()));
        }
        self.model.tally.count("partitions");
        Some(Ok(()))
    }

    fn vanish(&mut self) -> Option<Verdict> {
        let user = self.someone().filter(|_| self.setting.has_vanishing)?;
        self.note(user, || "vanishes".into());
        self.phones[user].switch_off();
        self.model.vanished();
        Some(self.go_down(user))
    }

    /// Of a system that has something to lose, if there is one.
    pub(crate) fn crash(&mut self) -> Option<Verdict> {
        (self.setting.has_crashes && self.network.is_stormy()).then_some(())?;
        let busy = SYSTEMS.filter(|&host| !self.systems[host].disk.uncommitted.is_empty());
        let host =
            self.network.dice.any(busy).unwrap_or_else(|| self.network.dice.below(SYSTEMS.end));
        let system = &mut self.systems[host];
        system.server.take()?;
        let lost = std::mem::take(&mut system.disk.uncommitted).len();
        self.note(host, || format!("crashes, with {lost} batches uncommitted"));
        self.model.crashed(host, lost > 0);
        Some(self.go_down(host))
    }

    fn go_down(&mut self, host: Host) -> Verdict {
        self.streams.forget_host(host);
        let outage = self.outage();
        self.network.after(outage, Due::Return(host));
        self.drain(host)
    }

    fn break_store(&mut self) -> Option<Verdict> {
        self.setting.has_crashes.then_some(())?;
        let (now, dice) = (self.network.now, &mut self.network.dice);
        let (host, health) =
            (dice.below(SYSTEMS.end), dice.pick(&[Health::Stalled, Health::Failing]));
        let time = dice.time_within(&[4000, 30_000]);
        self.systems[host].disk.fault = Some((health, now + time));
        self.note(host, || format!("its store is {health:?} for {time:.1?}"));
        self.model.tally.count("store faults");
        Some(Ok(()))
    }

    fn reset_connection(&mut self) -> Option<Verdict> {
        self.setting.has_partitions.then_some(())?;
        let [one, other] = self.streams.reset_any(&mut self.network)?;
        self.note(one.max(other), || "an MSRP connection is reset".into());
        self.model.lost(one, other);
        self.model.tally.count("connections reset");
        Some(Ok(()))
    }
}
