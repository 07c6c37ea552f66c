//! A name server that is a table of lines.

use std::time::Duration;

use crate::harness::*;

impl Lab {
    /// An agent that looks names up.
    pub(crate) fn resolving(change: impl FnOnce(&mut Settings)) -> Self {
        let mut lab = Self::with(Udp, |settings| {
            settings.dns = Some(DnsSettings::default());
            change(settings);
        });
        // rsip is told only of one address of ours.
        lab.second_opinion = lab.agent.settings().listeners.len() == 2;
        lab
    }

    /// Answers every query from `zone`, with a TTL of 30 s; returns what was asked. A line is a
    /// name, a type and the fields of a record, or `fail` for a name server that fails.
    pub(crate) fn resolve(&mut self, zone: &str) -> Vec<String> {
        let mut asked = Vec::new();
        while let Some(query) = self.agent.poll_query() {
            let question = format!("{} {}", query.name, format!("{:?}", query.kind).to_uppercase());
            let lines = zone.lines().map(str::trim);
            let data: Vec<_> =
                lines.filter_map(|line| line.strip_prefix(&question)?.strip_prefix(' ')).collect();
            let answer = match zone == "fail" {
                true => Answer::Failed,
                false => Answer::Records(data.into_iter().map(record).collect(), TTL),
            };
            self.act(|agent, now| agent.handle_answer(now, query, answer));
            asked.push(question);
        }
        asked
    }

    /// Where a MESSAGE is tried, in order, if it can be delivered nowhere.
    pub(crate) fn tries(&mut self, target: &Target, zone: &str) -> Vec<String> {
        self.message_to(target, 2);
        self.resolve(zone);
        let mut tried = Vec::new();
        while let Some(sent) = self.sent.pop_front() {
            tried.push(sent.destination());
            self.give_back(&sent);
        }
        self.expect_events(&["outcome unreachable"]);
        tried
    }

    /// Where a MESSAGE goes first; it is accepted there.
    #[track_caller]
    pub(crate) fn first_try(&mut self, target: &Target, zone: &str) -> String {
        self.message_to(target, 2);
        self.resolve(zone);
        let sent = self.accept("MESSAGE");
        self.expect_events(&["outcome 200"]);
        sent.destination()
    }
}

const TTL: Duration = Duration::from_secs(30);

pub(crate) fn listen_on_tls(settings: &mut Settings) {
    settings
        .listeners
        .push(Listener { transport: Tls, address: "127.0.0.1:5061".parse().unwrap() });
}

fn record(data: &str) -> Record {
    let number = |text: &str| text.parse().unwrap();
    match data.split(' ').collect::<Vec<_>>()[..] {
        [order, preference, flags, service, replacement] => Record::Naptr {
            order: number(order),
            preference: number(preference),
            flags: flags.into(),
            service: service.into(),
            replacement: replacement.into(),
        },
        [priority, weight, port, target] => Record::Srv {
            priority: number(priority),
            weight: number(weight),
            port: number(port),
            target: target.into(),
        },
        _ => Record::Address(data.parse().unwrap()),
    }
}
