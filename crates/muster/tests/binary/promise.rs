//! What has been acknowledged arrives, whatever happens to the process or its disk.

use std::{
    collections::BTreeSet,
    fs,
    net::{IpAddr, SocketAddr, UdpSocket},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    assert_has,
    lab::{Lab, MCPTT, NO_PARTNER},
    muster, phone,
    process::{PATIENCE, Process, free_ports, own_address},
    serve::get,
};

/// The users whom every message is for.
const MEDICS: [&str; 3] = ["ben@a.example", "eve@b.example", "fay@b.example"];
/// How many messages are on their way at once, and so at the moment of a kill.
const WINDOW: usize = 6;

#[test]
fn no_acknowledged_message_is_missing_however_often_both_systems_are_killed() {
    let folder = TempDir::new().unwrap();
    let [here, there, users] = [(); 3].map(|()| free_ports(own_address()));
    let mut a = System::start(&folder, ("a.example", here), ("b.example", there), users.ip());
    let mut b = System::start(&folder, ("b.example", there), ("a.example", here), users.ip());
    let mut phones = Phones::at(users, here);
    for user in MEDICS.into_iter().chain(["ann@a.example"]) {
        phones.register(user, if user.ends_with("a.example") { here } else { there });
    }

    // Every third message is turned away for now, so only a store can bring it in the end.
    phones.is_choosy = true;
    for round in 0..12 {
        phones.stream(11 + round);
        let (kills_a, kills_b) = (round % 3 != 1, round % 3 != 0);
        if kills_b {
            b.process.kill();
            phones.stream(round % 4);
        }
        if kills_a {
            a.process.kill();
            a.restart();
        }
        if kills_b {
            b.restart();
        }
    }
    a.process.kill();
    b.process.kill();
    while phones.take().is_some() {}
    let owed = phones.missing().len();
    assert!(phones.acknowledged.len() >= 200 && owed >= 100, "only {owed} deliveries are owed");

    phones.is_choosy = false;
    b.restart();
    a.restart();
    let deadline = Instant::now() + PATIENCE;
    while !phones.missing().is_empty() && Instant::now() < deadline {
        while phones.take().is_some() && Instant::now() < deadline {}
    }
    assert_eq!(phones.missing(), [], "of {} acknowledged", phones.acknowledged.len());
}

#[test]
fn a_store_that_cannot_grow_refuses_messages_says_why_lets_calls_pass_and_recovers() {
    let lab = Lab::start(MCPTT, &[NO_PARTNER]);
    lab.register(&["ann", "ben"]);
    let mut ann = Phones::at(free_ports(lab.sip.ip()), lab.sip);
    // Less than one commit needs, and more than the log does.
    lab.server.borrow().limit_files(Some(8000));

    // The first finds the fault; the second is refused on arrival.
    for _ in 0..2 {
        let refusal = ann.ask("cat@a.example");
        assert!(refusal.starts_with("SIP/2.0 500 "), "{refusal}");
        assert_has(&refusal, "\r\nRetry-After: 5\r\n");
    }
    let health = get(lab.admin, "/healthz");
    assert!(health.starts_with("HTTP/1.1 503 "), "{health}");
    assert_has(&health, "the store cannot be written, so messages are refused: disk I/O error");
    let ben = lab.listen("ben", "take-call", &[]);
    lab.run("ann", "call-by-criteria", &[]);
    ben.finish();

    lab.server.borrow().limit_files(None);
    let deadline = Instant::now() + PATIENCE;
    while !get(lab.admin, "/healthz").starts_with("HTTP/1.1 200 ") {
        assert!(Instant::now() < deadline, "the store did not recover");
        thread::sleep(Duration::from_millis(20));
    }
    assert_has(&ann.ask("cat@a.example"), "SIP/2.0 202 ");
    assert_has(&lab.wait_for_log("the store cannot be written"), "disk I/O error");
    lab.wait_for_log("the store works again");
}

struct System {
    file: PathBuf,
    process: Process,
}

impl System {
    fn start(
        folder: &TempDir,
        (domain, sip): (&str, SocketAddr),
        (partner, route): (&str, SocketAddr),
        trusted: IpAddr,
    ) -> Self {
        let admin = free_ports(sip.ip());
        let medics = MEDICS.iter().filter(|user| user.ends_with(domain));
        let medics: String =
            medics.map(|id| format!("{{ id = 'sip:{id}', attributes.role = 'medic' }},")).collect();
        let text = format!(
            "system.domain = '{domain}'\nadmin.listen = '{admin}'\n\
             sip = {{ listen = ['udp:{sip}'], trusted = ['{trusted}'], udp_limit = 65000 }}\n\
             user = [{medics} {{ id = 'sip:ann@{domain}' }}]\n\
             partner = [{{ domain = '{partner}', route = 'sip:{route}' }}]"
        );
        let file = folder.path().join(format!("{domain}.toml"));
        fs::write(&file, text).unwrap();
        Self { process: serve(&file), file }
    }

    fn restart(&mut self) {
        self.process = serve(&self.file);
    }
}

fn serve(file: &Path) -> Process {
    let name = file.display().to_string();
    let mut process = Process::start(&name, muster().args(["serve", "--config"]).arg(file));
    process.wait_for("serving ");
    process
}

/// Every user's client, on one socket. Ann never repeats a message.
struct Phones {
    socket: UdpSocket,
    server: SocketAddr,
    sent: usize,
    is_choosy: bool,
    acknowledged: BTreeSet<usize>,
    delivered: BTreeSet<(usize, &'static str)>,
}

impl Phones {
    fn at(address: SocketAddr, server: SocketAddr) -> Self {
        let socket = UdpSocket::bind(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let (acknowledged, delivered) = Default::default();
        Self { socket, server, sent: 0, is_choosy: false, acknowledged, delivered }
    }

    fn register(&mut self, user: &str, server: SocketAddr) {
        let (name, domain) = user.split_once('@').unwrap();
        let contact = format!("Contact: <sip:{name}@{}>", self.socket.local_addr().unwrap());
        self.send(server, ("REGISTER", domain), (user, user), &contact, "");
        assert_has(&self.answer(), "SIP/2.0 200 ");
    }

    /// Writes to one user, and returns the answer.
    fn ask(&mut self, user: &str) -> String {
        self.write(Some(&[user]));
        self.answer()
    }

    /// Writes to the medics, in turn by list and by criteria, until `count` more are acknowledged.
    fn stream(&mut self, count: usize) {
        let (goal, deadline) = (self.acknowledged.len() + count, Instant::now() + PATIENCE);
        let mut room = WINDOW;
        while self.acknowledged.len() < goal {
            assert!(Instant::now() < deadline, "messages are no longer acknowledged");
            for _ in 0..std::mem::take(&mut room) {
                self.write(self.sent.is_multiple_of(2).then_some(&MEDICS));
            }
            room = usize::from(self.take().is_none_or(|packet| packet.starts_with("SIP/2.0 ")));
        }
    }

    fn missing(&self) -> Vec<(usize, &'static str)> {
        let owed = self.acknowledged.iter().flat_map(|&number| MEDICS.map(|user| (number, user)));
        owed.filter(|delivery| !self.delivered.contains(delivery)).collect()
    }

    /// The message's number is its message ID and its text.
    fn write(&mut self, list: Option<&[&str]>) {
        let part = |kind: &str, body: &str| {
            format!("--part\r\nContent-Type: application/{kind}\r\n\r\n{body}\r\n")
        };
        let criteria = "<comn-participants-criteria>role=medic</comn-participants-criteria>";
        let info = format!(
            "<mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'><mcdata-Params>\
             <request-type>ad-hoc-group-sds</request-type><anyExt>{}</anyExt>\
             </mcdata-Params></mcdatainfo>",
            if list.is_some() { "" } else { criteria }
        );
        let list = list.map(|users| {
            let entries: String =
                users.iter().map(|id| format!("<entry uri='sip:{id}'/>")).collect();
            let lists = "resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'";
            part("resource-lists+xml", &format!("<{lists}><list>{entries}</list></resource-lists>"))
        });
        let [signalling, payload] = binary_parts(self.sent);
        let body = [
            part("vnd.3gpp.mcdata-info+xml", &info),
            list.unwrap_or_default(),
            part("vnd.3gpp.mcdata-signalling", &signalling),
            part("vnd.3gpp.mcdata-payload", &payload),
            "--part--\r\n".into(),
        ];
        let (psi, kind) = ("mcdata-pf@a.example", "Content-Type: multipart/mixed;boundary=part");
        self.send(self.server, ("MESSAGE", psi), ("ann@a.example", psi), kind, &body.concat());
    }

    fn send(
        &mut self,
        server: SocketAddr,
        (method, uri): (&str, &str),
        (from, to): (&str, &str),
        header: &str,
        body: &str,
    ) {
        let (number, address) = (self.sent, self.socket.local_addr().unwrap());
        let request = format!(
            "{method} sip:{uri} SIP/2.0\r\nVia: SIP/2.0/UDP {address};branch=z9hG4bK{number}\r\n\
             Max-Forwards: 70\r\nFrom: <sip:{from}>;tag=1\r\nTo: <sip:{to}>\r\n\
             Call-ID: number{number:010}\r\nCSeq: 1 {method}\r\n{header}\r\n\
             Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        self.socket.send_to(request.as_bytes(), server).unwrap();
        self.sent += 1;
    }

    fn answer(&mut self) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let is_final = |packet: &String| {
                packet.starts_with("SIP/2.0 ") && !packet.starts_with("SIP/2.0 1")
            };
            match self.take().filter(is_final) {
                Some(response) => return response,
                None => assert!(Instant::now() < deadline, "no answer came"),
            }
        }
    }

    /// Takes one packet, if any comes soon, and notes what it means.
    fn take(&mut self) -> Option<String> {
        let mut buffer = [0; 4096];
        let (length, server) = self.socket.recv_from(&mut buffer).ok()?;
        let packet = String::from_utf8_lossy(&buffer[..length]).into_owned();
        let number = packet.split_once("number").and_then(|(_, rest)| rest[..10].parse().ok());
        if packet.starts_with("SIP/2.0 202 ") {
            self.acknowledged.insert(number.unwrap());
        } else if let Some(uri) = packet.strip_prefix("MESSAGE sip:") {
            let is_turned_away = self.is_choosy && number.is_some_and(|it| it.is_multiple_of(3));
            if let Some(number) = number.filter(|_| !is_turned_away) {
                binary_parts(number).iter().for_each(|part| assert_has(&packet, part));
                let user = MEDICS.into_iter().find(|user| user[..4] == uri[..4]);
                self.delivered.insert((number, user.unwrap()));
            }
            let status = if is_turned_away { "480 Temporarily Unavailable" } else { "200 OK" };
            self.socket.send_to(&phone::response(packet.as_bytes(), status), server).unwrap();
        }
        Some(packet)
    }
}

fn binary_parts(number: usize) -> [String; 2] {
    [
        format!("\x01\0\x6a\0\0\0conversation-id-number{number:010}"),
        format!("\x03\x01\x78\0\x0b\x01{number:010}"),
    ]
}
