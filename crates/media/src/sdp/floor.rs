//! The floor control stream and its parameters (TS 24.380 §12.1.2, §14).

use std::fmt;

use super::text::{Description, Stream, Writer};

/// The grammar of `mc_priority` has two digits.
const MAX_PRIORITY: u8 = 99;

/// The values of `a=fmtp:MCPTT`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FloorParameters {
    /// `mc_queueing`: requests may be queued.
    pub queueing: bool,
    /// `mc_priority`: the highest floor priority.
    pub priority: Option<u8>,
    /// `mc_granted`: in an offer, the answer may grant the floor; in an answer, it does.
    pub granted: bool,
    /// `mc_implicit_request`: the offer is a floor request too; the answer accepts it as one.
    pub implicit_request: bool,
    /// `mc_ssrc`: the SSRC that the reader is to use in RTP.
    pub ssrc: Option<u32>,
    /// `mc_floor_ssrc`: the SSRC that the reader is to use in floor messages.
    pub floor_ssrc: Option<u32>,
}

impl FloorParameters {
    /// The floor control stream, if there is one with a port.
    pub(super) fn stream(sdp: &Description) -> Option<Stream<'_>> {
        sdp.streams("application").find(|stream| {
            stream.is_open()
                && stream.has_protocol("udp")
                && stream.formats().any(|format| format.eq_ignore_ascii_case("MCPTT"))
        })
    }

    /// Skips what it cannot read, so that a slip costs a feature and not the call.
    pub(super) fn read(stream: Stream<'_>) -> Self {
        let mut parameters = Self::default();
        let text = stream.values("fmtp").collect::<Vec<_>>().join(";").to_ascii_lowercase();
        for item in text.replace('-', "_").split([';', ':', ',', ' ', '\t']) {
            let (name, value) = item.split_once('=').unwrap_or((item, ""));
            let on = !matches!(value, "0" | "false");
            match name {
                "mc_queueing" | "mc_queuing" | "mc_queing" => parameters.queueing = on,
                "mc_priority" => parameters.priority = value.parse().ok(),
                "mc_granted" => parameters.granted = on,
                "mc_implicit_request" => parameters.implicit_request = on,
                "mc_ssrc" => parameters.ssrc = value.parse().ok(),
                "mc_floor_ssrc" => parameters.floor_ssrc = value.parse().ok(),
                _ => {}
            }
        }
        parameters
    }

    pub(super) fn write(mut self, sdp: &mut Writer, port: u16) {
        self.priority = self.priority.filter(|&p| p > 0).map(|p| p.min(MAX_PRIORITY));
        sdp.line(format_args!("m=application {port} udp MCPTT"));
        if self != Self::default() {
            sdp.line(format_args!("a=fmtp:MCPTT {self}"));
        }
    }
}

impl fmt::Display for FloorParameters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |name, on: bool| on.then_some((name, None));
        let number = |name, value: Option<u32>| value.map(|_| (name, value));
        let items = [
            flag("mc_queueing", self.queueing),
            number("mc_priority", self.priority.map(u32::from)),
            flag("mc_granted", self.granted),
            flag("mc_implicit_request", self.implicit_request),
            number("mc_ssrc", self.ssrc),
            number("mc_floor_ssrc", self.floor_ssrc),
        ];
        for (index, (name, value)) in items.into_iter().flatten().enumerate() {
            write!(f, "{}{name}", if index == 0 { "" } else { ";" })?;
            value.map_or(Ok(()), |value| write!(f, "={value}"))?;
        }
        Ok(())
    }
}
