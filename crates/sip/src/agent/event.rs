//! What an agent tells its application.

use std::fmt;

use bytes::Bytes;

use crate::{ClientKey, Flow, Outcome, Request, Response, ServerKey};

slotmap::new_key_type! {
    /// Names a call: an INVITE and the dialog that it leads to.
    pub struct CallKey;
    /// Names a subscription, on either side.
    pub struct SubscriptionKey;
}

/// Something that the application must know.
#[derive(Debug)]
pub enum Event {
    /// A request outside any dialog. It needs a final response, or to be taken as a call or
    /// subscription.
    Request(Incoming),
    /// How a request from [`Agent::request`](super::Agent::request) ended.
    Outcome(ClientKey, Outcome),
    /// News of a call.
    Call(CallKey, CallEvent),
    /// News of a subscription.
    Subscription(SubscriptionKey, SubscriptionEvent),
}

/// A request that waits for its response.
#[derive(Clone, Debug)]
pub struct Incoming {
    /// Its transaction.
    pub key: ServerKey,
    /// Where it came from.
    pub flow: Flow,
    /// The message.
    pub request: Request,
}

/// News of a call. After `Failed` or `Ended` the key is dead.
#[derive(Debug)]
pub enum CallEvent {
    /// A provisional response to our INVITE.
    Progress(Response),
    /// Our INVITE was accepted, and is acknowledged.
    Answered {
        /// The 2xx.
        response: Response,
        /// The answer, from the 2xx or from a reliable 1xx before it.
        sdp: Option<Bytes>,
    },
    /// Our INVITE failed at every target; this is the most telling failure.
    Failed(Outcome),
    /// A re-INVITE or UPDATE with a body, to be settled by [`Agent::answer`](super::Agent::answer).
    Offer(Request),
    /// How our [`Agent::reinvite`](super::Agent::reinvite) ended. A 491 is not retried.
    Updated(Outcome),
    /// The peer's session description, from an ACK or from the answer to a session refresh.
    Description(Bytes),
    /// The call is over.
    Ended(End),
}

/// Why a call ended without our asking.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it travels in an event that is as large")]
pub enum End {
    /// The peer sent this BYE, or this CANCEL before the answer. If it cancelled before the call
    /// was even taken, this is the INVITE.
    HungUp(Request),
    /// No ACK or PRACK came.
    Unacknowledged,
    /// The session was not refreshed in time, or the peer has lost the dialog.
    Expired,
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HungUp(_) => "hung up",
            Self::Unacknowledged => "no acknowledgement",
            Self::Expired => "session expired",
        })
    }
}

/// News of a subscription. After `Refused`, `Gone` or a final `Notified` the key is dead.
#[derive(Debug)]
pub enum SubscriptionEvent {
    /// To the notifier: every NOTIFY so far is answered.
    Ready,
    /// To the notifier: refreshed for this many seconds, so the full state is due.
    Refreshed(u32),
    /// To the notifier: it ran out or was withdrawn, so the last NOTIFY is due.
    Expired,
    /// To the subscriber: the first SUBSCRIBE got this 2xx.
    Accepted(Response),
    /// To the subscriber: the first SUBSCRIBE failed.
    Refused(Outcome),
    /// To the subscriber: a NOTIFY, already answered.
    Notified {
        /// The request.
        notify: Request,
        /// Why the subscription ends with it, if it does; empty if no reason is given.
        terminated: Option<String>,
    },
    /// The peer does not answer, or has lost the subscription.
    Gone,
}
