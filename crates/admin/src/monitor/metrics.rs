//! The metrics in Prometheus's text format. The run loop copies its numbers; names and labels are
//! put on them here.

use std::{fmt, sync::atomic::Ordering::Relaxed};

use muster_bodies::Service;
use muster_engine::{Load, Overload, PeerStatus};
use muster_net::Latencies;
use muster_sip::Health;
use muster_store::Word;
use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, NoLabelSet, prometheus_text},
    metrics::MetricType,
    registry::Registry,
};

use super::{
    ReadError, Reader, Scene,
    counts::{Counts, LEG_EVENTS, METHODS},
};

type Labels = Vec<(&'static str, String)>;
type Histogram = (Vec<(f64, u64)>, f64);

/// Every number at one moment.
#[derive(Debug)]
struct Sample {
    counts: Counts,
    load: Load,
    overload: Overload,
    refused_for_overload: u64,
    peers: Vec<PeerStatus>,
    users: usize,
    media_groups: usize,
    queues: [(&'static str, usize); 3],
    is_store_up: bool,
    /// Of calls, messages, the floor and the store.
    latencies: [Histogram; 4],
    trace_bytes: usize,
    trace_seconds: f64,
    /// Sent and dropped.
    hep: [u64; 2],
}

impl Reader {
    /// The page for Prometheus.
    pub async fn metrics(&self) -> Result<String, ReadError> {
        let mut registry = Registry::with_prefix("muster");
        registry.register_collector(Box::new(self.ask(Sample::of).await?));
        let mut page = String::new();
        prometheus_text::encode(&mut page, &registry).expect("a string takes any text");
        Ok(page)
    }
}

impl Sample {
    fn of(&Scene { now, monitor, engine, media }: &Scene<'_>) -> Self {
        let (counter, ring) = (&monitor.counter, monitor.ring.as_ref());
        let counts = counter.counts.clone();
        let oldest = ring.and_then(|ring| ring.oldest());
        let tally = monitor.hep.as_ref().map(|hep| &hep.tally);
        Self {
            load: engine.load(),
            overload: engine.overload(),
            refused_for_overload: engine.refused_for_overload(),
            peers: engine.peers(),
            users: engine.directory().users().len(),
            media_groups: media.groups.get(),
            queues: [
                ("media-commands", media.commands.max_capacity() - media.commands.capacity()),
                ("media-events", media.events.len()),
                ("store", (counts.changes - counts.committed_changes) as usize),
            ],
            is_store_up: engine.store_failure().is_none(),
            latencies: [&counter.call_setup, &counter.message_setup, &media.floor, &counter.commit]
                .map(Latencies::read),
            trace_bytes: ring.map_or(0, |ring| ring.size()),
            trace_seconds: oldest
                .map_or(0.0, |at| monitor.date(now).saturating_sub(at).as_secs_f64()),
            hep: tally.map_or([0; 2], |it| [it.sent.load(Relaxed), it.dropped.load(Relaxed)]),
            counts,
        }
    }

    fn by_peer(&self, value: fn(&PeerStatus) -> Option<f64>) -> Vec<(Labels, f64)> {
        let labels = |peer: &PeerStatus| label("peer", peer.partner.as_deref().unwrap_or("core"));
        self.peers.iter().filter_map(|peer| Some((labels(peer), value(peer)?))).collect()
    }

    #[rustfmt::skip]
    fn signalling(&self, page: &mut Page<'_>) -> fmt::Result {
        let counts = &self.counts;
        let directions = ("direction", ["received", "sent"]);
        let classes = ["1xx", "2xx", "3xx", "4xx", "5xx", "6xx"];
        page.counters("sip_requests", "SIP requests, with retransmissions", grid(directions, ("method", &METHODS), &counts.requests))?;
        page.counters("sip_responses", "SIP responses, with retransmissions", grid(directions, ("class", &classes), &counts.responses))?;
        page.counter("sip_repeated_requests", "Requests that were received again", counts.repeats)?;
        page.counter("sip_undelivered", "SIP messages that could not be written", counts.undelivered)?;
        let refusals = counts.refusals.iter().map(|(&(status, warning), &count)| {
            let status = if status == 0 { "other".into() } else { status.to_string() };
            let warning = warning.map_or_else(|| "none".into(), |number| number.to_string());
            (vec![("status", status), ("warning", warning)], count)
        });
        page.counters("refusals", "Requests that were answered with 400 or above", refusals.collect())?;
        page.gauge("sip_transactions", "SIP transactions, finished ones that absorb retransmissions included", self.load.transactions)
    }

    #[rustfmt::skip]
    fn groups(&self, page: &mut Page<'_>) -> fmt::Result {
        let (counts, load) = (&self.counts, &self.load);
        let [calls, messages, floor, _] = &self.latencies;
        page.gauge("users", "Users of this system", self.users)?;
        page.gauge("groups", "Groups that this system controls", load.groups)?;
        page.counter("groups_formed", "Calls, sessions, alerts and messages that got a group", counts.groups)?;
        page.gauge("media_groups", "Groups that have media open", self.media_groups)?;
        page.gauge("legs", "Calls and subscriptions with one party", load.dialogs)?;
        let services = ("service", Service::ALL.map(|it| it.word()));
        page.counters("leg_events", "What became of the members of calls and sessions", grid(services, ("event", &LEG_EVENTS.map(|it| it.word())), &counts.legs))?;
        page.histogram("call_setup_seconds", "From an INVITE outside a dialog to our 2xx", calls)?;
        page.histogram("message_accept_seconds", "From a MESSAGE that is no location report to our 2xx", messages)?;
        page.histogram("floor_seconds", "From reading a Floor Request until everyone is told", floor)?;
        page.gauges("peer_up", "Whether the core or a partner lives, if that is known", self.by_peer(|peer| (peer.health != Health::Unknown).then_some((peer.health == Health::Up).into())))?;
        page.gauges("peer_round_trip_seconds", "How long its last answer to OPTIONS took", self.by_peer(|peer| peer.round_trip.map(|time| time.as_secs_f64())))?;
        page.gauge("partner_watches", "Criteria that are evaluated for partners", load.watches)?;
        page.gauge("partner_relays", "Calls, subscriptions and messages that are relayed for partners' groups", load.relays)
    }

    #[rustfmt::skip]
    fn server(&self, page: &mut Page<'_>) -> fmt::Result {
        let counts = &self.counts;
        page.gauges("build_info", "The version", vec![(label("version", env!("CARGO_PKG_VERSION")), 1.0)])?;
        page.gauges("queue_length", "What waits between the engine and its threads", self.queues.map(|(name, length)| (label("queue", name), length as f64)).into())?;
        page.gauge("overload_level", "What is refused: 0 nothing, 1 normal requests, 2 imminent peril too, 3 all", self.overload as usize)?;
        page.counter("overload_refusals", "Requests that were refused for overload", self.refused_for_overload)?;
        page.gauge("store_up", "Whether the store can be written", self.is_store_up.into())?;
        page.counter("store_changes", "Changes that were committed", counts.committed_changes)?;
        page.counters("store_commits", "Commits", vec![(label("result", "ok"), counts.commits), (label("result", "failed"), counts.failed_commits)])?;
        page.histogram("store_commit_seconds", "From a change that is urgent to its commit", &self.latencies[3])?;
        page.gauge("trace_bytes", "Memory that holds traces", self.trace_bytes)?;
        page.gauges("trace_reach_seconds", "The age of the oldest message in the traces", vec![(Vec::new(), self.trace_seconds)])?;
        page.counters("hep_messages", "Copies for the HEP collector", vec![(label("result", "sent"), self.hep[0]), (label("result", "dropped"), self.hep[1])])
    }
}

impl Collector for Sample {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut page = Page(encoder);
        self.signalling(&mut page)?;
        self.groups(&mut page)?;
        self.server(&mut page)
    }
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    fn counter(&mut self, name: &str, help: &str, count: u64) -> fmt::Result {
        self.counters(name, help, vec![(Vec::new(), count)])
    }

    fn counters(&mut self, name: &str, help: &str, rows: Vec<(Labels, u64)>) -> fmt::Result {
        let mut metric = self.0.encode_descriptor(name, help, None, MetricType::Counter)?;
        rows.iter().try_for_each(|(labels, count)| {
            metric.encode_family(labels)?.encode_counter::<NoLabelSet, _, u64>(count, None)
        })
    }

    fn gauge(&mut self, name: &str, help: &str, value: usize) -> fmt::Result {
        self.0.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(&value)
    }

    fn gauges(&mut self, name: &str, help: &str, rows: Vec<(Labels, f64)>) -> fmt::Result {
        let mut metric = self.0.encode_descriptor(name, help, None, MetricType::Gauge)?;
        rows.iter()
            .try_for_each(|(labels, value)| metric.encode_family(labels)?.encode_gauge(value))
    }

    fn histogram(&mut self, name: &str, help: &str, (buckets, sum): &Histogram) -> fmt::Result {
        let count = buckets.iter().map(|(_, count)| count).sum();
        let mut metric = self.0.encode_descriptor(name, help, None, MetricType::Histogram)?;
        metric.encode_histogram::<NoLabelSet>(*sum, count, buckets, None)
    }
}

fn label(name: &'static str, value: &str) -> Labels {
    vec![(name, value.into())]
}

/// A table of counts, with the label of its rows and that of its columns.
fn grid<const N: usize>(
    (row_label, rows): (&'static str, [&str; 2]),
    (column_label, columns): (&'static str, &[&str; N]),
    counts: &[[u64; N]; 2],
) -> Vec<(Labels, u64)> {
    let cells = rows.iter().zip(counts).flat_map(|(row, counts)| {
        let labels = move |column| [label(row_label, row), label(column_label, column)].concat();
        columns.iter().zip(counts).map(move |(column, &count)| (labels(column), count))
    });
    cells.collect()
}
