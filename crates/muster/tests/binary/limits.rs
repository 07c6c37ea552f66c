//! Limits and overload on real sockets.

use std::{
    cell::Cell,
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
};

use crate::{
    assert_has,
    lab::{Changes, Lab, MCDATA, NO_PARTNER},
    phone,
    process::{PATIENCE, free_ports},
};

/// Ann, who is registered, and writes literal requests.
struct Ann {
    lab: Lab,
    socket: UdpSocket,
    serial: Cell<usize>,
}

impl Ann {
    fn with(changes: Changes<'_>) -> Self {
        let lab = Lab::start(MCDATA, &[changes, &[NO_PARTNER]].concat());
        lab.register(&["ann"]);
        Self { socket: phone::udp(free_ports(lab.sip.ip())), lab, serial: Cell::new(0) }
    }

    fn request(&self, method: &str, headers: &str, body: &str) -> String {
        let (number, via) = (self.serial.replace(self.serial.get() + 1), self.socket.local_addr());
        format!(
            "{method} sip:mcdata-pf@a.example SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{number}\r\n\
             From: <sip:ann@a.example>;tag=1\r\nTo: <sip:mcdata-pf@a.example>\r\n\
             Call-ID: {number:06}\r\nCSeq: 1 {method}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            via.unwrap(),
            body.len()
        )
    }

    fn message(&self, to: &[String], emergency: bool) -> String {
        let part = |kind: &str, body: &str| {
            format!("--b\r\nContent-Type: application/{kind}\r\n\r\n{body}\r\n")
        };
        let info = format!(
            "<mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'><request-type>ad-hoc-group-sds</request-type>\
             <adhoc-emergency-ind>{emergency}</adhoc-emergency-ind></mcdatainfo>"
        );
        let entries: String =
            to.iter().map(|name| format!("<entry uri='sip:{name}@a.example'/>")).collect();
        let list = format!(
            "<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'><list>{entries}</list></resource-lists>"
        );
        let signalling = format!("\x01\0\x6a\0\0\0conversation-id-{:016}", self.serial.get());
        let body = [
            part("vnd.3gpp.mcdata-info+xml", &info),
            part("resource-lists+xml", &list),
            part("vnd.3gpp.mcdata-signalling", &signalling),
            part("vnd.3gpp.mcdata-payload", "\x03\x01\x78\0\x06\x01hello"),
            "--b--\r\n".into(),
        ];
        self.request("MESSAGE", "Content-Type: multipart/mixed;boundary=b\r\n", &body.concat())
    }

    fn connect(&self) -> BufReader<TcpStream> {
        connect(self.lab.sip, self.lab.sip)
    }

    fn ask(&self, request: &str) -> String {
        let mut stream = self.connect();
        stream.get_mut().write_all(request.as_bytes()).unwrap();
        response(&mut stream)
    }

    fn datagram(&self) -> String {
        let mut buffer = [0; 4096];
        let length = self.socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into()
    }
}

fn connect(from: SocketAddr, to: SocketAddr) -> BufReader<TcpStream> {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind((from.ip(), 0).into()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let stream = runtime.block_on(socket.connect(to)).unwrap().into_std().unwrap();
    stream.set_nonblocking(false).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    BufReader::new(stream)
}

/// The head of the next response.
fn response(stream: &mut BufReader<TcpStream>) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert_ne!(stream.read_line(&mut head).unwrap(), 0, "the connection closed after {head:?}");
    }
    let length = head.rsplit("Content-Length: ").next().unwrap().trim().parse().unwrap();
    stream.read_exact(&mut vec![0; length]).unwrap();
    head
}

#[test]
fn a_list_of_ten_thousand_recipients_is_within_the_defaults() {
    let mut names =
        Vec::from_iter((1..10_000).map(|number| format!("first-responder-{number:05}")));
    let users: String =
        names.iter().map(|name| format!("id = 'sip:{name}@a.example'\n[[user]]\n")).collect();
    let ann = Ann::with(&[("[[user]]", &users)]);
    let ben = phone::udp(ann.lab.contact("ben"));
    ann.lab.register(&["ben"]);

    names.push("ben".into());
    assert_has(&ann.ask(&ann.message(&names, false)), "SIP/2.0 202 ");
    assert_has(&String::from_utf8_lossy(&phone::take_datagram(&ben)), "hello");
    assert_has(&ann.lab.wait_for_log("short data"), "recipients=10000");
    names.push("cat".into());
    assert_has(&ann.ask(&ann.message(&names, false)), "10001 users and the limit is 10000");
}

#[test]
fn a_message_and_its_header_block_pass_at_their_default_limits_and_not_a_byte_beyond() {
    let ann = Ann::with(&[]);
    let with_head = |size: usize| {
        let bare = ann.request("OPTIONS", "X: \r\n", "").len() - "\r\n".len();
        ann.request("OPTIONS", &format!("X: {}\r\n", "x".repeat(size - bare)), "")
    };
    let of_size = |size: usize| {
        let head = ann.request("OPTIONS", "", &"x".repeat(4_000_000)).len() - 4_000_000;
        ann.request("OPTIONS", "", &"x".repeat(size - head))
    };
    // Branches have one length from here on.
    ann.serial.set(10);
    for (request, limit, what) in [
        (&with_head as &dyn Fn(usize) -> String, 65_536, "the header block"),
        (&of_size, 4_194_304, "a message"),
    ] {
        assert_has(&ann.ask(&request(limit)), "SIP/2.0 200 ");
        let refusal = ann.ask(&request(limit + 1));
        assert_has(&refusal, "SIP/2.0 513 ");
        assert_has(&refusal, &format!("{what} may have at most {limit} bytes"));
    }
}

#[test]
fn a_stranger_gets_few_connections_and_little_time_while_a_core_gets_any_number() {
    let ann =
        Ann::with(&[("[limits]", "max_connections_per_address = 1\nstall_timeout = '200ms'")]);
    let probe = |stream: &mut BufReader<TcpStream>| {
        stream.get_mut().write_all(ann.request("OPTIONS", "", "").as_bytes()).unwrap();
        assert_has(&response(stream), "SIP/2.0 ");
    };
    [ann.connect(), ann.connect()].iter_mut().for_each(probe);

    let stranger = (crate::process::own_address(), 0).into();
    let mut first = connect(stranger, ann.lab.sip);
    probe(&mut first);
    assert_eq!(connect(stranger, ann.lab.sip).read(&mut [0]).unwrap(), 0);
    assert_has(&ann.lab.wait_for_log("too many connections from one address"), "limit=1");
    first.get_mut().write_all(b"OPTIONS sip:").unwrap();
    assert_eq!(first.read(&mut [0]).unwrap(), 0);
    assert_has(&ann.lab.wait_for_log("a message stalled"), "limit=200ms");
}

/// The limits are so low that any machine is behind after a few dozen of the requests, which are
/// all there before it reads the first.
#[test]
fn a_flood_is_refused_but_for_its_emergency_and_service_returns() {
    const FLOOD: usize = 160;
    for is_stream in [false, true] {
        let ann = Ann::with(&[("[limits]", "max_wait = '1ms'\noverload_after = '1ms'")]);
        let (cat, mut stream) = (["cat".to_owned()], ann.connect());
        let flood = Vec::from_iter((1..=FLOOD).map(|number| ann.message(&cat, number == FLOOD)));
        let send =
            |request: &String| _ = ann.socket.send_to(request.as_bytes(), ann.lab.sip).unwrap();
        if is_stream {
            stream.get_mut().write_all(flood.concat().as_bytes()).unwrap();
        } else {
            ann.lab.server.borrow_mut().signal("STOP");
            flood.iter().for_each(send);
            ann.lab.server.borrow_mut().signal("CONT");
        }
        let next = |_| if is_stream { response(&mut stream) } else { ann.datagram() };
        let (taken, refused): (Vec<_>, Vec<_>) =
            (0..FLOOD).map(next).partition(|answer| answer.starts_with("SIP/2.0 202 "));
        let emergency = format!("Call-ID: {:06}\r\n", FLOOD - 1);
        assert!(taken.iter().any(|answer| answer.contains(&emergency)));
        assert!(taken.len() > 16 && !refused.is_empty(), "{} were taken", taken.len());
        for refusal in refused {
            assert!(refusal.starts_with("SIP/2.0 503 ") && refusal.contains("\r\nRetry-After: "));
        }
        ann.lab.wait_for_log("overloaded, so new work is refused");
        let is_taken = |_| {
            send(&ann.message(&cat, false));
            ann.datagram().starts_with("SIP/2.0 202 ")
        };
        assert!((0..3).any(is_taken));
    }
}
