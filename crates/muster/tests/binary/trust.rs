//! Tokens and passwords, with the binary as server, issuer and client, and with SIPp and OpenSSL.

use std::{
    fs,
    net::{IpAddr, SocketAddr},
    os::unix::fs::PermissionsExt,
    process::Command,
};

use tempfile::TempDir;

use crate::{
    assert_has, muster,
    process::{Process, free_ports, own_address},
};

const PASSWORD: &str = "correct-horse";

/// A folder, and the addresses of a server that trusts nobody.
struct Site {
    folder: TempDir,
    ip: IpAddr,
    sip: SocketAddr,
}

impl Site {
    fn new() -> Self {
        let ip = own_address();
        Self { folder: TempDir::new().unwrap(), ip, sip: free_ports(ip) }
    }

    /// Logs at every level.
    fn serve(&self, auth: &str) -> Process {
        let (sip, admin, file) = (self.sip, free_ports(self.ip), self.folder.path().join("m.toml"));
        let user =
            |name| format!("[[user]]\nid = 'sip:{name}@a.example'\npassword = '{PASSWORD}'\n");
        let text = format!(
            "system.domain = 'a.example'\nadmin.listen = '{admin}'\nstore.url = 'sqlite::memory:'\n\
             [sip]\nlisten = ['udp:{sip}', 'tcp:{sip}']\ntrusted = []\n[auth]\n{auth}\n{}{}",
            user("ann"),
            user("ben"),
        );
        fs::write(&file, text).unwrap();
        let mut command = muster();
        command.args(["--log", "trace", "serve", "--config"]).arg(file);
        let mut server = Process::start("muster", &mut command);
        server.wait_for("serving a.example");
        server
    }

    fn run(&self, mut command: Command, line: &str) -> String {
        let output = command.args(line.split(' ')).current_dir(&self.folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    fn token(&self, line: &str) -> String {
        self.run(muster(), &format!("token {line}"))
    }

    fn client(&self, user: &str, token: &str, password: &str, command: &str) -> Process {
        let mut client = muster();
        client.args(["--log", "trace", "client", &format!("{user}@a.example"), "-c", command]);
        client.args(["--server", &self.sip.to_string(), "--bind", &self.ip.to_string()]);
        Process::start(user, client.env("MUSTER_TOKEN", token).env("MUSTER_PASSWORD", password))
    }

    /// What ann's client says if it is not let in.
    fn refusal(&self, token: &str, password: &str) -> Option<String> {
        let mut ann = self.client("ann", token, password, "locate 53.5 10");
        (!ann.wait_for_exit().success()).then(|| ann.stderr())
    }
}

#[test]
fn lab_tokens_and_passwords_let_clients_in_and_reach_no_log() {
    let site = Site::new();
    let [ann, ben] = ["ann@a.example", "ben@a.example"].map(|user| site.token(user));
    let key = fs::metadata(site.folder.path().join("token-key.pem")).unwrap();
    assert_eq!(key.permissions().mode() & 0o777, 0o600);
    site.run(Command::new("openssl"), "pkey -in token-key.pem -check -noout");
    let server = site.serve("mode = 'token'\nissuer = 'muster-lab'\njwks = 'jwks.json'");

    let mut recipient = site.client("ben", &ben, PASSWORD, "wait message");
    recipient.wait_for("registered");
    let mut sender = site.client("ann", &ann, PASSWORD, "send ben@a.example the-payload");
    assert!(sender.wait_for_exit().success() && recipient.wait_for_exit().success());
    assert_has(&recipient.stdout(), "the-payload");

    let expired = site.token("ann@a.example --lifetime 0s");
    assert_has(&site.refusal(&ann, "wrong-horse").unwrap(), "password is wrong");
    assert_has(&site.refusal(&ben, PASSWORD).unwrap(), "another user");
    assert_has(&site.refusal(&expired, PASSWORD).unwrap(), "has expired");
    // A second key joins the file, and the running server learns it from this token.
    assert_eq!(site.refusal(&site.token("ann@a.example --key next.pem"), PASSWORD), None);

    let logs = [&server, &sender, &recipient].map(Process::stderr).concat();
    assert_has(&logs, "DEBUG");
    let pieces = [&ann, &ben, &expired].into_iter().flat_map(|token| token.split('.'));
    for secret in pieces.chain(["-horse", "the-payload", "response="]) {
        assert!(!logs.contains(secret), "{secret} is in:\n{logs}");
    }
}

#[test]
fn keys_come_by_https_from_a_server_that_proves_its_name_and_outlast_it() {
    let site = Site::new();
    let (token, web) = (site.token("ann@a.example"), free_ports(site.ip));
    let openssl = |line: &str| site.run(Command::new("openssl"), line);
    let new = "req -x509 -newkey ec -pkeyopt group:P-256 -nodes -days 2";
    for name in ["ca", "other"] {
        openssl(&format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    openssl(&format!(
        "{new} -subj /CN=idms -keyout web.key -out web.pem -CA ca.pem -CAkey ca.key \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{}",
        site.ip
    ));
    let line =
        format!("cd \"$0\" && exec openssl s_server -WWW -cert web.pem -key web.key -accept {web}");
    let mut issuer =
        Process::start("s_server", Command::new("sh").args(["-c", &line]).arg(site.folder.path()));
    issuer.wait_for_listener("tcp", web);
    let auth = format!("mode = 'token'\nissuer = 'muster-lab'\njwks = 'https://{web}/jwks.json'");

    let mut server = site.serve(&format!("{auth}\njwks_authorities = 'other.pem'"));
    assert_has(&server.wait_for("cannot fetch the token keys"), "invalid peer certificate");
    assert_has(&site.refusal(&token, PASSWORD).unwrap(), "no key of the token issuer is known");
    drop(server);

    let mut server =
        site.serve(&format!("{auth}\njwks_authorities = 'ca.pem'\njwks_refresh = '200ms'"));
    assert_eq!(site.refusal(&token, PASSWORD), None);
    issuer.kill();
    server.wait_for("cannot fetch the token keys");
    assert_eq!(site.refusal(&token, PASSWORD), None);
}

#[test]
fn sipp_registers_and_subscribes_with_md5_only_where_that_is_allowed() {
    let site = Site::new();
    let send = |method: &str, uri: &str, cseq: u32, more: &str| {
        format!(
            "<send retrans=\"500\"><![CDATA[\n{method} {uri} SIP/2.0\n\
             Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]\n\
             From: <sip:ann@a.example>;tag=1\nTo: <sip:ann@a.example>\nCall-ID: [call_id]\n\
             CSeq: {cseq} {method}\nContact: <sip:ann@[local_ip]:[local_port]>\n{more}\n]]></send>\n"
        )
    };
    let exchange = |method, uri, cseq, rest: &str, password: &str, status: u16| {
        let answer = format!("[authentication username=ann password={password}]\n{rest}");
        let (first, second) = (send(method, uri, cseq, rest), send(method, uri, cseq + 1, &answer));
        format!(
            "{first}<recv response=\"401\" auth=\"true\"/>\n{second}<recv response=\"{status}\"/>\n"
        )
    };
    let register = |password, status| {
        exchange("REGISTER", "sip:a.example", 1, "Content-Length: 0\n", password, status)
    };
    let status_of_aliases = "Event: presence\nContent-Type: application/vnd.3gpp.mcptt-info+xml\n\
        Content-Length: [len]\n\n<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params><anyExt>\
        <request-type>functional-alias-status-determination</request-type></anyExt></mcptt-Params></mcpttinfo>";
    let subscribe =
        exchange("SUBSCRIBE", "sip:mcptt-pf@a.example", 3, status_of_aliases, PASSWORD, 200);
    let passes = |steps: &str| {
        let file = site.folder.path().join("digest.xml");
        fs::write(
            &file,
            format!("<?xml version=\"1.0\"?>\n<scenario name=\"digest\">\n{steps}</scenario>\n"),
        )
        .unwrap();
        let (ip, port) = (site.ip, free_ports(site.ip).port());
        let line = format!("-m 1 -nostdin -i {ip} -ci {ip} -bind_local -p {port} {} -sf", site.sip);
        let mut sipp = Process::start("SIPp", Command::new("sipp").args(line.split(' ')).arg(file));
        sipp.wait_for_exit().success()
    };

    let server = site.serve("digest = ['MD5', 'SHA-256']");
    assert!(passes(&register("wrong-horse", 403)));
    assert!(passes(&(register(PASSWORD, 200) + &subscribe + "<recv request=\"NOTIFY\"/>\n")));
    drop(server);
    let _server = site.serve("");
    assert!(!passes(&register(PASSWORD, 200)));
}
