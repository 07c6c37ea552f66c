//! What users do of their own accord.

use std::{
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use muster_bodies::{LocationReport, Point, Service};
use muster_client::{
    Addressees, Answering, Client, MediaKind, Options, RequestKey, SessionKey, SessionKind,
};

use crate::{
    disk::File,
    model::{Audience, Broken, Criteria, GroupNumber, Intent, Place, Utterance, Verdict, file_of},
    network::Due,
    phone::{Habit, Session},
    setting::{CHIEFS, Host, id},
    world::World,
};

/// It is `None` if nobody is in a position to do it.
pub(crate) type Action = fn(&mut World) -> Option<Verdict>;

/// Each with its weight.
pub(crate) const ACTIONS: [(usize, Action); 13] = [
    (22, |world| world.someone().map(|user| world.relocate(user))),
    (4, |world| world.someone().map(|user| world.register(user))),
    (3, World::log_off),
    (4, World::change_mood),
    (9, World::start_group),
    (8, World::send_message),
    (9, World::change_by_hand),
    (7, World::change_criteria),
    (6, World::hang_up),
    (6, |world| world.someone().and_then(|user| world.rejoin(user))),
    (9, World::talk),
    (7, World::send_in_session),
    (1, World::watch),
];

impl World {
    pub(crate) fn register(&mut self, user: Host) -> Verdict {
        self.request(user, Intent::Register, |client, now| client.register(now, &[]))
    }

    pub(crate) fn relocate(&mut self, user: Host) -> Verdict {
        let place = Place::random(&mut self.network.dice);
        let [latitude, longitude] = place.degrees();
        let report =
            LocationReport { point: Some(Point { latitude, longitude }), ..Default::default() };
        let service = self.network.dice.pick(&Service::ALL);
        self.request(user, Intent::Move(place), |it, now| it.report_location(now, service, report))
    }

    pub(crate) fn start_group(&mut self) -> Option<Verdict> {
        use MediaKind::{File as Transfer, Sds, Voice};
        if self.model.live_groups().count() >= if self.setting.is_large { 4 } else { 2 } {
            return None;
        }
        let (now, user, audience) = (self.now(), self.someone()?, self.audience());
        let (to, dice) = (addressees(&audience), &mut self.network.dice);
        let kind = dice.pick(&[Voice, Voice, Voice, Voice, Voice, Sds, Sds, Sds, Transfer]);
        let options = Options { implicit_floor_request: dice.chance(30), ..Options::default() };
        // The largest takes two chunks.
        let size = dice.pick(&[1, 1, 1, 1000, 1000, 33_000]) + dice.below(500);
        let client = self.client(user);
        let key = match kind {
            Voice => client.start(now, &SessionKind::Call, &to, &options),
            Sds => client.start(now, &SessionKind::Sds, &to, &options),
            Transfer => {
                let (name, media_type) = ("plan".into(), "application/octet-stream".into());
                let file = muster_client::File { name, media_type, size: size as u64 };
                let content = Arc::new(File(file_of(size).into()));
                client.send_file(now, &to, &options, (&file, None), content)
            }
        };
        self.await_answer(user, key.unwrap(), None);
        Some(self.carry_out(user, Intent::Start { kind, audience, size }))
    }

    pub(crate) fn rejoin(&mut self, user: Host) -> Option<Verdict> {
        let phone = &self.phones[user];
        let is_in = |number| phone.joined().any(|(_, group)| group == number);
        let others = phone.known.iter().filter(|it| !is_in(*it.0) && it.1.kind != MediaKind::File);
        let (number, group) = self.network.dice.any(others).map(|it| (*it.0, it.1.clone()))?;
        let now = self.now();
        let key = self.client(user).rejoin(now, &group, &Options::default());
        self.await_answer(user, key, Some(number));
        Some(self.carry_out(user, Intent::Rejoin(number)))
    }

    /// Ends a session in whatever state it is.
    pub(crate) fn leave(&mut self, user: Host, key: SessionKey, for_all: bool) -> Verdict {
        let Some(session) = self.phones[user].sessions.remove(&key) else { return Ok(()) };
        let for_all = for_all && matches!(session, Session::Joined(_));
        if let Session::Calling(Some(group)) | Session::Ringing(group) | Session::Joined(group) =
            session
        {
            self.model.chose_to_go(user, group);
            if for_all {
                self.model.asked_for_release(user, group);
            }
        }
        self.note(user, || format!("{} {session:?}", if for_all { "releases" } else { "leaves" }));
        let (now, client) = (self.now(), self.client(user));
        if for_all { client.release(now, key) } else { client.leave(now, key) }.unwrap();
        self.drain(user)
    }

    /// Sends one packet of speech, with the floor or without it, or one text.
    pub(crate) fn speak(
        &mut self,
        user: Host,
        key: SessionKey,
        group: GroupNumber,
    ) -> Result<Utterance, Broken> {
        let (now, (utterance, words)) = (self.now(), self.model.utter(user, group));
        let client = self.client(user);
        if client.talk(key, words.as_bytes()).is_err()
            && let Ok(id) = client.send_in_session(now, key, &Options::default(), &words)
        {
            self.phones[user].unconfirmed.insert(id, utterance);
        }
        self.drain(user).map(|()| utterance)
    }

    /// Any user whose phone is on.
    pub(crate) fn someone(&mut self) -> Option<Host> {
        let users = self.setting.users().filter(|&user| self.phones[user].client.is_some());
        self.network.dice.any(users)
    }

    fn log_off(&mut self) -> Option<Verdict> {
        let user = self.someone()?;
        if self.network.dice.chance(70) {
            let wait = self.network.dice.time_within(&[200, 5000, 40_000]);
            self.network.after(wait, Due::Return(user));
        }
        Some(self.request(user, Intent::LogOff, Client::unregister))
    }

    fn change_mood(&mut self) -> Option<Verdict> {
        use Answering::{Automatic, Decline, Ring};
        let (user, mood) = (self.someone()?, self.network.dice.pick(&[Automatic, Ring, Decline]));
        self.note(user, || format!("answers from now on: {mood:?}"));
        self.client(user).set_answering(mood);
        Some(Ok(()))
    }

    fn send_message(&mut self) -> Option<Verdict> {
        let (user, audience) = (self.someone()?, self.audience());
        let (to, (number, text)) = (addressees(&audience), self.model.compose(user, audience));
        self.risk_crash(35);
        Some(self.request(user, Intent::Message(number), |client, now| {
            client.send_message(now, &to, &Options::default(), &text).unwrap()
        }))
    }

    /// Now and then by someone who lacks the right.
    fn change_by_hand(&mut self) -> Option<Verdict> {
        let is_anyone = self.network.dice.chance(10);
        let (user, key, group) = self.participant(|user, _, initiator| {
            is_anyone || user == initiator || CHIEFS.contains(&user)
        })?;
        let mut added = self.some_users(3);
        let removed = added.split_off(self.network.dice.below(added.len() + 1));
        let [add, remove] =
            [&added, &removed].map(|it| Vec::from_iter(it.iter().map(|&it| id(it))));
        let now = self.now();
        self.client(user).change_users(now, key, &add, &remove).ok()?;
        Some(self.carry_out(user, Intent::ByHand { group, added, removed }))
    }

    /// Criteria that a dialog has seen last are no change. So where several users change them
    /// they are always new, and elsewhere they often go back to some whose list is on its way.
    fn change_criteria(&mut self) -> Option<Verdict> {
        let is_shared = self.setting.chiefs_change_criteria;
        let (user, key, group) = self.participant(|user, _, initiator| {
            user == initiator || (is_shared && CHIEFS.contains(&user))
        })?;
        let dice = &mut self.network.dice;
        let earlier = dice.any(self.model.criteria_of(group))?.clone();
        let criteria = match is_shared {
            true => Rc::new(Criteria::unheard_of(dice)),
            false if dice.chance(40) => earlier,
            false => Rc::new(Criteria::random(dice)),
        };
        let now = self.now();
        self.client(user).change_criteria(now, key, &criteria.to_string()).ok()?;
        Some(self.carry_out(user, Intent::Criteria { group, criteria }))
    }

    fn hang_up(&mut self) -> Option<Verdict> {
        let phones = self.phones.iter().enumerate();
        let sessions =
            phones.flat_map(|(user, it)| it.sessions.keys().map(move |&key| (user, key)));
        let ((user, key), for_all) =
            (self.network.dice.any(sessions)?, self.network.dice.chance(20));
        Some(self.leave(user, key, for_all))
    }

    /// Up to three members press the button, and speak whatever they are told.
    fn talk(&mut self) -> Option<Verdict> {
        let (.., group) = self.participant(|_, kind, _| kind == MediaKind::Voice)?;
        let talkers = 1 + self.network.dice.below(3);
        Some((0..talkers).try_for_each(|_| {
            let (user, key, _) = self.member_of(group).unwrap();
            if self.phones[user].is_dialling() {
                return Ok(());
            }
            let (priority, mut wait) = (self.network.dice.pick(&[0, 5, 12]), Duration::ZERO);
            for _ in 0..3 {
                wait += self.network.dice.time_within(&[200, 1500]);
                self.later(wait, user, Habit::Speak(key));
            }
            if self.network.dice.chance(80) {
                self.later(wait, user, Habit::ReleaseFloor(key));
            }
            self.client(user).request_floor(key, Some(priority)).unwrap();
            self.drain(user)
        }))
    }

    fn send_in_session(&mut self) -> Option<Verdict> {
        let (user, key, group) = self.participant(|_, kind, _| kind == MediaKind::Sds)?;
        Some(self.speak(user, key, group).map(drop))
    }

    fn watch(&mut self) -> Option<Verdict> {
        let (user, _, group) =
            self.participant(|user, _, initiator| user == initiator || CHIEFS.contains(&user))?;
        let (now, group) = (self.now(), self.phones[user].known[&group].clone());
        self.client(user).watch(now, &group, 600);
        Some(self.drain(user))
    }

    /// A session that its user takes to be up, and that `suits`: by user, kind and initiator.
    fn participant(
        &mut self,
        suits: impl Fn(Host, MediaKind, Host) -> bool,
    ) -> Option<(Host, SessionKey, GroupNumber)> {
        let all = self.all_joined().into_iter().filter(|&(user, _, group)| {
            let (kind, initiator) = self.model.kind_and_initiator(group);
            kind != MediaKind::File && suits(user, kind, initiator)
        });
        self.network.dice.any(all)
    }

    pub(crate) fn member_of(&mut self, of: GroupNumber) -> Option<(Host, SessionKey, GroupNumber)> {
        let members = self.all_joined().into_iter().filter(|(.., group)| *group == of);
        self.network.dice.any(members)
    }

    pub(crate) fn all_joined(&self) -> Vec<(Host, SessionKey, GroupNumber)> {
        let phones = self.phones.iter().enumerate();
        phones.flat_map(|(user, it)| it.joined().map(move |(key, of)| (user, key, of))).collect()
    }

    fn audience(&mut self) -> Audience {
        match self.network.dice.chance(70) {
            true => Audience::Criteria(Rc::new(Criteria::random(&mut self.network.dice))),
            false => Audience::List(self.some_users(5)),
        }
    }

    fn some_users(&mut self, most: usize) -> Vec<Host> {
        let (mut users, dice) = (Vec::from_iter(self.setting.users()), &mut self.network.dice);
        (0..=dice.below(most)).map(|_| users.swap_remove(dice.below(users.len()))).collect()
    }

    fn await_answer(&mut self, user: Host, key: SessionKey, group: Option<GroupNumber>) {
        self.phones[user].sessions.insert(key, Session::Calling(group));
        self.later(Duration::from_secs(60), user, Habit::GiveUp(key));
    }

    fn request(
        &mut self,
        user: Host,
        intent: Intent,
        send: impl FnOnce(&mut Client, Instant) -> RequestKey,
    ) -> Verdict {
        let now = self.now();
        let key = send(self.client(user), now);
        self.phones[user].pending.insert(key);
        self.carry_out(user, intent)
    }

    /// Sends the request that the user's client has ready, and tells the model what it means.
    fn carry_out(&mut self, user: Host, intent: Intent) -> Verdict {
        self.note(user, || format!("{intent:?}"));
        self.model.intend(intent);
        self.drain(user)
    }
}

fn addressees(audience: &Audience) -> Addressees {
    match audience {
        Audience::List(users) => Addressees::List(users.iter().map(|&user| id(user)).collect()),
        Audience::Criteria(criteria) => Addressees::Criteria(criteria.to_string()),
    }
}
