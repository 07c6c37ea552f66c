//! Subscriptions to a roster and to aliases.

use super::*;

const ROSTER: &str = "application/conference-info+xml";

impl Ann {
    fn watching(&mut self) -> (WatchKey, Wire) {
        let watch = self.client.watch_group(self.now, Mcptt, &id("sip:g1@a.example"), 600);
        let [subscribe] = self.sent();
        self.receive(&subscribe.respond("200 OK", &format!("{FOCUS}Expires: 600\r\n"), &[]));
        assert_eq!(self.event(), Event::Watching { watch, outcome: bare(200) });
        (watch, subscribe)
    }

    /// The members after a notification of these users and their statuses.
    fn notified(&mut self, to: &Wire, state: &str, version: u32, users: &[(&str, &str)]) -> String {
        let user = |(name, status): &(_, _)| {
            format!(
                "<user entity=\"sip:{name}@a.example\"><endpoint><status>{status}</status>\
                 </endpoint></user>"
            )
        };
        let roster = format!(
            "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" \
             entity=\"sip:g1@a.example\" state=\"{state}\" version=\"{version}\">\
             <users state=\"{state}\">{}</users></conference-info>",
            users.iter().map(user).collect::<String>()
        );
        let headers = format!("{FOCUS}Event: conference\r\nSubscription-State: active\r\n");
        self.receive(&to.follow("NOTIFY", &headers, &[(PTT, &ptt(PTT_GROUP)), (ROSTER, &roster)]));
        assert!(self.client.poll_transmit().unwrap().bytes.starts_with(b"SIP/2.0 200 OK"));
        let Event::Roster { members, .. } = self.event() else { panic!("no roster") };
        members.iter().map(|member| &member.id.as_str()[4..6]).collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn a_watch_goes_to_the_session_or_to_the_participating_function() {
    let mut ann = Ann::new();
    let (_, by_id) = ann.watching();
    let (_, group, _) = ann.call(6000);
    let watch = ann.client.watch(ann.now, &group, 0);
    let [by_identity] = ann.sent();
    assert_eq!(by_id.line(), "SUBSCRIBE sip:mcptt-pf@a.example SIP/2.0");
    assert_eq!(by_identity.line(), "SUBSCRIBE sip:s1@192.0.2.1:5060 SIP/2.0");
    for (subscribe, expires) in [(&by_id, "600"), (&by_identity, "0")] {
        let headers = ["Event", "Accept", "Expires"].map(|name| subscribe.header(name));
        assert_eq!(headers, ["conference", ROSTER, expires]);
        assert_has(subscribe.params(), "sip:g1@a.example</mcpttURI></mcptt-request-uri>");
    }
    ann.receive(&by_identity.respond("403 Forbidden", "", &[]));
    assert_eq!(ann.event(), Event::Watching { watch, outcome: bare(403) });
}

#[test]
fn partial_rosters_merge_and_a_gap_asks_for_the_whole() {
    let mut ann = Ann::new();
    let (_, to) = ann.watching();
    let (on, off) = ("connected", "disconnected");
    assert_eq!(ann.notified(&to, "full", 1, &[("cy", on), ("bo", on), ("di", off)]), "bo cy");
    assert_eq!(ann.notified(&to, "partial", 2, &[("bo", off), ("al", on)]), "al cy");
    let [] = ann.sent();
    assert_eq!(ann.notified(&to, "partial", 4, &[("di", on)]), "al cy di");
    let [refresh] = ann.sent();
    assert_eq!(refresh.header("Expires"), "600");
    assert_eq!(ann.notified(&to, "full", 5, &[("di", on)]), "di");
}

#[test]
fn a_watch_ends_when_it_is_stopped_or_runs_out() {
    let mut ann = Ann::new();
    let ((stopped, subscribe), (forgotten, _)) = (ann.watching(), ann.watching());
    ann.client.stop_watch(ann.now, stopped);
    let [stop] = ann.sent();
    assert_eq!(stop.header("Expires"), "0");
    ann.receive(&stop.respond("200 OK", "Expires: 0\r\n", &[]));
    let headers = "Event: conference\r\nSubscription-State: terminated;reason=timeout\r\n";
    ann.receive(&subscribe.follow("NOTIFY", headers, &[]));
    assert_eq!(ann.event(), Event::WatchEnded { watch: stopped, reason: Some("timeout".into()) });
    ann.advance(640);
    assert_eq!(ann.event(), Event::WatchEnded { watch: forgotten, reason: None });
}

#[test]
fn the_status_of_aliases_may_overtake_the_200() {
    let mut ann = Ann::new();
    ann.client.watch_aliases(ann.now, Mcptt, FOREVER);
    let [subscribe] = ann.sent();
    assert_eq!(["Event", "Expires"].map(|name| subscribe.header(name)), ["presence", "4294967295"]);
    assert_has(subscribe.params(), "<request-type>functional-alias-status-determination<");
    let status = "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"sip:ann@a.example\">\
        <tuple id=\"t\"><status><functionalAlias xmlns=\"urn:3gpp:ns:mcpttPresInfoFA:1.0\" \
        functionalAliasID=\"sip:m1@fa.example\" status=\"activated\"/></status></tuple></presence>";
    let headers = format!("{FOCUS}Event: presence\r\nSubscription-State: active\r\n");
    ann.receive(&subscribe.follow("NOTIFY", &headers, &[("application/pidf+xml", status)]));
    let Event::Aliases { status, .. } = ann.event() else { panic!("no status") };
    assert_eq!(status.aliases, [(id("sip:m1@fa.example"), Some(AliasStatus::Activated))]);
}
