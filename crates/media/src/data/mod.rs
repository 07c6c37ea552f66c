//! The media of SDS sessions and file distributions: who may send what, and who gets it.

mod conversation;
mod group;
mod sds;
mod transfer;

use std::{
    collections::{HashMap, VecDeque},
    fmt, io,
    sync::Arc,
    time::Instant,
};

use muster_sip::{TimerQueue, Tokens};

use self::group::Group;
use crate::{
    Command, DataSettings, Event, Fingerprint, GroupKey, LegId, Local, MediaKind, Profile, Refusal,
    msrp::{Budget, Endpoint, Failure, Storage},
};

/// Makes room for files on their way through.
pub trait Spool: fmt::Debug + Send {
    /// Storage with room for `size` bytes, and for more if there is any. It is gone once dropped.
    fn create(&mut self, size: u64) -> io::Result<Arc<dyn Storage>>;
}

/// The media of all data groups. A [`Plane`](crate::Plane) hands their commands over.
///
/// A driver serves [`DataPlane::endpoint`]. After anything that it does there, and after each
/// `handle_*` call, it empties [`DataPlane::poll_event`], which is where input is acted on.
#[derive(Debug)]
pub struct DataPlane {
    local: Local,
    /// The same for TLS.
    secure: Option<Local>,
    spool: Box<dyn Spool>,
    groups: HashMap<GroupKey, Group>,
    timers: TimerQueue<GroupKey>,
    shared: Shared,
}

/// What all groups use.
#[derive(Debug)]
struct Shared {
    settings: DataSettings,
    memory: Budget,
    endpoint: Endpoint<(GroupKey, LegId)>,
    events: VecDeque<Event>,
}

impl DataPlane {
    /// A plane without groups, whose MSRP listener is advertised as `local`.
    pub fn new(
        local: Local,
        settings: DataSettings,
        spool: Box<dyn Spool>,
        tokens: Tokens,
    ) -> Self {
        let (address, memory) = ((local.address, local.port).into(), Budget::new(settings.memory));
        let endpoint = Endpoint::new(address, settings.timeout, memory.clone(), tokens)
            .with_min_rate(settings.min_rate);
        let shared = Shared { settings, memory, endpoint, events: VecDeque::new() };
        let (groups, timers) = Default::default();
        Self { local, secure: None, spool, groups, timers, shared }
    }

    /// Says where TLS is taken, and with which certificate. Running groups hear of a new one.
    pub fn listen_for_tls(&mut self, port: u16, certificate: Fingerprint) {
        let local = Local { port, fingerprint: Some(certificate), ..self.local };
        if self.secure.replace(local) != Some(local) {
            self.shared.endpoint.set_tls_authority(port, self.shared.settings.tls_name.clone());
            let secure = self.groups.iter().filter(|(_, group)| group.uses_tls);
            self.shared.events.extend(secure.map(|(&group, _)| Event::Opened { group, local }));
        }
    }

    /// Carries out an order of session control.
    pub fn handle_command(&mut self, now: Instant, command: Command) {
        let key = command.group();
        match command {
            Command::Open { .. } if self.groups.contains_key(&key) => {}
            Command::Open { profile, mode, hang_time, .. } => {
                let local = if profile.uses_tls() { self.secure } else { Some(self.local) };
                let room =
                    local.ok_or(Refusal::NoTls).and_then(|it| Ok((it, self.reserve(&profile)?)));
                let event = match room {
                    Ok((local, file)) => {
                        self.groups.insert(key, Group::new(key, &profile, mode, hang_time, file));
                        Event::Opened { group: key, local }
                    }
                    Err(reason) => Event::Refused { group: key, reason },
                };
                self.shared.events.push_back(event);
            }
            Command::Close { .. } => {
                if let Some(mut group) = self.groups.remove(&key) {
                    self.timers.set(key, &mut group.wake_at, None);
                    group.close(now, &mut self.shared);
                }
            }
            other => self.with_group(key, |group, cx| group.handle_command(now, cx, other)),
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.shared.endpoint.handle_timeout(now);
        self.handle_notices(now);
        while let Some(key) = self.timers.pop_due(now) {
            self.with_group(key, |group, cx| group.handle_timeout(now, cx));
        }
    }

    /// The next news for session control.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        self.handle_notices(now);
        self.shared.events.pop_front()
    }

    /// When [`DataPlane::handle_timeout`] is next needed.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline().into_iter().chain(self.shared.endpoint.next_deadline()).min()
    }

    /// The connections, for the driver.
    pub fn endpoint(&mut self) -> &mut Endpoint<(GroupKey, LegId)> {
        &mut self.shared.endpoint
    }

    fn handle_notices(&mut self, now: Instant) {
        while let Some(((key, leg), notice)) = self.shared.endpoint.poll_notice(now) {
            self.with_group(key, |group, cx| group.handle_notice(now, cx, leg, notice));
        }
    }

    /// Room for the group's file, if it has one. A file that cannot fit is refused before anyone
    /// is invited.
    fn reserve(&mut self, profile: &Profile) -> Result<Option<Arc<dyn Storage>>, Refusal> {
        let (size, limit) = (profile.transfer_size(), self.shared.settings.max_file_size);
        match (profile.kind(), size.unwrap_or(0)) {
            (MediaKind::File, size) if size > limit => Err(Refusal::FileTooLarge { size, limit }),
            (MediaKind::File, size) => self.spool.create(size).map(Some).map_err(|error| {
                let refusal = Refusal::Spool(error.kind());
                tracing::warn!(size, cause = %Failure::from(error), "a file cannot be spooled");
                refusal
            }),
            _ => Ok(None),
        }
    }

    fn with_group(&mut self, key: GroupKey, act: impl FnOnce(&mut Group, &mut Shared)) {
        let Some(group) = self.groups.get_mut(&key) else { return };
        act(group, &mut self.shared);
        group.settle(&mut self.shared);
        // Every chunk postpones the deadline. Waking early is cheaper than moving the timer.
        let earliest = group.next_deadline().into_iter().chain(group.wake_at).min();
        self.timers.set(key, &mut group.wake_at, earliest);
    }
}
