//! `muster decode`.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::PathBuf,
    process::ExitCode,
};

use crate::{Result, ignore_broken_pipe};

/// Room for the largest usual message as a hex dump.
const MAX_INPUT: u64 = 32 << 20;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  muster decode invite.sip
  echo 03 01 78 00 03 01 68 69 | muster decode

The exit status is 1 if any of it cannot be read.")]
pub(crate) struct Arguments {
    /// The message or body, as it is or in hex [default: standard input]
    file: Option<PathBuf>,
    /// Print JSON, in the form of a trace's messages
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Arguments { file, json }: Arguments) -> Result<ExitCode> {
    let file = file.filter(|path| path.as_os_str() != "-");
    let name = file.as_ref().map_or("standard input".into(), |path| path.display().to_string());
    let mut bytes = Vec::new();
    match file {
        Some(path) => {
            File::open(path).and_then(|it| it.take(MAX_INPUT + 1).read_to_end(&mut bytes))
        }
        None => io::stdin().take(MAX_INPUT + 1).read_to_end(&mut bytes),
    }
    .map_err(|error| format!("cannot read {name}: {error}"))?;
    let decoded = match bytes[..] {
        _ if bytes.len() as u64 > MAX_INPUT => Err("is larger than 32 MiB"),
        _ if bytes.trim_ascii().is_empty() => Err("is empty"),
        [0x0a, 0x0d, 0x0d, 0x0a, ..] | [0xd4, 0xc3, 0xb2, 0xa1, ..] => {
            Err("is a capture file: export one message's bytes from it")
        }
        _ => muster_admin::decode::decode(&bytes)
            .ok_or("is no SIP message, MCData message, XML or SDP, as it is or in hex"),
    }
    .map_err(|cause| format!("{name} {cause}"))?;
    let text = match json {
        true => serde_json::to_string_pretty(&decoded)? + "\n",
        false => decoded.to_string(),
    };
    ignore_broken_pipe(io::stdout().write_all(text.as_bytes()))?;
    Ok(if decoded.is_valid() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
