//! The last places of each table are kept for emergencies.

use muster_tests::{B, Health};

use super::{sizes::alert, *};

/// Fills a table of 20, whose reserve is 2, with requests for `to`. Returns the next refusal.
#[track_caller]
fn fill(world: &mut World, form: Form, to: &str, what: &str) -> Response {
    let mut ann = ann();
    let mut ask = |world: &mut World, indicator| {
        let request = fresh(form, &mut ann, to, indicator);
        ann.ask(world, &request)
    };
    for _ in 0..18 {
        assert_eq!(ask(world, NORMAL).status(), form.accepted);
    }
    assert_refused(&ask(world, NORMAL), 503, None, &format!("18 of at most 20 {what}"));
    assert_eq!(ask(world, PERIL).status(), form.accepted);
    assert_refused(&ask(world, PERIL), 503, None, &format!("19 of at most 20 {what}"));
    assert_eq!(ask(world, EMERGENCY).status(), form.accepted);
    assert_eq!(level(world), Overload::ImminentPeril);
    ask(world, EMERGENCY)
}

#[test]
fn groups() {
    let mut world = scene("[groups]\nmax_groups = 20\n[release]\nmax_duration = 9").start();
    let full = fill(&mut world, CALL, "ben", "groups");
    assert_refused(&full, 500, None, "too many groups; the limit is 20");
    assert_eq!(attempt(&mut world, SDS, &mut Peer::client(2, "dan"), NORMAL).status(), 202);
    world.advance(seconds(10));
    assert_eq!(level(&mut world), Overload::None);
}

#[test]
fn media_ports() {
    let mut world = scene("[media]\nports = [20000, 20079]\n[release]\nmax_duration = 9").start();
    assert_eq!(fill(&mut world, CALL, "ben", "calls on the media ports").status(), 500);
    world.advance(seconds(10));
    assert_eq!(level(&mut world), Overload::None);
}

#[test]
fn undelivered_messages() {
    let mut world = scene("[short_data]\nmax_messages = 20").servers();
    world.log_on("ann", "ann");
    let full = fill(&mut world, SDS, "cat", "undelivered messages");
    assert_refused(&full, 500, None, "too many messages are undelivered; the limit is 20");
}

#[test]
fn transactions_of_which_refusals_take_none() {
    let mut world = scene("max_transactions = 20").start();
    world.advance(seconds(40));
    let full = fill(&mut world, SDS, "ben", "transactions");
    assert_refused(&full, 503, None, "too many transactions; the limit is 20");
}

#[test]
fn without_a_reserve_normal_work_fills_a_table() {
    let keys = "[groups]\nmax_groups = 20\n[limits]\nemergency_reserve = 0";
    let (mut world, mut ann) = (scene(keys).start(), ann());
    let statuses = [(); 21].map(|()| attempt(&mut world, CALL, &mut ann, NORMAL).status());
    assert_eq!((&statuses[..20], statuses[20]), (&[200; 20][..], 500));
}

#[test]
fn a_store_that_is_behind_holds_back_normal_work_and_one_that_has_failed_holds_back_no_call() {
    let (mut world, mut ann) = (scene("[limits]\nmax_store_backlog = 20").start(), ann());
    world.set_store(A, Health::Stalled);
    // Each report is one change.
    (0..17).for_each(|_| world.move_to("cat", muster_tests::TOWN));
    assert_eq!(level(&mut world), Overload::None);
    world.move_to("cat", muster_tests::TOWN);
    let refusal = attempt(&mut world, CALL, &mut ann, NORMAL);
    assert_refused(&refusal, 503, None, "18 of at most 20 unstored changes");
    assert_eq!(attempt(&mut world, CALL, &mut ann, EMERGENCY).status(), 200);
    for health in [Health::Failing, Health::Working] {
        world.set_store(A, health);
        world.move_to("cat", muster_tests::TOWN);
        assert_eq!(attempt(&mut world, CALL, &mut ann, NORMAL).status(), 200);
    }
}

#[test]
fn time_in_which_the_engine_did_not_run_is_not_held_against_the_store() {
    let (mut world, mut ann) = (scene("").servers(), ann());
    world.log_on("ann", "ann");
    world.set_store(A, Health::Stalled);
    let request = fresh(SDS, &mut ann, "cat", NORMAL);
    ann.send(&mut world, &request);
    world.engine(A, |engine, now| engine.handle_timeout(now + seconds(20)));
    world.set_store(A, Health::Working);
    assert_eq!(ann.outcome(&mut world, &request).unwrap().status(), 202);
}

#[test]
fn reports_leave_the_reserve_to_emergencies() {
    let mut world = scene("[short_data]\nmax_messages = 20").without(B).servers();
    world.log_on("ann", "ann");
    let mut partner = SDS.partner("cf", B, A);
    let answers = Vec::from_iter((0..19).map(|number| {
        let params = SDS.uri("request-uri", "sip:cat@a.example")
            + &SDS.uri("calling-user-id", "sip:eve@b.example");
        let report = SDS.tagged(partner.request("MESSAGE", SDS.psi("pf", A)));
        let report = report.part(&SDS.info_type(), SDS.info(&params, ""));
        let octets = [&[5, 2][..], &HEADER[1..37], &[number]].concat();
        partner.ask(&mut world, &report.part(SIGNALLING, octets))
    }));
    assert!(answers[..18].iter().all(|answer| answer.status() == 202));
    assert_refused(&answers[18], 500, None, "the limit is 18");
    assert_eq!(attempt(&mut world, SDS, &mut ann(), EMERGENCY).status(), 202);
}

#[test]
fn a_call_on_an_alert_s_group_needs_no_room_for_a_group() {
    for key in ["max_groups", "max_groups_per_user"] {
        let (mut world, mut ann) = (scene(&format!("[groups]\n{key} = 1")).start(), ann());
        let [call, _] = alert(&mut world, &mut ann);
        assert!(matches!(attempt(&mut world, CALL, &mut ann, EMERGENCY).status(), 486 | 500));
        assert_eq!(ann.ask(&mut world, &call).status(), 200, "{key}");
    }
}
