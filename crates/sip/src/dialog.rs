//! The state that two ends of a dialog share (RFC 3261 §12).

use crate::{
    Common, Contact, Flow, Method, Outgoing, Request, Response, Settings, Target, Token, Tokens,
    Uri, writer::Envelope,
};

#[derive(Clone, Debug)]
pub(crate) struct Dialog {
    call_id: Box<str>,
    local_uri: Box<str>,
    pub(crate) local_tag: Token,
    remote_uri: Box<str>,
    remote_tag: Box<str>,
    target: Target,
    max_forwards: u8,
    pub(crate) local_cseq: u32,
    remote_cseq: Option<u32>,
}

/// As much of a call's dialog as it takes to end it after a restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SavedDialog {
    /// The Call-ID.
    pub call_id: String,
    /// Our URI.
    pub local_uri: String,
    /// The peer's URI.
    pub remote_uri: String,
    /// The peer's tag.
    pub remote_tag: String,
    /// The remote target and the route set.
    pub target: Target,
}

impl SavedDialog {
    /// Ours count up from 1, so this is later than any that the dialog has seen.
    const LAST_CSEQ: u32 = 1 << 30;

    /// The CSeq is drawn, since a server that restarts twice may say this twice, and with the same
    /// number the second BYE would be a merged request (RFC 3261 §8.2.2.2).
    pub(crate) fn bye<'a>(&'a self, local_tag: &'a Token, tokens: &mut Tokens) -> Envelope<'a> {
        Envelope {
            method: Method::BYE,
            target: &self.target,
            from: (&self.local_uri, local_tag.as_str()),
            to: (&self.remote_uri, &self.remote_tag),
            call_id: &self.call_id,
            cseq: Self::LAST_CSEQ + tokens.number() as u32 % Self::LAST_CSEQ,
            max_forwards: 70,
            contact: None,
        }
    }
}

impl Dialog {
    /// The state with which a request that may create a dialog goes out.
    pub(crate) fn proposed(
        outgoing: &Outgoing<'_>,
        settings: &Settings,
        tokens: &mut Tokens,
    ) -> Self {
        Self {
            call_id: tokens.token().as_str().into(),
            local_uri: outgoing.from.into(),
            local_tag: tokens.token(),
            remote_uri: outgoing.to.into(),
            remote_tag: Box::default(),
            target: outgoing.target.outbound(settings).into_owned(),
            max_forwards: outgoing.max_forwards,
            local_cseq: 0,
            remote_cseq: None,
        }
    }

    /// The dialog that a response to our request creates (§12.1.2).
    pub(crate) fn answered_by(&self, response: &Response, flow: Flow) -> Self {
        let mut route = route_of(response);
        route.reverse();
        self.established(response, response.to_tag(), route, flow)
    }

    /// The dialog that a NOTIFY creates when it overtakes the 2xx (RFC 6665 §4.4.1).
    pub(crate) fn notified_by(&self, notify: &Request, flow: Flow) -> Self {
        self.established(notify, notify.from_tag(), route_of(notify), flow)
    }

    /// The dialog that our response to `request` creates (§12.1.1).
    pub(crate) fn answering(request: &Request, flow: Flow, local_tag: Token) -> Self {
        let from = request.from().uri();
        let target = Target::new(contact_of(request).unwrap_or_else(|| from.clone()))
            .through(route_of(request));
        let target = certified(target, request.certified_name.as_deref());
        Self {
            call_id: request.call_id().into(),
            local_uri: request.to().uri().as_str().into(),
            local_tag,
            remote_uri: from.as_str().into(),
            remote_tag: request.from_tag().into(),
            target: if request.is_direct() { target.pinned_to(flow) } else { target.seen_on(flow) },
            max_forwards: 70,
            local_cseq: 0,
            remote_cseq: Some(request.cseq()),
        }
    }

    fn established(&self, message: &Common, tag: &str, route: Vec<Uri>, flow: Flow) -> Self {
        let pinned = self.target.flow().filter(|_| self.target.is_pinned());
        let target = match (contact_of(message), pinned) {
            (Some(uri), Some(pinned)) => Target::new(uri).through(route).pinned_to(pinned),
            (Some(uri), None) => certified(
                Target::new(uri).through(route).seen_on(flow),
                self.target.certified_name(),
            ),
            (None, _) => self.target.clone(),
        };
        Self { remote_tag: tag.into(), target, max_forwards: 70, ..self.clone() }
    }

    pub(crate) fn save(&self) -> SavedDialog {
        SavedDialog {
            call_id: self.call_id.to_string(),
            local_uri: self.local_uri.to_string(),
            remote_uri: self.remote_uri.to_string(),
            remote_tag: self.remote_tag.to_string(),
            target: self.target.clone(),
        }
    }

    pub(crate) fn call_id(&self) -> &str {
        &self.call_id
    }

    pub(crate) fn remote_uri(&self) -> &str {
        &self.remote_uri
    }

    pub(crate) fn target(&self) -> &Target {
        &self.target
    }

    pub(crate) fn is_established(&self) -> bool {
        !self.remote_tag.is_empty() || self.remote_cseq.is_some()
    }

    /// Whether a request that carries our tag really belongs here.
    pub(crate) fn matches(&self, request: &Request) -> bool {
        *self.call_id == *request.call_id()
            && self.remote_tag.eq_ignore_ascii_case(request.from_tag())
    }

    /// Takes the CSeq of a request; false if it is out of order (§12.2.2).
    pub(crate) fn accept_cseq(&mut self, request: &Request) -> bool {
        let in_order = self.remote_cseq.is_none_or(|last| request.cseq() >= last);
        if in_order {
            self.remote_cseq = Some(request.cseq());
        }
        in_order
    }

    /// Follows the Contact of a target refresh; the route set never changes (§12.2), and a
    /// dialog on TLS never leaves it.
    pub(crate) fn refresh_target(&mut self, message: &Common, flow: Option<Flow>) {
        if let Some(uri) = contact_of(message) {
            self.target.uri = uri;
        }
        let was_secure = self.target.flow().is_some_and(|flow| flow.is_secure());
        if let Some(flow) = flow.filter(|flow| flow.is_secure() || !was_secure) {
            let target = self.target.clone();
            self.target =
                if target.is_pinned() { target.pinned_to(flow) } else { target.seen_on(flow) };
        }
    }

    /// The envelope of the next request.
    pub(crate) fn next<'a>(
        &'a mut self,
        method: Method,
        contact: Option<&'a Contact>,
    ) -> Envelope<'a> {
        self.local_cseq += 1;
        Envelope { contact, ..self.envelope(method, self.local_cseq) }
    }

    pub(crate) fn envelope(&self, method: Method, cseq: u32) -> Envelope<'_> {
        Envelope {
            method,
            target: &self.target,
            from: (&self.local_uri, self.local_tag.as_str()),
            to: (&self.remote_uri, &self.remote_tag),
            call_id: &self.call_id,
            cseq,
            max_forwards: self.max_forwards,
            contact: None,
        }
    }
}

/// With a route set the next hop is a proxy, which proves a name of its own.
fn certified(target: Target, name: Option<&str>) -> Target {
    match name.filter(|_| target.route.is_empty()) {
        Some(name) => target.certified_as(name),
        None => target,
    }
}

fn contact_of(message: &Common) -> Option<Uri> {
    message.addresses("Contact").next().map(|contact| contact.uri())
}

fn route_of(message: &Common) -> Vec<Uri> {
    message.addresses("Record-Route").map(|hop| hop.uri()).collect()
}
