//! A foreign core, client or partner that a test plays in literal SIP text.

use std::{collections::HashSet, fmt::Display, net::SocketAddr};

use bytes::Bytes;
use muster_sip::{Message, Method, Request, Response};

use crate::{World, address_of, id};

const BOUNDARY: &str = "peer-7";
/// A peer's tag in every dialog.
const TAG: &str = "peer";

/// A UDP peer of one server. It does nothing unasked, and overlooks retransmissions.
#[derive(Debug)]
pub struct Peer {
    /// Where it stands.
    pub address: SocketAddr,
    /// The URI in its From and P-Asserted-Identity.
    pub identity: String,
    server: SocketAddr,
    serial: u32,
    inbox: Vec<Message>,
    seen: HashSet<Bytes>,
}

/// A SIP message in the making. It is written by no code of the product.
#[derive(Clone, Debug)]
#[must_use]
pub struct Draft {
    start: String,
    headers: Vec<(String, String)>,
    parts: Vec<(String, Vec<u8>)>,
}

impl Peer {
    /// A peer at `address` that talks to `server`.
    pub fn new(address: SocketAddr, server: SocketAddr, identity: &str) -> Self {
        let (inbox, seen) = Default::default();
        Self { address, identity: identity.into(), server, serial: 0, inbox, seen }
    }

    /// A client of `user`, or the core in front of it, at the trusted address 127.0.1.`host`.
    pub fn client(host: u8, user: &str) -> Self {
        let user = id(user);
        let server = address_of(user.domain().unwrap());
        Self::new(([127, 0, 1, host], 5060).into(), server, user.as_str())
    }

    /// A `function` such as `mcptt-pf` of the system `domain`, which talks to the system `to`.
    pub fn partner(function: &str, domain: &str, to: &str) -> Self {
        Self::new(address_of(domain), address_of(to), &format!("sip:{function}@{domain}"))
    }

    /// A request outside any dialog, with a new Call-ID.
    pub fn request(&mut self, method: &str, uri: impl Display) -> Draft {
        self.draft(method, &uri)
            .header("From", format_args!("<{}>;tag={TAG}", self.identity))
            .header("To", format_args!("<{uri}>"))
            .header("Call-ID", format_args!("{}-{}", self.serial, self.address.ip()))
            .header("CSeq", format_args!("{} {method}", self.serial))
            .header("P-Asserted-Identity", format_args!("<{}>", self.identity))
    }

    /// A REGISTER of this peer's identity at its own address.
    pub fn register(&mut self) -> Draft {
        let domain = self.identity.rsplit('@').next().unwrap().to_owned();
        let request = self.request("REGISTER", format_args!("sip:{domain}"));
        request.set("To", format_args!("<{}>", self.identity))
    }

    /// A request in the dialog of `message`: the 2xx that this peer got, or the INVITE it accepted.
    pub fn within(&mut self, message: &muster_sip::Common, method: &str) -> Draft {
        let (from, to) = (message.get("From").unwrap(), message.get("To").unwrap());
        let (from, to) = match message.start_line().starts_with("SIP/") {
            true => (from.to_owned(), to),
            false => (format!("{to};tag={TAG}"), from),
        };
        self.draft(method, &message.addresses("Contact").next().unwrap().uri())
            .header("From", from)
            .header("To", to)
            .header("Call-ID", message.call_id())
            .header("CSeq", format_args!("{} {method}", self.serial))
    }

    /// A response to `request`.
    pub fn response(&self, request: &Request, status: u16) -> Draft {
        let mut draft = Draft::new(format!("SIP/2.0 {status} Answer"));
        for name in ["Via", "Record-Route", "From", "To", "Call-ID", "CSeq"] {
            draft = request.all(name).fold(draft, |draft, value| draft.header(name, value));
        }
        if request.to_tag().is_empty() {
            draft = draft.set("To", format_args!("{};tag={TAG}", request.get("To").unwrap()));
        }
        draft.header("Contact", self.contact())
    }

    /// The value of its Contact header.
    pub fn contact(&self) -> String {
        format!("<sip:peer@{}>", self.address)
    }

    /// Sends a message.
    pub fn send(&self, world: &mut World, message: &Draft) {
        world.send(self.address, self.server, message.bytes());
    }

    /// Sends a bare response.
    pub fn answer(&self, world: &mut World, request: &Request, status: u16) {
        self.send(world, &self.response(request, status));
    }

    /// Sends a request that is answered at once, and returns what [`Peer::outcome`] does.
    #[track_caller]
    pub fn ask(&mut self, world: &mut World, request: &Draft) -> Response {
        self.send(world, request);
        self.outcome(world, request).expect("a final response")
    }

    /// Takes the final response to `request`, if it has come. That of an INVITE is acknowledged.
    pub fn outcome(&mut self, world: &mut World, request: &Draft) -> Option<Response> {
        let response = self.responses(world, request, |status| status >= 200).pop()?;
        if response.method() == Method::INVITE {
            let ack = match response.status() {
                200..300 => self.within(&response, "ACK"),
                _ => request.companion("ACK").set("To", response.get("To").unwrap()),
            };
            self.send(world, &ack.set("CSeq", format_args!("{} ACK", response.cseq())));
        }
        Some(response)
    }

    /// Takes the responses to `request` from 101 to 199.
    pub fn progress(&mut self, world: &mut World, request: &Draft) -> Vec<Response> {
        self.responses(world, request, |status| (101..200).contains(&status))
    }

    /// Takes the requests of one method that have come, oldest first.
    pub fn requests(&mut self, world: &mut World, method: &str) -> Vec<Request> {
        self.take(world, |message| match message {
            Message::Request(request) if request.method_name() == method => Some(request.clone()),
            _ => None,
        })
    }

    /// Takes the only request of this method that has come.
    #[track_caller]
    pub fn expect(&mut self, world: &mut World, method: &str) -> Request {
        let mut requests = self.requests(world, method);
        assert_eq!(requests.len(), 1, "{method} requests at {}", self.address);
        requests.remove(0)
    }

    /// Like [`Peer::expect`], and answers it with 200.
    #[track_caller]
    pub fn accept(&mut self, world: &mut World, method: &str) -> Request {
        let request = self.expect(world, method);
        self.answer(world, &request, 200);
        request
    }

    fn draft(&mut self, method: &str, uri: &dyn Display) -> Draft {
        self.serial += 1;
        Draft::new(format!("{method} {uri} SIP/2.0"))
            .header(
                "Via",
                format_args!("SIP/2.0/UDP {};branch=z9hG4bK{}", self.address, self.serial),
            )
            .header("Max-Forwards", 70)
            .header("Contact", self.contact())
    }

    fn responses(&mut self, world: &mut World, to: &Draft, is: fn(u16) -> bool) -> Vec<Response> {
        let answers = |response: &Response| {
            ["Call-ID", "CSeq"].iter().all(|name| response.get(name) == to.get(name))
        };
        self.take(world, |message| match message {
            Message::Response(got) if answers(got) && is(got.status()) => Some(got.clone()),
            _ => None,
        })
    }

    fn take<T>(&mut self, world: &mut World, pick: impl Fn(&Message) -> Option<T>) -> Vec<T> {
        let arrived = world.receive(self.address).into_iter();
        let new = arrived.filter(|packet| self.seen.insert(packet.bytes.clone()));
        self.inbox.extend(new.map(|packet| packet.sip().expect("the server sends valid SIP")));
        let mut taken = Vec::new();
        self.inbox.retain(|message| pick(message).map(|found| taken.push(found)).is_none());
        taken
    }
}

impl Draft {
    /// Adds a header.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push((name.into(), value.to_string()));
        self
    }

    /// Removes every header of this name, and any body part of this type.
    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(known, _)| known != name);
        self.parts.retain(|(known, _)| known != name);
        self
    }

    /// Replaces a header.
    pub fn set(self, name: &str, value: impl Display) -> Self {
        self.without(name).header(name, value)
    }

    /// Adds a body part; several make a multipart body.
    pub fn part(mut self, media_type: &str, body: impl AsRef<[u8]>) -> Self {
        self.parts.push((media_type.into(), body.as_ref().into()));
        self
    }

    /// The first header of this name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// The CANCEL of this INVITE.
    pub fn cancel(&self) -> Self {
        self.companion("CANCEL")
    }

    /// The message, with its Content-Type and Content-Length.
    pub fn bytes(&self) -> Bytes {
        let mut head = format!("{}\r\n", self.start);
        self.headers.iter().for_each(|(name, value)| head.extend([name, ": ", value, "\r\n"]));
        let mut body = Vec::new();
        match &self.parts[..] {
            [] => {}
            [(media_type, only)] => {
                head.extend(["Content-Type: ", media_type, "\r\n"]);
                body.extend(only);
            }
            parts => {
                head.extend(["Content-Type: multipart/mixed;boundary=", BOUNDARY, "\r\n"]);
                for (media_type, part) in parts {
                    body.extend(
                        format!("--{BOUNDARY}\r\nContent-Type: {media_type}\r\n\r\n").bytes(),
                    );
                    body.extend(part.iter().chain(b"\r\n"));
                }
                body.extend(format!("--{BOUNDARY}--\r\n").bytes());
            }
        }
        let head = format!("{head}Content-Length: {}\r\n\r\n", body.len());
        [head.into_bytes(), body].concat().into()
    }

    fn new(start: String) -> Self {
        Self { start, headers: Vec::new(), parts: Vec::new() }
    }

    /// A request that shares this INVITE's branch (RFC 3261 §9.1, §17.1.1.3).
    fn companion(&self, method: &str) -> Self {
        let start = self.start.replacen("INVITE", method, 1);
        let shared = ["Via", "Max-Forwards", "From", "To", "Call-ID"];
        let mut headers = self.headers.clone();
        headers.retain(|(name, _)| shared.contains(&name.as_str()));
        let cseq = self.get("CSeq").unwrap().replace("INVITE", method);
        Self { headers, ..Self::new(start) }.header("CSeq", cseq)
    }
}
