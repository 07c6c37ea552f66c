//! Every user of a run, on one SIP agent and one port.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use muster_net::sip::{Options, Sockets};
use muster_sip::{Agent, Event, Listener, Method, Settings, Tokens, Transport};
use tokio::time::sleep_until;

use super::{
    Arguments, calls::Calls, cast::Cast, messages::Messages, requests::Requests, voice::Voice,
};
use crate::Result;

/// How many inputs are handled, or pieces of work started, before the outputs are sent.
const BATCH: usize = 64;
/// How long unfinished work is waited for: a transaction's time-out, and a little more.
const PATIENCE: Duration = Duration::from_secs(40);
/// The finest step of the runtime's timers.
const TICK: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Crowd {
    pub(super) cast: Cast,
    pub(super) registrations: Requests,
    pub(super) reports: Requests,
    pub(super) messages: Messages,
    pub(super) calls: Calls,
    pub(super) voice: Voice,
    agent: Agent,
    sockets: Sockets,
}

impl Crowd {
    pub(super) fn bind(address: IpAddr, arguments: &Arguments) -> Result<Self> {
        let listeners = [Transport::Udp, Transport::Tcp]
            .map(|transport| Listener { transport, address: SocketAddr::new(address, 0) });
        let options = Options { max_queued_bytes: 256 << 20, ..Options::default() };
        let sockets = Sockets::bind(&listeners, options)?;
        let settings = Settings {
            udp_limit: arguments.udp_limit,
            max_transactions: usize::MAX,
            ..Settings::new(&arguments.domain, sockets.listeners().into(), &[Method::MESSAGE])
        };
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| error.to_string())?;
        let mut agent = Agent::new(settings, Tokens::from_seed(seed));
        Ok(Self {
            cast: Cast::new(arguments, sockets.listeners()[0].address)?,
            registrations: Requests::default(),
            reports: Requests::default(),
            messages: Messages::new(&mut agent, arguments.text_bytes.into()),
            calls: Calls::new(&mut agent, arguments.hold, arguments.talk),
            voice: Voice::bind(address, arguments.talk)?,
            agent,
            sockets,
        })
    }

    /// Registers everyone for so long, or logs everyone off. Gives up at the first refusal.
    pub(super) async fn register(&mut self, time: Duration) -> Result<()> {
        self.registrations = Requests::default();
        while self.registrations.tally.completed < self.cast.count() {
            let (now, registrations) = (Instant::now(), &mut self.registrations);
            if let Some(refusal) = registrations.tally.first_refusal() {
                return Err(format!("a REGISTER got {refusal}").into());
            }
            while registrations.open() < BATCH && registrations.tally.started < self.cast.count() {
                registrations.register(now, &mut self.agent, &self.cast, time.as_secs());
            }
            self.turn(now + PATIENCE).await?;
        }
        Ok(())
    }

    /// Starts work at the given rates, whatever the server does. Returns how long that took.
    pub(super) async fn offer(&mut self, arguments: &Arguments) -> Result<Duration> {
        let start = Instant::now();
        loop {
            let now = Instant::now();
            let seconds = (now - start).min(arguments.duration).as_secs_f64();
            let mut is_behind = false;
            let mut due = |rate: f64, started: u64| {
                let due = ((rate * seconds).ceil() as u64).saturating_sub(started);
                is_behind |= due > BATCH as u64;
                0..due.min(BATCH as u64)
            };
            let Self { cast, agent, voice, .. } = self;
            for _ in due(arguments.emergency_calls, self.calls.emergency.started) {
                self.calls.start(now, agent, cast, voice, true);
            }
            for _ in due(arguments.calls, self.calls.normal.started) {
                self.calls.start(now, agent, cast, voice, false);
            }
            for _ in due(arguments.messages, self.messages.tally.started) {
                self.messages.send(now, agent, cast)?;
            }
            for _ in due(arguments.reports, self.reports.tally.started) {
                self.reports.report(now, agent, cast);
            }
            if now - start >= arguments.duration && !is_behind {
                return Ok(now - start);
            }
            self.turn(if is_behind { now } else { now + TICK }).await?;
        }
    }

    /// Waits until all work is over, or has had its time.
    pub(super) async fn finish(&mut self, hold: Duration) -> Result<()> {
        let end = Instant::now() + hold + PATIENCE;
        while self.reports.open() + self.messages.open() + self.calls.open() > 0
            && Instant::now() < end
        {
            self.turn(end).await?;
        }
        Ok(())
    }

    /// Sends what there is to send, and handles what happens next, at the latest at `until`.
    async fn turn(&mut self, until: Instant) -> Result<()> {
        self.flush();
        let timers =
            [self.agent.next_deadline(), self.calls.next_deadline(), self.voice.next_deadline()];
        let deadline = timers.into_iter().flatten().fold(until, Instant::min);
        let pause = async {
            match deadline <= Instant::now() {
                true => tokio::task::yield_now().await,
                false => sleep_until(deadline.into()).await,
            }
        };
        let first = tokio::select! {
            biased;
            readable = self.voice.readable() => readable.map(|()| None)?,
            input = self.sockets.recv() => Some(input),
            () = pause => None,
        };
        self.voice.receive();
        let now = Instant::now();
        // Taking far more than is started keeps the answers from piling up.
        let rest = std::iter::from_fn(|| self.sockets.try_recv());
        for input in first.into_iter().chain(rest).take(16 * BATCH) {
            input.deliver(now, &mut self.agent);
        }
        self.agent.handle_timeout(now);
        while let Some(event) = self.agent.poll_event(now) {
            self.handle_event(now, event);
        }
        self.calls.handle_timeout(now, &mut self.agent, &mut self.voice);
        self.voice.handle_timeout(now);
        self.flush();
        Ok(())
    }

    fn flush(&mut self) {
        while let Some(transmit) = self.agent.poll_transmit() {
            self.sockets.send(transmit);
        }
        self.sockets.flush();
    }

    fn handle_event(&mut self, now: Instant, event: Event) {
        let Self { cast, agent, voice, .. } = self;
        match event {
            Event::Request(incoming) if incoming.request.method() == Method::INVITE => {
                self.calls.handle_invite(now, agent, cast, voice, &incoming);
            }
            Event::Request(incoming) => self.messages.handle_request(now, agent, cast, &incoming),
            Event::Outcome(key, outcome) => {
                if !self.reports.handle_outcome(now, key, &outcome)
                    && !self.registrations.handle_outcome(now, key, &outcome)
                {
                    self.messages.handle_outcome(now, key, &outcome);
                }
            }
            Event::Call(key, event) => self.calls.handle_event(now, agent, voice, key, event),
            Event::Subscription(..) => {}
        }
    }
}
