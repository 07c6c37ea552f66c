//! The course of one seed: a storm, the healing, the settling, and the release of everything.

use std::time::Duration;

use muster_client::{Answering, MediaKind};

use crate::{
    actions::ACTIONS,
    faults::FAULTS,
    model::{Broken, Discrepancy, GroupNumber, Promise, Verdict},
    setting::{SYSTEMS, name},
    system::Holdings,
    world::World,
};

const fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

/// A transaction that times out, the longest wait before the next try, and a ring time.
const RETRY: Duration = minutes(3);
/// `interconnect.ask_again`.
const ASK_AGAIN: Duration = minutes(5);
/// The session interval that clients ask for. It ends a dialog whose BYE was lost.
const SESSION_EXPIRES: Duration = minutes(30);
/// `interconnect.watch_lifetime`. It ends a watch whose release was lost.
const WATCH_LIFETIME: Duration = minutes(60);

impl World {
    pub(crate) fn play(&mut self) -> Verdict {
        self.open()?;
        self.storm()?;
        self.heal()?;
        self.settle()?;
        if self.network.dice.chance(10) {
            // What has settled stays so, through refreshes and repeated questions.
            self.wait(ASK_AGAIN)?;
            self.settle()?;
        }
        self.release()?;
        self.close()
    }

    fn open(&mut self) -> Verdict {
        for host in SYSTEMS {
            let (now, tokens) = (self.now(), self.network.dice.tokens());
            self.systems[host].start(now, self.clock, tokens, false);
        }
        for user in self.setting.users() {
            self.switch_on(user);
            if self.network.dice.chance(90) {
                self.log_on(user)?;
            }
        }
        self.wait(Duration::from_secs(1))
    }

    fn storm(&mut self) -> Verdict {
        self.network.begin_storm(&self.setting);
        let choices = ACTIONS.iter().chain(&FAULTS);
        let choices =
            Vec::from_iter(choices.flat_map(|&(weight, it)| std::iter::repeat_n(it, weight)));
        let mut left = self.setting.actions;
        while left > 0 {
            let needs_group = self.model.live_groups().next().is_none();
            let action = match needs_group && self.network.dice.chance(50) {
                true => Self::start_group,
                false => self.network.dice.pick(&choices),
            };
            // Counted even if nobody can do it, once in a while, since nobody may ever again.
            let Some(verdict) = action(self) else {
                left -= usize::from(self.network.dice.chance(5));
                continue;
            };
            verdict?;
            left -= 1;
            self.risk_crash(3);
            let pause = self.network.dice.time_within(&[50, 50, 500, 500, 3000, 3000, 20_000]);
            self.wait(pause)?;
        }
        Ok(())
    }

    /// Every fault ends, except that two users may stay away.
    fn heal(&mut self) -> Verdict {
        self.network.heal();
        for host in SYSTEMS {
            self.note(host, || "the network heals".into());
            self.systems[host].disk.fault = None;
            self.bring_back(host)?;
        }
        let absent = Vec::from_iter(self.setting.users().filter(|&user| !self.is_up(user)));
        let staying = self.network.dice.below(3);
        absent.into_iter().skip(staying).try_for_each(|user| self.log_on(user))
    }

    /// Waits until groups and messages are as the model says, for no longer than is promised.
    fn settle(&mut self) -> Verdict {
        let healed = self.now();
        let stale_until = healed + RETRY + SESSION_EXPIRES * self.model.has_lost().into();
        let mut wrong_until = healed + ASK_AGAIN + RETRY;
        let (mut was_stale, mut was_wrong) = (false, false);
        // Whatever was under way when the network healed has ended by then.
        self.wait(Duration::from_secs(45))?;
        loop {
            let undelivered = self.model.check_deliveries(&self.users_up()).err();
            match (self.discrepancy()?, undelivered) {
                (_, Some(broken)) if self.now() > healed + 2 * RETRY => return Err(broken),
                (Some(Discrepancy::Stale(broken)), _) if self.now() > stale_until => {
                    return Err(broken);
                }
                (Some(Discrepancy::Stale(_)), _) => {
                    was_stale = true;
                    wrong_until = wrong_until.max(self.now() + RETRY);
                }
                (Some(Discrepancy::Wrong(broken)), _) if self.now() > wrong_until => {
                    return Err(broken);
                }
                (Some(Discrepancy::Wrong(_)), _) => {
                    was_wrong |= !was_stale && self.now() > healed + minutes(2)
                }
                (None, None) => break,
                _ => {}
            }
            self.wait(((self.now() - healed) / 4).clamp(Duration::from_secs(15), minutes(1)))?;
        }
        self.model.tally.count_if(was_wrong, "put right only by asking again");
        self.model.settled(self.now() - healed)
    }

    fn discrepancy(&mut self) -> Result<Option<Discrepancy>, Broken> {
        let sessions = Vec::from_iter(self.all_joined().into_iter().map(|it| (it.0, it.2)));
        if let Some(discrepancy) = self.model.compare(&sessions, &self.users_up()) {
            return Ok(Some(discrepancy));
        }
        for group in Vec::from_iter(self.model.live_groups()) {
            if let Err(broken) = self.call_the_roll(group)? {
                return Ok(Some(Discrepancy::Stale(broken)));
            }
        }
        Ok(None)
    }

    /// Two ends that each hold a dialog may hold different ones. So one member speaks to all.
    fn call_the_roll(&mut self, group: GroupNumber) -> Result<Verdict, Broken> {
        let Some((user, key, _)) = self.member_of(group) else { return Ok(Ok(())) };
        let has_floor = self.model.kind_and_initiator(group).0 == MediaKind::Voice;
        if has_floor {
            self.client(user).request_floor(key, None).unwrap();
            self.drain(user)?;
            self.wait(Duration::ZERO)?;
        }
        let utterance = self.speak(user, key, group)?;
        self.wait(Duration::ZERO)?;
        if has_floor {
            _ = self.client(user).release_floor(key);
            self.drain(user)?;
        }
        Ok(self.model.check_roll_call(utterance))
    }

    /// Initiators release their groups, the others leave, and everyone comes for their messages.
    fn release(&mut self) -> Verdict {
        for (user, key, group) in self.all_joined() {
            if self.model.kind_and_initiator(group).1 == user {
                self.leave(user, key, true)?;
            }
        }
        self.wait(Duration::ZERO)?;
        for user in self.setting.users() {
            // A BYE in a dialog that a partner has lost does not reach the primary, which invites again.
            self.phones[user].client.iter_mut().for_each(|it| it.set_answering(Answering::Decline));
            for key in Vec::from_iter(self.phones[user].sessions.keys().copied()) {
                self.leave(user, key, false)?;
            }
        }
        self.wait(Duration::from_secs(5))?;
        for user in self.setting.users() {
            if !self.is_up(user) {
                self.switch_on(user);
                self.client(user).set_answering(Answering::Decline);
            } else if self.model.is_registered(user) {
                continue;
            }
            self.register(user)?;
        }
        self.wait(RETRY)
    }

    fn close(&mut self) -> Verdict {
        // What a loss leaves behind ends with its timer. Without one, all must be gone already.
        if self.model.has_lost() {
            self.wait(WATCH_LIFETIME)?;
        }

        if let Some(user) = self.phones.iter().position(|phone| !phone.pending.is_empty()) {
            return Err(Broken::new(Promise::Answers, "a user is told no outcome").of(user));
        }
        self.model.check_at_the_end(&self.users_up())?;
        self.check_holdings()?;

        // The last timers are those of registrations, locations and remembered messages.
        self.phones.iter_mut().for_each(|phone| phone.switch_off());
        self.wait(minutes(8 * 24 * 60))?;
        let has_timer = |&host: &usize| {
            self.systems[host].server.as_ref().is_some_and(|it| it.next_deadline().is_some())
        };
        SYSTEMS.into_iter().find(has_timer).map_or(Ok(()), |host| {
            Err(Broken::new(Promise::Leftovers, "a timer runs for ever").since(name(host)))
        })
    }

    fn check_holdings(&mut self) -> Verdict {
        SYSTEMS.into_iter().try_for_each(|host| match self.systems[host].holdings() {
            holdings if holdings == Holdings::default() => Ok(()),
            holdings => Err(Broken::new(Promise::Leftovers, "a system still holds something")
                .since(format_args!("{} has {holdings:?}", name(host)))),
        })
    }

    /// By host.
    fn users_up(&self) -> Vec<bool> {
        self.phones.iter().map(|phone| phone.client.is_some()).collect()
    }
}
