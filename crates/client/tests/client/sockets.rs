//! The user agent on loopback, against sockets that the test owns.

use std::net::{IpAddr, Ipv4Addr};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, UdpSocket},
    time::timeout,
};

use super::*;

pub(crate) const HOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) async fn socket() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind((HOST, 0)).await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// The next datagram that starts with `start`, and its source.
pub(crate) async fn next(socket: &UdpSocket, start: &str) -> (Wire, SocketAddr) {
    let mut buffer = vec![0; 65_535];
    loop {
        let (size, from) = timeout(PATIENCE, socket.recv_from(&mut buffer)).await.unwrap().unwrap();
        let wire = Wire::new(&buffer[..size]);
        if wire.0.starts_with(start) {
            return (wire, from);
        }
    }
}

fn status(key: RequestKey) -> impl Fn(&Event) -> Option<u16> {
    move |event| match event {
        Event::Done { request, outcome } if *request == key => Some(outcome.status),
        _ => None,
    }
}

#[tokio::test]
async fn it_answers_a_call_unattended_and_its_events_are_taken_in_any_order() {
    let ((server, address), (media, media_address)) = (socket().await, socket().await);
    let mut ann = UserAgent::bind(HOST, settings(address)).await.unwrap();
    let port = media_address.port();
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 {HOST}\r\ns=-\r\nc=IN IP4 {HOST}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 0\r\nm=application {port} udp MCPTT\r\n"
    );
    let contact = format!("Contact: <sip:s1@{address}>;isfocus\r\n");
    let invite = Wire::request("INVITE", &contact, &[(SDP, &sdp), (PTT, &ptt(PTT_GROUP))]);
    server.send_to(&invite.bytes(), ann.ports().sip).await.unwrap();
    next(&server, "SIP/2.0 200 OK").await;

    let ours = ann.ports().media;
    media.send_to(b"\x80\0\0\x01\0\0\0\0\0\0\0\x09hello", ours.rtp_address()).await.unwrap();
    let speech = ann.wait_for(PATIENCE, |event| match event {
        Event::Speech { session, payload, .. } => Some((*session, payload.clone())),
        _ => None,
    });
    let (session, payload) = speech.await.unwrap();
    assert_eq!(payload, "hello");
    let joined = |event: &Event| matches!(event, Event::Joined { .. }).then_some(());
    ann.wait_for(PATIENCE, joined).await.unwrap();
    assert!(matches!(ann.wait_for(Duration::ZERO, joined).await, Err(AgentError::Timeout(_))));
    assert!(matches!(ann.next_event().await, Ok(Event::Invited { .. })));

    ann.run(move |client, _| client.request_floor(session, None)).await.unwrap().unwrap();
    assert_eq!(next(&media, "\u{80}\u{cc}").await.1, ours.floor_address());
}

#[tokio::test]
async fn speech_comes_from_the_ports_that_media_has_moved_to() {
    let ((server, address), (media, media_address)) = (socket().await, socket().await);
    let mut ann = UserAgent::bind(HOST, settings(address)).await.unwrap();
    let start = ann.run(|client, now| {
        client.start(now, &SessionKind::Call, &medics(), &Options::default()).unwrap()
    });
    let session = start.await.unwrap();
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 {HOST}\r\ns=-\r\nc=IN IP4 {HOST}\r\nt=0 0\r\n\
         m=audio {} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n",
        media_address.port()
    );
    let answer = async |start| {
        let (invite, from) = next(&server, start).await;
        let contact = format!("Contact: <sip:s1@{address}>\r\n");
        let ok = invite.respond("200 OK", &contact, &[(SDP, &sdp)]);
        server.send_to(&ok.bytes(), from).await.unwrap();
        next(&server, "ACK").await;
    };
    answer("INVITE sip:mcptt-pf").await;
    let ports = ann.handle().bind_media(HOST).await.unwrap();
    ann.run(move |client, now| client.move_media(now, session, ports)).await.unwrap().unwrap();
    answer("INVITE sip:s1").await;
    let moved = |event: &Event| matches!(event, Event::Modified { .. }).then_some(());
    ann.wait_for(PATIENCE, moved).await.unwrap();
    ann.run(move |client, _| client.talk(session, b"x")).await.unwrap().unwrap();
    assert_eq!(next(&media, "\u{80}").await.1, ports.rtp_address());
}

#[tokio::test]
async fn a_lost_request_is_sent_again_and_a_closed_agent_says_so() {
    let (server, address) = socket().await;
    let mut ann = UserAgent::bind(HOST, settings(address)).await.unwrap();
    let key = ann.run(|client, now| client.register(now, &[])).await.unwrap();
    next(&server, "REGISTER").await;
    let (again, from) = next(&server, "REGISTER").await;
    server.send_to(&again.respond("200 OK", "", &[]).bytes(), from).await.unwrap();
    assert_eq!(ann.wait_for(PATIENCE, status(key)).await.unwrap(), 200);

    let handle = ann.handle();
    handle.run(Client::unregister).await.unwrap();
    ann.close().await;
    while next(&server, "REGISTER").await.0.header("Expires") != "0" {}
    assert!(matches!(handle.run(|_, _| ()).await, Err(AgentError::Stopped)));
}

#[tokio::test]
async fn it_registers_over_tcp() {
    let server = TcpListener::bind((HOST, 0)).await.unwrap();
    let settings = Settings { transport: Transport::Tcp, ..settings(server.local_addr().unwrap()) };
    let mut ann = UserAgent::bind(HOST, settings).await.unwrap();
    let key = ann.run(|client, now| client.register(now, &[])).await.unwrap();
    let (mut stream, _) = timeout(PATIENCE, server.accept()).await.unwrap().unwrap();
    let mut bytes = Vec::new();
    while !bytes.ends_with(b"\r\n\r\n") {
        bytes.push(timeout(PATIENCE, stream.read_u8()).await.unwrap().unwrap());
    }
    let register = Wire::new(&bytes);
    assert_has(register.header("Contact"), &format!("@{};transport=tcp>", ann.ports().sip));
    stream.write_all(&register.respond("200 OK", "", &[]).bytes()).await.unwrap();
    assert_eq!(ann.wait_for(PATIENCE, status(key)).await.unwrap(), 200);
}
