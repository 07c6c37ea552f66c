//! The built `muster` binary as its users see it: from a shell, SIPp, Kamailio and Wireshark.
#![cfg(test)]

mod api;
mod check;
mod flows;
mod lab;
mod limits;
mod load;
mod monitoring;
mod operating;
mod phone;
mod process;
mod profiles;
mod promise;
mod serve;
mod transports;
mod trust;
mod wireshark;

use std::{
    path::{Path, PathBuf},
    process::Command,
};

fn muster() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_muster"));
    command.env_remove("MUSTER_LOG").env_remove("MUSTER_LOG_FORMAT");
    command
}

/// Kamailio in the foreground, with its files in the working directory.
fn kamailio(script: &Path) -> Command {
    let mut command = Command::new("kamailio");
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    command.args(["-DD", "-E", "-Y", ".", "-w", ".", "-f"]).arg(script);
    command
}

/// A path from the root of the workspace.
fn workspace(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The first TOML example of a Markdown page.
fn example_in(page: &str) -> &str {
    page.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0
}

#[track_caller]
fn assert_has(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{wanted:?} is not in:\n{text}");
}
