//! Offers and answers as literal text.
#![cfg(test)]

mod client;
mod msrp;
mod voice;

use muster_media::{AnswerOptions, LegKey, Local, MediaKind, Profile, Remote, SdpError, Settings};
use muster_sip::Tokens;

const CALLER: AnswerOptions = AnswerOptions { max_priority: 9, accept_implicit_request: true };

/// A description with these lines after its session part.
fn sdp(media: &str) -> Vec<u8> {
    let text = format!("v=0\no=- 4 4 IN IP4 192.0.2.10\ns=-\nc=IN IP4 192.0.2.10\nt=0 0\n{media}");
    text.lines().flat_map(|line| [line.trim_start(), "\r\n"]).collect::<String>().into()
}

fn local(port: u16) -> Local {
    Local::new([198, 51, 100, 5].into(), port)
}

fn key() -> LegKey {
    LegKey::new(&mut Tokens::from_seed([5; 32]))
}

fn group(kind: MediaKind, offer: &[u8]) -> Result<(Profile, Remote), SdpError> {
    Profile::from_offer(kind, offer, &Settings::default())
}

/// The lines of our description from the first m-line on, with `N` for each random SSRC.
fn media(description: &[u8]) -> Vec<String> {
    let text = str::from_utf8(description).unwrap().strip_suffix("\r\n").unwrap();
    let mask = |item: &str| match item.rsplit_once("ssrc=") {
        Some((name, value)) if value.parse::<u32>().is_ok() => format!("{name}ssrc=N"),
        _ => item.to_owned(),
    };
    let lines = text.split("\r\n").skip_while(|line| !line.starts_with("m="));
    lines.map(|line| line.split(';').map(mask).collect::<Vec<_>>().join(";")).collect()
}
