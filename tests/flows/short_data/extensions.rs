//! What stage 3 has no element for: the users who must report, and the result.

use std::process::Command;

use muster_bodies::Info;

use super::post::*;

const RESULT_WANTED: &str = "<result-wanted xmlns='urn:muster:ext:1.0'>true</result-wanted>";
/// The disposition request "delivery".
const DELIVERY: &[u8] = b"\x81";

fn must_report(names: &[&str]) -> String {
    let users: String = names.iter().map(|name| tag("user", id(name).as_str())).collect();
    format!("<must-report xmlns='urn:muster:ext:1.0'>{users}</must-report>")
}

fn outcomes(result: &Request) -> Vec<String> {
    let info = Info::parse(Service::Mcdata, result.body()).unwrap();
    info.results.iter().map(|(user, what)| format!("{} {}", name_in(user), what.name())).collect()
}

#[track_caller]
fn assert_valid(body: &[u8]) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, body).unwrap();
    let mut xmllint = Command::new("xmllint");
    xmllint.args(["--nonet", "--noout", "--schema"]).arg(workspace().join("xml-schemas/all.xsd"));
    let verdict = xmllint.arg(file.path()).output().expect("xmllint is installed");
    assert!(verdict.status.success(), "{}", String::from_utf8_lossy(&verdict.stderr));
}

#[test]
fn only_the_users_who_must_report_are_asked_to_and_heard() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let request = sds(&mut ann, &["ben", "cat", "eve", "fay"], "", &must_report(&["ben", "fay"]));
    assert_eq!(ann.ask(&mut world, &with_elements(request, DELIVERY)).status(), 202);
    assert_eq!(heard(&mut world), ["ben Delivered", "fay Delivered"]);
    for name in ["cat", "eve"] {
        let got = world.expect(name, message);
        assert_eq!((&got.signalling[..], got.info.must_report.len()), (HEADER, 0));
        assert_eq!(report(&mut world, name, &got, Disposition::Delivered), (202, None));
    }
    assert_eq!(heard(&mut world), NOBODY);
    assert_all_is_forgotten(&mut world);
}

#[test]
fn users_who_must_report_need_a_disposition_request() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let request = sds(&mut ann, &["ben"], "", &must_report(&["ben"]));
    assert_refused(&ann.ask(&mut world, &request), 403, Some(150), "needs a disposition request");
}

#[test]
fn one_result_gives_each_recipients_outcome_in_both_systems() {
    let mut world = Scene::default().start();
    let mut ann = take_over(&mut world, 1, "ann");
    ["cat", "fay"].iter().for_each(|name| log_off(&mut world, name));
    let names = ["ben", "cat", "eve", "fay", "sip:yan@a.example", "sip:zoe@b.example"];
    let request = sds(&mut ann, &names, "", RESULT_WANTED);
    let group = SDS.group(&ann.ask(&mut world, &request));
    let result = ann.accept(&mut world, "MESSAGE");
    assert_eq!(
        outcomes(&result),
        ["ben delivered", "cat stored", "eve delivered", "fay stored", "yan failed", "zoe failed"]
    );
    assert_eq!(SDS.group(&result), group);
    assert_eq!(SDS.read(&result, "calling-user-id").unwrap(), "sip:ann@a.example");
    assert_valid(result.body());

    ["cat", "fay"].iter().for_each(|name| world.log_on(name, name));
    world.assert_nothing_is_left();
    assert_eq!(ann.requests(&mut world, "MESSAGE").len(), 0);
}

#[test]
fn the_result_repeats_the_senders_alias() {
    let mut world = Scene::default().user("ann", "aliases = ['sip:desk@a.example']").start();
    let desk = ["sip:desk@a.example".parse().unwrap()];
    world.request("ann", |client, now| {
        client.set_aliases(now, muster_bodies::Service::Mcdata, &desk, false)
    });
    let mut ann = muster_tests::Peer::client(1, "ann");
    let register = ann.register();
    ann.ask(&mut world, &register);
    let alias =
        "<functional-alias-URI><mcdataURI>sip:desk@a.example</mcdataURI></functional-alias-URI>";
    let request = sds(&mut ann, &["ben"], "", &[alias, RESULT_WANTED].concat());
    assert_eq!(ann.ask(&mut world, &request).status(), 202);
    let result = ann.accept(&mut world, "MESSAGE");
    let info = muster_bodies::Info::parse(muster_bodies::Service::Mcdata, result.body()).unwrap();
    assert_eq!(info.functional_alias.as_ref(), desk.first());
}

#[test]
fn the_result_waits_for_the_partners_list_and_for_a_silent_recipient_through_a_restart() {
    let scene = Scene::default();
    let mut world = scene.start();
    let mut ann = take_over(&mut world, 1, "ann");
    ["ben", B].iter().for_each(|name| world.vanish(name));
    let ext = tag(SDS.criteria, HARBOUR_MEDICS) + RESULT_WANTED;
    let request = SDS.request(&mut ann, &SDS.psi("pf", A), "", &ext);
    assert_eq!(ann.ask(&mut world, &request).status(), 202);
    [B, A].iter().for_each(|domain| world.start_server(&scene.file(domain)));
    world.advance(seconds(31));
    assert_eq!(ann.requests(&mut world, "MESSAGE").len(), 0);
    world.advance(seconds(1));
    let result = ann.accept(&mut world, "MESSAGE");
    assert_eq!(outcomes(&result), ["ben stored", "eve delivered", "fay delivered"]);
}

#[test]
fn a_sender_who_does_not_ask_gets_no_result() {
    let mut world = Scene::default().start();
    let mut ann = take_over(&mut world, 1, "ann");
    assert_eq!(write_to(&mut world, &mut ann, &MEDICS).status(), 202);
    world.assert_nothing_is_left();
    assert_eq!(ann.requests(&mut world, "MESSAGE").len(), 0);
}

#[test]
fn the_elements_of_the_request_fit_the_schema() {
    assert_valid(SDS.info("", &(must_report(&MEDICS) + RESULT_WANTED)).as_bytes());
    let info = Info { must_report: vec![id("ben")], result_wanted: true, ..Info::default() };
    assert_valid(&info.write(Service::Mcdata));
}
