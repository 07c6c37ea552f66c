//! The exchange between systems, with the test as the other system in either role.

use muster_sip::{Request, Response};
use muster_tests::{A, B, C, Draft, Fate, Peer, Scene, World, address_of};

use crate::{literal::*, steps::*};

const GROUP: &str = "sip:theirs@b.example";

/// The value that marks a message of the exchange.
fn marker(form: Form, what: &str) -> String {
    match what {
        "request" | "response" => format!("get-userlist-adhoc-group-{}-{what}", form.word),
        _ => format!("adhoc-group-{}-{what}-notification-request", form.word),
    }
}

/// The element that holds it.
fn marked_by(form: Form, what: &str) -> &'static str {
    match what {
        "response" => form.pick("resp-type", "response-type"),
        _ => form.pick("req-type", "request-type"),
    }
}

/// A message of the exchange to system A, whose own marker is exactly as specified.
fn note(form: Form, peer: &mut Peer, what: &str, group: &str, ext: &str) -> Draft {
    let (name, value) = (marked_by(form, what), marker(form, what));
    let group = form.uri("request-uri", group);
    let info = match name {
        "request-type" => form.info(&(tag(name, &value) + &group), ext),
        _ => form.info(&group, &(tag(name, &form.pick(tag("mcpttString", &value), value)) + ext)),
    };
    let role = if what == "response" { "cf" } else { "pf" };
    form.tagged(peer.request("MESSAGE", form.psi(role, A))).part(&form.info_type(), info)
}

#[track_caller]
fn assert_note(form: Form, note: &Request, what: &str, group: &str) {
    let (from, to) = if what == "response" { ("pf", "cf") } else { ("cf", "pf") };
    assert_eq!((note.uri().as_str(), note.to_tag()), (&*form.psi(to, B), ""));
    form.assert_sent_by(note, &form.psi(from, A));
    assert_eq!(element(note, marked_by(form, what)), Some(marker(form, what)));
    assert_eq!(part(note, &form.info_type()).contains("<mcpttString>"), form == CALL);
    assert_eq!(form.read(note, "request-uri").as_deref(), Some(group));
    assert_eq!(part_types(note).contains(&LIST.into()), what == "response");
}

/// Ann has asked for some criteria, and system B, which the test plays, has get userlist in hand.
struct Asked {
    form: Form,
    world: World,
    ann: Peer,
    partner: Peer,
    request: Draft,
    question: Request,
    group: String,
}

impl Asked {
    fn new(form: Form, scene: Scene, criteria: &str) -> Self {
        let (mut world, mut ann) = (scene.without(B).start(), ann());
        let request = form.by_criteria(&mut ann, criteria);
        ann.send(&mut world, &request);
        let mut partner = form.partner("pf", B, A);
        let question = partner.expect(&mut world, "MESSAGE");
        let group = form.read(&question, "request-uri").unwrap();
        Self { form, world, ann, partner, request, question, group }
    }

    fn answer(&mut self, status: u16) {
        self.partner.answer(&mut self.world, &self.question, status);
    }

    fn send_list(&mut self, names: &[&str]) -> Response {
        let response = note(self.form, &mut self.partner, "response", &self.group, "");
        self.partner.ask(&mut self.world, &response.part(LIST, list(names)))
    }

    fn outcome(&mut self) -> Option<Response> {
        self.ann.outcome(&mut self.world, &self.request)
    }

    /// Accepts the requests for the partner's users, and returns whom they were for.
    fn recipients(&mut self) -> Vec<String> {
        let mut requests = self.partner.requests(&mut self.world, self.form.method);
        requests.retain(|request| {
            element(request, self.form.kind.0).as_deref() == Some(self.form.kind.1)
        });
        for request in &requests {
            let ok = self.partner.response(request, 200);
            let ok = if self.form == CALL { ok.part(SDP, sdp(&self.partner)) } else { ok };
            self.partner.send(&mut self.world, &ok);
        }
        requests.iter().filter_map(|request| self.form.read(request, "request-uri")).collect()
    }

    #[track_caller]
    fn finish(mut self, accepted: &Response) {
        self.form.finish(&mut self.world, &mut self.ann, accepted);
        self.world.assert_nothing_is_left();
    }
}

#[test]
fn the_primary_asks_invites_and_releases_in_the_specified_form() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default(), HARBOUR_MEDICS);
        let accepted = asked.outcome().expect("local users do not wait");
        assert_eq!(reached(&mut asked.world), ["ben"]);
        assert_note(form, &asked.question, "request", &form.group(&accepted));
        assert_eq!(element(&asked.question, form.criteria).as_deref(), Some(HARBOUR_MEDICS));
        asked.answer(200);
        assert_eq!(asked.send_list(&["eve", "sip:kim@mc.b.example", "eve"]).status(), 200);
        assert_eq!(asked.recipients(), ["sip:eve@b.example", "sip:kim@mc.b.example"]);
        form.finish(&mut asked.world, &mut asked.ann, &accepted);

        let record = asked.world.take_record();
        let mut from_release =
            record.iter().skip_while(|it| !it.contains(&marker(form, "release")));
        let Some(muster_sip::Message::Request(release)) = from_release.next().unwrap().sip() else {
            panic!("the release notification is a request")
        };
        assert_note(form, &release, "release", &asked.group);
        let byes = from_release.filter(|packet| packet.is("BYE") && packet.from == address_of(A));
        assert_eq!(byes.count(), form.pick(3, 0), "every BYE follows the notification");
        asked.world.assert_nothing_is_left();
    }
}

#[test]
fn a_list_may_overtake_the_200_and_be_spelt_liberally() {
    for form in BOTH {
        let (service, value) = (form.service, marker(form, "response"));
        let wrapped = tag(&format!("{service}String"), &value);
        for (group_element, ext) in [
            ("request-uri", tag(marked_by(form, "response"), &format!("\n {value}\n"))),
            ("calling-group-id", tag(marked_by(form, "response"), &wrapped)),
            ("request-uri", tag("req-type", &wrapped)),
        ] {
            let mut asked = Asked::new(form, Scene::default(), "role=pilot");
            let info = form.info(&form.uri(group_element, &asked.group), &ext);
            let prefixed =
                info.replace('<', "<x:").replace("<x:/", "</x:").replace("xmlns", "xmlns:x");
            let nested = list(&["eve"])
                .replace("<list>", "<list><list>")
                .replace("</list>", "</list></list>");
            let response = (asked.partner.request("MESSAGE", form.psi("cf", A)))
                .set("P-Asserted-Identity", "<tel:+15550100>")
                .part(LIST, nested)
                .part(&form.info_type(), prefixed);
            assert_eq!(asked.partner.ask(&mut asked.world, &response).status(), 200, "{ext}");
            asked.answer(200);
            assert_eq!(asked.recipients(), ["sip:eve@b.example"]);
            let accepted = asked.outcome().unwrap();
            asked.finish(&accepted);
        }
    }
}

#[test]
fn a_list_counts_only_for_the_partners_own_users() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default().with(C), "role=officer");
        let accepted = asked.outcome().unwrap();
        asked.answer(200);
        asked.send_list(&["cat", "ivy", "sip:x@clubb.example", "hal"]);
        assert_eq!(asked.recipients(), ["sip:hal@b.example"]);
        assert_eq!(reached(&mut asked.world), ["dan"]);
        asked.finish(&accepted);
    }
}

#[test]
fn a_list_is_taken_only_from_a_partner_that_was_asked() {
    for form in BOTH {
        let scene = Scene::default().without(C).partner(A, C, "ask = false");
        let mut asked = Asked::new(form, scene, HARBOUR_MEDICS);
        let accepted = asked.outcome().unwrap();
        let mut other = form.partner("pf", C, A);
        assert!(other.requests(&mut asked.world, "MESSAGE").is_empty());
        let response =
            note(form, &mut other, "response", &asked.group, "").part(LIST, list(&["ivy"]));
        let refusal = other.ask(&mut asked.world, &response);
        assert_refused(&refusal, 403, Some(form.pick(195, 247)), "not being asked");

        other.identity = form.psi("pf", B);
        let response =
            note(form, &mut other, "response", &asked.group, "").part(LIST, list(&["eve"]));
        assert_refused(
            &other.ask(&mut asked.world, &response),
            403,
            None,
            "not an address of b.example",
        );
        assert!(asked.recipients().is_empty());
        // The partner that was asked stays silent, so it is asked again before it is given up.
        asked.world.advance(std::time::Duration::from_secs(64));
        asked.finish(&accepted);
    }
}

#[test]
fn a_late_list_is_used_while_the_group_lasts() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default(), HARBOUR_MEDICS);
        let accepted = asked.outcome().unwrap();
        asked.answer(200);
        asked.world.advance(seconds(form.pick(200, 60)));
        asked.send_list(&["eve"]);
        assert_eq!(asked.recipients(), ["sip:eve@b.example"]);
        form.finish(&mut asked.world, &mut asked.ann, &accepted);
        assert_refused(
            &asked.send_list(&["fay"]),
            403,
            Some(form.pick(195, 247)),
            "not being asked",
        );
        asked.world.assert_nothing_is_left();
    }
}

#[test]
fn with_no_local_match_the_wait_for_a_list_is_bounded() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default(), "role=pilot");
        asked.answer(200);
        asked.world.advance(seconds(4));
        assert!(asked.outcome().is_none());
        asked.world.advance(seconds(1));
        let cause = "no list came from b.example";
        assert_refused(&asked.outcome().unwrap(), 403, Some(form.pick(187, 240)), cause);
        let release = asked.partner.accept(&mut asked.world, "MESSAGE");
        assert_note(form, &release, "release", &asked.group);
        asked.world.assert_nothing_is_left();
    }
}

#[test]
fn a_partner_that_refuses_is_struck_off_at_once() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default(), "role=pilot");
        asked.answer(403);
        let cause = "no list came from b.example";
        assert_refused(&asked.outcome().unwrap(), 403, Some(form.pick(187, 240)), cause);
        asked.world.assert_nothing_is_left();
        assert!(asked.partner.requests(&mut asked.world, "MESSAGE").is_empty());
    }
}

#[test]
fn a_response_without_a_list_invites_nobody() {
    for form in BOTH {
        let mut asked = Asked::new(form, Scene::default(), "role=pilot");
        asked.answer(200);
        let response = note(form, &mut asked.partner, "response", &asked.group, "");
        assert_eq!(asked.partner.ask(&mut asked.world, &response).status(), 200);
        assert_refused(&asked.outcome().unwrap(), 403, Some(form.pick(187, 240)), "matches");
        asked.world.assert_nothing_is_left();
    }
}

#[test]
fn an_overloaded_partner_is_asked_again_while_the_call_lasts() {
    let mut asked = Asked::new(CALL, Scene::default(), HARBOUR_MEDICS);
    let accepted = asked.outcome().unwrap();
    asked.answer(500);
    asked.world.advance(seconds(10));
    assert_note(CALL, &asked.partner.accept(&mut asked.world, "MESSAGE"), "request", &asked.group);
    asked.send_list(&["eve"]);
    assert_eq!(asked.recipients(), ["sip:eve@b.example"]);
    asked.finish(&accepted);
}

#[test]
fn a_slow_dead_or_refusing_partner_costs_only_its_own_users() {
    let three = Scene::default().with(C);
    for form in BOTH {
        for (scene, delay, at_once, later) in [
            (three.clone(), 0, &["ben", "eve", "fay", "ivy"][..], &[][..]),
            (three.clone(), 4, &["ben", "ivy"], &["eve", "fay"]),
            (three.clone().without(B), 0, &["ben", "ivy"], &[]),
            (three.clone().partner(B, A, "answer = false"), 0, &["ben", "ivy"], &[]),
            (three.clone().partner(B, A, "services = []"), 0, &["ben", "ivy"], &[]),
        ] {
            let (mut world, mut ann) = (scene.start(), ann());
            world.set_fate(move |packet| match packet.to == address_of(B) {
                true => Fate::Delay(seconds(delay)),
                false => Fate::Deliver,
            });
            let request = form.by_criteria(&mut ann, HARBOUR_MEDICS);
            let accepted = ann.ask(&mut world, &request);
            assert_eq!(reached(&mut world), at_once);
            world.advance(seconds(40));
            assert_eq!(reached(&mut world), later);
            form.finish(&mut world, &mut ann, &accepted);
            world.assert_nothing_is_left();
        }
    }
}

#[test]
fn the_partner_answers_200_then_sends_its_list_and_stops_when_told() {
    for form in BOTH {
        let mut world = Scene::default().without(B).start();
        let mut primary = form.partner("cf", B, A);
        for (criteria, matches) in
            [("role=medic", &["sip:ben@a.example", "sip:cat@a.example"][..]), ("role=pilot", &[])]
        {
            let question =
                note(form, &mut primary, "request", GROUP, &tag(form.criteria, criteria));
            let ok = primary.ask(&mut world, &question);
            assert_eq!((ok.status(), ok.body().len()), (200, 0));
            let record = world.take_record();
            let first = record.iter().find(|packet| packet.to == primary.address);
            assert!(first.unwrap().is("SIP/2.0 200"));
            let response = primary.accept(&mut world, "MESSAGE");
            assert_note(form, &response, "response", GROUP);
            assert_eq!(element(&response, form.criteria).as_deref(), Some(criteria));
            assert_eq!(entries(&response), matches);
            assert_eq!(world.load(A).watches, 1);
        }
        for _ in 0..2 {
            let release = note(form, &mut primary, "release", GROUP, "");
            assert_eq!(primary.ask(&mut world, &release).status(), 200);
            assert_eq!(world.load(A).watches, 0);
        }
        let question = note(form, &mut primary, "request", GROUP, &tag(form.criteria, "role="));
        let refusal = primary.ask(&mut world, &question);
        assert_refused(&refusal, 403, Some(form.pick(187, 240)), "a value is missing");
        world.assert_nothing_is_left();
    }
}

/// A foreign controlling function's request for one of our users.
fn for_user(form: Form, primary: &mut Peer, user: &str) -> Draft {
    let params = [
        ("request-uri", user),
        ("calling-user-id", "sip:eve@b.example"),
        ("calling-group-id", GROUP),
    ];
    let params = params.map(|(name, value)| form.uri(name, value)).concat();
    let focus = format!("{};isfocus", primary.contact());
    form.request(primary, &form.psi("pf", A), &params, "").set("Contact", focus)
}

#[test]
fn the_partner_checks_each_recipient() {
    let scene = Scene::default().without(B).with(C).user("cat", "deny = ['participate']");
    for form in BOTH {
        let mut world = scene.clone().partner(A, B, "expose = 'role=medic'").servers();
        ["cat", "dan"].iter().for_each(|name| world.log_on(name, name));
        let mut primary = form.partner("cf", B, A);
        // One who does not exist, one who is hidden, and one of a third system look alike.
        for user in ["sip:zoe@a.example", "sip:dan@a.example", "sip:ivy@c.example"] {
            let request = for_user(form, &mut primary, user);
            assert_refused(&primary.ask(&mut world, &request), 404, None, "is no user");
        }
        world.assert_nothing_is_left();

        let mut world = scene.servers();
        world.log_on("cat", "cat");
        let unbound = for_user(form, &mut primary, "sip:ben@a.example");
        let answer = primary.ask(&mut world, &unbound);
        match form == CALL {
            true => assert_refused(&answer, 404, None, "is not registered"),
            false => assert_eq!(answer.status(), 202, "a message waits for its recipient"),
        }
        let barred = for_user(form, &mut primary, "sip:cat@a.example");
        let refusal = primary.ask(&mut world, &barred);
        assert_refused(&refusal, 403, Some(form.pick(188, 241)), "lacks the right");
        if form == CALL {
            let request =
                for_user(form, &mut primary, "sip:ben@a.example").set("Contact", primary.contact());
            assert_refused(&primary.ask(&mut world, &request), 403, Some(104), "lacks isfocus");
        }
        world.outlast_what_is_stored();
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_mark_of_an_ended_alert_opens_no_way_to_a_hidden_user() {
    for form in BOTH {
        let mut world = Scene::default().without(B).partner(A, B, "expose = 'role=medic'").start();
        let mut primary = form.partner("cf", B, A);
        let plain = for_user(form, &mut primary, "sip:dan@a.example");
        let message = muster_sip::Message::parse(plain.bytes()).unwrap();
        let kind = format!("application/vnd.3gpp.{}-info+xml", form.service);
        let service = form.pick(muster_bodies::Service::Mcptt, muster_bodies::Service::Mcdata);
        let info =
            muster_bodies::Info::parse(service, message.parts().unwrap().get(&kind).unwrap());
        let info = muster_bodies::Info { adhoc_alert: Some(false), ..info.unwrap() };
        let marked = plain.without(&kind).part(&kind, info.write(service));
        assert_eq!(primary.ask(&mut world, &marked).status(), form.pick(403, 404));
        assert!(world.events("dan").is_empty());
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_partner_returns_its_clients_answer() {
    for form in BOTH {
        let mut world = Scene::default().without(B).servers();
        let (mut primary, mut ben) = (form.partner("cf", B, A), Peer::client(2, "ben"));
        let register = ben.register();
        ben.ask(&mut world, &register);
        let spent = for_user(form, &mut primary, &ben.identity).set("Max-Forwards", 0);
        assert_refused(&primary.ask(&mut world, &spent), 483, None, "Max-Forwards");

        let request = for_user(form, &mut primary, &ben.identity);
        primary.send(&mut world, &request);
        let relayed = ben.expect(&mut world, form.method);
        let parts = |message: &muster_sip::Common| -> Vec<_> {
            message
                .parts()
                .unwrap()
                .iter()
                .map(|part| (part.media_type.clone(), part.body.clone()))
                .collect()
        };
        assert_eq!(parts(&relayed), parts(&muster_sip::Message::parse(request.bytes()).unwrap()));
        assert!(primary.outcome(&mut world, &request).is_none());
        // A message that gets 480 is kept and tried again, so only a final "no" goes back.
        let status = form.pick(480, 403);
        ben.send(
            &mut world,
            &ben.response(&relayed, status).header("Warning", "399 ue \"110 no\""),
        );
        let refusal = primary.outcome(&mut world, &request).unwrap();
        assert_eq!((refusal.status(), warnings(&refusal)), (status, vec!["110 no"]));
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_partner_answers_unconfirmed_then_confirmed_and_passes_on_the_reason() {
    let mut world = Scene::default().without(B).start();
    let mut primary = CALL.partner("cf", B, A);
    let request = for_user(CALL, &mut primary, "sip:ben@a.example");
    let accepted = primary.ask(&mut world, &request);
    let early = primary.progress(&mut world, &request).remove(0);
    let state = |response: &Response| {
        (response.status(), response.get("P-Answer-State").unwrap().to_owned())
    };
    assert_eq!(
        [state(&early), state(&accepted)],
        [(183, "Unconfirmed".into()), (200, "Confirmed".into())]
    );
    assert!(part(&accepted, SDP).contains(&format!("c=IN IP4 {}", world.address("ben").ip())));
    assert_eq!(world.expect("ben", joined).1.id.unwrap().as_str(), GROUP);
    let bye = primary.within(&accepted, "BYE").header("Reason", "SIP;cause=200;text=\"done\"");
    assert_eq!(primary.ask(&mut world, &bye).status(), 200);
    assert_eq!(world.expect("ben", ended), "done");
    world.assert_nothing_is_left();
}

#[test]
fn the_partner_gives_up_a_call_that_rings_for_a_vanished_primary() {
    let mut world = Scene::default().without(B).user("ben", "answer = 'manual'").start();
    let mut primary = CALL.partner("cf", B, A);
    let request = for_user(CALL, &mut primary, "sip:ben@a.example");
    primary.send(&mut world, &request);
    let progress = primary.progress(&mut world, &request);
    assert_eq!(progress.iter().map(Response::status).collect::<Vec<_>>(), [180]);
    world.advance(seconds(185));
    assert_eq!(world.who(ended), ["ben"]);
    assert_refused(&primary.outcome(&mut world, &request).unwrap(), 480, None, "no answer");
    world.assert_nothing_is_left();
}
