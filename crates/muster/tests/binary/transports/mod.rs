//! TLS and names: against OpenSSL, Kamailio, a name server of the test's, and another Muster.

mod msrp;
mod names;
#[allow(dead_code, reason = "the transports' own tests use the rest")]
#[path = "../../../../net/tests/sip/pki.rs"]
pub(crate) mod pki;
mod tls;

use std::{
    fs,
    net::SocketAddr,
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use muster_net::tls::Identity;
use tempfile::{NamedTempFile, TempDir};

use crate::{
    muster,
    process::{Process, free_ports, own_address},
};
use pki::{Authority, text};

/// A system with the dispatcher ann and the medic ben.
struct System {
    domain: &'static str,
    sip: SocketAddr,
    folder: TempDir,
}

impl System {
    fn new(domain: &'static str) -> Self {
        Self { domain, sip: free_ports(own_address()), folder: TempDir::new().unwrap() }
    }

    /// Serves on one transport. `more` are further top-level keys.
    fn start(&self, transport: &str, more: &str) -> Process {
        self.serve(&[format!("{transport}:{}", self.sip)], more)
    }

    fn serve(&self, listeners: &[String], more: &str) -> Process {
        let (Self { domain, sip, .. }, file) = (self, self.folder.path().join("muster.toml"));
        let admin = free_ports(sip.ip());
        let text = format!(
            "system.domain = '{domain}'\nsip.listen = {listeners:?}\nadmin.listen = '{admin}'\n\
             store.url = 'sqlite::memory:'\n{more}\n\
             [[user]]\nid = 'sip:ann@{domain}'\nattributes.role = 'dispatcher'\n\
             [[user]]\nid = 'sip:ben@{domain}'\nattributes.role = 'medic'\n"
        );
        fs::write(&file, text).unwrap();
        let mut server = Process::start(domain, muster().args(["serve", "--config"]).arg(file));
        server.wait_for("serving ");
        server
    }

    fn client(&self, name: &str, options: &[&str], commands: &[&str]) -> Process {
        self.client_at(self.sip, name, options, commands)
    }

    fn client_at(
        &self,
        server: SocketAddr,
        name: &str,
        options: &[&str],
        commands: &[&str],
    ) -> Process {
        let mut command = muster();
        command.args([
            "client",
            &format!("{name}@{}", self.domain),
            "--server",
            &server.to_string(),
        ]);
        command.args(options).args(commands.iter().flat_map(|command| ["-c", command]));
        Process::start(name, &mut command)
    }
}

fn tls_keys(ca: &Authority, own: &Identity) -> String {
    let (chain, key) = (text(&own.chain), text(&own.key));
    format!("tls.certificate = '{chain}'\ntls.key = '{key}'\ntls.authorities = [{:?}]\n", ca.file())
}

#[track_caller]
fn registered(mut client: Process) -> Process {
    client.wait_for("registered");
    client
}

#[track_caller]
fn succeeds(mut client: Process) -> String {
    assert_eq!(client.wait_for_exit().code(), Some(0));
    client.stdout()
}

/// OpenSSL's client or server, which says `input` and prints what it is told.
fn openssl(arguments: &str, own: Option<&Identity>, input: &str) -> (Process, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, input).unwrap();
    let mut command = Command::new("sh");
    // The server hangs up at the end of its input, so that is a pipe which never ends.
    let script = r#"mkfifo in && exec 0<>in && cat "$0" >in && exec openssl "$@" -quiet"#;
    command.args(["-c", script]).arg(file.path());
    command.args(arguments.split(' '));
    command.args(own.iter().flat_map(|it| ["-cert", text(&it.chain), "-key", text(&it.key)]));
    (Process::start("openssl", &mut command), file)
}

/// A request from `user` of a.example; `rest` are further header lines.
fn request(start: &str, via: &str, user: &str, rest: &str, body: &str) -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let (id, method) = (NEXT.fetch_add(1, Ordering::Relaxed), start.split(' ').next().unwrap());
    format!(
        "{start} SIP/2.0\r\nVia: SIP/2.0/{via};rport;branch=z9hG4bK{id}\r\nMax-Forwards: 70\r\n\
         From: <sip:{user}@a.example>;tag=1\r\nTo: <sip:{user}@a.example>\r\nCall-ID: {id}\r\n\
         CSeq: 1 {method}\r\n{rest}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}
