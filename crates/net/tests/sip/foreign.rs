//! SIP over TLS against OpenSSL's client and server, and against Kamailio's TLS module.

use std::{fs, process::Stdio};

use muster_net::tls::{ClientAuth, Identity};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    net::UdpSocket,
    process::{Child, ChildStdout, Command},
    time::sleep,
};

use super::{node::*, pki::*, tls::asking, *};

const OK: &str = "200 OK";
const UNREACHABLE: &str = "unreachable";
const VERSIONS: [&str; 2] = ["-tls1_2", "-tls1_3"];

fn request(transport: &str, id: usize) -> String {
    format!(
        "MESSAGE sip:us@a.example SIP/2.0\r\n\
         Via: SIP/2.0/{transport} 127.0.0.1;rport;branch=z9hG4bK{id}\r\nMax-Forwards: 70\r\n\
         From: <sip:b@b.example>;tag=1\r\nTo: <sip:us@a.example>\r\nCall-ID: {id}\r\n\
         CSeq: 1 MESSAGE\r\nContent-Length: 0\r\n\r\n"
    )
}

/// Certificates that must not pass for `b.example`: wrong name, wrong authority, expired.
fn impostors(ca: &Authority, other: &Authority) -> [Identity; 3] {
    [ca.issue(&["c.example"]), other.issue(&["b.example"]), ca.issue_expired(&["b.example"])]
}

struct OpenSsl {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl OpenSsl {
    fn start(arguments: &str, ca: &Authority, identity: Option<&Identity>) -> Self {
        let own = identity.map(|it| ["-cert", text(&it.chain), "-key", text(&it.key)]);
        let mut child = Command::new("openssl")
            .args(arguments.split(' '))
            .args(["-verify_return_error", "-CAfile", text(&ca.file())])
            .args(own.into_iter().flatten())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .expect("OpenSSL is installed by scripts/test");
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    /// A client of `node` that believes it only as `host`.
    fn client(
        node: &Node,
        host: &str,
        version: &str,
        ca: &Authority,
        own: Option<&Identity>,
    ) -> Self {
        let address = node.address;
        let arguments =
            format!("s_client -quiet {version} -connect {address} -verify_hostname {host}");
        Self::start(&arguments, ca, own)
    }

    /// A server that demands a client certificate.
    async fn server(version: &str, ca: &Authority, own: &Identity) -> (Self, SocketAddr) {
        let arguments = format!("s_server {version} -accept 127.0.0.1:0 -Verify 1");
        let mut server = Self::start(&arguments, ca, Some(own));
        let address = server.line("ACCEPT ").await.unwrap().parse().unwrap();
        (server, address)
    }

    /// The rest of the next line that starts with `start`; `None` once the program has ended.
    async fn line(&mut self, start: &str) -> Option<String> {
        loop {
            if let Some(rest) = soon(self.lines.next_line()).await.unwrap()?.strip_prefix(start) {
                return Some(rest.into());
            }
        }
    }

    async fn write(&mut self, text: &str) {
        // A client that was refused may be gone already.
        let _ = self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).await;
    }

    async fn status(&mut self, id: usize) -> Option<String> {
        self.write(&request("TLS", id)).await;
        self.line("SIP/2.0 ").await
    }
}

#[tokio::test]
async fn s_client_is_served_with_a_good_certificate_and_without_one_only_if_that_is_allowed() {
    let (ca, other) = (Authority::new(), Authority::new());
    let (good, [_, foreign, expired]) = (ca.issue(&["sip:b.example"]), impostors(&ca, &other));
    for version in VERSIONS {
        for (auth, identity, names) in [
            (ClientAuth::Required, Some(&good), Some(&["b.example"][..])),
            (ClientAuth::Optional, None, Some(&[])),
            (ClientAuth::Required, None, None),
            (ClientAuth::Optional, Some(&foreign), None),
            (ClientAuth::Optional, Some(&expired), None),
        ] {
            let mut node = Node::secure(&ca.member(&["a.example"]), asking(auth));
            let status =
                OpenSsl::client(&node, "a.example", version, &ca, identity).status(1).await;
            assert_eq!(status.as_deref(), names.map(|_| OK), "{version} {auth:?} {identity:?}");
            match names {
                Some(names) => assert_eq!(node.names().await, names),
                None => assert!(node.requests.is_empty()),
            }
        }
    }
}

#[tokio::test]
async fn s_client_sees_a_reloaded_certificate_while_its_older_connection_goes_on() {
    let ca = Authority::new();
    let identity = ca.issue(&["old.example"]);
    let tls = ca.believer(Some(identity.clone()));
    let node = Node::secure(&tls, Options::default());
    let client = |host| OpenSsl::client(&node, host, "-tls1_3", &ca, None);
    let mut older = client("old.example");
    assert_eq!(older.status(1).await.unwrap(), OK);
    assert_eq!(client("new.example").status(2).await, None);

    replace(&identity, &ca.issue(&["new.example"]));
    tls.reload().unwrap();
    assert_eq!(client("new.example").status(3).await.unwrap(), OK);
    assert_eq!(client("old.example").status(4).await, None);
    assert_eq!(older.status(5).await.unwrap(), OK);
}

#[tokio::test]
async fn s_server_gets_a_request_only_if_both_certificates_are_good() {
    let (ca, other) = (Authority::new(), Authority::new());
    let good = ca.issue(&["b.example"]);
    for version in VERSIONS {
        let mut node = tls::node(&ca, &["a.example"]);
        let (mut server, address) = OpenSsl::server(version, &ca, &good).await;
        node.send(node.fixed(address, "b.example"));
        assert_eq!(server.line("MESSAGE ").await.unwrap(), "sips:b@b.example SIP/2.0");
        // A line that starts with a capital letter may be a command to it.
        let mut response = String::from("\r\nSIP/2.0 200 OK\r\n");
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            response += &format!("{name}{}\r\n", server.line(name).await.unwrap());
        }
        server.write(&(response + "Content-Length: 0\r\n\r\n")).await;
        assert_eq!(node.outcome().await, OK);

        for identity in impostors(&ca, &other) {
            let (_server, address) = OpenSsl::server(version, &ca, &identity).await;
            assert_eq!(node.message_via(address, "b.example").await, UNREACHABLE);
        }
        let (_server, address) = OpenSsl::server(version, &other, &good).await;
        assert_eq!(node.message_via(address, "b.example").await, UNREACHABLE);
    }
}

/// Answers what comes on TLS with 200, and relays what comes on UDP to one node over TLS.
struct Kamailio {
    child: std::process::Child,
    tls: SocketAddr,
    udp: SocketAddr,
    _folder: tempfile::TempDir,
}

impl Kamailio {
    async fn start(ca: &Authority, own: &Identity, shows_it: bool, node: &Node) -> Self {
        let (folder, (port, tls)) = (tempfile::tempdir().unwrap(), reserved(V4));
        let udp = std::net::UdpSocket::bind((V4, 0)).unwrap().local_addr().unwrap();
        let identity =
            format!("certificate = {}\nprivate_key = {}", text(&own.chain), text(&own.key));
        let checks = format!(
            "method = TLSv1.2+\nverify_certificate = yes\nrequire_certificate = yes\nca_list = {}",
            text(&ca.file())
        );
        let shown = if shows_it { &identity } else { "" };
        let domains = format!(
            "[server:default]\n{checks}\n{identity}\n[client:default]\n{checks}\n{shown}\n"
        );
        let [script, tls_config] = ["kamailio.cfg", "tls.cfg"].map(|name| folder.path().join(name));
        fs::write(&tls_config, domains).unwrap();
        let config = format!(
            "children=1\ntcp_children=1\nauto_aliases=no\ndns=no\nrev_dns=no\nenable_tls=yes\n\
             listen=udp:{udp}\nlisten=tls:{tls}\n\
             loadmodule \"tls.so\"\nloadmodule \"sl.so\"\nloadmodule \"tm.so\"\nloadmodule \"kex.so\"\n\
             modparam(\"tls\", \"config\", \"{}\")\nmodparam(\"tm\", \"fr_timer\", 3000)\n\
             request_route {{\n\
               if (proto == TLS) {{ sl_send_reply(\"200\", \"OK\"); exit; }}\n\
               if (!t_relay_to_tls(\"127.0.0.1\", \"{}\")) {{ sl_reply_error(); }}\n\
             }}\n",
            text(&tls_config),
            node.address.port(),
        );
        fs::write(&script, config).unwrap();
        let log = folder.path().join("log");
        drop(port);
        let child = std::process::Command::new("/usr/sbin/kamailio")
            .args([
                "-DD",
                "-E",
                "-m",
                "64",
                "--atexit=no",
                "-f",
                text(&script),
                "-Y",
                text(folder.path()),
            ])
            .stdout(Stdio::null())
            .stderr(fs::File::create(&log).unwrap())
            .spawn()
            .expect("Kamailio is installed by scripts/test");
        let mut kamailio = Self { child, tls, udp, _folder: folder };
        soon(async {
            while TcpStream::connect(tls).await.is_err() {
                let ended = kamailio.child.try_wait().unwrap();
                assert!(ended.is_none(), "{}", fs::read_to_string(&log).unwrap());
                sleep(SHORT).await;
            }
        })
        .await;
        kamailio
    }

    /// Whether a request that it relays is accepted.
    async fn relays(&self) -> bool {
        let (socket, mut buffer) = (UdpSocket::bind((V4, 0)).await.unwrap(), [0; 2000]);
        let id = socket.local_addr().unwrap().port().into();
        socket.send_to(request("UDP", id).as_bytes(), self.udp).await.unwrap();
        soon(socket.recv(&mut buffer)).await.unwrap();
        buffer.starts_with(b"SIP/2.0 200")
    }
}

impl Drop for Kamailio {
    /// SIGKILL would leave its workers behind.
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let command = format!("kill {}", self.child.id());
            let _ = std::process::Command::new("sh").args(["-c", &command]).status();
            let _ = self.child.wait();
        }
    }
}

#[tokio::test]
async fn kamailio_and_we_verify_each_other_in_both_directions_once_we_have_reloaded() {
    let (ca, other) = (Authority::new(), Authority::new());
    let identity = other.issue(&["a.example"]);
    let tls = ca.believer(Some(identity.clone()));
    let mut node = Node::secure(&tls, asking(ClientAuth::Required));
    let kamailio = Kamailio::start(&ca, &ca.issue(&["sip:b.example"]), true, &node).await;
    assert_eq!(node.message_via(kamailio.tls, "b.example").await, UNREACHABLE);
    assert!(!kamailio.relays().await);

    replace(&identity, &ca.issue(&["a.example"]));
    tls.reload().unwrap();
    assert_eq!(node.message_via(kamailio.tls, "b.example").await, OK);
    assert!(kamailio.relays().await);
    assert_eq!(node.names().await, ["b.example"]);
}

#[tokio::test]
async fn kamailio_with_the_wrong_certificate_or_none_does_not_pass_for_the_partner() {
    let (ca, other) = (Authority::new(), Authority::new());
    let [renamed, foreign, expired] = impostors(&ca, &other);
    for (identity, shows_it, names) in [
        (&renamed, true, Some(["c.example"])),
        (&renamed, false, None),
        (&foreign, true, None),
        (&expired, true, None),
    ] {
        let mut node = Node::secure(&ca.member(&["a.example"]), asking(ClientAuth::Required));
        let kamailio = Kamailio::start(&ca, identity, shows_it, &node).await;
        assert_eq!(node.message_via(kamailio.tls, "b.example").await, UNREACHABLE);
        assert_eq!(kamailio.relays().await, names.is_some());
        match names {
            Some(names) => assert_eq!(node.names().await, names),
            None => assert!(node.requests.is_empty()),
        }
    }
}
