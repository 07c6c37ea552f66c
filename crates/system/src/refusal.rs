//! Responses that say why, in the numbers of the service (TS 24.379 §4.4, TS 24.282 §4.9).

use std::fmt::Display;

use muster_bodies::{BodyError, Service, Warning};
use muster_sip::{Outcome, Parts, Reply, Request, Response, StatusCode};

/// The status of `warning` with its numbered text, and a second Warning that names the cause.
pub fn refuse(service: Service, warning: Warning, cause: impl Display) -> Reply {
    warn(Reply::new(warning.status()), service, warning).warning(cause)
}

/// Adds the numbered text of `warning`, if the service has one.
pub fn warn(reply: Reply, service: Service, warning: Warning) -> Reply {
    match warning.code(service).zip(warning.text(service)) {
        Some((code, text)) => reply.warning(format_args!("{code} {text}")),
        None => reply,
    }
}

/// The refusal of a server that is about to stop.
pub fn shutting_down() -> Reply {
    Reply::new(StatusCode::ServiceUnavailable).warning("the server is shutting down")
}

/// The refusal of an SDP offer that is missing or of no use.
pub fn not_acceptable(cause: impl Display) -> Reply {
    Reply::new(StatusCode::NotAcceptableHere).warning(cause)
}

/// The refusal of a body of `media_type` that cannot be read.
pub fn bad_body(service: Service, media_type: &str, error: &BodyError) -> Reply {
    let cause = format_args!("{media_type}: {error}");
    match error {
        BodyError::Encrypted => refuse(service, Warning::CannotDecrypt, cause),
        _ => Reply::new(StatusCode::BadRequest).warning(cause),
    }
}

/// The parts of a request's body, or the refusal of a body that cannot be taken apart.
pub fn parts_of(request: &Request) -> Result<Parts, Reply> {
    request.parts().map_err(|error| match error {
        muster_sip::BodyError::Encoding => Reply::new(StatusCode::UnsupportedMediaType)
            .warning(error)
            .header("Accept-Encoding", "identity"),
        _ => Reply::new(StatusCode::BadRequest).warning(error),
    })
}

/// The first numbered warning in a response. Texts vary, so only the number counts.
pub fn warning_in(response: &Response, service: Service) -> Option<Warning> {
    response.list("Warning").find_map(|warning| {
        let (_, text) = warning.split_once('"')?;
        Warning::from_code(service, text.split([' ', '"']).next()?.parse().ok()?)
    })
}

/// Whether the same request may succeed later. Anything else is the peer's considered "no".
pub fn is_passing(failure: &Outcome) -> bool {
    matches!(failure.status(), 408 | 480 | 486 | 500 | 502..=504)
}
