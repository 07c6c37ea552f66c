//! Renders requests and responses.

use std::{
    borrow::Cow,
    fmt::{self, Write},
    net::SocketAddr,
};

use bytes::Bytes;

use crate::{
    Address, Contact, Content, Flow, Head, Method, Quoted, Reply, Request, Scheme, Settings,
    Target, Token, Transport, Uri, Via,
    head::find_blank_line,
    syntax::{is_uri_byte, reason_phrase},
    transport::Way,
};

pub(crate) const MAGIC_COOKIE: &str = "z9hG4bK";

/// The headers that route and identify a request.
pub(crate) struct Envelope<'a> {
    pub(crate) method: Method,
    pub(crate) target: &'a Target,
    /// URI and tag; an empty tag is left out.
    pub(crate) from: (&'a str, &'a str),
    pub(crate) to: (&'a str, &'a str),
    pub(crate) call_id: &'a str,
    pub(crate) cseq: u32,
    pub(crate) max_forwards: u8,
    pub(crate) contact: Option<&'a Contact>,
}

impl Envelope<'_> {
    /// The Request-URI and the Route headers. RFC 3261 §12.2.1.1: a strict router takes the
    /// Request-URI, and the target goes last.
    pub(crate) fn routing(&self) -> (&Uri, impl Iterator<Item = &Uri>) {
        let Target { uri, route, .. } = self.target;
        let (request_uri, route, last) = match route.split_first() {
            Some((first, rest)) if first.params().get("lr").is_none() => (first, rest, Some(uri)),
            _ => (uri, &route[..], None),
        };
        (request_uri, route.iter().chain(last))
    }

    pub(crate) fn write(
        &self,
        settings: &Settings,
        flow: Flow,
        branch: Token,
        content: &Content,
    ) -> Vec<u8> {
        let (method, (request_uri, route)) = (self.method.name(), self.routing());
        let mut out = String::with_capacity(512 + content.size());
        out.extend([method, " ", request_uri.without_headers(), " SIP/2.0\r\n"]);
        let _ = write!(out, "Via: SIP/2.0/{} {}", flow.transport.name(), sent_by(flow, settings));
        out.extend([";branch=", MAGIC_COOKIE, branch.as_str(), ";rport\r\n"]);
        for hop in route {
            out.extend(["Route: <", hop.without_headers(), ">\r\n"]);
        }
        for (name, (uri, tag)) in [("From: <", self.from), ("To: <", self.to)] {
            out.extend([
                name,
                &escaped(uri),
                if tag.is_empty() { ">" } else { ">;tag=" },
                tag,
                "\r\n",
            ]);
        }
        out.extend(["Call-ID: ", self.call_id, "\r\n"]);
        let _ =
            write!(out, "CSeq: {} {method}\r\nMax-Forwards: {}\r\n", self.cseq, self.max_forwards);
        if let Some(contact) = self.contact {
            let value = contact_value(contact, flow, self.target.is_sips(), settings);
            out.extend(["Contact: ", &value, "\r\n"]);
        }
        // Our Call-IDs are random, so one is as unique as a new identifier must be.
        let is_first = settings.outbound_proxy.is_some() && self.to.1.is_empty();
        let icid = content.icid.as_deref().or(is_first.then_some(self.call_id));
        // RFC 7315 §4.6: the vector stays within the trust domain.
        if let Some(icid) = icid.filter(|_| !self.target.is_pinned()) {
            out.extend(["P-Charging-Vector: icid-value=", icid]);
            out.extend([";orig-ioi=", &settings.name, "\r\n"]);
        }
        content.finish(out)
    }
}

/// Keeps any text inside its angle brackets.
fn escaped(uri: &str) -> Cow<'_, str> {
    if uri.bytes().fold(true, |all, byte| all & is_uri_byte(byte)) {
        return uri.into();
    }
    let escape = |byte| match is_uri_byte(byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    uri.bytes().map(escape).collect()
}

/// Our host and port. Without an IPv6 zone, which means nothing to a peer.
fn sent_by(flow: Flow, settings: &Settings) -> impl fmt::Display {
    fmt::from_fn(move |f| match settings.tls_name.as_ref().filter(|_| flow.is_secure()) {
        Some(name) => write!(f, "{name}:{}", flow.local.port()),
        None => write!(f, "{}", SocketAddr::new(flow.local.ip(), flow.local.port())),
    })
}

fn contact_value(contact: &Contact, flow: Flow, sips: bool, settings: &Settings) -> String {
    let (scheme, transport) = match sips && flow.is_secure() {
        true => ("sips", ""),
        false => ("sip", flow.transport.uri_param()),
    };
    format!("<{scheme}:{}@{}{transport}>{}", contact.user, sent_by(flow, settings), contact.params)
}

/// Our Contact in a response to `request`, which came on `flow` (RFC 3261 §12.1.1).
pub(crate) fn answering_contact(
    contact: &Contact,
    request: &Request,
    flow: Flow,
    settings: &Settings,
) -> String {
    let is_sips = |uri: &Uri| uri.scheme() == Scheme::Sips;
    let mut hops = request.addresses("Record-Route").chain(request.addresses("Contact"));
    let sips = flow.is_secure()
        && (is_sips(request.uri()) || hops.next().is_some_and(|hop| is_sips(&hop.uri())));
    contact_value(contact, flow, sips, settings)
}

/// Changes the transport in the Via of a request that we rendered (RFC 3261 §18.1.1).
pub(crate) fn set_via_transport(request: &mut [u8], transport: Transport) {
    const VIA: &[u8] = b"\r\nVia: SIP/2.0/";
    if let Some(at) = memchr::memmem::find(request, VIA) {
        request[at + VIA.len()..][..3].copy_from_slice(transport.name().as_bytes());
    }
}

/// The CANCEL for an INVITE, or the ACK for its failure (RFC 3261 §9.1, §17.1.1.3).
pub(crate) fn write_sibling(
    invite: &Bytes,
    method: Method,
    to: Option<&str>,
    content: &Content,
) -> Bytes {
    let head_end = find_blank_line(invite).map_or(invite.len(), |(end, _)| end);
    let invite = Head::parse(invite.slice(..head_end), true);
    let mut out = invite.start_line().replacen("INVITE", method.name(), 1) + "\r\n";
    for name in ["Via", "Route", "From", "Call-ID"] {
        invite.all(name).for_each(|value| out.extend([name, ": ", value, "\r\n"]));
    }
    out.extend(["To: ", to.or(invite.get("To")).unwrap_or_default(), "\r\n"]);
    let cseq = invite.get("CSeq").unwrap_or_default().trim_end_matches("INVITE");
    out.extend(["CSeq: ", cseq, method.name(), "\r\nMax-Forwards: 70\r\n"]);
    content.finish(out).into()
}

/// What every response repeats from its request (RFC 3261 §8.2.6), and where it goes.
#[derive(Debug)]
pub(crate) struct Echo {
    /// Ends inside the To header, where a tag may follow.
    lines: String,
    needs_tag: bool,
    charging: Option<Box<str>>,
    pub(crate) way: Way,
}

impl Echo {
    /// `None` if there is no Via to answer to.
    pub(crate) fn of(request: &Head, source: Flow, has_to_tag: Option<bool>) -> Option<Self> {
        let mut vias = request.list("Via");
        let top = Via::parse_leniently(vias.next()?)?;
        let mut lines = String::with_capacity(384);
        lines.push_str("Via: ");
        top.write_stamped(source.remote, &mut lines);
        vias.filter(|via| !via.is_empty()).for_each(|via| lines.extend(["\r\nVia: ", via]));
        for name in ["From", "Call-ID", "CSeq", "Timestamp", "To"] {
            request
                .get(name)
                .into_iter()
                .for_each(|value| lines.extend(["\r\n", name, ": ", value]));
        }
        let untagged = |to| Address::parse(to).is_ok_and(|to| to.tag().is_none());
        let needs_tag =
            has_to_tag.map_or_else(|| request.get("To").is_some_and(untagged), |has| !has);

        // RFC 3261 §18.2.2, RFC 3581 §4. The host is always the source, whatever the Via claims.
        let port = top.port.unwrap_or(source.transport.default_port());
        let dial = SocketAddr::new(source.remote.ip(), port);
        let symmetric = source.transport.is_reliable() || top.params.get("rport").is_some();
        let flow = if symmetric { source } else { Flow { remote: dial, ..source } };
        let charging = request.charging_echo();
        Some(Self { lines, needs_tag, charging, way: Way::back(top.host, flow, dial) })
    }

    pub(crate) fn write(&self, reply: &Reply, tag: Token, agent: &str) -> Bytes {
        let mut out = String::with_capacity(self.lines.len() + 64 + reply.content.size());
        let _ = write!(out, "SIP/2.0 {} {}\r\n", reply.status, reason_phrase(reply.status));
        out.push_str(&self.lines);
        if self.needs_tag && reply.status > 100 {
            out.extend([";tag=", tag.as_str()]);
        }
        out.push_str("\r\n");
        if let Some(vector) = self.charging.as_deref().filter(|_| reply.status > 100) {
            out.extend(["P-Charging-Vector: ", vector, ";term-ioi=", agent, "\r\n"]);
        }
        for text in &reply.warnings {
            let _ = write!(out, "Warning: 399 {agent} {}\r\n", Quoted(text));
        }
        reply.content.finish(out).into()
    }

    /// The value of an echoed header, for the log.
    pub(crate) fn header(&self, name: &str) -> &str {
        let mut values =
            self.lines.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        values.next().unwrap_or_default()
    }
}
