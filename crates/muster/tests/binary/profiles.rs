//! The deployments in `sip-profiles`, each started by its own script.

use std::{
    collections::BTreeMap,
    fs,
    net::{Ipv4Addr, SocketAddr},
    process::Command,
};

use crate::{
    assert_has,
    process::{Process, free_ports, own_address},
    workspace,
};

const USERS: [&str; 4] = ["ann", "ben", "eve", "fay"];
const HARBOUR_MEDICS: &str = "criteria=role=medic,area=harbour";

/// What each core must have logged by the end of the main job.
const PASSAGES: [(&str, &str); 20] = [
    ("core-a", "MESSAGE of ann to mcdata-pf from a client"),
    ("core-a", "MESSAGE of mcdata-pf to ben from the server"),
    ("core-a", "MESSAGE of mcdata-cf to mcdata-pf from the server"),
    ("core-b", "MESSAGE of mcdata-cf to mcdata-pf from the other core"),
    ("core-b", "MESSAGE of mcdata-pf to eve from the server"),
    ("core-a", "INVITE of ann to mcptt-pf from a client"),
    ("core-a", "INVITE of mcptt-pf to ben from the server"),
    ("core-b", "MESSAGE of mcptt-pf to mcptt-cf from the server"),
    ("core-a", "MESSAGE of mcptt-pf to mcptt-cf from the other core"),
    ("core-a", "INVITE of mcptt-cf to mcptt-pf from the server"),
    ("core-b", "INVITE of mcptt-cf to mcptt-pf from the other core"),
    ("core-b", "INVITE of mcptt-pf to fay from the server"),
    ("core-b", "ACK of mcptt-pf to fay from the server"),
    ("core-a", "SUBSCRIBE of ann to mcptt-pf from a client"),
    ("core-a", "NOTIFY of mcptt-pf to ann from the server"),
    ("core-a", "PUBLISH of ben to mcptt-pf from a client"),
    ("core-a", "BYE of ann to mcptt-pf from a client"),
    ("core-a", "BYE of mcptt-cf to mcptt-pf from the server"),
    ("core-b", "BYE of mcptt-cf to mcptt-pf from the other core"),
    ("core-b", "BYE of mcptt-pf to eve from the server"),
];

struct Profile {
    script: Process,
    /// The first three numbers of its addresses.
    net: String,
    port: u16,
    /// The last numbers of the addresses at which clients reach a.example and b.example.
    entries: [u8; 2],
    contacts: BTreeMap<&'static str, SocketAddr>,
}

impl Profile {
    fn start(name: &str, entries @ [entry, _]: [u8; 2]) -> Self {
        let own = own_address();
        // Away from the addresses of every other test.
        let [_, high, low, host] = own.to_string().parse::<Ipv4Addr>().unwrap().octets();
        let net = format!("127.{}.{}", high & 0x3f | 0x40, low.wrapping_add(host));
        let port = free_ports(own).port();
        let mut command = Command::new(workspace(&format!("sip-profiles/{name}/start")));
        command
            .env("MUSTER", env!("CARGO_BIN_EXE_muster"))
            .env_remove("MUSTER_LOG")
            .env("NET", &net);
        for (variable, port) in
            ["SIP_PORT", "ADMIN_PORT", "HSS_PORT", "DATABASE_PORT"].into_iter().zip(port..)
        {
            command.env(variable, port.to_string());
        }
        let mut script = Process::start(name, &mut command);
        script.wait_for(&format!("ready: a.example at {net}.{entry}:{port}"));
        let contacts = USERS.map(|user| (user, free_ports(Ipv4Addr::LOCALHOST.into())));
        Self { script, net, port, entries, contacts: contacts.into() }
    }

    fn play(&self, user: &str, scenario: &str, local: SocketAddr, keys: &[&str]) -> Process {
        let (domain, entry) = match user {
            "eve" | "fay" => ("b.example", self.entries[1]),
            _ => ("a.example", self.entries[0]),
        };
        let mut command = Command::new(workspace("sip-profiles/sipp/play"));
        command.arg(scenario).args([
            format!("server={}.{entry}:{}", self.net, self.port),
            format!("domain={domain}"),
            format!("user={user}"),
            format!("port={}", local.port()),
            format!("contact={}", self.contacts[user].port()),
            format!("rtp={}", free_ports(local.ip()).port()),
        ]);
        command.args(keys).args(["-trace_msg", "-message_file", "/dev/stderr"]);
        Process::start(&format!("{user}'s {scenario}"), &mut command)
    }

    fn begin(&self, user: &str, scenario: &str, keys: &[&str]) -> Process {
        self.play(user, scenario, free_ports(Ipv4Addr::LOCALHOST.into()), keys)
    }

    #[track_caller]
    fn run(&self, user: &str, scenario: &str, keys: &[&str]) {
        finish(self.begin(user, scenario, keys));
    }

    #[track_caller]
    fn listen(&self, user: &str, scenario: &str, keys: &[&str]) -> Process {
        let mut sipp = self.play(user, scenario, self.contacts[user], keys);
        sipp.wait_for_listener("udp", self.contacts[user]);
        sipp
    }

    /// Ends the script, which must leave no socket behind, and returns its log.
    #[track_caller]
    fn stop(mut self) -> String {
        self.script.signal("TERM");
        assert_eq!(self.script.wait_for_exit().code(), Some(0));
        let net: Ipv4Addr = format!("{}.0", self.net).parse().unwrap();
        let bound = format!("{:06X}:{:04X} ", u32::from_le_bytes(net.octets()), self.port);
        assert!(!fs::read_to_string("/proc/net/udp").unwrap().contains(&bound));
        let log = self.script.stderr();
        let mut of_servers = log.lines().filter(|line| line.starts_with("muster"));
        assert!(of_servers.all(|line| line.contains(" INFO ")), "the log has warnings");
        log
    }
}

/// Waits for a scenario to pass, and returns the messages that it saw.
#[track_caller]
fn finish(mut sipp: Process) -> String {
    assert_eq!(sipp.wait_for_exit().code(), Some(0));
    sipp.stderr()
}

#[test]
fn standalone_delivers_a_message() {
    let profile = Profile::start("standalone", [11, 12]);
    ["ann", "ben"].iter().for_each(|user| profile.run(user, "register", &[]));
    let ben = profile.listen("ben", "take-message", &[]);
    profile.run("ann", "message-by-criteria", &[]);
    finish(ben);
    profile.stop();
}

#[test]
fn interconnected_delivers_a_message_to_the_other_system() {
    let profile = Profile::start("interconnected", [11, 12]);
    ["ann", "eve"].iter().for_each(|user| profile.run(user, "register", &[]));
    let eve = profile.listen("eve", "take-message", &[]);
    profile.run("ann", "message-by-criteria", &[]);
    finish(eve);
    profile.stop();
}

#[test]
fn the_cluster_takes_a_message_and_a_call_to_both_systems() {
    let profile = Profile::start("cluster", [21, 12]);
    ["ann", "ben", "eve"].iter().for_each(|user| profile.run(user, "register", &[]));
    for (taking, sending) in
        [("take-message", "message-by-criteria"), ("take-call", "call-by-criteria")]
    {
        let takers = ["ben", "eve"].map(|user| profile.listen(user, taking, &[]));
        profile.run("ann", sending, &[]);
        takers.into_iter().for_each(|taker| drop(finish(taker)));
    }
    profile.stop();
}

#[test]
fn the_main_job_passes_kamailio_as_a_registrar_and_proxy() {
    the_main_job_passes_the_cores("kamailio-proxy");
}

#[test]
fn the_main_job_passes_kamailio_as_an_s_cscf() {
    let log = the_main_job_passes_the_cores("kamailio-scscf");
    assert_has(&log, "hss | sent the profile of 'sip:fay@b.example'");
}

fn the_main_job_passes_the_cores(name: &str) -> String {
    let mut profile = Profile::start(name, [21, 22]);
    for user in USERS {
        profile.run(user, "register", &[]);
        profile.script.wait_for(&format!("the server answered 200 to the REGISTER of {user}"));
    }
    ["ben", "eve"].iter().for_each(|user| profile.run(user, "report-location", &[]));
    let readers = ["ben", "eve"].map(|user| profile.listen(user, "take-message", &[]));
    profile.run("ann", "message-by-criteria", &[HARBOUR_MEDICS]);
    readers.into_iter().for_each(|reader| drop(finish(reader)));

    let eve = profile.listen("eve", "take-call", &["reason=User requested release"]);
    let call = ["criteria=area=harbour,system=b.example", "group=sip:first@a.example"];
    profile.run("ann", "call-by-criteria", &call);
    finish(eve);

    let [mut ben, mut eve, mut fay] =
        ["ben", "eve", "fay"].map(|user| profile.listen(user, "take-call", &[]));
    let mut ann = profile.begin("ann", "call-until-released", &[HARBOUR_MEDICS]);
    ann.wait_for("ann is in");
    ben.wait_for("ben joined");
    eve.wait_for("eve joined");
    let connected = |user| format!(r#"entity="sip:{user}@b.example"><status>connected<"#);
    let mut subscriber = profile.begin("ann", "subscribe", &[]);
    assert!(!subscriber.wait_for(&connected("eve")).contains("sip:fay@"));
    profile.run("fay", "report-location", &[]);
    fay.wait_for("fay joined sip:incident-1@a.example");
    subscriber.wait_for(&connected("fay"));

    profile.run("ben", "publish-and-log-off", &[]);
    let invitation = finish(ben);
    let [a, b] = [21, 22].map(|host| format!("{}.{host}:{}", profile.net, profile.port));
    let log = profile.stop();
    [ann, eve, subscriber].into_iter().for_each(|party| drop(finish(party)));

    // The identifier that the core gave ann's INVITE has crossed both servers and both cores.
    let added = finish(fay);
    let icid = |trace: &str| Some(trace.split_once("icid-value=")?.1.split(';').next()?.to_owned());
    assert_eq!(icid(&added), Some(icid(&invitation).unwrap()));
    for (trace, core) in [(invitation, a), (added, b)] {
        assert_has(&trace, &format!("Record-Route: <sip:{core};"));
        assert_has(&trace, &format!("Via: SIP/2.0/UDP {core};"));
    }
    for (core, request) in PASSAGES {
        let is_it = |line: &str| line.starts_with(core) && line.ends_with(request);
        assert!(log.lines().any(is_it), "{core} did not see {request}:\n{log}");
    }
    log
}
