//! What is agreed with each partner.

use super::stage::*;

#[test]
fn a_service_that_the_primary_does_not_share_stays_at_home() {
    for (shared, service) in [("mcptt", Service::Mcptt), ("mcdata", Service::Mcdata)] {
        for mut stage in both(Scene::default().partner(A, B, &format!("services = ['{shared}']"))) {
            stage.call("ann", &criteria(HARBOUR_MEDICS));
            stage.change_users("ann", &["hal"], &[]);
            let crosses = stage.service == service;
            assert_eq!(stage.joiners().len(), if crosses { 4 } else { 1 });
            assert_eq!(stage.sent_to(B, "").is_empty(), !crosses);
            stage.finish();
        }
    }
}

#[test]
fn a_service_that_the_partner_does_not_share_is_refused_there() {
    for mut stage in both(Scene::default().partner(B, A, "services = []")) {
        stage.call("ann", &criteria(HARBOUR_MEDICS));
        stage.change_users("ann", &["hal"], &[]);
        assert_eq!(stage.joiners(), ["ben"]);
        let refusals = stage.sent_to(A, "SIP/2.0 403");
        assert_eq!(refusals.len(), 2);
        assert!(refusals.iter().all(|sent| sent.contains(stage.pick("\"179 ", "is not shared"))));
        stage.finish();
    }
}

#[test]
fn a_partner_that_we_do_not_ask_is_reached_by_list_only() {
    for mut stage in both(Scene::default().with(C).partner(A, B, "ask = false")) {
        stage.call("ann", &criteria(HARBOUR_MEDICS));
        assert_eq!(stage.exchange(), ["A>C get", "C>A list ivy"]);
        stage.change_users("ann", &["hal"], &[]);
        assert_eq!(stage.joiners(), ["ben", "hal", "ivy"]);
        stage.finish();
    }
}

#[test]
fn a_partner_that_we_do_not_answer_reaches_our_users_by_list_only() {
    for mut stage in both(Scene::default().partner(B, A, "answer = false")) {
        stage.call("ann", &criteria(HARBOUR_MEDICS));
        assert!(stage.sent_to(A, "SIP/2.0 403")[0].contains(stage.pick("\"187 ", "\"240 ")));
        stage.change_users("ann", &["hal"], &[]);
        assert_eq!(stage.joiners(), ["ben", "hal"]);
        stage.wait(400);
        stage.finish();
        assert_eq!(stage.exchange(), NOBODY);
    }
}

#[test]
fn a_partner_finds_and_reaches_only_the_users_exposed_to_it() {
    for mut stage in both(Scene::default().partner(B, A, "expose = 'role=medic,area=harbour'")) {
        stage.call("ann", &criteria("role=medic|officer,system=b.example"));
        assert_eq!(stage.joiners(), ["eve", "fay"]);
        stage.move_to("gus", HARBOUR);
        stage.move_to("eve", TOWN);
        assert_eq!(stage.exchange()[1..], ["B>A list eve fay", "B>A add gus", "B>A remove eve"]);
        assert_eq!(stage.joiners(), ["gus"]);

        stage.change_users("ann", &["hal", "sip:zoe@b.example"], &[]);
        let refusals = stage.sent_to(A, "SIP/2.0 404");
        let hidden = header(&refusals[0], "Warning");
        assert_eq!(hidden.replace("hal", "zoe"), header(&refusals[1], "Warning"));
        assert!(stage.invitation("hal").is_none());
        stage.finish();
    }
}
