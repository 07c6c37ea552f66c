//! Users and their clients.

use std::time::Duration;

use muster_bodies::AnswerMode;
use muster_directory::{BindError, Bound, Settings, UnknownUser, UserProfile};

use crate::lab::{Lab, NOBODY, QUAY, id, profile};

fn ann_unbound() -> Lab {
    let mut lab =
        Lab::with(Settings { max_clients: 2, ..Settings::new("a.example") }, &[]).unwrap();
    lab.directory.add_user(profile("ann", "role=medic")).unwrap();
    lab.watch("role=medic");
    lab
}

fn keys(lab: &Lab) -> Vec<&str> {
    lab.directory.user(&id("ann")).unwrap().bindings().iter().map(|b| &*b.key).collect()
}

#[test]
fn a_user_is_found_by_id_and_by_impu() {
    let mut lab = Lab::new();
    let ann =
        UserProfile { impu: "tel:+1555".into(), floor_priority: 7, ..profile("ann", "A=B+b") };
    lab.directory.add_user(ann).unwrap();
    lab.directory.set_answer_mode(&id("ann"), AnswerMode::Manual).unwrap();
    let ann = lab.directory.user_by_impu("tel:+1555").unwrap();
    assert_eq!((ann.id(), ann.impu(), ann.floor_priority()), (&id("ann"), "tel:+1555", 7));
    assert_eq!((ann.answer_mode(), ann.is_bound()), (AnswerMode::Manual, false));
    assert_eq!(Vec::from_iter(ann.attributes()), [("a", "b")]);
    assert!(lab.directory.user_by_impu("sip:ann@a.example").is_none());
}

#[test]
fn a_clashing_or_unnameable_user_is_refused() {
    let mut lab = ann_unbound();
    let mut error = |profile| lab.directory.add_user(profile).unwrap_err().to_string();
    assert_eq!(error(profile("ann", "")), "user sip:ann@a.example is defined twice");
    assert_eq!(
        error(UserProfile { impu: "sip:ann@a.example".into(), ..profile("ben", "") }),
        r#"the IMPU "sip:ann@a.example" already belongs to sip:ann@a.example"#
    );
    assert_eq!(
        error(profile("ben", "Area=north")),
        r#"attribute "Area": area is a reserved word, used as area=value"#
    );
    assert_eq!(error(profile("ben", "a=b,c")), r#"attribute "a": ',' is not allowed in a value"#);
    assert_eq!(lab.directory.users().len(), 1);
}

#[test]
fn a_refresh_replaces_its_binding_even_at_the_limit() {
    let mut lab = ann_unbound();
    let mut bind = |name, key| lab.directory.bind(lab.now, &id(name), lab.binding(key, 60));
    assert_eq!(bind("ann", "radio"), Ok(Bound::New));
    assert_eq!(bind("ann", "phone"), Ok(Bound::New));
    assert_eq!(bind("ann", "tablet"), Err(BindError::TooManyClients(2)));
    assert_eq!(bind("ann", "radio"), Ok(Bound::Refreshed));
    assert_eq!(bind("zed", "radio"), Err(UnknownUser(id("zed")).into()));
    assert_eq!(keys(&lab), ["radio", "phone"]);
    assert_eq!(lab.events(), ["+ann registered"]);
}

#[test]
fn a_user_is_bound_until_the_last_client_goes() {
    let mut lab = ann_unbound();
    lab.bind("ann", "radio", 60);
    lab.bind("ann", "phone", 60);
    assert!(lab.directory.unbind(lab.now, &id("ann"), "radio"));
    assert!(!lab.directory.unbind(lab.now, &id("ann"), "radio"));
    assert_eq!(lab.events(), ["+ann registered"]);
    assert!(lab.directory.unbind(lab.now, &id("ann"), "phone"));
    assert!(!lab.directory.unbind_all(lab.now, &id("ann")));
    assert_eq!(lab.events(), ["-ann logged off", "ann unbound"]);
    assert_eq!((lab.directory.next_deadline(), lab.directory.bound_count()), (None, 0));
}

#[test]
fn each_binding_expires_at_its_latest_deadline() {
    let mut lab = ann_unbound();
    lab.bind("ann", "radio", 60);
    lab.bind("ann", "phone", 600);
    lab.bind("ann", "radio", 90);
    lab.bind("ann", "phone", 30);
    lab.wait(29);
    assert_eq!(keys(&lab), ["radio", "phone"]);
    lab.wait(1);
    assert_eq!(keys(&lab), ["radio"]);
    lab.wait(59);
    assert_eq!(lab.events(), ["+ann registered"]);
    lab.wait(1);
    assert_eq!(lab.events(), ["-ann registration expired", "ann unbound"]);
    assert_eq!(lab.directory.next_deadline(), None);
}

#[test]
fn an_overdue_timer_changes_no_answer() {
    let mut lab = ann_unbound();
    lab.bind("ann", "radio", 60);
    lab.events();
    lab.now += Duration::from_secs(60);
    assert_eq!(lab.find("role=medic"), NOBODY);
    lab.bind("ann", "radio", 60);
    assert_eq!(lab.events(), ["-ann registration expired", "ann unbound", "+ann registered"]);
}

#[test]
fn aliases_and_location_end_with_the_last_binding() {
    let mut lab = Lab::new();
    lab.join("ann", "");
    lab.go("ann", QUAY);
    lab.camp("ann", "c1");
    lab.activate("ann", &["guard"]);
    lab.watch("alias=*,area=harbour");
    lab.events();
    lab.directory.unbind_all(lab.now, &id("ann"));
    assert_eq!(lab.events(), ["-ann logged off", "ann MCPTT aliases", "ann unbound"]);
    lab.bind("ann", "radio", 60);
    assert_eq!(lab.directory.location(lab.now, &id("ann")), None);
    assert_eq!(lab.find("alias=*"), NOBODY);
}

#[test]
fn a_removed_user_leaves_nothing_to_the_next() {
    let mut lab = Lab::new();
    lab.join("ann", "role=medic");
    lab.go("ann", QUAY);
    lab.watch("area=harbour");
    lab.directory.remove_user(lab.now, &id("ann")).unwrap();
    assert_eq!(lab.events(), ["-ann user removed", "ann unbound"]);
    assert_eq!(lab.directory.next_deadline(), None);
    assert_eq!(lab.directory.unknown_names(&"role=medic".parse().unwrap()), ["role"]);
    assert_eq!(lab.directory.remove_user(lab.now, &id("ann")), Err(UnknownUser(id("ann"))));
    lab.join("ben", "");
    assert_eq!([lab.find("role=medic"), lab.find("area=harbour"), lab.events()], [NOBODY; 3]);
    assert!(lab.directory.user_by_impu("sip:ann@a.example").is_none());
}
