//! The command line of `muster load`.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use clap::{Args, value_parser};

const EXAMPLES: &str = "\
Examples:
  muster load --print-users a.example >> muster.toml
  muster load --messages 200 --calls 20 --reports 1000 --duration 1m
  muster load --calls 10 --hold 20s --talk --json";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Print the [[user]] tables that the system of this domain needs, and send nothing
    #[arg(long, value_name = "DOMAIN")]
    pub(super) print_users: Option<String>,
    /// The server, which must trust our address
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:5060")]
    pub(super) server: SocketAddr,
    /// Its domain
    #[arg(long, default_value = "a.example")]
    pub(super) domain: String,
    /// A partner of that system, where every second member lives
    #[arg(long, value_name = "DOMAIN=ADDRESS:PORT", value_parser = partner)]
    pub(super) partner: Option<(String, SocketAddr)>,
    /// The address to send from [default: the one that leads to the server]
    #[arg(long, value_name = "ADDRESS")]
    pub(super) bind: Option<IpAddr>,
    /// Send requests of more bytes than this over TCP
    #[arg(long, value_name = "BYTES", default_value_t = 1300)]
    pub(super) udp_limit: usize,
    /// How the users' names begin; runs at the same time need different ones
    #[arg(long, default_value = "load", value_parser = prefix)]
    pub(super) prefix: String,
    /// How many teams take turns. Each has a leader, who sends and calls
    #[arg(long, value_name = "COUNT", default_value_t = 100, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub(super) teams: u32,
    /// How many members a team has besides its leader
    #[arg(long, value_name = "COUNT", default_value_t = 10, value_parser = value_parser!(u32).range(1..=100_000))]
    pub(super) members: u32,
    /// Short messages a second, each to a team
    #[arg(long, value_name = "RATE", default_value_t = 0.0, value_parser = rate)]
    pub(super) messages: f64,
    /// Calls a second, each to a team
    #[arg(long, value_name = "RATE", default_value_t = 0.0, value_parser = rate)]
    pub(super) calls: f64,
    /// Emergency calls a second
    #[arg(long, value_name = "RATE", default_value_t = 0.0, value_parser = rate)]
    pub(super) emergency_calls: f64,
    /// Location reports a second, from each user in turn
    #[arg(long, value_name = "RATE", default_value_t = 0.0, value_parser = rate)]
    pub(super) reports: f64,
    /// The length of a message's text
    #[arg(long, value_name = "BYTES", default_value_t = 900, value_parser = value_parser!(u16).range(32..=60_000))]
    pub(super) text_bytes: u16,
    /// How long a call lasts once everyone has joined
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = time)]
    pub(super) hold: Duration,
    /// Have the leader take the floor and talk meanwhile, in bursts of a second
    #[arg(long)]
    pub(super) talk: bool,
    /// For how long new work is started
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = time)]
    pub(super) duration: Duration,
    /// Print the result as one JSON object
    #[arg(long)]
    pub(super) json: bool,
}

fn partner(text: &str) -> Result<(String, SocketAddr), String> {
    let (domain, address) = text.split_once('=').ok_or("expected DOMAIN=ADDRESS:PORT")?;
    Ok((domain.into(), address.parse().map_err(|error| format!("{error}"))?))
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let is_word = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_lowercase());
    is_word.then(|| text.into()).ok_or("expected letters from a to z")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.parse().ok().filter(|rate| (0.0..=1e6).contains(rate));
    rate.ok_or("expected a number from 0 to 1000000")
}

fn time(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(time) if time > Duration::from_secs(86_400) => Err("expected at most a day".into()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}
