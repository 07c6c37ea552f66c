//! The location configuration, requests for a user's location, and a report inside a request.

use muster_bodies::LocationReport;

use super::{phone::*, stage::*};

fn configured(event: &Event) -> Option<Service> {
    let Event::LocationConfigured { service, .. } = event else { return None };
    Some(*service)
}

fn located(event: &Event) -> Option<LocationReport> {
    let Event::Location { report, .. } = event else { return None };
    Some(report.clone())
}

fn locate(stage: &mut Stage, asker: &str, user: &str) -> muster_client::Outcome {
    let service = stage.service;
    stage.request(asker, |client, now| client.request_location(now, service, &id(user)))
}

#[test]
fn a_newly_authorised_client_alone_gets_the_configuration() {
    let keys = "[location]\nreport_period = '30s'\nreport_distance = 80\nreport_interval = '2s'";
    for mut stage in both(Scene::default().config(A, keys)) {
        let service = stage.service;
        stage.start_client("tablet", "ben", |_| ());
        for _ in ["the first", "a refresh"] {
            stage.request("tablet", |client, now| client.register(now, &[service]));
        }
        assert_eq!(stage.each(configured), [("tablet".into(), service)]);
        let sent = stage.sent_to("tablet", "MESSAGE");
        assert_eq!(sent.len(), 1);
        for text in [
            stage.pick("urn:3gpp:ns:mcpttLocationInfo:1.0", "urn:3gpp:ns:mcdataLocationInfo:1.0"),
            "<Configuration ConfigScope=\"Full\">",
            "<minimumIntervalLength>2<",
            ">30</PeriodicReport>",
            ">80</TravelledDistance>",
        ] {
            assert!(sent[0].contains(text), "no {text} in {}", sent[0].text());
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_setting_sends_the_configuration_to_every_client_or_to_none() {
    let scene = Scene::default().config(A, "[location]\nconfigure = 'always'");
    let mut world = scene.config(B, "[location]\nconfigure = 'never'").start();
    world.start_client("tablet", "eve", |_| ());
    world.request("tablet", |client, now| client.register(now, &Service::ALL));
    for service in Service::ALL {
        let theirs = |event: &Event| configured(event).filter(|&given| given == service);
        assert_eq!(world.who(theirs), ["ann", "ben", "cat", "dan"]);
    }
    world.assert_nothing_is_left();
}

#[test]
fn a_requested_location_reaches_the_asker_and_counts_for_groups() {
    for mut stage in running(Scene::default().user("dan", "grant = ['request-location']")) {
        let here = LocationReport { point: Some(HARBOUR), ..LocationReport::default() };
        stage.act("cat", |client, _| client.set_location(here));
        assert_eq!(locate(&mut stage, "dan", "cat").status, 200);
        let asked = stage.sent_to(A, "MESSAGE").remove(0);
        let report = stage.expect("dan", located);
        assert_eq!(report.user, Some(id("cat")));
        assert!(asked.contains(&format!("RequestId=\"{}\"", report.report_id.unwrap())));
        assert!((report.point.unwrap().latitude - HARBOUR.latitude).abs() < 1e-4);
        assert_eq!(stage.joiners(), ["cat"]);
        stage.finish();
    }
}

#[test]
fn a_location_request_needs_the_right_and_a_registered_user_of_this_system() {
    for mut stage in both(Scene::default().user("dan", "grant = ['request-location']")) {
        let outcome = locate(&mut stage, "ann", "cat");
        stage.assert_outcome(&outcome, 403, [193, 245]);
        stage.request("cat", |client, now| client.unregister(now));
        assert_eq!(["cat", "eve"].map(|user| locate(&mut stage, "dan", user).status), [404; 2]);
        stage.vanish("ben");
        assert_eq!(locate(&mut stage, "dan", "ben").status, 200);
        stage.assert_nothing_is_left();
        assert_eq!(stage.who(located), NOBODY);
    }
}

/// The type and text of a report from the town, where cat and gus are.
fn report_from_town(stage: &Stage) -> (String, String) {
    let service = stage.pick("mcptt", "mcdata");
    let report = format!(
        "<location-info xmlns=\"urn:3gpp:ns:{service}LocationInfo:1.0\">\
         <Report ReportType=\"NonEmergency\"><CurrentLocation><CurrentCoordinate>\
         <longitude type=\"Normal\"><threebytes>465101</threebytes></longitude>\
         <latitude type=\"Normal\"><threebytes>4994017</threebytes></latitude>\
         </CurrentCoordinate></CurrentLocation></Report></location-info>"
    );
    (format!("application/vnd.3gpp.{service}-location-info+xml"), report)
}

fn nearby(stage: &Stage) -> String {
    let name = stage.pick("call-participants-criterias", "comn-participants-criteria");
    format!("<{name}>near=500</{name}>")
}

#[track_caller]
fn assert_report_reached_the_town(stage: &mut Stage, method: &str) {
    let ((media_type, report), record) = (report_from_town(stage), stage.take_record());
    for name in ["cat", "gus"] {
        let sent = record.iter().find(|sent| sent.to == stage.address(name) && sent.is(method));
        let text = sent.unwrap().text();
        assert!(text.contains(&format!("{media_type}\r\n\r\n{report}\r\n")), "{text}");
    }
}

#[test]
fn near_starts_from_the_report_in_a_call_which_the_invitees_get_too() {
    for mut stage in both(with_phones()) {
        let mut phone = register(&mut stage, KIM);
        let [bare, invite] = [(); 2].map(|()| {
            invitation(&stage, &mut phone, &nearby(&stage))
                .without("application/resource-lists+xml")
        });
        assert_eq!(phone.ask(&mut stage, &bare).status(), 403);
        let (media_type, report) = report_from_town(&stage);
        let ok = phone.ask(&mut stage, &invite.part(&media_type, report));
        assert_eq!(ok.status(), 200);
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        assert_report_reached_the_town(&mut stage, "INVITE");
        hang_up(&mut stage, &mut phone, &ok);
    }
}

#[test]
fn near_starts_from_the_report_in_an_alert_which_the_alerted_get_too() {
    for mut stage in both(with_phones().config(A, "grant = ['alert']")) {
        let (mut phone, service) = (register(&mut stage, KIM), stage.pick("mcptt", "mcdata"));
        let params =
            format!("<anyExt>{}<adhoc-alert-ind>true</adhoc-alert-ind></anyExt>", nearby(&stage));
        let [bare, alert] = [(); 2].map(|()| {
            let message = phone.request("MESSAGE", format_args!("sip:{service}-pf@a.example"));
            with_info(&stage, message, &params)
        });
        assert_eq!(phone.ask(&mut stage, &bare).status(), 403);
        let (media_type, report) = report_from_town(&stage);
        assert_eq!(phone.ask(&mut stage, &alert.part(&media_type, report)).status(), 200);
        let alerted = |event: &Event| matches!(event, Event::Alert { .. }).then_some(());
        assert_eq!(stage.who(alerted), ["cat", "gus"]);
        assert_report_reached_the_town(&mut stage, "MESSAGE");
    }
}
