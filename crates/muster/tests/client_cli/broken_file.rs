//! A sender that is killed in the middle of its file.

use std::{
    fs,
    io::{self, Read},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket},
    thread,
};

use crate::{
    data::{content, names_in},
    lab::{Lab, PATIENCE, eventually},
};

const SIZE: usize = 1_000_000;

#[test]
fn the_receivers_are_told_why_the_transmission_failed_and_keep_no_file() {
    let lab = Lab::start(&bottleneck());
    fs::create_dir(lab.path("in")).unwrap();
    fs::write(lab.path("plan"), content(SIZE)).unwrap();
    let (mut ann, mut ben) = (lab.user("ann", &[]), lab.user("ben", &["--downloads", "in"]));
    let cat = Phone::register(lab.address);
    ann.enter("send-file sip:ben@a.example,sip:cat@a.example plan");
    cat.accept_file();
    let has_begun = |name: &String| fs::metadata(lab.path("in").join(name)).unwrap().len() > 0;
    eventually(|| names_in(&lab, "in").iter().any(has_begun));
    ann.process.0.kill().unwrap();

    let bye = cat.take("BYE");
    assert!(bye.contains("Reason: SIP;cause=480;text=\"transmission failed\"\r\n"), "{bye}");
    let warning = bye.lines().find(|line| line.starts_with("Warning: 399 a.example \""));
    assert!(warning.is_some_and(|warning| warning.contains("connection")), "{bye}");
    ben.event("not-received");
    let ended = ben.event("ended");
    assert!(ended["reason"].as_str().unwrap().starts_with("transmission failed"), "{ended}");
    eventually(|| names_in(&lab, "in").is_empty());
}

/// Stands in front of the MSRP listener, and lets no connection send it more than half a file.
/// Returns the server's keys for that.
fn bottleneck() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for client in listener.incoming().map(Result::unwrap).take(2) {
            let server = TcpStream::connect(("127.0.0.2", port)).unwrap();
            let (mut from, mut to) = (server.try_clone().unwrap(), client.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
            thread::spawn(move || {
                let _ = io::copy(&mut (&client).take(SIZE as u64 / 2), &mut &server);
                let _ = io::copy(&mut &client, &mut io::sink());
                server.shutdown(Shutdown::Both)
            });
        }
    });
    format!("media = {{ address = '127.0.0.2', advertise = '127.0.0.1' }}\nmsrp.port = {port}")
}

/// Cat in literal SIP, since the client does not show the headers of a BYE.
struct Phone(UdpSocket);

impl Phone {
    fn register(server: SocketAddr) -> Self {
        let phone = Self(UdpSocket::bind("127.0.0.1:0").unwrap());
        phone.0.set_read_timeout(Some(PATIENCE)).unwrap();
        phone.0.connect(server).unwrap();
        let head = format!(
            "REGISTER sip:a.example SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK1\r\n\
             From: <sip:cat@a.example>;tag=1\r\nTo: <sip:cat@a.example>\r\n\
             Call-ID: cat\r\nCSeq: 1 REGISTER\r\nMax-Forwards: 70\r\n",
            phone.0.local_addr().unwrap()
        );
        phone.send(&head, "");
        phone.take("SIP/2.0 200");
        phone
    }

    /// Answers, and never connects.
    fn accept_file(&self) {
        let invite = self.take("INVITE");
        let lines = |starts: &[&str]| -> String {
            let is_wanted = |line: &&str| starts.iter().any(|start| line.starts_with(start));
            invite.split_inclusive('\n').filter(is_wanted).collect()
        };
        let head = format!(
            "SIP/2.0 200 OK\r\n{}{};tag=1\r\nContent-Type: application/sdp\r\n",
            lines(&["Via:", "From:", "Call-ID:", "CSeq:"]),
            lines(&["To:"]).trim_end()
        );
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=message 9 TCP/MSRP *\r\na=recvonly\r\na=setup:active\r\n\
             a=path:msrp://127.0.0.1:9/cat;tcp\r\n{}",
            lines(&["a=accept-", "a=file-"])
        );
        self.send(&head, &sdp);
        self.take("ACK");
    }

    fn send(&self, head: &str, body: &str) {
        let (own, length) = (self.0.local_addr().unwrap(), body.len());
        let text =
            format!("{head}Contact: <sip:cat@{own}>\r\nContent-Length: {length}\r\n\r\n{body}");
        self.0.send(text.as_bytes()).unwrap();
    }

    /// The next message that begins with `start`.
    fn take(&self, start: &str) -> String {
        let mut buffer = [0; 65_535];
        loop {
            let length = self.0.recv(&mut buffer).unwrap();
            if buffer[..length].starts_with(start.as_bytes()) {
                return String::from_utf8_lossy(&buffer[..length]).into();
            }
        }
    }
}
