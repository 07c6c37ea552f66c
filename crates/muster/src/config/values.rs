//! The kinds of value in the file. Each checks itself while it is read, so its error has a place.

use std::{fmt, net::IpAddr, path::PathBuf, str::FromStr, time::Duration};

use ipnet::IpNet;
use muster_bodies::GroupId;
use muster_sip::{Listener, Scheme, Uri};
use serde::{Deserialize, Deserializer, de};

/// A string that is read with `FromStr`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Text<T>(pub(super) T);

/// A domain, in lower case.
#[derive(Clone, Debug)]
pub(super) struct Domain(pub(super) String);

/// `udp:127.0.0.1:5060` and the like.
#[derive(Clone, Copy, Debug)]
pub(super) struct Listen(pub(super) Listener);

/// An address, or a network in CIDR notation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Network(pub(super) IpNet);

/// A `sip:` URI.
#[derive(Clone, Debug)]
pub(super) struct SipUri(pub(super) Uri);

/// A Resource-Priority value such as `mcpttp.15`.
#[derive(Clone, Debug)]
pub(super) struct PriorityValue(pub(super) String);

/// Where the store is.
#[derive(Clone, Debug)]
pub(super) enum StoreUrl {
    File(PathBuf),
    Memory,
    Database(Box<muster_store::DatabaseUrl>),
}

/// A time such as `"30s"`, or a number of seconds; from a millisecond to a year.
#[derive(Clone, Copy, Debug)]
pub(super) struct Time(pub(super) Duration);

/// One string or several.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
pub(super) enum Strings {
    One(String),
    Several(Vec<String>),
}

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor<T>(std::marker::PhantomData<T>);

        impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Visitor<T> {
            type Value = Text<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Text<T>, E> {
                text.trim().parse().map(Text).map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Visitor(std::marker::PhantomData))
    }
}

impl FromStr for Domain {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // The domain must leave room for the group IDs that are minted in it.
        let sample = format!("sip:{}@{text}", "g".repeat(32)).parse::<GroupId>();
        let domain = sample.ok().and_then(|id| id.domain().map(String::from));
        domain
            .filter(|domain| domain.eq_ignore_ascii_case(text))
            .map(Self)
            .ok_or("expected a domain such as \"a.example\"")
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "expected a transport, address and port such as \"udp:127.0.0.1:5060\" or \"tcp:[::1]:5060\"";
        let listener = text.parse::<Listener>().map_err(|_| FORM)?;
        if listener.address.ip().is_unspecified() || listener.address.port() == 0 {
            return Err("name one address and port: peers are told them in Via and Contact");
        }
        Ok(Self(listener))
    }
}

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| "expected an address or a network such as \"127.0.0.0/8\"")
    }
}

impl FromStr for SipUri {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let uri = text
            .parse::<Uri>()
            .ok()
            .filter(|uri| uri.scheme() == Scheme::Sip && uri.headers().is_empty());
        uri.map(Self).ok_or("expected a sip: URI")
    }
}

impl FromStr for PriorityValue {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_word = |word: &str| {
            !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        let valid = text
            .split_once('.')
            .is_some_and(|(namespace, level)| is_word(namespace) && is_word(level));
        valid
            .then(|| Self(text.into()))
            .ok_or("expected a namespace and a level such as \"mcpttp.15\"")
    }
}

impl FromStr for StoreUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':') {
            Some(("sqlite", ":memory:")) => Ok(Self::Memory),
            Some(("sqlite", path)) if !path.is_empty() => {
                Ok(Self::File(path.strip_prefix("//").unwrap_or(path).into()))
            }
            Some(("postgres" | "postgresql", _)) => {
                Ok(Self::Database(Box::new(text.parse().map_err(|error| format!("{error}"))?)))
            }
            _ => Err("expected \"sqlite:FILE\", \"sqlite::memory:\" or \"postgres://…\"".into()),
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const EXPECTED: &str = "a time from \"1ms\" to \"1year\", such as \"30s\" or \"2h\"";
        struct Visitor;

        fn checked<E: de::Error>(time: Option<Duration>) -> Result<Time, E> {
            let range = Duration::from_millis(1)..=Duration::from_secs(366 * 86_400);
            time.filter(|time| range.contains(time))
                .map(Time)
                .ok_or_else(|| E::custom(format_args!("expected {EXPECTED}")))
        }

        impl de::Visitor<'_> for Visitor {
            type Value = Time;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(EXPECTED)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
                checked(humantime::parse_duration(text).ok())
            }

            fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Time, E> {
                checked(seconds.try_into().ok().map(Duration::from_secs))
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        time.0
    }
}

impl From<Strings> for Vec<String> {
    fn from(strings: Strings) -> Self {
        match strings {
            Strings::One(one) => vec![one],
            Strings::Several(several) => several,
        }
    }
}
