//! User agents and the server's media threads on loopback. The test plays session control.

use std::{fs, path::Path};

use muster_media::{
    Addresses, AnswerOptions, Command, Event as News, GroupKey, LegId, LegKey, Local, Mode,
    Participant, Profile, Remote,
};
use muster_net::media::{self, Media};
use sha1::{Digest, Sha1};
use tokio::{net::UdpSocket, time::timeout};

use super::{sockets::*, *};

const GROUP: GroupKey = GroupKey(1);

struct User {
    name: &'static str,
    agent: UserAgent,
    /// Where its SIP goes.
    server: UdpSocket,
    contact: String,
}

struct Focus {
    media: Media,
    profile: Profile,
    local: Local,
    tokens: Tokens,
}

impl User {
    async fn new(name: &'static str, msrp_passive: bool) -> Self {
        let (server, address) = socket().await;
        let user = id(&format!("sip:{name}@a.example"));
        let settings = Settings { user, msrp_passive, ..settings(address) };
        let agent = UserAgent::bind(HOST, settings).await.unwrap();
        Self { name, agent, server, contact: format!("Contact: <sip:s1@{address}>;isfocus\r\n") }
    }

    async fn tell(&self, message: &Wire) {
        self.server.send_to(&message.bytes(), self.agent.ports().sip).await.unwrap();
    }

    async fn expect<T>(&mut self, pick: impl FnMut(&Event) -> Option<T>) -> T {
        self.agent.wait_for(PATIENCE, pick).await.unwrap()
    }

    async fn message(&mut self) -> Message {
        self.expect(|event| if let Event::Message(it) = event { Some(it.clone()) } else { None })
            .await
    }

    async fn download(&mut self, session: SessionKey, path: &Path) -> [u8; 20] {
        self.agent.handle().receive_file(session, path).await.unwrap();
        let end = |event: &Event| match event {
            Event::FileReceived { result, .. } => Some(result.clone()),
            _ => None,
        };
        assert_eq!(self.expect(end).await, Ok(fs::metadata(path).unwrap().len()));
        Sha1::digest(fs::read(path).unwrap()).into()
    }
}

impl Focus {
    /// Answers the INVITE that `caller` has sent.
    async fn answer(kind: MediaKind, caller: &User) -> Self {
        let addresses = Addresses { msrp_port: 0, ..Addresses::new(HOST) };
        let mut media = media::start(&addresses, Default::default()).unwrap();
        let (invite, _) = next(&caller.server, "INVITE").await;
        let offer = invite.part(SDP).unwrap().as_bytes();
        let (profile, remote) = Profile::from_offer(kind, offer, &Default::default()).unwrap();
        let open = Command::Open {
            group: GROUP,
            profile: profile.clone(),
            mode: Mode::default(),
            hang_time: None,
        };
        media.commands.send(open).await.unwrap();
        let Some(News::Opened { local, .. }) = media.events.recv().await else { panic!("refused") };
        let mut focus = Self { media, profile, local, tokens: Tokens::from_seed([1; 32]) };
        let mut key = LegKey::new(&mut focus.tokens);
        let answer = focus.profile.answer(&local, &mut key, &remote, AnswerOptions::default());
        caller
            .tell(&invite.respond("200 OK", &caller.contact, &[(SDP, &Wire::new(&answer).0)]))
            .await;
        focus.join(caller, key, remote).await;
        focus
    }

    async fn invite(&mut self, user: &mut User) -> SessionKey {
        let key = LegKey::new(&mut self.tokens);
        let offer = Wire::new(&self.profile.offer(&self.local, &key)).0;
        let kind = if self.profile.kind() == MediaKind::File { "fd" } else { "sds" };
        let info = data(&format!("<request-type>adhoc-group-{kind}-session</request-type>"));
        user.tell(&Wire::request("INVITE", &user.contact, &[(SDP, &offer), (DATA, &info)])).await;
        let (ok, _) = next(&user.server, "SIP/2.0 200").await;
        self.join(user, key, self.profile.read_answer(ok.part(SDP).unwrap().as_bytes()).unwrap())
            .await;
        user.expect(
            |event| if let Event::Joined { session, .. } = event { Some(*session) } else { None },
        )
        .await
    }

    async fn join(&self, user: &User, key: LegKey, remote: Remote) {
        let participant = Participant {
            user: id(&format!("sip:{}@a.example", user.name)),
            alias: None,
            max_priority: 0,
            initiator: user.name == "ann",
            signalling_address: None,
            implicit_request: false,
        };
        let join = Command::Join { group: GROUP, leg: leg_of(user), participant, key, remote };
        self.media.commands.send(join).await.unwrap();
    }

    async fn expect_delivered(&mut self, user: &User) {
        let news = timeout(PATIENCE, self.media.events.recv()).await.unwrap();
        assert!(
            matches!(news, Some(News::Delivered { leg, .. }) if leg == leg_of(user)),
            "{news:?}"
        );
    }

    /// Waits for a sender's BYE, and takes its leg out.
    async fn see_off(&self, sender: &User) {
        let (bye, _) = next(&sender.server, "BYE").await;
        assert_has(bye.header("Reason"), "transmission succeeded");
        self.media
            .commands
            .send(Command::Leave { group: GROUP, leg: leg_of(sender) })
            .await
            .unwrap();
    }
}

fn leg_of(user: &User) -> LegId {
    LegId(user.name.as_bytes()[0].into())
}

/// Bo connects to the server and Cy is connected to.
async fn users() -> [User; 3] {
    [User::new("ann", false).await, User::new("bo", false).await, User::new("cy", true).await]
}

#[tokio::test]
async fn every_file_arrives_with_its_hash_and_a_stalled_receiver_holds_nobody_back() {
    let decoy = b"\r\n-------abcd$\r\nMSRP abcd SEND\r\n\r\n-------".repeat(3000);
    // More than the window and the sockets can hold.
    let large: Vec<u8> = (0..3u32 << 20).flat_map(u32::to_be_bytes).collect();
    for content in [vec![], vec![b'\n'], decoy, large] {
        let (folder, [ann, mut bo, mut cy]) = (tempfile::tempdir().unwrap(), users().await);
        let (path, hash) =
            (|name| folder.path().join(name), <[u8; 20]>::from(Sha1::digest(&content)));
        fs::write(path("ann"), content).unwrap();
        ann.agent
            .handle()
            .send_file(medics(), Options::default(), &path("ann"), None)
            .await
            .unwrap();
        let mut focus = Focus::answer(MediaKind::File, &ann).await;
        assert_eq!(focus.profile.file().unwrap().sha1, Some(hash));
        let (at_cy, at_bo) = (focus.invite(&mut cy).await, focus.invite(&mut bo).await);

        assert_eq!(bo.download(at_bo, &path("bo")).await, hash);
        focus.expect_delivered(&bo).await;
        focus.see_off(&ann).await;
        ann.agent.close().await;
        assert_eq!(cy.download(at_cy, &path("cy")).await, hash);
        focus.expect_delivered(&cy).await;
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
    }
}

#[tokio::test]
async fn a_text_in_a_session_reaches_all_and_its_notifications_come_back() {
    let [mut ann, mut bo, mut cy] = users().await;
    let start =
        |ann: &mut Client, now| ann.start(now, &SessionKind::Sds, &medics(), &Options::default());
    ann.agent.run(start).await.unwrap().unwrap();
    let mut focus = Focus::answer(MediaKind::Sds, &ann).await;
    let (_, session) = (focus.invite(&mut bo).await, focus.invite(&mut cy).await);
    let options = Options { disposition: Some(DispositionRequest::Delivery), ..Options::default() };
    let send = cy.agent.run(move |cy, now| cy.send_in_session(now, session, &options, "Gate 4"));
    let sent = send.await.unwrap().unwrap();
    for user in [&mut ann, &mut bo] {
        let message = user.message().await;
        assert_eq!(
            (message.sender, message.text),
            (Some(id("sip:cy@a.example")), Some("Gate 4".into()))
        );
        let reporter = Some(id(&format!("sip:{}@a.example", user.name)));
        let about = cy.expect(|event| match event {
            Event::Disposition { user, notification, .. } if *user == reporter => {
                Some(notification.message_id)
            }
            _ => None,
        });
        assert_eq!(about.await, sent);
    }
}

#[tokio::test]
async fn one_large_message_reaches_a_user_who_answers_after_its_sender_has_gone() {
    let ([ann, mut bo, _], text) = (users().await, "Größe ".repeat(40_000));
    let copy = text.clone();
    let send = ann
        .agent
        .run(move |ann, now| ann.send_large_message(now, &medics(), &Options::default(), &copy));
    send.await.unwrap().unwrap();
    let mut focus = Focus::answer(MediaKind::Sds, &ann).await;
    focus.see_off(&ann).await;
    focus.invite(&mut bo).await;
    assert!(bo.message().await.text == Some(text));
    focus.expect_delivered(&bo).await;
}

#[tokio::test]
async fn a_path_that_will_not_do_is_named_and_no_file_is_replaced() {
    let (folder, ann) = (tempfile::tempdir().unwrap(), User::new("ann", false).await);
    let (handle, path) = (ann.agent.handle(), folder.path());
    let sent = handle.send_file(medics(), Options::default(), path, None).await;
    assert_eq!(
        sent.unwrap_err().to_string(),
        format!("{}: it is not a regular file", path.display())
    );
    let received = handle.receive_file(SessionKey::default(), path).await;
    assert!(
        matches!(received, Err(AgentError::File { cause, .. }) if cause.kind() == std::io::ErrorKind::AlreadyExists)
    );
}
