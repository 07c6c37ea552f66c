//! P-Charging-Vector (RFC 7315 §4.6), by which networks match their records of one request.

use crate::{Head, Request, split_params};

/// A longer vector is ignored, since every request and response that it leads to would repeat it.
const MAX_LENGTH: usize = 1024;

impl Request {
    /// The charging identifier, as written. A [direct](Request::is_direct) client has no say in it.
    pub fn icid(&self) -> Option<&str> {
        icid_in(self.charging_vector().filter(|_| !self.is_direct())?)
    }
}

impl Head {
    /// What a response repeats of the vector: the identifier and the sender's network.
    pub(crate) fn charging_echo(&self) -> Option<Box<str>> {
        let vector = self.charging_vector()?;
        let mut echo = ["icid-value=", icid_in(vector)?].concat();
        if let Some(network) = split_params(vector).1.get("orig-ioi").filter(|it| is_value(it)) {
            echo.extend([";orig-ioi=", network]);
        }
        Some(echo.into())
    }

    fn charging_vector(&self) -> Option<&str> {
        self.get("P-Charging-Vector").filter(|vector| vector.len() <= MAX_LENGTH)
    }
}

fn icid_in(vector: &str) -> Option<&str> {
    let (first, params) = split_params(vector);
    let icid = match first.split_once('=') {
        Some((name, value)) if name.trim_ascii_end().eq_ignore_ascii_case("icid-value") => value,
        _ => params.get("icid-value")?,
    };
    Some(icid.trim_ascii_start()).filter(|icid| is_value(icid))
}

/// Whether another parameter can follow it.
fn is_value(text: &str) -> bool {
    let quoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"'));
    let is_allowed = |c: char| match quoted {
        Some(_) => !c.is_control() && !"\"\\".contains(c),
        None => c.is_ascii_graphic() && !"\"\\<>,".contains(c),
    };
    let inner = quoted.unwrap_or(text);
    !inner.is_empty() && inner.chars().all(is_allowed)
}
