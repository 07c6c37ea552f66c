//! Muster's hot paths, without sockets. `docs/performance.md` says what each measures.
#![allow(clippy::unwrap_used, reason = "a benchmark fails by panicking")]

mod population;
mod rig;

use std::{
    cell::LazyCell,
    hint::black_box,
    time::{Duration, Instant},
};

use criterion::Criterion;
use muster_bodies::{Info, Service};
use muster_directory::Query;
use muster_sip::Message;
use muster_store::{Sqlite, Store};

use rig::Rig;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_millis(1500))
        .sample_size(20)
        .configure_from_args();
    parsing(&mut criterion);
    store(&mut criterion);
    criteria(&mut criterion);
    scale(&mut criterion);
}

fn parsing(criterion: &mut Criterion) {
    let [request, response] = Rig::new(1, 10).sample_exchange();
    for (name, bytes) in [("parse/request", &request), ("parse/response", &response)] {
        criterion.bench_function(name, |it| it.iter(|| Message::parse(bytes.clone()).unwrap()));
    }
    let request = Message::parse(request).unwrap();
    criterion.bench_function("parse/multipart", |it| it.iter(|| request.parts().unwrap()));
    let info = request.parts().unwrap().get(Service::Mcdata.info_type()).unwrap().clone();
    criterion.bench_function("parse/info", |it| {
        it.iter(|| Info::parse(Service::Mcdata, &info).unwrap())
    });
}

fn store(criterion: &mut Criterion) {
    let mut store = Store::new(Sqlite::in_memory("a.example").unwrap(), Duration::MAX);
    let mut rig = LazyCell::new(|| Rig::new(100, 10));
    criterion.bench_function("store/50 messages to 10", |it| {
        let mut commit = |_| {
            (0..50).for_each(|_| _ = rig.message());
            let (batches, start) = (rig.take_batches(), Instant::now());
            batches.into_iter().for_each(|batch| store.add(batch));
            store.commit().unwrap();
            start.elapsed()
        };
        it.iter_custom(|count| (0..count).map(&mut commit).sum());
    });
}

/// A thousand teams of a thousand.
fn criteria(criterion: &mut Criterion) {
    let now = Instant::now();
    let directory = LazyCell::new(|| population::directory(now, 1000, 1000));
    for (name, text) in [("attribute", "team=7"), ("place", population::SITE_OF_TEAM_7)] {
        let query = Query::new(Service::Mcptt, text.parse().unwrap());
        criterion.bench_function(&format!("criteria/{name}"), |it| {
            assert_eq!(directory.find(now, &query).len(), 1000);
            it.iter(|| black_box(directory.find(now, &query)));
        });
    }
}

fn scale(criterion: &mut Criterion) {
    for (size, factor) in [("base", 1), ("tenfold", 10)] {
        let mut measure = |what: &str, prepare: &dyn Fn() -> Rig, act: fn(&mut Rig) -> Duration| {
            let mut rig = LazyCell::new(prepare);
            criterion.bench_function(&format!("scale/{what}/{size}"), |it| {
                let rig = &mut *rig;
                it.iter_custom(|count| (0..count).map(|_| act(rig)).sum());
            });
        };
        measure("users", &|| Rig::new(1000 * factor, 10), Rig::message);
        measure("groups", &|| Rig::new(1000, 10).with_calls(100 * factor), Rig::call);
        measure("members", &|| Rig::new(10_000 / (100 * factor), 100 * factor), Rig::leg);
        measure("watches", &|| Rig::new(10_000, 10).with_watches(1000 * factor), Rig::report);
    }
}
