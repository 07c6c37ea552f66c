//! The users that a run plays, and the way from each to its server.

use std::{
    io::{self, Write},
    net::SocketAddr,
};

use muster_bodies::{Icsi, Service};
use muster_sip::{Contact, Content, Flow, Outgoing, Request, SyntaxError, Target, Transport};

use super::Arguments;

/// A team's leader, who is number 0, or one of its members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Player {
    pub(super) team: u32,
    pub(super) number: u32,
}

#[derive(Debug)]
pub(super) struct Cast {
    pub(super) prefix: String,
    pub(super) members: u32,
    pub(super) local: SocketAddr,
    teams: u32,
    /// The primary system, and perhaps its partner.
    homes: Vec<Home>,
}

#[derive(Debug)]
struct Home {
    domain: String,
    registrar: Target,
    mcptt: Target,
    mcdata: Target,
}

impl Cast {
    pub(super) fn new(arguments: &Arguments, local: SocketAddr) -> Result<Self, SyntaxError> {
        let home = |(domain, remote): (String, SocketAddr)| {
            let flow = Flow { transport: Transport::Udp, local, remote };
            let target = |user: &str| {
                format!("sip:{user}{domain}").parse().map(|uri| Target::new(uri).fixed_to(flow))
            };
            let (mcptt, mcdata) = (target("mcptt-pf@")?, target("mcdata-pf@")?);
            Ok(Home { registrar: target("")?, mcptt, mcdata, domain })
        };
        let primary = (arguments.domain.clone(), arguments.server);
        let homes = [primary].into_iter().chain(arguments.partner.clone()).map(home);
        let (prefix, teams, members) =
            (arguments.prefix.clone(), arguments.teams, arguments.members);
        Ok(Self { prefix, members, local, teams, homes: homes.collect::<Result<_, _>>()? })
    }

    pub(super) fn count(&self) -> u64 {
        u64::from(self.teams) * u64::from(self.members + 1)
    }

    /// Whose turn it is, when everyone takes turns.
    pub(super) fn player(&self, turn: u64) -> Player {
        let number = turn / u64::from(self.teams) % u64::from(self.members + 1);
        Player { number: number as u32, ..self.leader(turn) }
    }

    /// Whose turn it is, when the leaders take turns.
    pub(super) fn leader(&self, turn: u64) -> Player {
        Player { team: (turn % u64::from(self.teams)) as u32, number: 0 }
    }

    /// The member that a request is for, if it is one of the team whose turn that was.
    pub(super) fn addressee(&self, request: &Request, turn: u64) -> Option<Player> {
        let name = request.uri().user();
        let (team, number) = name.strip_prefix(&self.prefix)?.strip_prefix('-')?.split_once('-')?;
        let player = Player { team: team.parse().ok()?, number: number.parse().ok()? };
        (player.team == self.leader(turn).team && (1..=self.members).contains(&player.number))
            .then_some(player)
    }

    pub(super) fn name(&self, Player { team, number }: Player) -> String {
        format!("{}-{team}-{number}", self.prefix)
    }

    pub(super) fn domain(&self, player: Player) -> &str {
        &self.home(player).domain
    }

    pub(super) fn criteria(&self, Player { team, .. }: Player) -> String {
        format!("team={}-{team}", self.prefix)
    }

    pub(super) fn contact(&self, player: Player) -> Contact {
        Contact { user: self.name(player).into(), params: Icsi::Mcptt.contact_params().into() }
    }

    /// Addresses a request from `player` to a service, or to the registrar, and hands it to `send`.
    pub(super) fn send<T>(
        &self,
        player: Player,
        to: Option<Icsi>,
        content: Content,
        send: impl FnOnce(Outgoing<'_>) -> T,
    ) -> T {
        let (home, from) = (self.home(player), &self.id(player));
        let Some(icsi) = to else {
            return send(Outgoing {
                target: &home.registrar,
                from,
                to: from,
                max_forwards: 70,
                content,
            });
        };
        let target = if icsi.service() == Service::Mcptt { &home.mcptt } else { &home.mcdata };
        let tagged = |content: Content, value| content.header("Accept-Contact", value);
        let content = icsi.accept_contact().into_iter().fold(content, tagged);
        let content = content.header("P-Preferred-Service", icsi.urn());
        send(Outgoing { target, from, to: target.uri.as_str(), max_forwards: 70, content })
    }

    pub(super) fn has_home(&self, domain: &str) -> bool {
        self.homes.iter().any(|home| home.domain == domain)
    }

    /// Writes the users of one system as its configuration needs them.
    pub(super) fn write_users(&self, domain: &str, mut out: impl Write) -> io::Result<()> {
        let players = (0..self.count()).map(|turn| self.player(turn));
        for player in players.filter(|&player| self.domain(player) == domain) {
            writeln!(out, "\n[[user]]\nid = \"{}\"", self.id(player))?;
            match player.number {
                0 => writeln!(out, "grant = [\"emergency\"]")?,
                _ => writeln!(out, "attributes.team = \"{}-{}\"", self.prefix, player.team)?,
            }
        }
        out.flush()
    }

    fn id(&self, player: Player) -> String {
        format!("sip:{}@{}", self.name(player), self.domain(player))
    }

    fn home(&self, player: Player) -> &Home {
        &self.homes[player.number as usize % self.homes.len()]
    }
}

/// The number that follows `marker` in a body.
pub(super) fn serial_in(request: &Request, marker: &str) -> Option<u64> {
    let body = request.body();
    let rest = &body[memchr::memmem::find(body, marker.as_bytes())? + marker.len()..];
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    str::from_utf8(&rest[..digits]).ok()?.parse().ok()
}
