//! A group's signalling, as JSON and as tshark reads its pcapng.

use std::process::Command;

use serde_json::Value;

use super::{fetch, filter, text};
use crate::{
    assert_has,
    lab::{Lab, MCDATA, MCPTT, NO_PARTNER},
    phone,
};

const OURS: &str = "sip:incident-1@a.example";
const THEIRS: &str = "sip:fire-7@b.example";

#[track_caller]
fn get(lab: &Lab, path: &str) -> Value {
    let (head, body) = fetch(lab, &format!("/api/v1/{path}"), "");
    assert!(head.starts_with("HTTP/1.1 200 "), "{head}{}", text(&body));
    serde_json::from_slice(&body).unwrap()
}

fn items(lab: &Lab, group: &str, query: &str) -> Vec<Value> {
    get(lab, &format!("groups/{group}/trace?{query}"))["items"].as_array().unwrap().clone()
}

/// The requests and refusals between us and `party`, without retransmissions.
fn ladder(items: &[Value], party: &str) -> Vec<String> {
    let steps = items.iter().filter(|it| it["retransmission"] == false);
    let steps = steps.filter(|it| it["status"].as_u64().is_none_or(|status| status >= 300));
    let step = |it: &Value| {
        let (arrow, _) = [("from", ">"), ("to", "<")]
            .map(|(end, arrow)| (arrow, &it[end]["name"]))
            .into_iter()
            .find(|(_, name)| **name == party)?;
        Some(format!("{arrow} {}", it["summary"].as_str()?))
    };
    steps.filter_map(step).collect()
}

fn last_word(text: &str) -> &str {
    text.trim().rsplit(' ').next().unwrap()
}

#[test]
fn a_call_has_its_legs_the_partners_list_a_rejoin_and_a_subscription_and_nothing_else() {
    let lab = Lab::start(MCPTT.tcp(), &[]);
    lab.register(&["ann", "ben"]);
    let mut ben = lab.listen("ben", "leave-and-rejoin", &[]);
    let mut partner = lab.listen("partner", "partner", &["member=sip:eve@b.example", "calls=3"]);
    let mut ann = lab.begin("ann", "call-until-released", &[]);
    let session = format!("session={}", last_word(&ann.wait_for("ann is in")));
    ben.wait_for("ben rejoined");
    partner.wait_for("sip:eve@b.example joined");
    let mut subscriber = lab.begin("ann", "subscribe", &[&session]);
    subscriber.wait_for("connected");
    lab.run("ben", "report-location", &[]);
    lab.run(
        "ben",
        "call-nobody",
        &["group=sip:other@a.example", "criteria=role=pilot,system=a.example"],
    );

    let all = items(&lab, OURS, "");
    assert_eq!(
        ladder(&all, "sip:ann@a.example")[..4],
        ["> INVITE (call)", "> ACK", "> SUBSCRIBE (conference)", "< NOTIFY (conference)"]
    );
    assert_eq!(
        ladder(&all, "sip:ben@a.example"),
        ["< INVITE (call)", "< ACK", "> BYE", "> INVITE (call)", "> ACK"]
    );
    assert_eq!(
        ladder(&all, "b.example"),
        ["< MESSAGE (get userlist)", "> MESSAGE (userlist)", "< INVITE (call)", "< ACK"]
    );
    let first = &all[0];
    assert_eq!([&first["from"]["kind"], &first["to"]["kind"]], ["user", "server"]);
    assert_eq!([&first["transport"], &first["to"]["address"]], ["tcp", &lab.sip.to_string()]);
    let bens = items(&lab, OURS, "party=sip:ben@a.example");
    assert!(
        bens.iter().all(|it| it["from"]["name"] == "sip:ben@a.example"
            || it["to"]["name"] == "sip:ben@a.example")
    );
    assert_eq!(ladder(&bens, "sip:ben@a.example").len(), 5);

    let refused = ladder(&items(&lab, "sip:other@a.example", ""), "sip:ben@a.example");
    assert_has(&refused[1], "< 403 Forbidden (INVITE): 187 can't determine the adhoc group");

    let (head, file) = fetch(&lab, &format!("/api/v1/groups/{OURS}/trace.pcapng"), "");
    assert_has(&head, "content-type: application/x-pcapng");
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-r", "-", "-Y", "sip && !_ws.malformed", "-T", "fields"]);
    let seen =
        text(&filter(tshark.args(["-e", "sip.Call-ID", "-e", "sip.CSeq.method"]), &file).stdout);
    let line = |it: &Value| {
        format!("{}\t{}\n", it["call_id"].as_str().unwrap(), it["method"].as_str().unwrap())
    };
    assert!(seen.starts_with(&all.iter().map(line).collect::<String>()), "{seen}");
    lab.shut_down();
}

#[test]
fn a_message_has_its_retransmission_and_its_disposition_but_not_its_text() {
    const ID: &str = "id=the-message-id-1";
    let lab = Lab::start(MCDATA.ipv6(), &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = phone::udp(lab.contact("ben"));
    let result = lab.listen("ann", "take-result", &[]);
    let sent = lab.run("ann", "message-with-reports", &[ID, "text=Gate 4"]);
    ben.recv(&mut [0]).unwrap();
    phone::take_datagram(&ben);
    result.finish();
    let group = last_word(&sent);
    let ann = lab.listen("ann", "take-disposition", &[]);
    // With an empty element it names only the message.
    lab.run("ben", "disposition", &[ID, "group= "]);
    ann.finish();

    let mut all = items(&lab, group, "");
    let bens =
        all.iter().filter(|it| it["to"]["name"] == "sip:ben@a.example" && it["status"].is_null());
    let bens = bens
        .map(|it| format!("{} {} {}", it["transport"], it["undelivered"], it["retransmission"]));
    assert_eq!(
        bens.take(3).collect::<Vec<_>>(),
        [r#""tcp" true false"#, r#""udp" false false"#, r#""udp" false true"#]
    );
    all.retain(|it| it["undelivered"] == false);
    let report = "MESSAGE (disposition: delivered)";
    assert_eq!(
        ladder(&all, "sip:ben@a.example"),
        ["< MESSAGE (short data)", &format!("> {report}")]
    );
    assert_eq!(
        ladder(&all, "sip:ann@a.example"),
        ["> MESSAGE (short data)", "< MESSAGE (result)", &format!("< {report}")]
    );
    let payload = all[0]["parts"].as_array().unwrap().last().unwrap();
    assert_eq!(payload["fields"][0]["value"], "text, 6 bytes, not kept");
    let file = text(&fetch(&lab, &format!("/api/v1/groups/{group}/trace.pcapng"), "").1);
    assert!(file.contains("\x01******\r\n") && !file.contains("Gate 4"));
    lab.finish();
}

#[test]
fn a_partners_group_has_both_sides_and_a_setting_keeps_the_payload() {
    let lab =
        Lab::start(MCDATA, &[("[trace]", "keep_payloads = true"), ("[sip]", "udp_limit = 4000")]);
    lab.register(&["ben"]);
    let keys = ["caller=sip:zoe@b.example", &format!("group={THEIRS}"), "text=Gate 4"];
    let primary = lab.listen("partner", "primary-take-lists", &keys);
    lab.run("partner", "primary-ask", &keys);
    primary.finish();
    let ben = lab.listen("ben", "take-message", &keys);
    lab.run("partner", "primary-message", &keys);
    ben.finish();
    lab.run("partner", "primary-release", &keys);

    let all = items(&lab, THEIRS, "");
    assert_eq!(
        ladder(&all, "b.example"),
        [
            "> MESSAGE (get userlist)",
            "< MESSAGE (userlist)",
            "> MESSAGE (short data)",
            "> MESSAGE (release notification)"
        ]
    );
    assert_eq!(all[0]["from"]["kind"], "partner");
    assert_eq!(ladder(&all, "sip:ben@a.example"), ["< MESSAGE (short data)"]);
    assert_has(&Value::from(all).to_string(), "text, 6 bytes: Gate 4");
    lab.finish();
}

#[test]
fn each_run_of_an_id_has_its_own_trace_in_pages_and_within_the_limit() {
    let lab = Lab::start(MCPTT.tcp(), &[NO_PARTNER, ("[trace]", "max_messages = 16")]);
    lab.register(&["ann", "ben"]);
    for call in ["first", "second"] {
        let ben = lab.listen("ben", "take-call", &[]);
        lab.run("ann", "call-by-criteria", &["-cid_str", call]);
        ben.finish();
    }
    let runs = lab.server.borrow_mut().wait_until("both runs on record", |_| {
        get(&lab, "history/groups")["items"].as_array().filter(|runs| runs.len() == 2).cloned()
    });
    let [second, first] = [0, 1]
        .map(|index| items(&lab, OURS, &format!("run={}", runs[index]["run"].as_str().unwrap())));
    assert_eq!([&first[0]["call_id"], &second[0]["call_id"]], ["first", "second"]);
    assert!(first.iter().all(|it| second.iter().all(|other| it["call_id"] != other["call_id"])));

    let whole = get(&lab, &format!("groups/{OURS}/trace"));
    assert_eq!([&whole["total"], &whole["omitted"]], [16, first.len() + second.len() - 16]);
    assert_eq!(
        whole["items"].as_array().unwrap()[..9],
        [&first[..8], &second[second.len() - 8..][..1]].concat()
    );
    let page = get(&lab, &format!("groups/{OURS}/trace?limit=10"));
    let rest = get(&lab, &format!("groups/{OURS}/trace?cursor={}", page["next"].as_str().unwrap()));
    let pages = [&page, &rest].map(|page| page["items"].as_array().unwrap().clone());
    assert_eq!((&whole["items"], &rest["next"]), (&pages.concat().into(), &Value::Null));
    assert_eq!(items(&lab, "sip:never@a.example", "").len(), 0);
    assert_has(&fetch(&lab, "/api/v1/groups/no-id/trace", "").0, "HTTP/1.1 400 ");
    lab.finish();
}

#[test]
fn a_trace_that_is_off_says_so() {
    let lab = Lab::start(MCPTT, &[("[trace]", "enabled = false")]);
    let (head, body) = fetch(&lab, &format!("/api/v1/groups/{OURS}/trace"), "");
    assert_has(&head, "HTTP/1.1 409 ");
    assert_has(&text(&body), "trace.enabled");
}
