//! Floor control and MSRP.

use std::time::{Duration, Instant};

use muster_media::{
    FloorMessage, MediaKind, Profile, Settings,
    msrp::{Action, Budget, Endpoint, Intake, Notice, sds_parts},
};
use muster_sip::{Token, Tokens};

use crate::{assert_one_line, piece_size};

const SESSION: &str = "0123456789abcdef";
const OFFER: &[u8] = b"v=0\r\no=- 1 1 IN IP4 127.0.1.1\r\ns=-\r\nc=IN IP4 127.0.1.1\r\nt=0 0\r\n\
    m=message 7000 TCP/MSRP *\r\na=path:msrp://127.0.1.1:7000/peer;tcp\r\na=setup:active\r\n";

/// Each message of a datagram is written as one that reads back, and writes the same.
pub fn floor(input: &[u8]) -> bool {
    let mut accepted = false;
    for message in FloorMessage::parse_all(input).flatten() {
        let written = message.to_vec();
        assert_eq!(written.len() % 4, 0);
        assert_eq!(FloorMessage::parse(&written).unwrap().to_vec(), written);
        accepted = true;
    }
    accepted
}

/// A connection's bytes give the same messages however they are split, and leave nothing behind.
pub fn msrp(input: &[u8]) -> bool {
    let messages = receive(input, usize::MAX);
    assert_eq!(receive(input, piece_size(input)), messages);
    for (content_type, body) in &messages {
        let _ = sds_parts(content_type, body).inspect_err(|failure| assert_one_line(failure));
    }
    !messages.is_empty()
}

fn receive(stream: &[u8], piece: usize) -> Vec<(String, Vec<u8>)> {
    let (mut now, timeout) = (Instant::now(), Duration::from_secs(30));
    let (address, tokens) = (([127, 0, 0, 11], 2855).into(), Tokens::from_seed([0; 32]));
    let mut endpoint = Endpoint::new(address, timeout, Budget::new(1 << 16), tokens);
    let (_, remote) = Profile::from_offer(MediaKind::Sds, OFFER, &Settings::default()).unwrap();
    endpoint.open((), Token::parse(SESSION).unwrap());
    endpoint.start(now, (), remote.msrp().unwrap());
    endpoint.set_intake((), Intake::Messages { limit: 1000 });
    let connection = endpoint.handle_accepted(now);

    let (mut messages, mut answers) = (Vec::new(), Vec::new());
    for piece in stream.chunks(piece) {
        endpoint.handle_bytes(connection, piece);
        while let Some(((), notice)) = endpoint.poll_notice(now) {
            if let Notice::Message { content_type, body, receipt } = notice {
                messages.push((content_type, body));
                endpoint.answer(receipt, Ok(()));
            }
        }
        endpoint.poll_bytes(now, connection, &mut answers);
        if std::iter::from_fn(|| endpoint.poll_action()).any(|it| matches!(it, Action::Close(_))) {
            break;
        }
    }
    endpoint.handle_closed(connection);
    endpoint.close(now, ());
    now += 2 * timeout;
    endpoint.handle_timeout(now);
    while endpoint.poll_notice(now).is_some() {}
    assert_eq!(endpoint.load(), (0, 0));
    messages
}
