//! SIP messages, streams of them, and multipart bodies.

use bytes::{Bytes, BytesMut};
use muster_sip::{Address, Fault, Frame, Framer, Message, Parts, Uri, Via};

use crate::{assert_one_line, piece_size};

/// A datagram can be read to its last typed field, and a stream gives the same frames however it
/// is split.
pub fn sip(input: &[u8]) -> bool {
    assert_eq!(frames(input, piece_size(input)), frames(input, usize::MAX));
    let message = match Message::parse(Bytes::copy_from_slice(input)) {
        Ok(message) => message,
        Err(malformed) => {
            assert_one_line(&malformed.fault);
            return false;
        }
    };
    let lists = ["Contact", "Route", "Record-Route", "Path", "P-Asserted-Identity"];
    let listed = lists.into_iter().flat_map(|name| message.addresses(name));
    [message.from(), message.to()].into_iter().chain(listed).for_each(read_address);
    for via in message.list("Via").filter_map(|text| Via::parse(text).ok()) {
        let _ = (via.branch(), via.received());
    }
    if let Message::Request(request) = &message {
        read_uri(request.uri());
        let _ = (request.method_name(), request.max_forwards(), request.accepts("a/b"));
    }
    // These are copied into the headers of answers.
    for echoed in [message.call_id(), message.from_tag(), message.to_tag(), message.branch()] {
        assert!(!echoed.contains(['\r', '\n']), "{echoed:?}");
    }
    let _ = (message.expires(), message.parts(), message.sdp());
    true
}

/// The first line is the Content-Type. No part is larger than the body that held it.
pub fn multipart(input: &[u8]) -> bool {
    let end = input.iter().position(|&byte| byte == b'\n').unwrap_or(0);
    let (content_type, body) = (String::from_utf8_lossy(&input[..end]), &input[end..]);
    let body = body.get(1..).unwrap_or_default();
    match Parts::read(content_type.trim_end(), Bytes::copy_from_slice(body)) {
        Ok(parts) => {
            assert!(parts.iter().map(|part| part.body.len()).sum::<usize>() <= body.len());
            parts.iter().next().is_some()
        }
        Err(error) => {
            assert_one_line(&error);
            false
        }
    }
}

fn read_address(address: Address<'_>) {
    let _ = (address.name(), address.tag(), address.params.text("+sip.instance"));
    read_uri(&address.uri());
}

fn read_uri(uri: &Uri) {
    let _ = (uri.user(), uri.host(), uri.ip(), uri.port(), uri.params().text("x"));
    assert_eq!(uri.to_string().parse::<Uri>().unwrap().identity(), uri.identity());
}

fn frames(stream: &[u8], piece: usize) -> Vec<Result<Frame, Fault>> {
    let (mut framer, mut buffer, mut frames) = (Framer::new(2048), BytesMut::new(), Vec::new());
    'stream: for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        while let Some(frame) = framer.next(&mut buffer).transpose() {
            frames.push(frame.map_err(|malformed| malformed.fault));
            if frames.last().is_some_and(Result::is_err) {
                break 'stream;
            }
        }
    }
    frames
}
