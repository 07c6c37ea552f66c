//! `muster demo`: the main job across two systems, told as a story that checks itself.

pub(crate) mod live;
mod narrator;
mod scene;
mod stage;

use std::{io::Write, time::Duration};

use muster_bodies::GroupId;
use muster_client::{Addressees, Event, Options, SessionKey, SessionKind};
use muster_media::{FloorKind, client::Codec};

use crate::Result;
use narrator::{Narrator, listed};
use scene::{AIRPORT, HARBOUR, Scene};
use stage::{Held, LOOPBACK, Stage};

const CRITERIA: &str = "role=medic,area=harbour";
const TEXT: &str = "Casualty at pier 4";
/// A talk burst is this many packets, each of 20 ms of G.711.
const PACKETS: u8 = 20;
const SAMPLES: usize = 160;

/// Tells the story to `out`. Fails at the first wrong outcome.
pub(crate) async fn run(out: impl Write) -> Result<()> {
    Story::begin(&Scene::default(), out).await?.tell().await
}

#[derive(Debug)]
struct Story<W> {
    stage: Stage,
    narrator: Narrator<W>,
    /// How many packets the dispatcher has spoken. Each is filled with its own number.
    spoken: u8,
}

#[derive(Debug)]
struct Call {
    session: SessionKey,
    group: Option<GroupId>,
}

impl<W: Write> Story<W> {
    async fn begin(scene: &Scene, out: W) -> Result<Self> {
        let (stage, mut narrator) = (Stage::set(scene).await?, Narrator(out));
        narrator.say(format_args!(
            "Two systems and their users, with real SIP and RTP on {LOOPBACK}"
        ))?;
        let mut columns = Vec::new();
        for (system, part) in stage.systems.iter().zip(["primary", "partner"]) {
            let title = format!("{}, the {part} (port {})", system.domain, system.address.port());
            let users = (scene.users_of(system.domain))
                .map(|user| format!("  {}  {} at the {}", user.name, user.role, user.place.name));
            columns.push(Vec::from_iter([title].into_iter().chain(users)));
        }
        for (primary, partner) in columns[0].iter().zip(&columns[1]) {
            narrator.say(format_args!("  {primary:40}{partner}"))?;
        }
        Ok(Self { stage, narrator, spoken: 0 })
    }

    async fn tell(mut self) -> Result<()> {
        self.register().await?;
        self.send_message(&["ben", "eve", "fay"]).await?;
        let call = self.call(&["ben", "eve", "fay"]).await?;
        self.talk(&call, &["ben", "eve", "fay"]).await?;
        self.drive_in(&call, "gus").await?;
        self.talk(&call, &["ben", "eve", "fay", "gus"]).await?;
        self.drive_out("fay").await?;
        self.talk_without(&call, "fay", &["ben", "eve", "gus"]).await?;
        self.release(&call, &["ben", "eve", "gus"]).await?;
        self.narrator.say("\nEvery outcome was right.")
    }

    async fn register(&mut self) -> Result<()> {
        let mut refusals = Vec::new();
        for user in &mut self.stage.users {
            match user.request(|client, now| client.register(now, &[])).await? {
                outcome if outcome.is_success() => user.report(user.person.place).await?,
                refusal => refusals.push(format!("{} got {refusal}", user.person.name)),
            }
        }
        let claim = format!("all {} register and report where they are", self.stage.users.len());
        self.narrator.check(claim, refusals.is_empty(), refusals.join("; "))
    }

    async fn send_message(&mut self, medics: &[&str]) -> Result<()> {
        self.narrator.say(format_args!("\nann sends {TEXT:?} to {CRITERIA}"))?;
        let (ann, to) = (self.stage.user("ann")?, Addressees::Criteria(CRITERIA.into()));
        let sent =
            ann.agent.run(move |ann, now| ann.send_message(now, &to, &Options::default(), TEXT));
        let outcome = ann.outcome(sent.await??).await?;
        if !outcome.is_success() {
            return self.narrator.check("the message is accepted", false, outcome);
        }
        let got = self.stage.collect(medics, 1, text).await?;
        let claim = format!("{} get it, and nobody else does", listed(medics));
        self.narrator.check_only(claim, medics, &[TEXT.into()], &got)
    }

    async fn call(&mut self, medics: &[&str]) -> Result<Call> {
        self.narrator.say(format_args!("ann calls {CRITERIA}"))?;
        let (ann, to) = (self.stage.user("ann")?, Addressees::Criteria(CRITERIA.into()));
        let options = Options { codec: Some(Codec::pcmu()), ..Options::default() };
        let start =
            ann.agent.run(move |ann, now| ann.start(now, &SessionKind::Call, &to, &options));
        let session = start.await??;
        let answer = ann.expect("answer", |event| match event {
            Event::Joined { group, .. } => Some(Ok(group.id.clone())),
            Event::Failed { outcome, .. } => Some(Err(format!("ann's call got {outcome}"))),
            _ => None,
        });
        let call = Call { session, group: answer.await?? };
        let claim = format!("{} join one new group, and nobody else is invited", listed(medics));
        self.check_joined(claim, &call, medics).await?;
        Ok(call)
    }

    async fn drive_in(&mut self, call: &Call, medic: &str) -> Result<()> {
        self.narrator
            .say(format_args!("{medic}, a medic of the partner, drives into the harbour"))?;
        self.stage.user(medic)?.report(HARBOUR).await?;
        self.check_joined(format!("{medic} is added to the running call"), call, &[medic]).await
    }

    async fn drive_out(&mut self, medic: &str) -> Result<()> {
        self.narrator.say(format_args!("{medic}, another of them, drives off to the airport"))?;
        self.stage.user(medic)?.report(AIRPORT).await?;
        self.check_ended(&format!("{medic} is dropped"), &[medic], "no longer meets the criteria")
            .await
    }

    async fn talk(&mut self, call: &Call, listeners: &[&str]) -> Result<()> {
        let burst = Vec::from_iter(self.spoken..self.spoken + PACKETS);
        self.spoken += PACKETS;
        let (ann, session) = (self.stage.user("ann")?, call.session);
        ann.agent.run(move |ann, _| ann.request_floor(session, None)).await??;
        ann.expect("Floor Granted", floor(FloorKind::Granted)).await?;
        ann.take(floor(FloorKind::Idle)).await;
        let mut pace = tokio::time::interval(Duration::from_millis(20));
        for &number in &burst {
            pace.tick().await;
            ann.agent.run(move |ann, _| ann.talk(session, &[number; SAMPLES])).await??;
        }
        let mut got = self.stage.collect(listeners, burst.len(), packet).await?;

        // The media plane answers this after it has sent the last copy of the last packet.
        let ann = self.stage.user("ann")?;
        ann.agent.run(move |ann, _| ann.release_floor(session)).await??;
        ann.expect("Floor Idle", floor(FloorKind::Idle)).await?;
        got.extend(self.stage.collect(&[], 0, packet).await?);

        let claim =
            format!("ann talks: just {} hear her, all {PACKETS} packets", listed(listeners));
        self.narrator.check_only(claim, listeners, &Vec::from_iter(burst.into_iter().map(Ok)), &got)
    }

    async fn talk_without(&mut self, call: &Call, absent: &str, listeners: &[&str]) -> Result<()> {
        let port = self.stage.tap(absent).await?;
        self.talk(call, listeners).await?;
        let stray = std::iter::from_fn(|| port.recv(&mut [0]).ok()).count();
        let claim = format!("not one packet reaches {absent}'s RTP port");
        self.narrator.check(claim, stray == 0, format_args!("{absent} got {stray} packets"))
    }

    async fn release(&mut self, call: &Call, members: &[&str]) -> Result<()> {
        let (before, session) = (self.stage.held().await?, call.session);
        self.narrator.say(format_args!("ann releases the call: {}", counted(before)))?;
        self.stage.user("ann")?.agent.run(move |ann, now| ann.release(now, session)).await??;
        let claim = format!("{} are let go", listed(members));
        self.check_ended(&claim, members, "User requested release").await?;

        let after = self.stage.left_over().await?;
        let claim = "neither system holds anything of it";
        let is_clear = after.iter().all(|(count, _)| *count == 0);
        self.narrator.check(claim, is_clear, format_args!("they still hold {}", counted(after)))
    }

    async fn check_joined(&mut self, claim: String, call: &Call, medics: &[&str]) -> Result<()> {
        let got = self.stage.collect(medics, 1, invitation).await?;
        if got.iter().map(|(name, _)| name).eq(medics) {
            // The server greets a user whose answer it has taken.
            for medic in medics {
                self.stage.user(medic)?.expect("Floor Idle", floor(FloorKind::Idle)).await?;
            }
        }
        self.narrator.check_only(claim, medics, std::slice::from_ref(&call.group), &got)
    }

    async fn check_ended(&mut self, claim: &str, users: &[&str], reason: &str) -> Result<()> {
        let got = self.stage.collect(users, 1, ending).await?;
        let claim = format!("{claim}, and told why: {reason:?}");
        self.narrator.check_only(claim, users, &[reason.into()], &got)
    }
}

fn text(event: &Event) -> Option<String> {
    let Event::Message(message) = event else { return None };
    Some(message.text.clone().unwrap_or_default())
}

fn invitation(event: &Event) -> Option<Option<GroupId>> {
    let Event::Invited { invitation, .. } = event else { return None };
    Some(invitation.group.id.clone())
}

/// The reason why a session ended, without its details.
fn ending(event: &Event) -> Option<String> {
    let Event::Ended { reason, .. } = event else { return None };
    reason.as_deref().unwrap_or_default().split(':').next().map(String::from)
}

/// The number that fills a packet of speech.
fn packet(event: &Event) -> Option<Result<u8, &'static str>> {
    let Event::Speech { payload, .. } = event else { return None };
    let number = payload.first().copied().filter(|&number| payload[..] == [number; SAMPLES]);
    Some(number.ok_or("damaged"))
}

fn floor(kind: FloorKind) -> impl Fn(&Event) -> Option<()> {
    move |event| matches!(event, Event::Floor { message, .. } if message.kind == kind).then_some(())
}

fn counted(held: Held) -> String {
    let plural = |noun: &str| if noun.ends_with("ch") { "es" } else { "s" };
    let count =
        |(count, noun)| format!("{count} {noun}{}", if count == 1 { "" } else { plural(noun) });
    held.map(count).join(", ")
}

#[cfg(test)]
mod tests {
    use super::{scene::Person, *};

    /// Tells the story on an altered scene, and returns its last line and its error.
    async fn failure(alter: impl FnOnce(&mut Scene)) -> (String, String) {
        let (mut scene, mut out) = (Scene::default(), Vec::new());
        alter(&mut scene);
        let error = Story::begin(&scene, &mut out).await.unwrap().tell().await.unwrap_err();
        (String::from_utf8(out).unwrap().lines().last().unwrap().into(), error.to_string())
    }

    fn person<'a>(scene: &'a mut Scene, name: &str) -> &'a mut Person {
        scene.cast.iter_mut().find(|person| person.name == name).unwrap()
    }

    #[tokio::test]
    async fn a_recipient_too_many_in_either_system_is_a_wrong_outcome() {
        for name in ["dan", "hal"] {
            let (line, error) = failure(|scene| person(scene, name).role = "medic").await;
            assert_eq!(line, "  ✗ ben, eve and fay get it, and nobody else does");
            assert_eq!(error, format!(r#"wrong outcome: {name} got ["Casualty at pier 4"]"#));
        }
    }

    #[tokio::test]
    async fn a_medic_who_is_not_added_is_a_wrong_outcome() {
        let (line, error) = failure(|scene| person(scene, "gus").role = "pilot").await;
        assert_eq!(line, "  ✗ gus is added to the running call");
        assert_eq!(error, "wrong outcome: gus got nothing");
    }

    #[tokio::test]
    async fn a_medic_who_is_not_dropped_is_a_wrong_outcome() {
        let (line, error) = failure(|scene| scene.leave_margin = 20_000).await;
        assert!(line.starts_with("  ✗ fay is dropped"), "{line}");
        assert_eq!(error, "wrong outcome: fay got nothing");
    }

    #[tokio::test]
    async fn speech_for_someone_who_should_be_out_is_a_wrong_outcome() {
        let mut story = Story::begin(&Scene::default(), Vec::new()).await.unwrap();
        story.register().await.unwrap();
        let call = story.call(&["ben", "eve", "fay"]).await.unwrap();
        let error = story.talk_without(&call, "fay", &["ben", "eve"]).await.unwrap_err();
        assert_eq!(error.to_string(), "wrong outcome: fay got 20 packets");
    }

    #[tokio::test]
    async fn a_group_that_stays_is_a_wrong_outcome() {
        let mut story = Story::begin(&Scene::default(), Vec::new()).await.unwrap();
        story.register().await.unwrap();
        let call = story.call(&["ben", "eve", "fay"]).await.unwrap();
        story.call(&["ben", "eve", "fay"]).await.unwrap();
        let error = story.release(&call, &["ben", "eve", "fay"]).await.unwrap_err().to_string();
        assert!(error.starts_with("wrong outcome: they still hold 1 group, 1 watch,"), "{error}");
    }
}
