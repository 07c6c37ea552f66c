//! The wire forms of both services in literal text, and ways to read what the server sent.

use std::{io::Write, path::PathBuf, time::Duration};

use muster_client::Event;
use muster_sip::{Common, Message, Request, Response};
use muster_tests::{A, Draft, Packet, Peer, World, id};

pub(crate) const SDP: &str = "application/sdp";
pub(crate) const LIST: &str = "application/resource-lists+xml";
pub(crate) const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub(crate) const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";

/// An SDS SIGNALLING PAYLOAD: type, time, conversation ID and message ID.
pub(crate) const HEADER: &[u8] = b"\x01\0\x6b\x49\xd2\0conversation-id-the-message-id--";
/// A DATA PAYLOAD with five bytes of text.
pub(crate) const HELLO: &[u8] = b"\x03\x01\x78\0\x06\x01hello";

/// How one service spells its way of forming a group: a call, or a standalone message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Form {
    pub(crate) service: &'static str,
    pub(crate) method: &'static str,
    pub(crate) accepted: u16,
    /// The end of its feature tag and ICSI.
    tag: &'static str,
    pub(crate) kind: (&'static str, &'static str),
    pub(crate) criteria: &'static str,
    /// The word by which its messages between systems differ.
    pub(crate) word: &'static str,
}

pub(crate) const CALL: Form = Form {
    service: "mcptt",
    method: "INVITE",
    accepted: 200,
    tag: "mcptt",
    kind: ("session-type", "adhoc"),
    criteria: "call-participants-criterias",
    word: "call",
};

pub(crate) const SDS: Form = Form {
    service: "mcdata",
    method: "MESSAGE",
    accepted: 202,
    tag: "mcdata.sds",
    kind: ("request-type", "ad-hoc-group-sds"),
    criteria: "comn-participants-criteria",
    word: "data-comn",
};

pub(crate) const BOTH: [Form; 2] = [CALL, SDS];

impl Form {
    /// The one of two values that is this service's.
    pub(crate) fn pick<T>(self, mcptt: T, mcdata: T) -> T {
        if self == CALL { mcptt } else { mcdata }
    }

    pub(crate) fn psi(self, role: &str, domain: &str) -> String {
        format!("sip:{}-{role}@{domain}", self.service)
    }

    /// Plays the `pf` or `cf` of `domain` towards the system `to`.
    pub(crate) fn partner(self, role: &str, domain: &str, to: &str) -> Peer {
        Peer::partner(&format!("{}-{role}", self.service), domain, to)
    }

    pub(crate) fn info_type(self) -> String {
        format!("application/vnd.3gpp.{}-info+xml", self.service)
    }

    pub(crate) fn info(self, params: &str, extensions: &str) -> String {
        let name = self.service;
        format!(
            "<{name}info xmlns='urn:3gpp:ns:{name}Info:1.0'><{name}-Params>{params}\
             <anyExt>{extensions}</anyExt></{name}-Params></{name}info>"
        )
    }

    /// A wrapped URI; `name` lacks the service's prefix.
    pub(crate) fn uri(self, name: &str, value: &str) -> String {
        let service = self.service;
        tag(&format!("{service}-{name}"), &tag(&format!("{service}URI"), value))
    }

    /// Adds the headers that name the service.
    pub(crate) fn tagged(self, request: Draft) -> Draft {
        let [feature, icsi] = self.accept_contact();
        let request = request.header("Accept-Contact", feature).header("Accept-Contact", icsi);
        request.header("P-Asserted-Service", self.icsi())
    }

    /// A request to `uri` that forms a group, or that tells a member of it.
    pub(crate) fn request(self, peer: &mut Peer, uri: &str, params: &str, ext: &str) -> Draft {
        let info = self.info(&(tag(self.kind.0, self.kind.1) + params), ext);
        let request = self.tagged(peer.request(self.method, uri)).part(&self.info_type(), info);
        match self {
            CALL => request.part(SDP, sdp(peer)),
            _ => request.part(SIGNALLING, HEADER).part(PAYLOAD, HELLO),
        }
    }

    pub(crate) fn by_criteria(self, peer: &mut Peer, criteria: &str) -> Draft {
        self.request(peer, &self.psi("pf", A), "", &tag(self.criteria, criteria))
    }

    pub(crate) fn by_list(self, peer: &mut Peer, names: &[&str]) -> Draft {
        self.request(peer, &self.psi("pf", A), "", "").part(LIST, list(names))
    }

    /// The URI in an element of the info body; `name` lacks the service's prefix.
    pub(crate) fn read(self, message: &Common, name: &str) -> Option<String> {
        element(message, &format!("{}-{name}", self.service))
    }

    #[track_caller]
    pub(crate) fn group(self, message: &Common) -> String {
        self.read(message, "calling-group-id").expect("a group ID")
    }

    /// Checks who sends a request, and that it names this service as a server must.
    #[track_caller]
    pub(crate) fn assert_sent_by(self, request: &Request, psi: &str) {
        assert_eq!(request.get("P-Asserted-Identity"), Some(&*format!("<{psi}>")));
        assert_eq!(request.get("P-Asserted-Service"), Some(&*self.icsi()));
        assert_eq!(request.all("Accept-Contact").collect::<Vec<_>>(), self.accept_contact());
    }

    /// Checks that the group came about, and ends it if it is a call.
    #[track_caller]
    pub(crate) fn finish(self, world: &mut World, peer: &mut Peer, accepted: &Response) {
        assert_eq!(accepted.status(), self.accepted, "{:?}", warnings(accepted));
        if self == CALL {
            let bye = peer.within(accepted, "BYE");
            assert_eq!(peer.ask(world, &bye).status(), 200);
        }
    }

    /// Forms a group and ends it, and returns who was in it.
    #[track_caller]
    pub(crate) fn run(self, world: &mut World, peer: &mut Peer, request: &Draft) -> Vec<String> {
        let accepted = peer.ask(world, request);
        self.finish(world, peer, &accepted);
        reached(world)
    }

    fn icsi(self) -> String {
        format!("urn:urn-7:3gpp-service.ims.icsi.{}", self.tag)
    }

    fn accept_contact(self) -> [String; 2] {
        let icsi = format!("icsi-ref=\"{}\"", self.icsi().replace(':', "%3A"));
        [self.tag, &icsi].map(|tag| format!("*;+g.3gpp.{tag};require;explicit"))
    }
}

/// The dispatcher, played by the test.
pub(crate) fn ann() -> Peer {
    Peer::client(1, "ann")
}

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn tag(name: &str, content: &str) -> String {
    format!("<{name}>{content}</{name}>")
}

pub(crate) fn list(names: &[&str]) -> String {
    let entry = |name: &&str| format!("<entry uri='{}'/>", id(name));
    let entries = tag("list", &names.iter().map(entry).collect::<String>());
    format!(
        "<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'>{entries}</resource-lists>"
    )
}

/// An offer, or an answer to one like it.
pub(crate) fn sdp(peer: &Peer) -> String {
    let ip = peer.address.ip();
    let address = format!("IN {} {ip}", if ip.is_ipv4() { "IP4" } else { "IP6" });
    format!(
        "v=0\r\no=- 1 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n\
         m=audio 6000 RTP/AVP 104\r\ni=speech\r\na=rtpmap:104 AMR-WB/16000/1\r\n\
         a=fmtp:104 octet-align=1\r\nm=application 6002 udp MCPTT\r\na=fmtp:MCPTT mc_priority=1\r\n"
    )
}

/// The clients that have got a message or joined a call since this was last asked.
pub(crate) fn reached(world: &mut World) -> Vec<String> {
    world.who(|event| matches!(event, Event::Message(_) | Event::Joined { .. }).then_some(()))
}

/// The text inside the first XML element of this name in the body, without any wrapper.
pub(crate) fn element(message: &Common, name: &str) -> Option<String> {
    let body = String::from_utf8_lossy(message.body());
    let (before, _) = body.split_once(&format!("</{name}>"))?;
    let inside = &before[before.rfind(&format!("<{name}"))?..];
    Some(inside.split('<').filter_map(|piece| Some(piece.split_once('>')?.1)).collect())
}

/// The users of the list in a body.
pub(crate) fn entries(message: &Common) -> Vec<String> {
    let list = part(message, LIST);
    list.split("uri=\"").skip(1).map(|rest| rest.split('"').next().unwrap().into()).collect()
}

#[track_caller]
pub(crate) fn part(message: &Common, media_type: &str) -> String {
    String::from_utf8_lossy(message.parts().unwrap().get(media_type).expect(media_type)).into()
}

pub(crate) fn part_types(message: &Common) -> Vec<String> {
    message.parts().unwrap().iter().map(|part| part.media_type.to_string()).collect()
}

/// The quoted text of each `Warning: 399`.
pub(crate) fn warnings(response: &Response) -> Vec<&str> {
    let texts = response.all("Warning").map(|value| value.strip_prefix("399 ")?.split_once(" \""));
    texts.map(|text| text.unwrap().1.strip_suffix('"').unwrap()).collect()
}

/// Checks the status, the number of the first Warning, and that the last one names the `cause`.
#[track_caller]
pub(crate) fn assert_refused(response: &Response, status: u16, number: Option<u16>, cause: &str) {
    let texts = warnings(response);
    let first = texts.first().and_then(|text| text.split(' ').next()?.parse().ok());
    assert_eq!((response.status(), first), (status, number), "{texts:?}");
    assert_eq!(texts.len(), 1 + usize::from(number.is_some()), "{texts:?}");
    assert!(texts[texts.len() - 1].contains(cause), "{texts:?} lacks '{cause}'");
}

/// The recorded requests of one method that went to the server or client called `name`.
pub(crate) fn sent_to(world: &World, record: &[Packet], name: &str, method: &str) -> Vec<Request> {
    let packets = record.iter().filter(|packet| packet.to == world.address(name));
    let requests = packets.filter_map(|packet| match packet.sip()? {
        Message::Request(request) => Some(request),
        Message::Response(_) => None,
    });
    requests.filter(|request| request.method_name() == method).collect()
}

pub(crate) fn workspace() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// A path in the folder of other people's material, if it is there.
pub(crate) fn shared(path: &str) -> Option<PathBuf> {
    let path = workspace().join("../shared").join(path);
    if !path.exists() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", path.display());
        // Not `eprintln!`, whose output a passing test swallows.
        writeln!(std::io::stderr(), "skipped: {} is absent", path.display()).unwrap();
    }
    path.exists().then_some(path)
}
