//! The limits on what a message may hold.

use crate::harness::*;

#[test]
fn one_header_more_than_the_limit_gets_513() {
    let mut lab = Lab::with(Udp, |settings| settings.max_headers = 10);
    lab.peer_sends("OPTIONS", 1, &"X: y\n".repeat(2));
    lab.expect("200");
    lab.peer_sends("OPTIONS", 2, &"X: y\n".repeat(3));
    lab.expect_refusal("513", "at most 10 headers");
    lab.finish();
}

#[test]
fn a_response_with_too_many_headers_is_dropped() {
    let mut lab = Lab::with(Tcp, |settings| settings.max_headers = 10);
    lab.message_to(&lab.peer(), 2);
    let message = lab.expect("MESSAGE");
    lab.receive(&message.reply(486, &"X: y\n".repeat(4)));
    lab.receive(&message.reply(200, &"X: y\n".repeat(3)));
    lab.expect_events(&["outcome 200"]);
    lab.finish();
}

#[test]
fn the_limit_on_parts_can_be_lowered_and_raised() {
    for limit in [2, 300] {
        let mut lab = Lab::with(Tcp, |settings| settings.max_body_parts = limit);
        let mut read = |count: usize| {
            let body = "--b\r\n\r\nx\r\n".repeat(count);
            let rest = format!("Content-Type: multipart/mixed;boundary=b\n\n{body}--b--");
            lab.peer_sends("MESSAGE", count as u32, &rest);
            lab.incoming().request.parts().map(|parts| parts.iter().count())
        };
        assert_eq!(read(limit), Ok(limit));
        assert_eq!(read(limit + 1), Err(BodyError::TooManyParts { limit }));
    }
}
