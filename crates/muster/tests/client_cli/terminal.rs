//! The prompt, on a pseudo-terminal.

use std::{
    fs::File,
    io::{Read, Write},
    sync::mpsc,
    thread,
};

use nix::{
    pty::{Winsize, openpty},
    sys::termios::tcgetattr,
};

use crate::lab::{Lab, PATIENCE, Process};

#[test]
fn the_prompt_helps_forgives_shows_events_and_restores_the_terminal() {
    let lab = Lab::start("");
    let pty =
        openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let (mut keys, terminal) = (File::from(pty.master), || pty.slave.try_clone().unwrap());
    let before = tcgetattr(&pty.slave).unwrap();
    let mut ben = lab.client("ben");
    ben.args(["--downloads", "."]);
    let mut ben =
        Process(ben.stdin(terminal()).stdout(terminal()).stderr(terminal()).spawn().unwrap());

    let (mut output, (sender, screen)) = (keys.try_clone().unwrap(), mpsc::channel());
    thread::spawn(move || {
        let mut byte = [0];
        while output.read_exact(&mut byte).is_ok() && sender.send(byte[0]).is_ok() {}
    });
    let shows = |text: &str| {
        let mut seen = Vec::new();
        while !seen.ends_with(text.as_bytes()) {
            let byte = screen.recv_timeout(PATIENCE);
            seen.push(byte.unwrap_or_else(|_| panic!("no {text:?} in {}", seen.escape_ascii())));
        }
    };
    let mut types = |text: &str| keys.write_all(text.as_bytes()).unwrap();

    shows("registered user=sip:ben@a.example");
    shows("ben> ");
    types("help\r");
    shows("Send a short message");
    types("help play\r");
    shows("--priority");
    types("shout\r");
    shows("error: unrecognized command 'shout'");

    types("locate 1");
    shows("locate 1");
    assert_eq!(lab.run("ann", &["send ben@a.example hello"]).0, 0);
    shows("text=hello");
    shows("ben> locate 1");
    types(" 2\r");
    shows("located latitude=1.0 longitude=2.0");

    std::fs::write(lab.path("plan"), [7; 2048]).unwrap();
    assert_eq!(lab.run("ann", &["send-file ben@a.example plan"]).0, 0);
    shows("[====================] 2.00 KiB/2.00 KiB ben> ");
    shows("file=./plan-2 bytes=2048");

    types("sleep 1h\r\x03");
    shows("error: stopped");
    types("\x04");
    shows("unregistered");
    assert_eq!(ben.status(), 0);
    assert!(!lab.is_registered("ben"));
    assert_eq!(tcgetattr(&pty.slave).unwrap(), before);
}
