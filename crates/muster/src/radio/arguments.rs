//! The command line of `muster client`.

use std::{
    convert::Infallible,
    fs,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket},
    path::PathBuf,
    time::Duration,
};

use clap::{Args, ValueEnum};
use muster_bodies::{AccessToken, McId};
use muster_client::{Answering, Settings};
use muster_net::tls;
use muster_sip::{Password, Transport};

use super::{
    Failure, Result,
    command::{Line, identity},
};

const TLS_EXPIRES: u32 = 120;

const EXAMPLES: &str = "\
Examples:
  muster client ben@a.example
  muster client ann@a.example -c 'send role=medic Go to pier 4'";

#[derive(Debug, Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", Line::overview()))]
pub(crate) struct Arguments {
    /// Who you are, such as ann@a.example
    #[arg(value_parser = identity::<McId>)]
    pub(super) user: McId,
    /// Run this command instead of reading standard input; may be repeated
    #[arg(short, long = "command", value_name = "COMMAND")]
    commands: Vec<String>,
    /// Run the commands in this file instead of reading standard input
    #[arg(long, value_name = "FILE", conflicts_with = "commands")]
    script: Option<PathBuf>,
    /// Print one JSON object per line
    #[arg(long)]
    pub(super) json: bool,
    /// The server, or the proxy in front of it [default: 127.0.0.1:5060, or :5061 with --tls]
    #[arg(long, value_name = "HOST:PORT", env = "MUSTER_SERVER")]
    server: Option<String>,
    /// Reach it over TCP
    #[arg(long)]
    tcp: bool,
    /// Reach it over TLS
    #[arg(long, conflicts_with = "tcp", requires = "authority")]
    tls: bool,
    /// A PEM file of the authorities that vouch for it; may be repeated
    #[arg(long, value_name = "FILE", requires = "tls")]
    authority: Vec<PathBuf>,
    /// The name in its certificate [default: the system's domain]
    #[arg(long, value_name = "NAME", requires = "tls")]
    tls_name: Option<String>,
    /// Your own certificate, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls")]
    certificate: Option<PathBuf>,
    /// Its private key [default: the certificate's file]
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
    /// The address to send from [default: the one that leads to the server]
    #[arg(long, value_name = "ADDRESS")]
    bind: Option<IpAddr>,
    /// Your public user identity in SIP, if it is not your ID
    #[arg(long, value_name = "ID", value_parser = identity::<McId>)]
    impu: Option<McId>,
    /// The system's domain, if it is not that of your ID
    #[arg(long)]
    domain: Option<String>,
    /// The access token for service authorisation
    #[arg(long, env = "MUSTER_TOKEN", hide_env_values = true, value_parser = token)]
    token: Option<AccessToken>,
    /// Your password, for a server that does not trust your address
    #[arg(long, env = "MUSTER_PASSWORD", hide_env_values = true, value_parser = password)]
    password: Option<Password>,
    /// What becomes of an invitation
    #[arg(long, value_name = "MODE", default_value = "auto")]
    answer: Answer,
    /// The folder for received files; without one they are turned down
    #[arg(long, value_name = "FOLDER", value_parser = folder)]
    pub(super) downloads: Option<PathBuf>,
    /// How long a command waits
    #[arg(long, value_name = "TIME", default_value = "40s", value_parser = humantime::parse_duration)]
    pub(super) timeout: Duration,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Answer {
    Auto,
    Manual,
    Decline,
}

impl Arguments {
    /// The commands, unless they come from standard input. A mistake in any keeps all from running.
    pub(super) fn script(&self) -> Result<Option<Vec<Line>>> {
        let lines = match &self.script {
            Some(path) => {
                let text = fs::read_to_string(path).map_err(Failure::of_file(path))?;
                let parse = |(line, number)| {
                    Line::parse(line).map_err(|failure| {
                        Failure::Usage(format!("{}:{number}: {failure}", path.display()))
                    })
                };
                text.lines().zip(1_usize..).map(parse).collect::<Result<Vec<_>>>()?
            }
            None if self.commands.is_empty() => return Ok(None),
            None => self.commands.iter().map(|line| Line::parse(line)).collect::<Result<_>>()?,
        };
        Ok(Some(lines.into_iter().flatten().collect()))
    }

    pub(super) fn certificates(&self) -> tls::Settings {
        let identity = self.certificate.clone().map(|chain| tls::Identity {
            key: self.key.clone().unwrap_or_else(|| chain.clone()),
            chain,
        });
        tls::Settings { identity, authorities: self.authority.clone(), ..Default::default() }
    }

    /// The address to bind, and the user agent's settings.
    pub(super) fn settings(&self) -> Result<(IpAddr, Settings)> {
        let transport = match (self.tls, self.tcp) {
            (true, _) => Transport::Tls,
            (false, true) => Transport::Tcp,
            (false, false) => Transport::Udp,
        };
        let local = || format!("127.0.0.1:{}", transport.default_port());
        let named = self.server.clone().unwrap_or_else(local);
        let unusable =
            |cause: &dyn std::fmt::Display| Failure::Usage(format!("--server {named}: {cause}"));
        let mut addresses = named.to_socket_addrs().map_err(|error| unusable(&error))?;
        let server = addresses
            .find(|server| self.bind.is_none_or(|own| own.is_ipv4() == server.is_ipv4()))
            .ok_or_else(|| unusable(&"it has no address of the IP version of --bind"))?;
        let address = self.bind.map_or_else(|| address_towards(server), Ok);
        let usual = Settings::new(self.user.clone(), server);
        let settings = Settings {
            impu: self.impu.clone().unwrap_or(usual.impu),
            domain: self.domain.clone().unwrap_or(usual.domain),
            transport,
            tls_name: self.tls_name.clone(),
            // The server cannot connect to us, so only a refresh mends a connection that is lost.
            register_expires: if self.tls { TLS_EXPIRES } else { usual.register_expires },
            access_token: self.token.clone(),
            password: self.password.clone(),
            answering: match self.answer {
                Answer::Auto => Answering::Automatic,
                Answer::Manual => Answering::Ring,
                Answer::Decline => Answering::Decline,
            },
            ..usual
        };
        if settings.domain.is_empty() {
            return Err(Failure::Usage(format!("{} has no domain; give --domain", self.user)));
        }
        Ok((address.map_err(|error| unusable(&error))?, settings))
    }
}

fn token(text: &str) -> Result<AccessToken, Infallible> {
    Ok(AccessToken::new(text))
}

fn password(text: &str) -> Result<Password, Infallible> {
    Ok(text.into())
}

fn folder(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text)).filter(|path| path.is_dir()).ok_or("it is not a folder")
}

/// Asks the routing table; nothing is sent.
pub(crate) fn address_towards(server: SocketAddr) -> std::io::Result<IpAddr> {
    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(server)?;
    Ok(socket.local_addr()?.ip())
}
