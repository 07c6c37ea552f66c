//! What all groups share: the indexes that lead an input to its group, the timers and the outputs.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Instant,
};

use muster_bodies::{GroupId, McId};
use muster_directory::WatchId;
use muster_media::Command;
use muster_sip::{CallKey, Content, SubscriptionKey, TimerQueue, Token};
use muster_system::{Context, GroupEvent, Inquiry, PartnerId};

use crate::{Settings, courier::Courier};

slotmap::new_key_type! {
    pub(crate) struct GroupKey;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// An invitation has rung for long enough.
    Ring(CallKey),
    /// The same for the leg with this number in a partner's bundle.
    RingBundled(PartnerId, u32),
    /// A bundle's changes may be sent again.
    Trunk(PartnerId),
    /// A member who was not reached is invited again.
    Retry,
    /// Partners have had their time to send a list.
    PartnerWait,
    /// TNG3.
    MaxDuration,
    /// The participants may be reported again.
    Notify,
    AlertLifetime,
}

#[derive(Debug, Default)]
pub(crate) struct Hub {
    pub(crate) settings: Settings,
    pub(crate) by_id: BTreeMap<GroupId, GroupKey>,
    pub(crate) by_identity: HashMap<Token, GroupKey>,
    pub(crate) by_media: HashMap<muster_media::GroupKey, GroupKey>,
    pub(crate) by_watch: HashMap<WatchId, GroupKey>,
    pub(crate) by_leg: HashMap<CallKey, (GroupKey, McId)>,
    pub(crate) by_trunk: HashMap<CallKey, (GroupKey, PartnerId)>,
    pub(crate) by_subscription: HashMap<SubscriptionKey, GroupKey>,
    pub(crate) courier: Courier,
    started_by: HashMap<McId, usize>,
    pub(crate) timers: TimerQueue<(GroupKey, Timer)>,
    pub(crate) media: VecDeque<Command>,
    pub(crate) history: VecDeque<GroupEvent>,
    pub(crate) inquiries: VecDeque<Inquiry>,
    /// The BYEs of released calls, which follow the release notifications (TS 24.379 §17.4.6.2).
    pub(crate) goodbyes: VecDeque<(CallKey, Content)>,
    /// The dialog whose offer is being carried out. A BYE that this earns it follows the answer.
    pub(crate) answering: Option<CallKey>,
    serial: u64,
}

/// Everything that one group works with during one step.
#[derive(Debug)]
pub(crate) struct Step<'a, 'c> {
    pub(crate) cx: &'a mut Context<'c>,
    pub(crate) hub: &'a mut Hub,
    pub(crate) key: GroupKey,
}

impl Hub {
    pub(crate) fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// A number that names one media group or leg, and never another.
    pub(crate) fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub(crate) fn may_start(&self, user: &McId) -> bool {
        self.started_by.get(user).is_none_or(|&count| count < self.settings.max_groups_per_user)
    }

    pub(crate) fn count_start(&mut self, user: &McId) {
        *self.started_by.entry(user.clone()).or_default() += 1;
    }

    pub(crate) fn count_end(&mut self, user: &McId) {
        match self.started_by.get_mut(user) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.started_by.remove(user)),
        }
    }

    /// The entries of every index: none once every group has ended.
    pub(crate) fn entries(&self) -> usize {
        let groups =
            self.by_id.len() + self.by_identity.len() + self.by_media.len() + self.by_watch.len();
        let parties = self.by_leg.len()
            + self.by_trunk.len()
            + self.by_subscription.len()
            + self.started_by.len();
        groups + parties + self.courier.entries() + self.timers.len()
    }
}

impl Step<'_, '_> {
    pub(crate) fn set_timer(
        &mut self,
        timer: Timer,
        slot: &mut Option<Instant>,
        deadline: Option<Instant>,
    ) {
        self.hub.timers.set((self.key, timer), slot, deadline);
    }
}
