//! Where the console's map gets its tiles.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A tile server.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Tiles {
    /// The address of a tile, with `{z}`, `{x}` and `{y}`.
    #[serde(deserialize_with = "template")]
    pub url: String,
    /// Whom the map credits, as plain text.
    pub attribution: String,
}

impl Tiles {
    /// The server as a source in a Content-Security-Policy.
    pub(crate) fn source(&self) -> String {
        source(&self.url).unwrap_or_default()
    }
}

fn template<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let url = String::deserialize(deserializer)?;
    source(&url).map_err(serde::de::Error::custom)?;
    Ok(url)
}

fn source(url: &str) -> Result<String, &'static str> {
    let parts = url.split_once("://").filter(|(scheme, _)| ["http", "https"].contains(scheme));
    let (scheme, rest) = parts.ok_or("the URL of tiles must start with http:// or https://")?;
    let (any, rest) = rest.strip_prefix("{s}.").map_or(("", rest), |rest| ("*.", rest));
    let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
    if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || ".-:".contains(c)) {
        return Err("the URL of tiles needs a host name or an IPv4 address");
    }
    let path = path.replace("{-y}", "{y}").replace("{r}", "");
    let places = ["{z}", "{x}", "{y}"];
    let known: usize = places.iter().map(|place| path.matches(place).count()).sum();
    if !places.iter().all(|place| path.contains(place)) || path.matches('{').count() > known {
        return Err("the URL of tiles needs {z}, {x} and {y}, and knows besides only {s} and {r}");
    }
    Ok(format!("{scheme}://{any}{host}"))
}

#[cfg(test)]
mod tests {
    use super::source;

    #[test]
    fn the_policy_gets_just_the_origin() {
        for (url, origin) in [
            ("https://tiles.example/{z}/{x}/{y}.png?key=a;b", "https://tiles.example"),
            ("https://{s}.tiles.example/{z}/{x}/{-y}{r}.png", "https://*.tiles.example"),
            ("http://127.0.0.1:8000/?z={z}&x={x}&y={y}", "http://127.0.0.1:8000"),
        ] {
            assert_eq!(source(url).as_deref(), Ok(origin));
        }
    }

    #[test]
    fn a_url_that_cannot_work_is_refused_with_the_cause() {
        for (url, cause) in [
            ("tiles.example/{z}/{x}/{y}.png", "must start with"),
            ("https://a; script-src b/{z}/{x}/{y}", "host name"),
            ("https:///{z}/{x}/{y}", "host name"),
            ("https://tiles.example/{z}/{x}.png", "needs {z}"),
            ("https://tiles.example/{z}/{x}/{y}?key={key}", "knows besides"),
        ] {
            assert!(source(url).unwrap_err().contains(cause), "{url}");
        }
    }
}
