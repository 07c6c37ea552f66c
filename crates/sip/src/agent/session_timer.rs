//! Session timers (RFC 4028): who refreshes a call, when, and when it has expired.

use std::time::{Duration, Instant};

use crate::{Common, Content, Reply, Request, Response, StatusCode, delta_seconds, split_params};

/// The least interval that RFC 4028 §4 allows.
const MIN_SE: u32 = 90;
/// The least time that a repeated refresh must have before the expiry.
const LAST_TRY: Duration = Duration::from_secs(16);

/// What the two ends agreed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Agreement {
    pub(super) interval: u32,
    pub(super) we_refresh: bool,
    peer_supports: bool,
}

/// A running session timer.
#[derive(Clone, Copy, Debug)]
pub(super) struct SessionTimer {
    pub(super) agreement: Agreement,
    pub(super) refresh: Option<Instant>,
    pub(super) expiry: Instant,
}

/// §9: refuses an interval that is too short.
pub(super) fn check(request: &Request) -> Result<(), Reply> {
    match session_expires(request) {
        Some((interval, _)) if interval < MIN_SE && supports(request) => {
            Err(Reply::new(StatusCode::SessionIntervalTooSmall)
                .warning(format_args!("Session-Expires must be at least {MIN_SE}"))
                .header("Min-SE", MIN_SE))
        }
        _ => Ok(()),
    }
}

/// The interval that a 422 asks for.
pub(super) fn demanded(response: &Response) -> Option<u32> {
    min_se(response).filter(|_| response.status() == 422)
}

impl Agreement {
    /// §9: our choice as the receiver of an INVITE or UPDATE.
    pub(super) fn answering(request: &Request, preferred: Duration) -> Self {
        let preferred = seconds(preferred).max(min_se(request).unwrap_or(0));
        let (interval, refresher) = session_expires(request).unwrap_or((preferred, None));
        let peer_supports = supports(request);
        let we_refresh = !peer_supports || refresher.is_some_and(|r| r.eq_ignore_ascii_case("uas"));
        Self { interval: interval.max(MIN_SE), we_refresh, peer_supports }
    }

    /// §7.2: what a 2xx says. With a peer that knows no timers we refresh alone, so that a
    /// peer that vanished is still noticed.
    pub(super) fn answered(response: &Response, asked: u32) -> Self {
        let found = session_expires(response);
        let (interval, refresher) = found.unwrap_or((asked, None));
        let we_refresh = !refresher.is_some_and(|r| r.eq_ignore_ascii_case("uas"));
        Self { interval: interval.max(MIN_SE), we_refresh, peer_supports: found.is_some() }
    }

    pub(super) fn write_in_response(self, content: Content) -> Content {
        let refresher = if self.we_refresh { "uas" } else { "uac" };
        content
            .header("Session-Expires", format_args!("{};refresher={refresher}", self.interval))
            .optional_header("Require", self.peer_supports.then_some("timer"))
    }

    pub(super) fn write_in_request(self, content: Content) -> Content {
        let refresher = if self.we_refresh { "uac" } else { "uas" };
        content.header("Session-Expires", format_args!("{};refresher={refresher}", self.interval))
    }

    pub(super) fn start(self, now: Instant) -> SessionTimer {
        let interval = Duration::from_secs(self.interval.into());
        // §10: the side that does not refresh gives up a little early.
        let early = if self.we_refresh { 0 } else { (self.interval / 3).min(32) };
        SessionTimer {
            agreement: self,
            refresh: self.we_refresh.then(|| now + interval / 2),
            expiry: now + interval - Duration::from_secs(early.into()),
        }
    }
}

impl SessionTimer {
    pub(super) fn deadline(&self) -> Instant {
        self.refresh.map_or(self.expiry, |refresh| refresh.min(self.expiry))
    }

    /// Takes a refusal of our refresh. From a peer without timers any answer is a sign of life.
    /// Otherwise we try again half-way to the expiry, a few times (§10).
    pub(super) fn handle_refusal(&mut self, now: Instant) {
        if !self.agreement.peer_supports {
            *self = self.agreement.start(now);
        } else if let half = self.expiry.saturating_duration_since(now) / 2
            && half >= LAST_TRY
        {
            self.refresh = Some(now + half);
        }
    }
}

pub(super) fn seconds(interval: Duration) -> u32 {
    interval.as_secs().try_into().unwrap_or(u32::MAX).max(MIN_SE)
}

fn supports(request: &Request) -> bool {
    request.has("Supported", "timer") || request.has("Require", "timer")
}

fn session_expires(message: &Common) -> Option<(u32, Option<&str>)> {
    let (interval, params) = split_params(message.get("Session-Expires")?);
    Some((delta_seconds(interval)?, params.get("refresher")))
}

pub(super) fn min_se(message: &Common) -> Option<u32> {
    delta_seconds(split_params(message.get("Min-SE")?).0)
}
