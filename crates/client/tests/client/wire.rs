//! SIP messages as text, written and read without the code under test.

use std::sync::atomic::{AtomicU32, Ordering};

pub(crate) const SERVER: &str = "192.0.2.1:5060";
pub(crate) const FOCUS: &str = "Contact: <sip:s1@192.0.2.1:5060>;isfocus\r\n";
pub(crate) const PTT: &str = "application/vnd.3gpp.mcptt-info+xml";
pub(crate) const DATA: &str = "application/vnd.3gpp.mcdata-info+xml";
pub(crate) const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub(crate) const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
pub(crate) const SDP: &str = "application/sdp";
pub(crate) const PTT_GROUP: &str = "<mcptt-calling-group-id type=\"Normal\"><mcpttURI>\
    sip:g1@a.example</mcpttURI></mcptt-calling-group-id>";
pub(crate) const DATA_GROUP: &str = "<mcdata-calling-group-id type=\"Normal\"><mcdataURI>\
    sip:g1@a.example</mcdataURI></mcdata-calling-group-id>";
pub(crate) const PTT_CLIENT: &str =
    "<mcptt-client-id type=\"Normal\"><mcpttString>urn:uuid:a</mcpttString></mcptt-client-id>";

type Parts<'a> = &'a [(&'a str, &'a str)];

/// A message with one character for each octet.
#[derive(Clone, Debug)]
pub(crate) struct Wire(pub(crate) String);

impl Wire {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        Self(bytes.iter().copied().map(char::from).collect())
    }

    /// A request of the server outside any dialog.
    pub(crate) fn request(method: &str, headers: &str, parts: Parts) -> Self {
        let n = serial();
        let dialog = format!(
            "From: <sip:pf@a.example>;tag=s\r\nTo: <sip:ann@a.example>\r\nCall-ID: c{n}\r\n"
        );
        Self::numbered(method, n, &(dialog + headers), parts)
    }

    /// A request of the server in the dialog that this request of the client began.
    pub(crate) fn follow(&self, method: &str, headers: &str, parts: Parts) -> Self {
        let [from, to, call] = ["From", "To", "Call-ID"].map(|name| self.header(name));
        let dialog = format!("From: {to};tag=s\r\nTo: {from}\r\nCall-ID: {call}\r\n");
        Self::numbered(method, serial(), &(dialog + headers), parts)
    }

    /// The CANCEL of this INVITE.
    pub(crate) fn cancel(&self, headers: &str) -> Self {
        let head = self.0.split_once("Contact:").unwrap().0.replace("INVITE", "CANCEL");
        Self::finish(head + headers, &[])
    }

    pub(crate) fn respond(&self, status: &str, headers: &str, parts: Parts) -> Self {
        let [via, from, to, call, cseq] =
            ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| self.header(name));
        let tag = if to.contains(";tag=") { "" } else { ";tag=s" };
        let head = format!(
            "SIP/2.0 {status}\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\n\
             Call-ID: {call}\r\nCSeq: {cseq}\r\n{headers}"
        );
        Self::finish(head, parts)
    }

    /// The 200 to an MCPTT INVITE.
    pub(crate) fn answer(&self, sdp: &str) -> Self {
        self.respond("200 OK", FOCUS, &[(SDP, sdp), (PTT, &ptt(PTT_GROUP))])
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.0.chars().map(|c| u8::try_from(c).unwrap()).collect()
    }

    pub(crate) fn line(&self) -> &str {
        self.0.lines().next().unwrap()
    }

    pub(crate) fn headers(&self, name: &str) -> Vec<&str> {
        let head = self.0.split_once("\r\n\r\n").unwrap().0;
        head.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
    }

    #[track_caller]
    pub(crate) fn header(&self, name: &str) -> &str {
        let [value] = self.headers(name).try_into().unwrap();
        value
    }

    pub(crate) fn part(&self, media_type: &str) -> Option<&str> {
        let body = self.0.split_once("\r\n\r\n").unwrap().1;
        if self.headers("Content-Type") == [media_type] {
            return Some(body);
        }
        let rest = body.split_once(&format!("Content-Type: {media_type}\r\n\r\n"))?.1;
        Some(rest.split_once("\r\n--muster")?.0)
    }

    /// What stands between the tags of the info body's parameters.
    pub(crate) fn params(&self) -> &str {
        let info = self.part(PTT).or(self.part(DATA)).unwrap();
        let inner = info.split_once("-Params>").unwrap().1;
        inner.rsplitn(3, "</").last().unwrap()
    }

    fn numbered(method: &str, n: u32, headers: &str, parts: Parts) -> Self {
        let head = format!(
            "{method} sip:ann@192.0.2.10:5070 SIP/2.0\r\n\
             Via: SIP/2.0/UDP {SERVER};branch=z9hG4bK{n};rport\r\nCSeq: {n} {method}\r\n{headers}"
        );
        Self::finish(head, parts)
    }

    fn finish(head: String, parts: Parts) -> Self {
        if parts.is_empty() {
            return Self(head + "Content-Length: 0\r\n\r\n");
        }
        let part = |(kind, body): &(_, _)| format!("--b\r\nContent-Type: {kind}\r\n\r\n{body}\r\n");
        let body = parts.iter().map(part).collect::<String>() + "--b--\r\n";
        let length = body.chars().count();
        Self(format!(
            "{head}Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {length}\r\n\r\n{body}"
        ))
    }
}

pub(crate) fn ptt(params: &str) -> String {
    format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{params}</mcptt-Params>\
         </mcpttinfo>"
    )
}

pub(crate) fn data(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params>\
         </mcdatainfo>"
    )
}

/// A binary message: its first octets, the time, a conversation, a Message ID and a sender.
pub(crate) fn binary(start: &str, elements: &str, sender: &str) -> String {
    let (conversation, message) = ("c".repeat(16), "m".repeat(16));
    let sender = format!("\x51\0{}sip:{sender}@a.example", char::from(sender.len() as u8 + 14));
    format!("{start}\0\x69\u{a5}\x47\x04{conversation}{message}{elements}{sender}")
}

pub(crate) fn voice_sdp(port: u16, parameters: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000/1\r\n\
         m=application {} udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n",
        port + 2
    )
}

#[track_caller]
pub(crate) fn assert_has(text: &str, piece: &str) {
    assert!(text.contains(piece), "{piece:?} is not in {text:?}");
}

fn serial() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
