//! A call that is made again whenever it has ended, and whose members take turns to talk.

use std::time::{Duration, Instant};

use muster_bodies::GroupId;
use muster_client::{Addressees, Client, Error, Options, SessionKey, SessionKind};
use muster_media::client::Codec;

use super::{Leg, town::Plan};
use crate::{
    Result,
    demo::{SAMPLES, stage::Stage},
};

/// The wait before a call that has ended or failed is made again.
const PAUSE: Duration = Duration::from_secs(12);
/// In beats. The floor is idle for the last of each turn.
const TURN: usize = 6;
/// G.711 µ-law.
const SILENCE: [u8; SAMPLES] = [0xff; SAMPLES];

#[derive(Debug)]
pub(super) struct Call {
    plan: &'static Plan,
    group: GroupId,
    made_at: Instant,
    again_at: Instant,
    beat: usize,
    talker: Option<(&'static str, SessionKey)>,
}

impl Call {
    pub(super) fn new(plan: &'static Plan) -> Result<Self> {
        let (now, group) = (Instant::now(), plan.group.parse()?);
        Ok(Self { plan, group, made_at: now, again_at: now, beat: 0, talker: None })
    }

    /// Does what is due in this beat.
    pub(super) async fn go_on(&mut self, stage: &mut Stage, all: &mut Vec<Leg>) -> Result<()> {
        let now = Instant::now();
        let is_ours = |leg: &Leg| leg.group.as_ref() == Some(&self.group);
        let legs = Vec::from_iter(all.iter().filter(|leg| is_ours(leg)));
        let Some(caller) = legs.iter().find(|leg| leg.user == self.plan.caller) else {
            return if now < self.again_at { Ok(()) } else { self.make(now, stage).await };
        };
        self.again_at = now + PAUSE;
        if now > self.made_at + self.plan.length {
            let caller = (caller.user, caller.session);
            all.retain(|leg| !is_ours(leg));
            return act(stage, caller, Client::release).await;
        }

        let (turn, beat) = (self.beat / TURN, self.beat % TURN);
        self.beat += 1;
        if beat == 0 {
            self.talker = legs.get(turn % legs.len()).map(|leg| (leg.user, leg.session));
        }
        let Some(talker) = self.talker else { return Ok(()) };
        act(stage, talker, move |client, _, session| match beat {
            0 => client.request_floor(session, None),
            _ if beat == TURN - 1 => client.release_floor(session),
            _ => client.talk(session, &SILENCE),
        })
        .await
    }

    async fn make(&mut self, now: Instant, stage: &mut Stage) -> Result<()> {
        (self.made_at, self.again_at, self.beat) = (now, now + PAUSE, 0);
        let to = Addressees::Criteria(self.plan.criteria.into());
        let (group, codec) = (Some(self.group.clone()), Some(Codec::pcmu()));
        let options = Options { group, codec, ..Options::default() };
        let caller = &stage.user(self.plan.caller)?.agent;
        caller
            .run(move |client, now| client.start(now, &SessionKind::Call, &to, &options))
            .await??;
        Ok(())
    }
}

/// The user may just have been dropped from the call, which is no failure.
async fn act(
    stage: &mut Stage,
    (user, session): (&str, SessionKey),
    verb: impl FnOnce(&mut Client, Instant, SessionKey) -> Result<(), Error> + Send + 'static,
) -> Result<()> {
    let _ = stage.user(user)?.agent.run(move |client, now| verb(client, now, session)).await?;
    Ok(())
}
