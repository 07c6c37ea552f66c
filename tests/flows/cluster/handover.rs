//! Requests that land on another node than the one that keeps what they are about.

use muster_bodies::{GroupId, LocationReport};
use muster_tests::Packet;

use super::*;

fn is_handover(packet: &Packet) -> bool {
    packet.is("MESSAGE sip:node@")
}

fn roster(event: &Event) -> Option<usize> {
    let Event::Roster { members, .. } = event else { return None };
    Some(members.len())
}

#[test]
fn a_partner_s_lists_reach_the_node_that_asked_and_nothing_is_left() {
    for kind in [SessionKind::Call, SessionKind::Sds] {
        let mut world = start(&Scene::default());
        let (session, _) = establish(&mut world, "ann", &kind, &criteria(HARBOUR_MEDICS));
        assert_eq!(world.who(joined), MEDICS);
        world.move_to("gus", HARBOUR);
        world.move_to("eve", TOWN);
        assert_eq!((world.who(joined), world.who(ended)), (vec!["gus".into()], vec!["eve".into()]));
        let (record, partner) = (world.take_record(), world.address(B));
        assert!(record.iter().any(is_handover));
        assert!(!record.iter().any(|it| it.to == partner && it.contains("Muster-Handover")));

        world.act("ann", |client, now| client.release(now, session)).unwrap();
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_member_rejoins_and_the_initiator_subscribes_through_other_nodes() {
    let mut world = start(&Scene::default());
    let (_, group) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    let (session, his) = world.expect("ben", joined);
    world.act("ben", |client, now| client.leave(now, session)).unwrap();
    world.take_record();
    world.act("ben", |client, now| client.rejoin(now, &his, &Options::default()));
    assert_eq!(world.expect("ben", joined).1.id, group.id);
    assert!(world.take_record().iter().any(is_handover));

    log_on_at(&mut world, "desk", "ann", THREE);
    world.act("desk", |client, now| client.watch(now, &group, 60));
    assert_eq!(world.expect("desk", roster), 4);
    let id = group.id.unwrap();
    world.act("desk", |client, now| client.watch_group(now, Service::Mcptt, &id, 60));
    assert_eq!(world.expect("desk", roster), 4);
    assert_eq!([ONE, THREE].map(|node| world.load(node).dialogs), [0, 0]);
}

#[test]
fn dispositions_from_both_systems_find_the_message() {
    let mut world = start(&Scene::default());
    send_asking(&mut world, &criteria(HARBOUR_MEDICS), DispositionRequest::Delivery);
    assert_eq!(heard(&mut world), ["ben Delivered", "eve Delivered", "fay Delivered"]);
}

#[test]
fn what_no_node_knows_is_refused_as_by_a_single_server() {
    let mut world = start(&Scene::default());
    let group: GroupId = "sip:nothing@a.example".parse().unwrap();
    let refusal =
        world.request("ben", |client, now| client.cancel_alert(now, Service::Mcptt, &group));
    assert_eq!(world.take_record().iter().filter(|it| is_handover(it)).count(), 2);
    let single = Scene::default()
        .start()
        .request("ben", |it, now| it.cancel_alert(now, Service::Mcptt, &group));
    assert_eq!((refusal.is_success(), refusal), (false, single));
    world.assert_nothing_is_left();
}

#[test]
fn an_alert_is_called_and_cancelled_through_another_node() {
    let scene =
        Scene::default().user("ann", "grant = ['alert']").user("ben", "grant = ['cancel-alert']");
    let mut world = start(&scene);
    let group: GroupId = "sip:help@a.example".parse().unwrap();
    let options = Options { group: Some(group.clone()), ..Options::default() };
    world.request("ann", |client, now| client.alert(now, Service::Mcptt, HARBOUR_MEDICS, &options));
    let (call, _) =
        establish(&mut world, "ben", &SessionKind::Call, &Addressees::AlertGroup(group.clone()));
    assert_eq!(world.who(joined), ["ann", "eve", "fay"]);

    world.act("ben", |client, now| client.release(now, call)).unwrap();
    let cancelled =
        world.request("ben", |client, now| client.cancel_alert(now, Service::Mcptt, &group));
    assert_eq!(cancelled.status, 200);
    world.assert_nothing_is_left();
}

#[test]
fn no_two_nodes_give_out_one_group_id_even_at_the_same_moment() {
    for is_at_once in [false, true] {
        let mut world = start(&Scene::default());
        if is_at_once {
            world.set_fate(|_| Fate::Delay(seconds(1) / 100));
        }
        let options = Options { group: "sip:g@a.example".parse().ok(), ..Options::default() };
        for name in ["ann", "dan"] {
            let to = listed(&["cat"]);
            world
                .act(name, |client, now| client.start(now, &SessionKind::Call, &to, &options))
                .unwrap();
        }
        world.advance(seconds(1));
        let [first, second] = ["ann", "dan"].map(|name| world.expect(name, joined).1.id);
        assert_ne!(first, second);
        assert!(is_at_once || first == options.group);
    }
}

#[test]
fn a_partner_s_group_has_one_watch_wherever_its_requests_land() {
    let mut world = start(&Scene::default());
    let (call, _) = establish(&mut world, "eve", &SessionKind::Call, &criteria("role=officer"));
    assert_eq!(world.who(joined), ["dan"]);
    let questions = world.take_record().into_iter().filter(|it| it.contains("get-userlist"));
    let question = { questions }.find(|it| it.to == address(ONE)).unwrap();
    world.send(question.from, address(THREE), question.text().replace("CSeq: 1 ", "CSeq: 2 "));
    assert_eq!([ONE, TWO, THREE].map(|node| world.load(node).watches), [1, 0, 0]);
    assert!(
        world.take_record().iter().any(|it| it.contains("get-userlist-adhoc-group-call-response"))
    );

    world.act("eve", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn a_location_report_finds_the_node_that_asked_for_it() {
    let mut world = start(&Scene::default().user("ann", "grant = ['request-location']"));
    world.act("ben", |it, _| {
        it.set_location(LocationReport { point: Some(TOWN), ..Default::default() })
    });
    world.request("ann", |client, now| client.request_location(now, Service::Mcptt, &id("ben")));
    let user = world.expect("ann", |event| match event {
        Event::Location { report, .. } => report.user.clone(),
        _ => None,
    });
    assert_eq!(user, id("ben"));
}

#[test]
fn a_retransmission_follows_its_request_and_gets_the_same_answer() {
    let mut world = start(&Scene::default().user("ann", "grant = ['alert']"));
    let group: GroupId = "sip:help@a.example".parse().unwrap();
    let options = Options { group: Some(group.clone()), ..Options::default() };
    world.request("ann", |client, now| client.alert(now, Service::Mcptt, "role=officer", &options));
    log_on_at(&mut world, "desk", "ann", ONE);
    let (desk, mut is_first) = (world.address("desk"), true);
    world.set_fate(move |packet| {
        let is_lost =
            packet.to == desk && packet.is("SIP/2.0 200") && std::mem::take(&mut is_first);
        if is_lost { Fate::Lose } else { Fate::Deliver }
    });
    world.act("desk", |client, now| client.cancel_alert(now, Service::Mcptt, &group));
    world.advance(seconds(1));
    let status = world.expect("desk", |event| match event {
        Event::Done { outcome, .. } => Some(outcome.status),
        _ => None,
    });
    assert_eq!(status, 200);
}

#[test]
fn a_handover_counts_only_with_a_fresh_signature_for_this_node_and_this_request() {
    let mut world = start(&Scene::default());
    let group: GroupId = "sip:nothing@a.example".parse().unwrap();
    world.request("ben", |client, now| client.cancel_alert(now, Service::Mcptt, &group));
    let genuine = world.take_record().into_iter().find(is_handover).unwrap();

    let (stranger, text) = ("127.0.9.9:5060".parse().unwrap(), genuine.text());
    let other_node = address(if genuine.to == address(TWO) { THREE } else { TWO });
    let altered = text.replace("sip:ben@", "sip:ann@");
    for (number, (wait, to, text)) in
        (2..).zip([(0, genuine.to, &altered), (0, other_node, &text), (40, genuine.to, &text)])
    {
        world.advance(seconds(wait));
        world.send(stranger, to, text.replacen("CSeq: 1 ", &format!("CSeq: {number} "), 1));
        assert!(world.receive(stranger)[0].is("SIP/2.0 403"));
    }
}

#[test]
fn a_rejoin_that_is_cancelled_during_the_search_joins_nobody() {
    let mut world = start(&Scene::default());
    world.vanish("dan");
    log_on_at(&mut world, "desk", "dan", THREE);
    establish(&mut world, "ann", &SessionKind::Call, &listed(&["dan", "cat"]));
    let (session, group) = world.expect("desk", joined);
    world.act("desk", |client, now| client.leave(now, session)).unwrap();
    // The first node to be asked is not the keeper.
    let slow = |packet: &Packet| is_handover(packet) && packet.to == address(ONE);
    world.set_fate(move |it| if slow(it) { Fate::Delay(seconds(1)) } else { Fate::Deliver });
    let rejoin = world.act("desk", |client, now| client.rejoin(now, &group, &Options::default()));
    world.act("desk", |client, now| client.leave(now, rejoin)).unwrap();
    // The CANCEL waits for 100 Trying.
    world.advance(seconds(1) / 2);
    assert!(world.take_record().iter().any(|it| it.is("SIP/2.0 487")));
    world.advance(seconds(5));
    assert!(!world.take_record().iter().any(|it| is_handover(it) && it.to == address(TWO)));
}
