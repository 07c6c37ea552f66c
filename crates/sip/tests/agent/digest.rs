//! Digest authentication, on the side that challenges.

use std::time::Duration;

use sha2::Digest;

use crate::harness::*;

/// The value of a parameter of a challenge or an answer.
pub(crate) fn field<'a>(header: &'a str, name: &str) -> &'a str {
    let mut fields = header.split([' ', ',']).filter_map(|field| field.split_once('='));
    fields.find(|(found, _)| *found == name).unwrap_or_default().1.trim_matches('"')
}

pub(crate) fn hash(algorithm: &str, text: &str) -> String {
    let bytes = match algorithm {
        "MD5" => md5::Md5::digest(text).to_vec(),
        _ => sha2::Sha256::digest(text).to_vec(),
    };
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone, Copy)]
struct Claim<'a> {
    algorithm: &'a str,
    user: &'a str,
    password: &'a str,
    method: &'a str,
    uri: &'a str,
    nonce: &'a str,
    count: u32,
}

fn bob(nonce: &str, count: u32) -> Claim<'_> {
    let (algorithm, method, uri) = ("SHA-256", "MESSAGE", "sip:us@127.0.0.1:5060");
    Claim { algorithm, user: "bob", password: "right", method, uri, nonce, count }
}

impl Claim<'_> {
    fn header(self) -> String {
        let Self { algorithm, user, password, method, uri, nonce, count } = self;
        let secret = hash(algorithm, &format!("{user}:a.example:{password}"));
        let request = hash(algorithm, &format!("{method}:{uri}"));
        let response = hash(algorithm, &format!("{secret}:{nonce}:{count:08x}:c:auth:{request}"));
        format!(
            "Authorization: Digest username=\"{user}\",realm=\"a.example\",nonce=\"{nonce}\",\
             uri=\"{uri}\",response=\"{response}\",algorithm={algorithm},cnonce=\"c\",qop=auth,\
             nc={count:08x}\n"
        )
    }
}

struct Guard {
    lab: Lab,
    verifier: Verifier,
    cseq: u32,
}

impl Guard {
    fn with(change: impl FnOnce(&mut DigestSettings)) -> Self {
        let (mut lab, mut settings) = (Lab::new(Tcp), DigestSettings::new("a.example"));
        // rsip reads no SHA-256 challenge.
        lab.second_opinion = false;
        change(&mut settings);
        Self { verifier: Verifier::new(lab.now, settings, lab.agent.tokens()), lab, cseq: 0 }
    }

    /// The response to a MESSAGE with these headers.
    fn send(&mut self, headers: &str) -> Sent {
        self.cseq += 1;
        self.lab.peer_sends("MESSAGE", self.cseq, headers);
        let (incoming, now, password) = (self.lab.incoming(), self.lab.now, "right".into());
        let known = |user: &str| (user == "bob").then_some(&password);
        let reply = match self.verifier.verify(now, &incoming, known) {
            Ok(user) => Reply::new(200).header("Subject", user),
            Err(error) => self.verifier.refusal(now, &incoming, error),
        };
        self.lab.act(|agent, now| agent.respond(now, incoming.key, reply));
        self.lab.sent.pop_front().unwrap()
    }

    fn nonce(&mut self) -> String {
        field(self.send("").headers("WWW-Authenticate")[0], "nonce").into()
    }

    #[track_caller]
    fn admits(&mut self, claim: Claim<'_>) {
        let sent = self.send(&claim.header());
        assert_eq!((sent.kind(), sent.header("Subject")), ("200", "bob"), "{}", sent.text);
    }

    #[track_caller]
    fn refuses(&mut self, headers: &str, status: &str, cause: &str) -> Sent {
        let sent = self.send(headers);
        self.lab.sent.push_back(sent);
        self.lab.expect_refusal(status, cause)
    }

    #[track_caller]
    fn finds_stale(&mut self, claim: Claim<'_>, cause: &str) {
        let sent = self.refuses(&claim.header(), "401", cause);
        assert_eq!(field(sent.header("WWW-Authenticate"), "stale"), "true");
    }
}

#[test]
fn a_request_without_an_answer_for_our_realm_is_challenged_with_a_new_nonce() {
    let mut guard = Guard::with(|_| {});
    let first = guard.nonce();
    for headers in [
        "Authorization: Basic Ym9iOnJpZ2h0\n",
        "Authorization: Digest username=\"bob\",realm=\"a.example\",nonce=\"\",response=\"\"\n",
        &bob(&first, 1).header().replace("a.example", "b.example"),
    ] {
        let sent = guard.refuses(headers, "401", "required");
        let challenge = sent.header("WWW-Authenticate");
        let nonce = field(challenge, "nonce");
        assert_eq!(
            challenge.replace(nonce, "N"),
            r#"Digest realm="a.example", nonce="N", algorithm=SHA-256, qop="auth""#
        );
        assert_ne!(nonce, first);
        guard.admits(bob(nonce, 1));
    }
}

#[test]
fn a_wrong_password_user_or_method_gets_the_same_403_and_uses_up_no_count() {
    let mut guard = Guard::with(|_| {});
    let nonce = guard.nonce();
    let right = bob(&nonce, 1);
    for claim in [
        Claim { password: "wrong", ..right },
        Claim { user: "eve", ..right },
        Claim { user: "eve", password: "", ..right },
        Claim { method: "REGISTER", ..right },
    ] {
        guard.refuses(&claim.header(), "403", "the user name or password is wrong");
    }
    guard.admits(right);
}

#[test]
fn md5_is_offered_and_accepted_only_by_setting() {
    let mut guard = Guard::with(|_| {});
    let nonce = guard.nonce();
    guard.refuses(&Claim { algorithm: "MD5", ..bob(&nonce, 1) }.header(), "403", "algorithm");

    let mut guard = Guard::with(|settings| settings.algorithms.push(Algorithm::Md5));
    let sent = guard.send("");
    let offered = sent.headers("WWW-Authenticate");
    assert_eq!([0, 1].map(|n| field(offered[n], "algorithm")), ["SHA-256", "MD5"]);
    guard.admits(Claim { algorithm: "MD5", ..bob(field(offered[1], "nonce"), 1) });
}

#[test]
fn an_answer_needs_qop_auth_a_count_and_our_uri() {
    let mut guard = Guard::with(|_| {});
    let nonce = guard.nonce();
    let right = bob(&nonce, 1);
    guard.refuses(&right.header().replace("qop=auth,", ""), "400", "qop");
    guard.refuses(&right.header().replace("=auth", "=auth-int"), "400", "qop");
    guard.refuses(&bob(&nonce, 0).header(), "400", "nc");
    for uri in ["sip:other@127.0.0.1:5060", "sip:127.0.0.1:5061", "sip:127.0.0.3"] {
        guard.refuses(&Claim { uri, ..right }.header(), "400", "another Request-URI");
    }
    guard.admits(Claim { uri: "sip:127.0.0.1:5060", ..right });
}

#[test]
fn each_count_is_taken_once_and_may_be_overtaken_by_63_others() {
    let mut guard = Guard::with(|_| {});
    let nonce = guard.nonce();
    for count in [1, 3, 2, 70, 7, u32::MAX] {
        guard.admits(bob(&nonce, count));
        guard.finds_stale(bob(&nonce, count), "used before");
        if count == 70 {
            guard.finds_stale(bob(&nonce, 6), "used before");
        }
    }
}

#[test]
fn a_nonce_is_stale_after_its_lifetime_but_only_for_the_right_password() {
    let mut guard = Guard::with(|settings| settings.nonce_lifetime = Duration::from_secs(10));
    guard.lab.advance(5000);
    let nonce = guard.nonce();
    guard.lab.advance(9999);
    guard.admits(bob(&nonce, 1));
    guard.lab.advance(1);
    guard.finds_stale(bob(&nonce, 2), "no longer valid");
    guard.refuses(&Claim { password: "wrong", ..bob(&nonce, 2) }.header(), "403", "wrong");
}

#[test]
fn a_nonce_that_was_altered_or_given_to_another_address_or_by_another_verifier_is_stale() {
    let mut guard = Guard::with(|_| {});
    let nonce = guard.nonce();
    for at in 0..nonce.len() {
        let mut altered = nonce.clone();
        altered.replace_range(at..=at, if &nonce[at..=at] == "f" { "e" } else { "f" });
        guard.finds_stale(bob(&altered, 1), "no longer valid");
    }
    guard.finds_stale(bob("a€€€€€€€€€€€€", 1), "no longer valid");
    guard.lab.flow.remote = "127.0.0.3:5070".parse().unwrap();
    guard.finds_stale(bob(&nonce, 1), "no longer valid");
    guard.lab.flow.remote = PEER.parse().unwrap();
    guard.admits(bob(&nonce, 1));
    let settings = DigestSettings::new("a.example");
    guard.verifier = Verifier::new(guard.lab.now, settings, guard.lab.agent.tokens());
    guard.finds_stale(bob(&nonce, 2), "no longer valid");
}

#[test]
fn a_full_table_makes_the_oldest_nonce_stale_and_lets_no_replay_in() {
    let mut guard = Guard::with(|settings| settings.max_nonces = 2);
    let nonces = [(); 3].map(|()| guard.nonce());
    // Challenges alone take no room.
    (0..10).for_each(|_| drop(guard.nonce()));
    nonces.iter().for_each(|nonce| guard.admits(bob(nonce, 1)));
    guard.finds_stale(bob(&nonces[0], 1), "no longer valid");
    guard.finds_stale(bob(&nonces[1], 1), "used before");
    guard.admits(bob(&nonces[1], 2));
}
