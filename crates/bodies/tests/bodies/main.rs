//! The bodies as peers and outside tools see them.
#![cfg(test)]

mod arbitrary;
mod documents;
mod info;
mod limits;
mod mcdata;
mod properties;
mod schemas;
mod xml;

use std::{fmt::Debug, str::FromStr};

fn id<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

/// A body without its XML declaration.
fn markup(body: &[u8]) -> &str {
    str::from_utf8(body).unwrap().strip_prefix(r#"<?xml version="1.0" encoding="UTF-8"?>"#).unwrap()
}

/// An mcptt-info body with these parameters.
fn mcptt(params: &str) -> String {
    format!(
        r#"<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{params}</mcptt-Params></mcpttinfo>"#
    )
}

/// An mcdata-info body with these parameters.
fn mcdata(params: &str) -> String {
    format!(
        r#"<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"#
    )
}
