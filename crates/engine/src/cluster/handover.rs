//! A request on its way from one node to another, inside a signed MESSAGE.
//!
//! The node that takes it answers its sender directly, and so is the one in any dialog.

use muster_sip::{
    ClientKey, Content, Flow, Incoming, Message, Method, Outgoing, Request, Response, Target,
    Token, Transport,
};
use muster_system::{Context, Date, Node, NodeId};

/// In a request: the signature, the date, the standing, the transport, the source, and the names
/// that the source has proved. In a response: [`TAKEN`] or [`UNKNOWN`].
pub(super) const HEADER: &str = "Muster-Handover";
pub(super) const TAKEN: &str = "taken";
pub(super) const UNKNOWN: &str = "unknown";

/// How many milliseconds a signature counts for, either way.
const MAX_AGE: u64 = 10_000;

const SEQUEL: &str = "sequel";
const DIRECT: &str = "direct";
const ADMITTED: &str = "admitted";

/// Sends `node` a request that came on `flow`, by the same transport. `None` if it has no such one.
pub(super) fn send(
    cx: &mut Context<'_>,
    node: &Node,
    flow: Flow,
    request: &Request,
) -> Option<ClientKey> {
    let listeners = &cx.sip.settings().listeners;
    let (way, listener) = node.listeners.iter().find_map(|listener| {
        let way = Flow::towards(listener.address, flow.transport, listeners)?;
        (listener.transport == flow.transport).then_some((way, listener))
    })?;
    let host = match node.tls_name.as_ref().filter(|_| flow.is_secure()) {
        Some(name) => format!("{name}:{}", listener.address.port()),
        None => listener.address.to_string(),
    };
    let target = Target::new(format!("sip:node@{host}").parse().ok()?).pinned_to(way);

    let standing = match (request.is_routed(), request.is_direct()) {
        (false, _) => SEQUEL,
        (true, true) => DIRECT,
        (true, false) => ADMITTED,
    };
    let Date(date) = cx.journal.date(cx.now);
    let mut source = format!("{date} {standing} {} {}", flow.transport.name(), flow.remote);
    request.peer_names().iter().for_each(|name| source.extend([" ", name]));
    let body = request.to_bytes();
    let signature = sign(cx, node.id, &source, &body);
    let content = Content::default()
        .header(HEADER, format_args!("{signature} {source}"))
        .parts(&[("message/sip", &body)]);
    let from = format!("sip:node@{}", cx.system.domain);
    let outgoing = Outgoing {
        target: &target,
        from: &from,
        to: target.uri.as_str(),
        max_forwards: 0,
        content,
    };
    Some(cx.sip.request(cx.now, Method::MESSAGE, &outgoing))
}

/// The request inside `outer`, under the outer one's key, if a node has signed it for `own`.
pub(super) fn open(cx: &Context<'_>, own: NodeId, outer: &Incoming) -> Option<Incoming> {
    let (signature, source) = outer.request.get(HEADER)?.split_once(' ')?;
    let body = outer.request.body();
    if Token::parse(signature)? != sign(cx, own, source, body) {
        return None;
    }
    let Ok(Message::Request(mut request)) = Message::parse(body.clone()) else { return None };
    let mut words = source.split(' ');
    if cx.journal.date(cx.now).0.abs_diff(words.next()?.parse().ok()?) > MAX_AGE {
        return None;
    }
    let (standing, transport) = (words.next()?, Transport::from_name(words.next()?)?);
    let flow = Flow::towards(words.next()?.parse().ok()?, transport, &cx.sip.settings().listeners)?;
    request.set_peer_names(words.collect());
    if standing != SEQUEL {
        request.mark_routed();
    }
    if standing == DIRECT {
        request.mark_direct();
    }
    Some(Incoming { key: outer.key, flow, request })
}

/// Whether the node has taken the request, if the response is a node's verdict at all.
pub(super) fn verdict(response: &Response) -> Option<bool> {
    // A request that only just fits is too large with its wrapping.
    let is_too_large = response.status() == 513;
    response.get(HEADER).map(|word| word == TAKEN).or(is_too_large.then_some(false))
}

fn sign(cx: &Context<'_>, to: NodeId, source: &str, body: &[u8]) -> Token {
    cx.sip.seal([format!("handover\n{to}\n{source}\n").as_bytes(), body].concat())
}
