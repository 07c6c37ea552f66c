//! `muster init`: a commented configuration to start from.

use std::{
    fs::OpenOptions,
    io::{self, ErrorKind, Write},
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
};

use clap::Args;
use muster::config::Config;

use crate::Result;

const STARTER: &str = include_str!("starter.toml");
const DOMAIN: &str = "a.example";

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  muster init\n  muster init fire.toml --domain fire.example")]
pub(crate) struct Arguments {
    /// The file to write, which must be new; - for standard output
    #[arg(default_value = "muster.toml")]
    file: PathBuf,
    /// The system's domain
    #[arg(long, default_value = DOMAIN, value_parser = domain)]
    domain: String,
}

pub(crate) fn run(Arguments { file, domain }: Arguments) -> Result<()> {
    let (text, name) = (STARTER.replace(DOMAIN, &domain), file.display());
    if file.as_os_str() == "-" {
        return Ok(io::stdout().write_all(text.as_bytes())?);
    }
    // The file may come to hold passwords.
    let created = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&file);
    created.and_then(|mut file| file.write_all(text.as_bytes())).map_err(|error| {
        match error.kind() {
            ErrorKind::AlreadyExists => format!("{name} exists already, and is left as it is"),
            _ => format!("{name}: {error}"),
        }
    })?;
    Ok(writeln!(io::stdout(), "wrote {name}; run it with: muster serve --config {name}")?)
}

fn domain(text: &str) -> Result<String, &'static str> {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-'));
    let fits = is_plain && Config::parse("", &STARTER.replace(DOMAIN, text)).is_ok();
    fits.then(|| text.into()).ok_or("expected a domain such as fire.example")
}
