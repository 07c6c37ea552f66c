//! A whole engine, driven by a script that plays its clients, its partner and its store.
//!
//! A step begins with a line that starts with `@`. The lines after it are further headers and, after
//! an empty line, a body. `$group` and `$session` stand for those that the engine last named.
//!
//! | Step | What happens |
//! |---|---|
//! | `@from SENDER METHOD URI` | A new request, from the partner's address if SENDER is of its domain |
//! | `@within N METHOD` | A request in the Nth dialog |
//! | `@answer STATUS` | A response to the oldest request that has no final one |
//! | `@raw` | The lines after it, as a datagram from the trusted address |
//! | `@again` | The last datagram once more |
//! | `@wait SECONDS` | Time passes |
//! | `@store STATE` | The store `fails` from now on, or works |

mod lab;
mod peers;

use std::time::Duration;

use muster_engine::Load;

use lab::Lab;
use peers::Peers;

const MAX_STEPS: usize = 40;

/// The engine writes only what can be read, and holds nothing once it has been shut down and all
/// has expired. A script is accepted if none of its requests is refused.
pub fn engine(input: &[u8]) -> bool {
    let (mut lab, mut peers) = (Lab::new(), Peers::default());
    for (command, rest) in steps(input).take(MAX_STEPS) {
        let datagram = match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["from", sender, method, uri] => Some(peers.request(sender, method, uri, &rest)),
            ["within", dialog, method] => {
                dialog.parse().ok().and_then(|dialog| peers.within(dialog, method, &rest))
            }
            ["answer", status] => peers.answer(status, &rest),
            ["raw"] => Some((lab::CORE, rest)),
            ["again"] => lab.last_datagram(),
            ["wait", seconds] => {
                lab.advance(Duration::from_secs(seconds.parse::<u8>().unwrap_or(0).into()));
                None
            }
            ["store", state] => {
                lab.store_fails = state == "fails";
                None
            }
            _ => None,
        };
        lab.receive(datagram);
        lab.take_sent().for_each(|(to, message)| peers.receive(to, message));
    }
    lab.store_fails = false;
    lab.shut_down();
    lab.advance(Duration::from_secs(3600));
    assert_eq!(lab.load(), (Load::default(), 0));
    peers.were_all_accepted()
}

/// Each command, and its lines with CRLF between them.
fn steps(script: &[u8]) -> impl Iterator<Item = (String, Vec<u8>)> {
    let mut lines = script.split(|&byte| byte == b'\n').peekable();
    std::iter::from_fn(move || {
        let command = lines.find_map(|line| line.strip_prefix(b"@"))?;
        let rest: Vec<_> =
            std::iter::from_fn(|| lines.next_if(|line| !line.starts_with(b"@"))).collect();
        Some((String::from_utf8_lossy(command).into(), rest.join(&b"\r\n"[..])))
    })
}
