//! `/metrics`, as Prometheus's own Python parser reads it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    process::Command,
};

use super::{fetch, filter, text};
use crate::{
    assert_has,
    lab::{Lab, MCPTT, NO_PARTNER},
    phone,
    process::free_ports,
    workspace,
};

const AS_JSON: &str = "import json, sys, prometheus_client.parser as parser; \
    families = parser.text_string_to_metric_families(sys.stdin.read()); \
    json.dump([(it.name, it.type, it.samples) for it in families], sys.stdout)";

/// Each sample by its name and label values, and the names of the metrics.
fn scrape(lab: &Lab) -> (BTreeMap<String, f64>, BTreeSet<String>) {
    let (head, page) = fetch(lab, "/metrics", "");
    assert_has(&head, "content-type: text/plain; version=0.0.4");
    let output = filter(Command::new("/usr/bin/python3").args(["-c", AS_JSON]), &page);
    assert!(output.status.success(), "{}\n{}", text(&output.stderr), text(&page));
    type Sample = (String, BTreeMap<String, String>, f64, (), ());
    let read: Vec<(String, String, Vec<Sample>)> = serde_json::from_slice(&output.stdout).unwrap();
    let (mut samples, mut families) = (BTreeMap::new(), BTreeSet::new());
    for (family, kind, rows) in read {
        assert_ne!(kind, "unknown", "{family}");
        let suffix = if kind == "counter" { "_total" } else { "" };
        assert!(families.insert([family.strip_prefix("muster_").unwrap(), suffix].concat()));
        for (name, labels, value, ..) in rows {
            let words: Vec<_> =
                [name.replace("muster_", "")].into_iter().chain(labels.into_values()).collect();
            assert_eq!(samples.insert(words.join(" "), value), None);
        }
    }
    (samples, families)
}

#[test]
fn a_call_a_floor_request_a_message_and_a_refusal_show_in_the_numbers() {
    const FLOOR_GRANTED: u8 = 1;
    let lab = Lab::start(MCPTT, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let ben = lab.listen("ben", "take-message", &[]);
    lab.run("ann", "message-by-criteria", &[]);
    ben.finish();
    lab.run("ann", "call-nobody", &["criteria=role=pilot"]);

    let rtp = free_ports(lab.sip.ip());
    let floor = phone::udp((rtp.ip(), rtp.port() + 2).into());
    let ben = lab.listen("ben", "take-call", &[&format!("rtp={}", rtp.port())]);
    let mut ann = lab.begin("ann", "call-until-released", &[]);
    ann.wait_for("ann is in");
    let mut packet = [0; 1500];
    let (_, server) = floor.recv_from(&mut packet).unwrap();
    floor.send_to(b"\x80\xcc\x00\x02\x00\x00\x00\x07MCPT", server).unwrap();
    while packet[0] & 0x0f != FLOOR_GRANTED {
        floor.recv(&mut packet).unwrap();
    }

    // The voice thread notes the time after it has sent the grant.
    let (samples, families) = lab.server.borrow_mut().wait_until("the floor's sample", |_| {
        Some(scrape(&lab)).filter(|(samples, _)| samples["floor_seconds_count"] > 0.0)
    });
    for (name, value) in [
        ("refusals_total 403 187", 1),
        ("sip_requests_total sent BYE", 0),
        ("call_setup_seconds_count", 1),
        ("call_setup_seconds_bucket +Inf", 1),
        ("message_accept_seconds_count", 1),
        ("floor_seconds_count", 1),
        ("users", 4),
        ("groups", 1),
        ("media_groups", 1),
        ("legs", 2),
        ("leg_events_total invited mcptt", 1),
        ("leg_events_total joined mcptt", 2),
        ("leg_events_total joined mcdata", 0),
        ("store_up", 1),
        ("store_commits_total failed", 0),
        ("overload_level", 0),
    ] {
        assert_eq!(samples.get(name), Some(&value.into()), "{name} in {samples:#?}");
    }
    // A slow machine adds retransmissions and commits.
    for (name, least) in [
        ("sip_requests_total received REGISTER", 2),
        ("sip_requests_total received INVITE", 2),
        ("sip_responses_total 4xx sent", 1),
        ("groups_formed_total", 2),
        ("store_changes_total", 2),
        ("store_commit_seconds_count", 2),
        ("trace_bytes", 4000),
    ] {
        assert!(samples[name] >= least.into(), "{name} is {}", samples[name]);
    }
    assert!(samples["floor_seconds_sum"] > 0.0 && samples["call_setup_seconds_sum"] > 0.0);

    let page = fs::read_to_string(workspace("docs/monitoring.md")).unwrap();
    let table = page.split("\n## ").nth(1).unwrap().lines().filter(|line| line.starts_with("| `"));
    let named = table.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    assert_eq!(named.map(String::from).collect::<BTreeSet<_>>(), families);

    lab.shut_down();
    [ann, ben].into_iter().for_each(|party| drop(party.finish()));
}

#[test]
fn metrics_and_traces_need_the_token() {
    const TOKEN: &str = "0123456789abcdef0123456789abcdef";
    let lab = Lab::start(MCPTT, &[("[admin]", &format!("token = '{TOKEN}'"))]);
    let trace = "/api/v1/groups/sip:a@a.example/trace";
    for path in ["/metrics", trace, &format!("{trace}.pcapng")] {
        assert_has(&fetch(&lab, path, "").0, "HTTP/1.1 401 ");
        assert_has(
            &fetch(&lab, path, &format!("Authorization: Bearer {TOKEN}\r\n")).0,
            "HTTP/1.1 200 ",
        );
    }
}
