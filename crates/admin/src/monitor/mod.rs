//! Metrics, traces and HEP. The run loop owns the [`Monitor`] and shows it every message, which
//! costs a count and a copy. All else is done by a [`Reader`], when someone asks.

mod counts;
mod hep;
mod links;
mod mask;
mod metrics;
mod pcapng;
mod ring;
mod trace;

pub use hep::HepSettings;
pub use trace::{PartyKind, Selection, Trace, TraceMessage, TraceParty};

use std::{
    fmt, io,
    sync::Arc,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use bytes::Bytes;
use muster_bodies::GroupId;
use muster_engine::Engine;
use muster_net::{media::Media, sip::Input};
use muster_sip::{Flow, Transmit};
use muster_system::{Batch, Position};
use tokio::sync::{Mutex, mpsc, oneshot};

use counts::Counter;
use hep::Exporter;
use mask::Hidden;
use ring::{Passage, Ring, Way};

/// What is traced, and where copies go.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// The traces. What they keep, HEP keeps too.
    pub trace: TraceSettings,
    /// The collector, if there is one.
    pub hep: Option<HepSettings>,
}

/// What is kept of the signalling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceSettings {
    /// Whether anything is.
    pub enabled: bool,
    /// The most bytes for all traces. The oldest messages make room.
    pub memory: usize,
    /// The most messages in one group's trace: its first and its last.
    pub max_messages: usize,
    /// Whether what users send each other stays readable.
    pub keep_payloads: bool,
    /// Whether tokens, credentials and keys do.
    pub keep_secrets: bool,
}

impl Default for TraceSettings {
    fn default() -> Self {
        Self {
            enabled: true,
            memory: 32 << 20,
            max_messages: 10_000,
            keep_payloads: false,
            keep_secrets: false,
        }
    }
}

/// The run loop's side.
#[derive(Debug)]
pub struct Monitor {
    domain: String,
    counter: Counter,
    trace: TraceSettings,
    ring: Option<Ring>,
    /// Whether the latest input is the latest message in the ring.
    is_input_held: bool,
    hep: Option<Exporter>,
    /// One moment on both clocks.
    epoch: (Instant, Duration),
    questions: mpsc::Receiver<Question>,
}

/// The side of whoever wants metrics or a trace.
#[derive(Clone, Debug)]
pub struct Reader {
    questions: mpsc::Sender<Question>,
    turn: Arc<Mutex<()>>,
}

/// What a [`Reader`] wants of the run loop.
pub struct Question(Box<dyn FnOnce(&Scene<'_>) + Send>);

/// Why a [`Reader`] got no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum ReadError {
    #[error("the server is shutting down")]
    Stopped,
    #[error("nothing is traced, since trace.enabled is false")]
    Off,
}

/// What a question may look at.
struct Scene<'a> {
    now: Instant,
    monitor: &'a Monitor,
    engine: &'a Engine,
    media: &'a Media,
}

impl Monitor {
    /// Fails only if HEP gets no socket or thread.
    pub fn start(domain: &str, settings: &Settings) -> io::Result<(Self, Reader)> {
        let Settings { trace, hep } = settings.clone();
        let hidden = Hidden { secrets: !trace.keep_secrets, payloads: !trace.keep_payloads };
        let (sender, questions) = mpsc::channel(16);
        let monitor = Self {
            domain: domain.into(),
            counter: Counter::new(),
            trace,
            ring: trace.enabled.then(|| Ring::new(trace.memory)),
            is_input_held: false,
            hep: hep.map(|hep| Exporter::start(hep, hidden)).transpose()?,
            epoch: (Instant::now(), wall_clock()),
            questions,
        };
        Ok((monitor, Reader { questions: sender, turn: Arc::default() }))
    }

    /// Sees an input before the engine does.
    pub fn input(&mut self, now: Instant, input: &Input) {
        self.is_input_held = match input {
            Input::Message(flow, bytes) | Input::Certified(flow, _, bytes) => {
                self.message(now, *flow, Way::In, bytes)
            }
            Input::Undelivered(sent) => self.message(now, sent.flow, Way::Back, &sent.bytes),
            _ => false,
        };
    }

    /// Hears which group the latest input has formed, if any. That request may not name it.
    pub fn note_group(&mut self, group: Option<GroupId>) {
        let Some(group) = group else { return };
        self.counter.counts.groups += 1;
        if let Some(ring) = self.ring.as_mut().filter(|_| self.is_input_held) {
            ring.note_group(group);
        }
    }

    /// Sees a message on its way to the sockets.
    pub fn output(&mut self, now: Instant, transmit: &Transmit) {
        self.is_input_held = false;
        self.message(now, transmit.flow, Way::Out, &transmit.bytes);
    }

    /// Sees a batch on its way to the store, once.
    pub fn batch(&mut self, now: Instant, batch: &Batch) {
        self.counter.batch(now, batch);
    }

    /// Hears how a commit went.
    pub fn commit(&mut self, now: Instant, result: &Result<Position, String>) {
        self.counter.commit(now, result);
    }

    /// Waits for a reader. Cancel-safe.
    pub async fn question(&mut self) -> Option<Question> {
        self.questions.recv().await
    }

    /// Gives a reader what it wants.
    pub fn answer(&self, now: Instant, question: Question, engine: &Engine, media: &Media) {
        question.0(&Scene { now, monitor: self, engine, media });
    }

    /// Returns whether the ring took it.
    fn message(&mut self, now: Instant, flow: Flow, way: Way, bytes: &Bytes) -> bool {
        let message = bytes.trim_ascii_start();
        // A keep-alive.
        if message.first().is_none_or(|&first| first == 0) {
            return false;
        }
        let may_be_of_group = self.counter.message(now, way, message);
        if let Some(hep) = self.hep.as_ref().filter(|_| way != Way::Back) {
            // A collector compares it with other agents' times, so it follows a clock that is set.
            hep.copy(Passage { at: wall_clock(), flow, way }, &bytes.slice_ref(message));
        }
        let passage = Passage { at: self.date(now), flow, way };
        let Some(ring) = self.ring.as_mut().filter(|_| may_be_of_group) else { return false };
        // Secrets can wait for a reader, but a payload must not outlive its delivery.
        Hidden { secrets: false, payloads: !self.trace.keep_payloads }
            .mask(ring.push(passage, message));
        true
    }

    /// As the engine reckons it, so that a trace agrees with the group's record.
    fn date(&self, now: Instant) -> Duration {
        self.epoch.1 + now.saturating_duration_since(self.epoch.0)
    }
}

impl Reader {
    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Scene<'_>) -> T + Send + 'static,
    ) -> Result<T, ReadError> {
        let (sender, answer) = oneshot::channel();
        let question = Question(Box::new(move |scene| drop(sender.send(question(scene)))));
        self.questions.send(question).await.map_err(|_| ReadError::Stopped)?;
        answer.await.map_err(|_| ReadError::Stopped)
    }
}

impl fmt::Debug for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Question")
    }
}

fn wall_clock() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
