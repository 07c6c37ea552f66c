//! The checks that every received request passes (RFC 3261 §8.2), and where it goes from there.

use std::time::Instant;

use ipnet::IpNet;

use super::{Agent, Event, Incoming, SUPPORTED, Usage, session_timer};
use crate::{
    Fault, Flow, Malformed, Method, Reply, Request, Scheme, StatusCode, Token,
    transaction::Arrival, writer::Echo,
};

/// The methods that the agent handles whatever the application is.
pub(super) const OWN_METHODS: [Method; 7] = [
    Method::INVITE,
    Method::ACK,
    Method::CANCEL,
    Method::BYE,
    Method::UPDATE,
    Method::PRACK,
    Method::OPTIONS,
];

impl Agent {
    /// Tells the sender what is wrong, if the bytes were a request that says where to answer.
    pub fn handle_malformed(&mut self, flow: Flow, Malformed { fault, head }: &Malformed) {
        let first_word = head.start_line().split(' ').next().unwrap_or_default();
        let answerable = first_word != "ACK" && !first_word.contains('/');
        let Some(echo) = Echo::of(head, flow, None).filter(|_| answerable) else {
            return tracing::info!(cause = %fault, peer = %flow.remote, "dropped a message");
        };
        let status = match fault {
            Fault::Version => StatusCode::VersionNotSupported,
            Fault::TooLarge { .. } | Fault::HeadTooLarge { .. } | Fault::TooManyHeaders { .. } => {
                StatusCode::MessageTooLarge
            }
            _ => StatusCode::BadRequest,
        };
        self.refuse_statelessly(Some(echo), &Reply::new(status).warning(fault));
    }

    pub(super) fn handle_request(&mut self, now: Instant, flow: Flow, request: Request) {
        if self.meddles(&request, flow) {
            let refusal = Reply::new(StatusCode::Forbidden).warning("the INVITE came another way");
            let echo = Echo::of(&request, flow, None).filter(|_| request.method() != Method::ACK);
            return self.refuse_statelessly(echo, &refusal);
        }
        if request.method() == Method::ACK {
            return self.handle_ack(now, &request);
        }
        let core = &mut self.core;
        let cancelled =
            (request.method() == Method::CANCEL).then(|| core.servers.invite_of(&request));
        // RFC 3261 §9.2: the responses to a CANCEL and to its INVITE have the same tag.
        let tag = match (cancelled.flatten(), Token::parse(request.to_tag())) {
            (Some(invite), _) => core.servers.tag(invite),
            (None, tag) => tag,
        };
        let tag = tag.unwrap_or_else(|| core.tokens.token());
        let refusal = match core.servers.handle_request(now, &core.settings, flow, &request, tag) {
            Arrival::New(key) => {
                let incoming = Incoming { key, flow, request };
                let result = match cancelled {
                    Some(invite) => self
                        .handle_cancel(now, invite, incoming)
                        .map_err(|refusal| self.core.to_anyone(flow, refusal)),
                    None => match self.screen(&incoming) {
                        Ok(()) => {
                            self.unless_stray(incoming).map_or(Ok(()), |it| self.route(now, it))
                        }
                        Err(refusal) => Err(self.core.to_anyone(flow, refusal)),
                    },
                };
                return result.unwrap_or_else(|refusal| self.core.respond(now, key, refusal));
            }
            Arrival::Retransmission => return,
            Arrival::Merged if request.to_tag().is_empty() => Reply::new(StatusCode::LoopDetected)
                .warning("a request with this Call-ID, From tag and CSeq came by another path"),
            Arrival::Merged => out_of_order(),
            Arrival::Full => Reply::new(StatusCode::ServiceUnavailable)
                .warning(format_args!(
                    "too many transactions; the limit is {}",
                    core.settings.max_transactions
                ))
                .header("Retry-After", 5),
        };
        self.refuse_statelessly(Echo::of(&request, flow, None), &refusal);
    }

    fn screen(&self, Incoming { request, flow, .. }: &Incoming) -> Result<(), Reply> {
        let method = request.method();
        if !OWN_METHODS.contains(&method) && !self.core.settings.methods.contains(&method) {
            let status = match method {
                Method::Extension => StatusCode::NotImplemented,
                Method::Known(_) => StatusCode::MethodNotAllowed,
            };
            let cause = format_args!("the method {} is not supported", request.method_name());
            return Err(Reply::new(status).warning(cause).header("Allow", &self.core.allow));
        }
        let scheme_fault = match request.uri().scheme() {
            Scheme::Sip | Scheme::Tel => None,
            Scheme::Sips if flow.is_secure() => None,
            Scheme::Sips => Some("without TLS the Request-URI must be a sip: or tel: URI"),
            Scheme::Other => Some("the Request-URI must be a sips:, sip: or tel: URI"),
        };
        if let Some(cause) = scheme_fault {
            return Err(Reply::new(StatusCode::UnsupportedUriScheme).warning(cause));
        }
        let supported = |tag: &&str| {
            let registrar = (method == Method::REGISTER).then_some("path");
            let known = SUPPORTED.split(", ").chain(["pref"]).chain(registrar);
            known
                .chain(self.core.settings.extensions.iter().copied())
                .any(|known| known.eq_ignore_ascii_case(tag))
        };
        let unsupported: Vec<&str> =
            request.list("Require").filter(|tag| !supported(tag)).collect();
        if !unsupported.is_empty() {
            let unsupported = unsupported.join(", ");
            return Err(Reply::new(StatusCode::BadExtension)
                .warning(format_args!("not supported: {unsupported}"))
                .header("Unsupported", unsupported));
        }
        match method {
            Method::INVITE | Method::UPDATE => session_timer::check(request),
            _ => Ok(()),
        }
    }

    pub(super) fn route(&mut self, now: Instant, incoming: Incoming) -> Result<(), Reply> {
        let request = &incoming.request;
        let tag = Token::parse(request.to_tag());
        if let Some(&invite) = tag.and_then(|tag| self.early_dialogs.get(&tag)) {
            return self.handle_early_request(now, invite, incoming);
        }
        let usage = tag.and_then(|tag| self.dialogs.get(&tag));
        // Nothing may keep a call from ending.
        if usage.is_some() && request.method() != Method::BYE {
            self.core.settings.check_parts(request)?;
        }
        match (usage, request.method()) {
            (Some(&Usage::Call(key)), _) => self.handle_call_request(now, key, incoming),
            (Some(&Usage::Subscription(key)), _) => {
                self.handle_subscription_request(now, key, incoming)
            }
            (None, Method::BYE | Method::UPDATE | Method::PRACK | Method::NOTIFY) => {
                Err(self.core.to_anyone(incoming.flow, no_dialog()))
            }
            // Some clients keep the tag of a registrar's earlier answer, which starts no dialog.
            (None, method) if !request.to_tag().is_empty() && method != Method::REGISTER => {
                Err(self.core.to_anyone(incoming.flow, no_dialog()))
            }
            (None, Method::OPTIONS) if self.core.declines_options => {
                Err(Reply::new(StatusCode::ServiceUnavailable)
                    .warning("the server is draining")
                    .shed()
                    .stateless())
            }
            (None, Method::OPTIONS) => {
                let capabilities = self.core.to_anyone(incoming.flow, self.core.capabilities());
                self.core.respond(now, incoming.key, capabilities);
                Ok(())
            }
            (None, _) => {
                self.core.events.push_back(Event::Request(incoming));
                Ok(())
            }
        }
    }

    fn refuse_statelessly(&mut self, echo: Option<Echo>, reply: &Reply) {
        let core = &mut self.core;
        if let Some(echo) = echo {
            core.servers.respond_statelessly(&core.settings, &echo, core.stateless_tag, reply);
        }
    }
}

impl super::Core {
    /// An answer that is given before anyone has asked who the sender is.
    fn to_anyone(&self, flow: Flow, reply: Reply) -> Reply {
        let is_stranger =
            |known: &Vec<IpNet>| !known.iter().any(|it| it.contains(&flow.remote.ip()));
        match self.settings.known_sources.as_ref().is_some_and(is_stranger) {
            true => reply.stateless(),
            false => reply,
        }
    }

    /// The answer to OPTIONS (RFC 3261 §11.2).
    pub(super) fn capabilities(&self) -> Reply {
        Reply::new(StatusCode::OK)
            .with(|content| self.advertise(content))
            .header("Accept", "application/sdp, multipart/mixed")
    }
}

pub(super) fn no_dialog() -> Reply {
    Reply::new(StatusCode::CallTransactionDoesNotExist).warning("no such dialog")
}

pub(super) fn glare() -> Reply {
    Reply::new(StatusCode::RequestPending).warning("our own offer is still open")
}

pub(super) fn out_of_order() -> Reply {
    Reply::new(StatusCode::ServerInternalError).warning("the CSeq is out of order")
}

pub(super) fn not_in_this_dialog(request: &Request) -> Reply {
    let cause = format_args!("{} is not handled inside this dialog", request.method_name());
    Reply::new(StatusCode::Forbidden).warning(cause)
}
