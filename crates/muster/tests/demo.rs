//! `muster demo`, as a newcomer runs it.
#![cfg(test)]

use std::process::{Command, Output};

fn demo() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_muster"));
    command.arg("demo").env_remove("MUSTER_LOG");
    command
}

/// Standard output and standard error of a run that succeeded.
fn run(command: &mut Command) -> (String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [story, logs] = [stdout, stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(status.success(), "{story}{logs}");
    (story, logs)
}

#[test]
fn the_story_is_told_in_order_on_one_screen_without_logs() {
    let (story, logs) = run(&mut demo());
    let mut checks = story.lines().filter_map(|line| line.strip_prefix("  ✓ "));
    for start in [
        "all 8 register",
        "ben, eve and fay get it",
        "ben, eve and fay join",
        "ann talks: just ben, eve and fay hear",
        "gus is added",
        "ann talks: just ben, eve, fay and gus hear",
        "fay is dropped, and told why",
        "ann talks: just ben, eve and gus hear",
        "not one packet reaches fay",
        "ben, eve and gus are let go",
        "neither system holds anything",
    ] {
        assert!(checks.next().is_some_and(|check| check.starts_with(start)), "{start}\n{story}");
    }
    assert!(story.contains("releases the call: 1 group, 1 watch, 2 relays,"), "{story}");
    assert!(story.lines().count() <= 25, "{story}");
    assert!(story.lines().all(|line| line.chars().count() <= 80), "{story}");
    assert_eq!(logs, "");
}

#[test]
fn the_servers_log_when_asked() {
    let (_, logs) = run(demo().args(["--log", "info"]));
    assert!(logs.contains("serving a.example") && logs.contains("serving b.example"), "{logs}");
    assert!(!logs.contains("WARN") && !logs.contains("ERROR"), "{logs}");
}

#[test]
fn a_closed_pipe_does_not_stop_it() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(run(demo().stdout(writer)).1, "");
}
