//! A partner's add and remove notifications, and what the primary makes of them.

use std::time::Duration;

use muster_sip::Response;
use muster_tests::Peer;

use super::{phone::*, stage::*};

#[test]
fn a_notification_goes_from_psi_to_psi_and_names_the_group() {
    for mut stage in running(Scene::default()) {
        stage.move_to("gus", HARBOUR);
        let sent = stage.sent_to(A, "MESSAGE").remove(0);
        let (service, group) = (stage.pick("mcptt", "mcdata"), stage.group("ann").id.unwrap());
        assert!(sent.is(&format!("MESSAGE sip:{service}-cf@a.example SIP/2.0")));
        assert_eq!(header(&sent, "P-Asserted-Identity"), format!("<sip:{service}-pf@b.example>"));
        let icsi = format!("urn:urn-7:3gpp-service.ims.icsi.{}", stage.pick("mcptt", "mcdata.sds"));
        assert_eq!(header(&sent, "P-Asserted-Service"), icsi);
        assert!(
            sent.contains(&format!(
                "<{service}-request-uri type=\"Normal\"><{service}URI>{group}<"
            ))
        );
        assert!(sent.contains(stage.pick(
            "<req-type type=\"Normal\"><mcpttString>adhoc-group-call-add-participants-request<",
            "<request-type>adhoc-group-data-comn-add-participants-request<"
        )));
        stage.finish();
    }
}

#[test]
fn notifications_go_one_at_a_time_and_what_piles_up_is_batched() {
    for mut stage in running(Scene::default()) {
        stage.set_fate(|packet| match packet.from == address_of(B) && packet.is("MESSAGE") {
            true => Fate::Delay(Duration::from_secs(1)),
            false => Fate::Deliver,
        });
        for (name, place) in [("eve", TOWN), ("gus", HARBOUR), ("fay", TOWN), ("eve", HARBOUR)] {
            stage.move_to(name, place);
        }
        assert_eq!(stage.exchange(), ["B>A remove eve"]);
        stage.wait(10);
        let later = stage.exchange();
        assert_eq!(later[later.len() - 2..], ["B>A remove fay", "B>A add eve gus"]);
        stage.watch("ann", "ann", 0);
        assert_eq!(stage.rosters("ann"), ["ann ben eve gus"]);
        stage.finish();
    }
}

#[test]
fn a_failed_notification_is_repeated_with_what_is_true_by_then() {
    for mut stage in running(Scene::default()) {
        stage.cut_off(&[A]);
        stage.move_to("gus", HARBOUR);
        stage.move_to("eve", TOWN);
        stage.wait(32);
        assert_eq!(stage.exchange(), ["B>A add gus"]);
        stage.cut_off(&[]);
        stage.wait(1);
        assert_eq!(stage.exchange(), ["B>A remove eve", "B>A add gus"]);
        assert_eq!(stage.joiners(), ["gus"]);
        assert_eq!(stage.lapsed("reported by the user's own system"), ["eve"]);
        stage.finish();
    }
}

#[test]
fn a_partner_adds_and_removes_only_its_own_users() {
    for mut stage in both(with_second_source().with(C)) {
        stage.call("ann", &criteria(HARBOUR_MEDICS));
        assert_eq!(stage.joiners(), ["ben", "eve", "fay", "ivy"]);
        let group = stage.group("ann").id.unwrap().to_string();
        let added = notify(&mut stage, "add", &group, &["dan", "hal", "sip:x@c.example"]);
        assert_eq!(added.status(), 200);
        assert_eq!(stage.joiners(), ["hal"]);
        notify(&mut stage, "remove", &group, &["ann", "ben", "eve", "ivy"]);
        assert_eq!(stage.lapsed("reported by the user's own system"), ["eve"]);
        stage.finish();
    }
}

#[test]
fn a_notification_without_a_list_or_for_an_unknown_group_is_refused() {
    for mut stage in running(with_second_source()) {
        let group = stage.group("ann").id.unwrap().to_string();
        let bare = notify(&mut stage, "add", &group, &[]);
        assert_eq!(bare.status(), 403);
        assert!(bare.get("Warning").unwrap().contains(stage.pick("\"187 ", "\"240 ")));
        let unknown = notify(&mut stage, "remove", "sip:other@a.example", &["eve"]);
        assert_eq!(unknown.status(), 403);
        assert!(unknown.get("Warning").unwrap().contains(stage.pick("\"195 ", "\"247 ")));
        stage.assert_no_change();
        stage.finish();
    }
}

#[test]
fn a_partner_that_restarted_is_asked_again_and_the_group_heals() {
    let scene = Scene::default().config(A, "[interconnect]\nask_again = '60s'");
    for mut stage in running(scene.clone()) {
        stage.wipe_store(B);
        stage.start_server(&scene.file(B));
        stage.request("gus", |client, now| client.register(now, &[]));
        stage.move_to("gus", HARBOUR);
        stage.wait(60);
        assert_eq!(stage.exchange(), ["A>B get", "B>A list gus"]);
        assert_eq!(stage.joiners(), ["gus"]);
        stage.finish();
    }
}

/// B may also send from the address of [`notify`].
fn with_second_source() -> Scene {
    Scene::default().partner(A, B, "sources = ['127.0.0.12', '127.0.1.2']")
}

/// Sends A a notification in B's name, and returns the response.
fn notify(stage: &mut Stage, what: &str, group: &str, users: &[&str]) -> Response {
    let (service, marker) = (stage.pick("mcptt", "mcdata"), stage.marker(what));
    let uri = format!(
        "<{service}-request-uri><{service}URI>{group}</{service}URI></{service}-request-uri>"
    );
    let params = stage.pick(
        format!("{uri}<anyExt><req-type><mcpttString>{marker}</mcpttString></req-type></anyExt>"),
        format!("<request-type>{marker}</request-type>{uri}"),
    );
    let (address, identity) =
        (([127, 0, 1, 2], 5060).into(), format!("sip:{service}-pf@b.example"));
    let mut peer = Peer::new(address, address_of(A), &identity);
    let message = peer
        .request("MESSAGE", format_args!("sip:{service}-cf@a.example"))
        .set("Call-ID", what)
        .set("Via", format_args!("SIP/2.0/UDP {address};branch=z9hG4bK{what}"));
    let message = with_info(stage, message, &params);
    peer.ask(stage, &if users.is_empty() { message } else { with_list(message, users) })
}
