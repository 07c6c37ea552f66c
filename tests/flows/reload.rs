//! A new configuration for a system whose calls go on.

use muster::config::Config;
use muster_client::{Addressees, SessionKey, SessionKind};
use muster_directory::{UserError, UserProfile};
use muster_engine::Reload;
use muster_store::Table;
use muster_tests::{A, B, C, Scene, World, id};

use crate::{literal::*, steps::*};

/// Returns how many users were added, changed and removed.
fn reload(world: &mut World, domain: &str, file: &str) -> Result<[usize; 3], UserError> {
    let config = Config::parse("the new file", file).unwrap();
    let mut reload = Reload::new(config.engine, config.directory);
    while !world.engine(domain, |engine, now| engine.reload(now, &mut reload))? {}
    Ok([reload.added, reload.changed, reload.removed])
}

/// Ann's call to ben, eve and fay.
fn call(scene: &Scene, to: &str) -> (World, SessionKey) {
    let mut world = scene.start();
    let (call, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria(to));
    assert_eq!(world.who(joined), ["ben", "eve", "fay"]);
    (world, call)
}

fn listeners(world: &mut World, call: SessionKey) -> Vec<String> {
    world.act("ann", |client, _| client.request_floor(call, None)).unwrap();
    world.act("ann", |client, _| client.talk(call, b"go")).unwrap();
    world.who(speech)
}

fn finish(mut world: World, call: SessionKey) {
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn the_same_file_again_sends_nothing() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, HARBOUR_MEDICS);
    world.take_record();
    for domain in [A, B] {
        assert_eq!(reload(&mut world, domain, &scene.file(domain)), Ok([0; 3]));
    }
    assert!(world.take_record().is_empty());
    assert_eq!(listeners(&mut world, call), ["ben", "eve", "fay"]);
    finish(world, call);
}

#[test]
fn a_running_group_follows_its_area_and_its_label_in_each_system() {
    let label = |text| format!("[labels]\nwanted = '{text}'");
    let scene =
        Scene::default().config(A, &label(HARBOUR_MEDICS)).config(B, &label(HARBOUR_MEDICS));
    let (mut world, call) = call(&scene, "wanted");
    reload(&mut world, A, &scene.file(A).replace("53.54", "53.60")).unwrap();
    reload(&mut world, B, &scene.file(B).replace("role=medic", "role=officer")).unwrap();
    assert_eq!(world.who(ended), ["eve", "fay"]);
    assert_eq!(listeners(&mut world, call), ["ben", "cat", "hal"]);

    // The new area is the one that moves are judged by.
    world.move_to("cat", muster_bodies::Point { latitude: 53.61, longitude: 9.98 });
    assert_eq!(world.who(ended), ["cat"]);
    finish(world, call);
}

#[test]
fn users_come_change_and_go_in_more_steps_than_one() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, HARBOUR_MEDICS);
    let more: String = (0..1200).map(|n| format!("[[user]]\nid = 'sip:u{n}@{A}'\n")).collect();
    let file = scene.file(A).replace("sip:ben@", "sip:bob@").replace("officer", "medic") + &more;
    assert_eq!(reload(&mut world, A, &file), Ok([1201, 1, 1]));
    assert_eq!(world.who(ended), ["ben"]);
    assert_eq!(listeners(&mut world, call), ["dan", "eve", "fay"]);
    world.log_on("u1199", "u1199");
    assert_eq!(reload(&mut world, A, &scene.file(A)), Ok([1, 1, 1201]));
    finish(world, call);
}

#[test]
fn two_users_can_swap_their_impus() {
    let with = |ann, ben| Scene::default().user("ann", ann).user("ben", ben);
    let (one, two) = ("impu = 'tel:+1'", "impu = 'tel:+2'");
    let mut world = with(one, two).servers();
    reload(&mut world, A, &with(two, one).file(A)).unwrap();
    let owner =
        world.engine(A, |it, _| it.directory().user_by_impu("tel:+1").unwrap().id().clone());
    assert_eq!(owner, id("ben"));
}

#[test]
fn a_user_of_the_api_stays_until_the_file_takes_them_over() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, HARBOUR_MEDICS);
    world.engine(A, |engine, now| engine.provision_user(now, UserProfile::new(id("zoe")))).unwrap();
    assert_eq!(reload(&mut world, A, &scene.file(A)), Ok([0; 3]));

    let clash = scene.clone().user("dan", "impu = 'sip:zoe@a.example'").file(A);
    let refusal = reload(&mut world, A, &clash.replace("53.54", "53.60")).unwrap_err();
    assert!(refusal.to_string().ends_with("already belongs to sip:zoe@a.example"), "{refusal}");
    assert_eq!(listeners(&mut world, call), ["ben", "eve", "fay"]);

    reload(&mut world, A, &(scene.file(A) + "[[user]]\nid = 'sip:zoe@a.example'")).unwrap();
    assert_eq!(world.stored(A, Table::Users), []);
    assert_eq!(reload(&mut world, A, &scene.file(A)), Ok([0, 0, 1]));
    finish(world, call);
}

#[test]
fn a_partner_that_is_removed_keeps_its_calls_and_gets_no_new_ones() {
    let scene = Scene::default().with(C);
    let mut world = scene.servers();
    let with_only = |partner: &str| {
        let file = scene.file(A);
        let entries = file.split_inclusive("[[partner]]\n").collect::<Vec<_>>();
        let entry = entries.iter().find(|it| it.starts_with(&format!("domain = '{partner}'")));
        entries[0].to_owned() + entry.unwrap().trim_end_matches("[[partner]]\n")
    };
    world.start_server(&with_only(B));
    ["ann", "eve", "ivy"].into_iter().for_each(|name| world.log_on(name, name));
    let (call, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria("role=medic"));
    assert_eq!(world.who(joined), ["eve"]);

    reload(&mut world, A, &with_only(C)).unwrap();
    assert_eq!(listeners(&mut world, call), ["eve"]);
    assert_eq!(send_text(&mut world, "ann", &criteria("role=medic"), "hello").status, 202);
    assert_eq!(world.who(message), ["ivy"]);
    send_text(&mut world, "eve", &Addressees::List(vec![id("ann")]), "hello");
    assert_eq!(world.who(message), [""; 0]);
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    assert_eq!(world.who(ended), ["eve"]);
    world.assert_nothing_is_left();
}

#[test]
fn what_a_partner_may_see_changes_at_once() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, "area=harbour,role=medic");
    let narrower = scene.clone().partner(B, A, "expose = 'role=officer'");
    reload(&mut world, B, &narrower.file(B)).unwrap();
    assert_eq!(world.who(ended), ["eve", "fay"]);
    reload(&mut world, B, &scene.file(B)).unwrap();
    assert_eq!(world.who(joined), ["eve", "fay"]);

    reload(&mut world, B, &scene.clone().partner(B, A, "answer = false").file(B)).unwrap();
    assert_eq!(world.load(B).watches, 0);
    finish(world, call);
}

#[test]
fn policy_counts_from_the_next_request() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, HARBOUR_MEDICS);
    let stricter = "[short_data]\nmax_payload = 4\n[mcptt]\nadhoc = 'barred'";
    reload(&mut world, A, &scene.config(A, stricter).file(A)).unwrap();
    for form in BOTH {
        let mut ann = ann();
        let request = form.by_criteria(&mut ann, HARBOUR_MEDICS).set("Call-ID", form.service);
        assert_eq!(ann.ask(&mut world, &request).status(), 403);
    }
    assert_eq!(listeners(&mut world, call), ["ben", "eve", "fay"]);
    finish(world, call);
}

#[test]
fn a_label_and_the_attributes_that_it_names_can_change_together() {
    let label = format!("[labels]\nwanted = '{HARBOUR_MEDICS}'");
    let scene = Scene::default().config(A, &label).config(B, &label);
    let (mut world, call) = call(&scene, "wanted");
    world.take_record();
    for (domain, medics) in [(A, 2), (B, 3)] {
        let renamed = scene.file(domain).replace("medic", "paramedic");
        assert_eq!(reload(&mut world, domain, &renamed), Ok([0, medics, 0]));
    }
    assert!(world.take_record().is_empty());
    finish(world, call);
}

#[test]
fn a_location_keeps_its_age_under_a_new_limit() {
    let scene = Scene::default();
    let (mut world, call) = call(&scene, HARBOUR_MEDICS);
    world.advance(seconds(10));
    reload(&mut world, A, &scene.config(A, "[location]\nmax_age = '15s'").file(A)).unwrap();
    world.advance(seconds(4));
    assert_eq!(world.who(ended), [""; 0]);
    world.advance(seconds(2));
    assert_eq!(world.who(ended), ["ben"]);
    finish(world, call);
}

#[test]
fn a_client_is_logged_off_with_its_password_and_an_address_is_no_longer_trusted() {
    // The clients' addresses are not trusted, so they must know a password.
    let file = |password: &str| {
        let scene = Scene::default().user("ben", &format!("password = '{password}'"));
        scene.file(A).replace("127.0.1.0/24", "127.0.2.0/24")
    };
    let mut world = Scene::default().servers();
    reload(&mut world, A, &file("old")).unwrap();
    let mut ann = ann();
    let register = ann.register();
    assert_eq!(ann.ask(&mut world, &register).status(), 403);
    world.start_client("ben", "ben", |settings| settings.password = Some("old".into()));
    assert_eq!(world.request("ben", |client, now| client.register(now, &[])).status, 200);

    for (password, bound) in [("old", 1), ("new", 0)] {
        reload(&mut world, A, &file(password)).unwrap();
        assert_eq!(world.engine(A, |engine, _| engine.directory().bound_count()), bound);
    }
    assert_eq!(world.stored(A, Table::Bindings), []);
}
