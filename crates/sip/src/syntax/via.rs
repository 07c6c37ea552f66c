//! One hop of a Via header (RFC 3261 §20.42).

use std::{
    fmt::Write,
    net::{IpAddr, SocketAddr},
};

use nom::{Parser, character::complete::space1};

use super::{Params, SyntaxError, host_port, ip_address, separator, token};

/// A hop that a request took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Via<'a> {
    /// `UDP`, `TCP` or any other token, as written.
    pub transport: &'a str,
    /// The host of `sent-by`.
    pub host: &'a str,
    /// The port of `sent-by`.
    pub port: Option<u16>,
    /// `branch`, `rport` and the rest.
    pub params: Params<'a>,
    before_params: &'a str,
}

impl<'a> Via<'a> {
    /// Reads one hop.
    pub fn parse(text: &'a str) -> Result<Self, SyntaxError> {
        let via = Self::parse_leniently(text).ok_or(SyntaxError("no protocol and host"))?;
        Params::parse(via.params.0).map(|_| via)
    }

    /// Reads enough of a broken hop to send it a 400.
    pub(crate) fn parse_leniently(text: &'a str) -> Option<Self> {
        let protocol = (token, separator('/'), token, separator('/'));
        let (rest, (_, transport, _, (host, port))) =
            (protocol, token, space1, host_port).parse(text).ok()?;
        let before_params = &text[..text.len() - rest.len()];
        Some(Self { transport, host, port, params: Params(rest.trim_ascii()), before_params })
    }

    /// The `branch` parameter; RFC 2543 peers send none.
    pub fn branch(&self) -> &'a str {
        self.params.get("branch").unwrap_or_default()
    }

    /// The `received` parameter, with or without brackets (RFC 5118 §4.5).
    pub fn received(&self) -> Option<IpAddr> {
        self.params.get("received").and_then(ip_address)
    }

    /// Writes the hop as a response echoes it (RFC 3261 §18.2.1, RFC 3581 §4).
    pub(crate) fn write_stamped(&self, source: SocketAddr, out: &mut String) {
        let mut received = ip_address(self.host) != Some(source.ip());
        out.push_str(self.before_params);
        for (name, value) in self.params.iter() {
            if name.eq_ignore_ascii_case("rport") {
                received = true;
                let _ = write!(out, ";rport={}", source.port());
            } else if !name.is_empty() && !name.eq_ignore_ascii_case("received") {
                out.extend([";", name, if value.is_empty() { "" } else { "=" }, value]);
            }
        }
        if received {
            let _ = write!(out, ";received={}", source.ip());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stamped(text: &str, source: &str) -> String {
        let mut out = String::new();
        Via::parse(text).unwrap().write_stamped(source.parse().unwrap(), &mut out);
        out
    }

    #[test]
    fn white_space_may_surround_every_separator() {
        let via = Via::parse("SIP / 2.0 / SCTP  [::1] : 5070 ; branch = x").unwrap();
        assert_eq!((via.transport, via.host, via.port), ("SCTP", "[::1]", Some(5070)));
        assert_eq!(via.branch(), "x");
    }

    #[test]
    fn the_source_is_stamped_when_it_differs_or_is_asked_for() {
        let plain = "SIP/2.0/UDP 127.0.0.2:5060;branch=b";
        assert_eq!(stamped(plain, "127.0.0.2:9"), plain);
        assert_eq!(stamped(plain, "[::1]:9"), format!("{plain};received=::1"));
        assert_eq!(
            stamped(&format!("{plain};received=127.0.0.9;rport"), "127.0.0.2:9"),
            format!("{plain};rport=9;received=127.0.0.2")
        );
    }
}
