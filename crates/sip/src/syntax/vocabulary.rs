//! Methods and status codes, in rsip's vocabulary.

/// A status code. rsip's `Accepted` is 201, so write 202 as a number.
pub use rsip::StatusCode;

/// A request method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// A registered method.
    Known(rsip::Method),
    /// Any other token; the message keeps its name.
    Extension,
}

macro_rules! methods {
    ($($name:ident => $known:ident),*) => {
        impl Method {
            $(
                #[doc = concat!("`", stringify!($name), "`")]
                pub const $name: Self = Self::Known(rsip::Method::$known);
            )*

            /// Methods are case-sensitive (RFC 3261 §7.1), which rsip's own parser ignores.
            pub fn from_name(name: &str) -> Self {
                match name {
                    $(stringify!($name) => Self::$name,)*
                    _ => Self::Extension,
                }
            }

            /// The name on the wire; empty for an extension.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name),)*
                    Self::Extension => "",
                }
            }
        }
    };
}

methods!(
    ACK => Ack, BYE => Bye, CANCEL => Cancel, INFO => Info, INVITE => Invite, MESSAGE => Message,
    NOTIFY => Notify, OPTIONS => Options, PRACK => PRack, PUBLISH => Publish, REFER => Refer,
    REGISTER => Register, SUBSCRIBE => Subscribe, UPDATE => Update
);

pub(crate) fn reason_phrase(code: u16) -> &'static str {
    match code {
        100 => "Trying",
        180 => "Ringing",
        183 => "Session Progress",
        200 => "OK",
        202 => "Accepted",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        406 => "Not Acceptable",
        407 => "Proxy Authentication Required",
        408 => "Request Timeout",
        412 => "Conditional Request Failed",
        413 => "Request Entity Too Large",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        422 => "Session Interval Too Small",
        423 => "Interval Too Brief",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        483 => "Too Many Hops",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        489 => "Bad Event",
        491 => "Request Pending",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        505 => "Version Not Supported",
        513 => "Message Too Large",
        600 => "Busy Everywhere",
        603 => "Decline",
        _ => match code / 100 {
            1 => "Provisional",
            2 => "Success",
            3 => "Redirection",
            4 => "Request Failure",
            5 => "Server Failure",
            _ => "Global Failure",
        },
    }
}
