//! Digest authentication against SIPp, which knows MD5 alone.

use std::{fs, process::Stdio, time::Instant};

use muster_sip::{
    Agent, Algorithm, DigestSettings, Event, Method, Reply, Settings, Tokens, Verifier,
};
use tokio::process::Command;

use super::*;

fn register(cseq: u32, header: &str) -> String {
    format!(
        "<send retrans=\"500\"><![CDATA[
        REGISTER sip:a.example SIP/2.0
        Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
        From: <sip:bob@a.example>;tag=1
        To: <sip:bob@a.example>
        Call-ID: [call_id]
        CSeq: {cseq} REGISTER
        {header}
        Content-Length: 0

        ]]></send>"
    )
}

#[tokio::test]
async fn sipp_passes_with_the_right_password_alone() {
    for (password, status) in [("right", 200), ("wrong", 403)] {
        let (mut sockets, address) = bind(V4, Options::default());
        let settings = Settings::new("a.example", sockets.listeners().into(), &[Method::REGISTER]);
        let mut agent = Agent::new(settings, Tokens::from_seed([1; 32]));
        let algorithms = vec![Algorithm::Md5, Algorithm::Sha256];
        let settings = DigestSettings { algorithms, ..DigestSettings::new("a.example") };
        let mut verifier = Verifier::new(Instant::now(), settings, agent.tokens());
        let (right, mut statuses) = ("right".into(), Vec::new());
        let serve = async {
            loop {
                let (input, now) = (sockets.recv().await, Instant::now());
                input.deliver(now, &mut agent);
                while let Some(Event::Request(incoming)) = agent.poll_event(now) {
                    let known = |user: &str| (user == "bob").then_some(&right);
                    let reply = match verifier.verify(now, &incoming, known) {
                        Ok(_) => Reply::new(200),
                        Err(error) => verifier.refusal(now, &incoming, error),
                    };
                    statuses.push(reply.status());
                    agent.respond(now, incoming.key, reply);
                }
                std::iter::from_fn(|| agent.poll_transmit()).for_each(|sent| sockets.send(sent));
            }
        };

        let folder = tempfile::tempdir().unwrap();
        let scenario = format!(
            "<?xml version=\"1.0\"?>\n<scenario name=\"digest\">\n{}\n\
             <recv response=\"401\" auth=\"true\"/>\n{}\n<recv response=\"{status}\"/>\n</scenario>\n",
            register(1, "Expires: 60"),
            register(2, &format!("[authentication username=bob password={password}]")),
        );
        fs::write(folder.path().join("digest.xml"), scenario).unwrap();
        let port = std::net::UdpSocket::bind((V4, 0)).unwrap().local_addr().unwrap().port();
        let sipp = Command::new("sipp")
            .args("-sf digest.xml -m 1 -nostdin -i 127.0.0.1 -ci 127.0.0.1 -bind_local".split(' '))
            .args(["-p", &port.to_string(), &address.to_string()])
            .current_dir(&folder)
            .stdin(Stdio::null())
            .kill_on_drop(true)
            .output();
        let output = tokio::select! {
            output = soon(sipp) => output.expect("SIPp is installed by scripts/test"),
            () = serve => unreachable!(),
        };
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(statuses, [401, status]);
    }
}
