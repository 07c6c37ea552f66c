//! What only a PostgreSQL store does.

use std::{thread, time::Duration};

use muster_store::{Cluster, Postgres, Sqlite, Store, Table};
use muster_system::{Batch, Change, Date, NodeId, Position, Tidings};
use tempfile::TempDir;

use crate::{batch, commit, database::Database, everything, open, place::postgres, samples};

struct Node {
    store: Store,
    cluster: Cluster,
}

impl Node {
    fn start(database: &Database) -> Self {
        let mut backend = postgres(database);
        let cluster = backend.join(&[], None).unwrap();
        cluster.start();
        Self { store: Store::new(backend, Duration::from_secs(60)), cluster }
    }

    /// Passes over tidings until `pick` makes something of one. `None` if the node has an heir.
    fn expect<T>(&mut self, mut pick: impl FnMut(Tidings) -> Option<T>) -> Option<T> {
        let wanted = async {
            loop {
                if let Some(found) = pick(self.cluster.next().await?) {
                    return Some(found);
                }
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(30), wanted).await })
            .unwrap()
    }

    fn shared(&mut self) -> (Option<Position>, Vec<Change>) {
        let shared = |it| {
            if let Tidings::Shared { own, changes } = it { Some((own, changes)) } else { None }
        };
        self.expect(shared).unwrap()
    }

    fn bequest(&mut self) -> Vec<Change> {
        self.expect(|it| if let Tidings::Bequest(changes) = it { Some(changes) } else { None })
            .unwrap()
    }

    fn others(&mut self) -> Vec<NodeId> {
        let ids = |it| {
            if let Tidings::Nodes(all) = it {
                Some(all.iter().map(|it| it.id).collect())
            } else {
                None
            }
        };
        self.expect(ids).unwrap()
    }
}

/// The samples that belong to one node. Their dates are far ahead of the real clock.
fn owned() -> Vec<Change> {
    let is_history = |it: &Change| matches!(it, Change::Report(..) | Change::GroupEvent(..));
    let mut rows = samples::version_2();
    rows.retain(|it| !it.is_shared() && !is_history(it));
    for row in &mut rows {
        if let Change::Message(_, message) = row {
            message.keep_until = Date(i64::MAX);
        }
    }
    rows
}

fn assert_same_rows(found: &[Change], wanted: &[Change]) {
    assert!(
        found.len() == wanted.len() && wanted.iter().all(|it| found.contains(it)),
        "{found:#?}"
    );
}

#[test]
fn nodes_that_start_together_share_one_schema_and_other_schemas_are_refused() {
    let database = Database::start();
    let join = || postgres(&database).join(&[], None).unwrap().membership;
    let all =
        thread::scope(|scope| [(); 6].map(|()| scope.spawn(join)).map(|it| it.join().unwrap()));
    let mut slots = all.map(|it| it.slot);
    slots.sort();
    assert_eq!(
        (slots, database.query("SELECT count(*) FROM system")),
        ([0, 1, 2, 3, 4, 5], "1".into())
    );
    assert!(all.iter().all(|it| it.secret == all[0].secret));

    let refusal = |domain| {
        Postgres::open(&database.url().parse().unwrap(), domain).err().map(|it| it.to_string())
    };
    assert_eq!(refusal("b.example"), None);
    assert_eq!(refusal("a-example").unwrap(), "it belongs to the system a.example");
    database.query("CREATE SCHEMA muster_c_example; CREATE TABLE muster_c_example.recipes ()");
    assert_eq!(refusal("c.example").unwrap(), "it is not a Muster store");
    database.query("UPDATE system SET schema_version = 99");
    assert!(refusal("a.example").unwrap().starts_with("it has schema version 99"));
}

#[test]
fn every_node_is_told_every_change_to_users_in_one_order_through_a_crash_of_the_database() {
    let mut database = Database::start();
    let [mut one, mut other] = [(); 2].map(|()| Node::start(&database));
    let shared = Vec::from_iter(samples::version_2().into_iter().filter(Change::is_shared));
    one.store.add(Batch { position: Position(7), ..batch(samples::version_2()) });
    one.store.commit().unwrap();
    assert_eq!(other.shared(), (None, shared.clone()));
    assert_eq!(one.shared(), (Some(Position(7)), shared.clone()));
    let mut loaded = Vec::new();
    other.store.load(samples::NOW, |row| loaded.push(row)).unwrap();
    assert_eq!(loaded, shared);

    database.crash();
    let erasures =
        vec![Change::User(samples::user("kim"), None), Change::Point(samples::user("ben"), None)];
    other.store.add(batch(erasures.clone()));
    assert!(other.store.commit().is_err());
    database.start_again();
    other.store.commit().unwrap();
    assert_eq!(one.shared(), (None, erasures));
    assert_eq!(database.query("SELECT count(*) FROM nodes WHERE heir IS NULL"), "2");
}

#[test]
fn a_silent_node_gets_an_heir_can_write_no_more_and_its_rows_pass_on_again() {
    let database = Database::start();
    let [mut first, mut second] = [(); 2].map(|()| Node::start(&database));
    assert_eq!(second.others(), [first.cluster.membership.id]);
    commit(&mut first.store, owned());
    drop(first.cluster);
    assert_same_rows(&[second.bequest(), second.bequest()].concat(), &owned());
    first.store.add(batch(vec![Change::Content(muster_system::Serial(1), None)]));
    assert_eq!(
        first.store.commit().unwrap_err().to_string(),
        "another node has taken over from this one"
    );

    let mut third = Node::start(&database);
    second.cluster.leave();
    let mut inherited = Vec::new();
    while inherited.len() < owned().len() {
        inherited.extend(third.bequest());
    }
    assert_same_rows(&inherited, &owned());
}

#[test]
fn a_node_knows_that_it_is_lost_when_it_has_an_heir_or_the_database_has_gone_back() {
    let database = Database::start();
    for damage in ["UPDATE nodes SET heir = 99", "UPDATE system SET last_entry = 0"] {
        let mut node = Node::start(&database);
        commit(&mut node.store, vec![Change::Point(samples::user("ben"), None)]);
        node.shared();
        database.query(damage);
        assert_eq!(node.expect(|_| None::<()>), None);
        assert!(!node.cluster.was_cut_off());
    }
}

#[test]
fn a_purge_takes_the_rows_of_users_whose_registration_has_expired() {
    let database = Database::start();
    let mut store = Store::new(postgres(&database), Duration::MAX);
    commit(&mut store, samples::version_1());
    store.purge(Date(samples::NOW.0 + 700_000)).unwrap();
    let shared = everything(&mut store).into_iter().filter(Change::is_shared);
    assert_eq!(Vec::from_iter(shared), samples::version_1()[..2]);
}

#[test]
fn a_copy_of_an_sqlite_store_is_whole_is_taken_over_and_is_not_made_twice() {
    let (database, folder) = (Database::start(), TempDir::new().unwrap());
    let path = folder.path().join("store.db");
    let mut source = open(&path).unwrap();
    commit(&mut source, [samples::version_2(), owned()].concat());
    let rows = everything(&mut source);
    drop(source);

    let copy = || postgres(&database).copy_from(&mut Sqlite::open(&path, "a.example").unwrap());
    assert!(copy().unwrap().contains(&(Table::Recipients, 4)));
    assert_eq!(everything(&mut Store::new(postgres(&database), Duration::MAX)), rows);
    assert_eq!(copy().unwrap_err().to_string(), "it is not empty");
    let mut node = Node::start(&database);
    assert_same_rows(&[node.bequest(), node.bequest()].concat(), &owned());
}

#[test]
fn starts_that_failed_do_not_use_up_the_slots() {
    let database = Database::start();
    let mut backend = postgres(&database);
    database.query(
        "INSERT INTO nodes (slot, listeners, applied) SELECT generate_series(0, 255), '', 0",
    );
    assert_eq!(backend.join(&[], None).unwrap().membership.slot, 0);
    database.query("UPDATE nodes SET is_serving = true");
    let refusal = postgres(&database).join(&[], None).unwrap_err();
    assert_eq!(refusal.to_string(), "a system has at most 256 nodes");
}

#[test]
fn a_node_that_loses_its_place_knows_whether_it_was_cut_off() {
    let database = Database::start();
    let mut node = Node::start(&database);
    // The beats fail until the table is back, and it comes back with an heir in it.
    database.query("ALTER TABLE nodes RENAME TO away");
    let log = database.folder.path().join("log");
    while std::fs::read_to_string(&log).unwrap().matches("\"nodes\" does not exist").count() < 3 {
        thread::sleep(Duration::from_millis(20));
    }
    database.query("UPDATE away SET heir = 99; ALTER TABLE away RENAME TO nodes");
    assert_eq!(node.expect(|_| None::<()>), None);
    assert!(node.cluster.was_cut_off());
}

#[test]
fn a_stray_at_sign_does_not_make_a_host_of_the_password() {
    for url in ["postgres://db/muster?user=me@srv&password=secret", "postgres://u:p@secret@db/x"] {
        let refusal = url.parse::<muster_store::DatabaseUrl>().unwrap_err().to_string();
        assert!(refusal.contains("%40") && !refusal.contains("secret"), "{refusal}");
    }
}
