//! Reports from recipients to the sender, after the group has ceased to exist.

use muster_bodies::{Notification, Signalling, SignallingKind};
use muster_client::File;

use super::post::{Disposition::*, DispositionRequest::*, *};

const AGGREGATE: &str = "[short_data]\naggregate = true";
const ACCEPTED: (u16, Option<u16>) = (202, None);

/// The number of signalling parts in each MESSAGE that ann has been sent.
fn bundles(world: &mut World) -> Vec<usize> {
    let record = world.take_record();
    let count = |got: &Request| part_types(got).iter().filter(|it| *it == SIGNALLING).count();
    sent_to(world, &record, "ann", "MESSAGE").iter().map(count).collect()
}

#[test]
fn delivered_and_read_come_singly_from_both_systems_long_after_the_group_is_gone() {
    let mut world = Scene::default().start();
    send_asking(&mut world, &criteria(HARBOUR_MEDICS), DeliveryAndRead);
    world.advance(seconds(1));
    assert_eq!(heard(&mut world), ["ben Delivered", "eve Delivered", "fay Delivered"]);
    assert_eq!(bundles(&mut world), [1, 1, 1]);
    world.assert_nothing_is_left();

    world.advance(seconds(7200));
    for name in ["ben", "eve"] {
        let got = world.expect(name, message);
        world.act(name, |client, now| client.mark_read(now, &got));
    }
    assert_eq!(heard(&mut world), ["ben Read", "eve Read"]);
    assert_eq!(world.stored(A, Table::Reports).len(), 5);
    assert_all_is_forgotten(&mut world);
}

#[test]
fn an_aggregate_goes_out_as_soon_as_everyone_has_reported() {
    let mut world = Scene::default().config(A, AGGREGATE).start();
    send_asking(&mut world, &listed(&MEDICS), Delivery);
    assert_eq!(heard(&mut world), ["ben Delivered", "eve Delivered", "fay Delivered"]);
    assert_eq!(bundles(&mut world), [3]);
    assert_all_is_forgotten(&mut world);
}

#[test]
fn an_aggregate_waits_for_tdc1_and_a_late_report_still_arrives() {
    let mut world = reticent(&Scene::default().config(A, AGGREGATE));
    send_asking(&mut world, &listed(&MEDICS), Delivery);
    let got = world.expect("ben", message);
    for name in ["ben", "eve"] {
        assert_eq!(report(&mut world, name, &got, Delivered), ACCEPTED);
        world.advance(seconds(2));
    }
    assert_eq!(heard(&mut world), NOBODY);
    world.advance(seconds(1));
    assert_eq!(heard(&mut world), ["ben Delivered", "eve Delivered"]);
    assert_eq!(report(&mut world, "fay", &got, Delivered), ACCEPTED);
    assert_eq!(bundles(&mut world), [2, 1]);
}

#[test]
fn a_full_aggregate_overflows_into_another() {
    let names: Vec<_> = (10..45).map(|number| format!("u{number}")).collect();
    let users: String = names.iter().map(|it| format!("[[user]]\nid = '{}'\n", id(it))).collect();
    let mut world = Scene::default().config(A, AGGREGATE).config(A, &users).start();
    names.iter().for_each(|name| world.log_on(name, name));
    send_asking(&mut world, &listed(&Vec::from_iter(names.iter().map(String::as_str))), Delivery);
    assert_eq!(bundles(&mut world), [32, 3]);
}

#[test]
fn undelivered_brings_the_message_again_after_tdp1_and_reaches_the_sender_only_in_the_end() {
    for name in ["ben", "eve"] {
        let mut world = reticent(&Scene::default());
        send_asking(&mut world, &listed(&[name]), Delivery);
        let first = world.expect(name, message);
        for _ in 0..3 {
            assert_eq!(report(&mut world, name, &first, Undelivered), (200, None));
            world.advance(seconds(59));
            assert_eq!([reached(&mut world), heard(&mut world)].concat(), NOBODY);
            world.advance(seconds(1));
            assert_eq!(world.expect(name, message), first);
        }
        assert_eq!(report(&mut world, name, &first, Undelivered), ACCEPTED);
        assert_eq!(heard(&mut world), [format!("{name} Undelivered")]);
        assert_all_is_forgotten(&mut world);
    }
}

#[test]
fn delivered_cancels_the_retry_that_undelivered_began() {
    for name in ["ben", "eve"] {
        let mut world = reticent(&Scene::default());
        send_asking(&mut world, &listed(&[name]), Delivery);
        let got = world.expect(name, message);
        report(&mut world, name, &got, Undelivered);
        assert_eq!(report(&mut world, name, &got, Delivered), ACCEPTED);
        world.assert_nothing_is_left();
        assert_eq!(
            [reached(&mut world), heard(&mut world)].concat(),
            [format!("{name} Delivered")]
        );
    }
}

#[test]
fn only_a_real_recipient_may_report_and_each_report_counts_once() {
    let mut world = reticent(&Scene::default());
    send_asking(&mut world, &listed(&["ben", "eve"]), DeliveryAndRead);
    let got = world.expect("ben", message);
    for name in ["cat", "fay"] {
        assert_eq!(report(&mut world, name, &got, Delivered), (403, Some(116)));
    }
    for name in ["ben", "eve", "ben", "eve"] {
        assert_eq!(report(&mut world, name, &got, DeliveredAndRead), ACCEPTED);
    }
    assert_eq!(heard(&mut world), ["ben DeliveredAndRead", "eve DeliveredAndRead"]);
}

#[test]
fn a_report_that_was_not_asked_for_or_comes_after_its_time_cannot_be_correlated() {
    let mut world = reticent(&Scene::default());
    send_text(&mut world, "ann", &listed(&["ben", "eve"]), "no report, please");
    send_asking(&mut world, &listed(&["ben", "eve"]), Delivery);
    for wait in [0, 86_500] {
        world.advance(seconds(wait));
        for name in ["ben", "eve"] {
            let got = world.expect(name, message);
            assert_eq!(report(&mut world, name, &got, Delivered), (403, Some(216)));
        }
    }
    assert_eq!(heard(&mut world), NOBODY);
}

#[test]
fn a_report_must_name_its_service_and_exactly_one_sender() {
    let (mut world, mut ben) = (Scene::default().start(), Peer::client(2, "ben"));
    let octets = [b"\x05\x02", &HEADER[1..]].concat();
    let mut draft = |names: &[&str]| {
        let request = ben.request("MESSAGE", SDS.psi("pf", A));
        let request = request.part(&SDS.info_type(), SDS.info("", ""));
        request.part(LIST, list(names)).part(SIGNALLING, &octets)
    };
    let (untagged, two) = (draft(&["ann"]), SDS.tagged(draft(&["ann", "cat"])));
    assert_refused(&ben.ask(&mut world, &untagged), 403, None, "SDS or FD service");
    assert_refused(&ben.ask(&mut world, &two), 403, Some(145), "exactly the sender");
}

#[test]
fn file_reports_arrive_after_the_session_and_a_restart_but_only_from_its_members() {
    let scene = Scene::default();
    let mut world = reticent(&scene);
    let file = File { name: "plan.txt".into(), media_type: "text/plain".into(), size: 5 };
    let (session, group) =
        establish(&mut world, "ann", &SessionKind::File(file), &listed(&["ben", "eve"]));
    world.act("ann", |client, now| client.release(now, session)).unwrap();
    world.assert_nothing_is_left();
    world.start_server(&scene.file(A));

    let uuid = world.act("ann", |client, _| client.new_message_id());
    let kind = SignallingKind::Fd {
        completion_report: true,
        mandatory_download: false,
        payload: None,
        metadata: None,
    };
    let signalling = Signalling::new(kind, 1, uuid, uuid);
    for (host, name, status) in [(2, "ben", 202), (3, "eve", 202), (4, "cat", 403), (5, "fay", 403)]
    {
        let (mut peer, user) = (Peer::client(host, name), id(name));
        let octets = Notification::about(&signalling, FileDownloaded, 2, user.clone());
        let info = SDS.info(&SDS.uri("calling-group-id", group.id.as_ref().unwrap().as_str()), "");
        let request = peer
            .request("MESSAGE", SDS.psi("pf", user.domain().unwrap()))
            .header("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd")
            .part(&SDS.info_type(), info)
            .part(LIST, list(&["ann"]))
            .part(SIGNALLING, octets.write().unwrap());
        assert_eq!(peer.ask(&mut world, &request).status(), status, "{name}");
    }
    assert_eq!(heard(&mut world), ["ben FileDownloaded", "eve FileDownloaded"]);
    assert_all_is_forgotten(&mut world);
}

#[test]
fn reports_wait_for_a_sender_who_is_offline_through_a_restart() {
    for lines in ["", AGGREGATE] {
        let scene = Scene::default().config(A, lines);
        let mut world = reticent(&scene);
        send_asking(&mut world, &listed(&MEDICS), Delivery);
        log_off(&mut world, "ann");
        let got = world.expect("ben", message);
        for name in ["ben", "eve"] {
            assert_eq!(report(&mut world, name, &got, Delivered), ACCEPTED);
        }
        [A, B].iter().for_each(|domain| world.start_server(&scene.file(domain)));
        for name in ["eve", "fay"] {
            assert_eq!(report(&mut world, name, &got, Delivered), ACCEPTED);
        }
        world.log_on("ann", "ann");
        assert_eq!(heard(&mut world), ["ben Delivered", "eve Delivered", "fay Delivered"]);
        assert_all_is_forgotten(&mut world);
    }
}

#[test]
fn neither_a_report_nor_its_repeat_is_acknowledged_before_it_is_safe() {
    let mut world = reticent(&Scene::default());
    send_asking(&mut world, &listed(&["ben"]), Delivery);
    log_off(&mut world, "ann");
    let got = world.expect("ben", message);
    let done = |event: &Event| match event {
        Event::Done { outcome, .. } => Some(outcome.status),
        _ => None,
    };
    world.set_store(A, Health::Stalled);
    for _ in 0..2 {
        world.act("ben", |client, now| client.notify(now, &got, Delivered)).unwrap();
    }
    assert_eq!(world.find("ben", done), None);
    world.set_store(A, Health::Working);
    assert_eq!([world.expect("ben", done), world.expect("ben", done)], [202, 202]);
}
