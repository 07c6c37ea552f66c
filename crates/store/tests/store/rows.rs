//! What goes in comes out, from this version's files and from earlier ones.

use std::{fs, path::Path, sync::mpsc, time::Duration};

use muster_store::{Table, Writer};
use muster_system::{Change, Date};
use rusqlite::Connection;
use tempfile::TempDir;

use crate::{batch, commit, everything, open, place::Place, samples};

#[test]
fn every_change_is_read_back_as_it_was_written() {
    for place in Place::both() {
        commit(&mut place.open(), samples::version_2());
        let mut store = place.open();
        assert_eq!(everything(&mut store), samples::version_2());
        for table in Table::ALL {
            let mut rows = 0;
            store.read(table, Date(0), |_| rows += 1).unwrap();
            assert!(rows > 0, "the samples lack {table:?}");
        }
    }
}

#[test]
fn a_store_of_each_earlier_release_opens_whole() {
    for (version, rows) in
        [(1, samples::version_1()), (3, samples::version_2()), (4, samples::version_2())]
    {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("store.db");
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/store");
        fs::copy(fixtures.join(format!("version-{version}.sqlite")), &path).unwrap();
        let mut store = open(&path).unwrap();
        assert_eq!(everything(&mut store), rows);
        commit(&mut store, samples::version_2());
        assert_eq!(everything(&mut store), samples::version_2());
    }
}

#[test]
fn an_empty_value_erases_its_row() {
    let (mut erasures, mut history) = (Vec::new(), Vec::new());
    for change in samples::version_2() {
        erasures.push(match change {
            Change::User(id, _) => Change::User(id, None),
            Change::Bindings(id, _) => Change::Bindings(id, Vec::new()),
            Change::Publications(id, _) => Change::Publications(id, None),
            Change::Aliases(id, service, _) => Change::Aliases(id, service, Vec::new()),
            Change::Point(id, _) => Change::Point(id, None),
            Change::Cell(id, _) => Change::Cell(id, None),
            Change::Dialog(tag, _) => Change::Dialog(tag, None),
            Change::Question(id, partner, _) => Change::Question(id, partner, None),
            Change::Watch(id, partner, service, _) => Change::Watch(id, partner, service, None),
            Change::LiveGroup(id, _) => Change::LiveGroup(id, None),
            Change::Content(serial, _) => Change::Content(serial, None),
            kept => {
                history.push(kept);
                continue;
            }
        });
    }
    for place in Place::both() {
        let mut store = place.open();
        commit(&mut store, samples::version_2());
        commit(&mut store, erasures.clone());
        assert_eq!(everything(&mut store), history);
        // Of several changes to a row in one commit, the last counts.
        commit(&mut store, [samples::version_2(), erasures.clone()].concat());
        assert_eq!(everything(&mut store), history);
        commit(&mut store, [erasures.clone(), samples::version_2()].concat());
        assert_eq!(everything(&mut store), samples::version_2());
    }
}

#[test]
fn many_rows_and_erasures_in_one_commit_all_count() {
    let cell = |number: usize, is_known: bool| {
        let cell = is_known.then(|| (format!("262-01-{number}"), samples::NOW));
        Change::Cell(samples::user(&format!("u{number:03}")), cell)
    };
    let stays = |number: &usize| ![32, 99, 100].contains(number);
    for place in Place::both() {
        let mut store = place.open();
        commit(&mut store, (0..110).map(|number| cell(number, true)).collect());
        commit(&mut store, (0..200).map(|number| cell(number, stays(&number))).collect());
        let left = Vec::from_iter((0..200).filter(stays).map(|number| cell(number, true)));
        assert_eq!(everything(&mut store), left);
    }
}

#[test]
fn clients_and_dialogs_are_spelt_as_in_the_released_file() {
    let folder = TempDir::new().unwrap();
    let [released, new] = ["released.db", "new.db"].map(|name| folder.path().join(name));
    fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/store/version-3.sqlite"), &released)
        .unwrap();
    commit(&mut open(&new).unwrap(), samples::version_2());
    let texts = |path| {
        let query = "SELECT group_concat(text, char(10)) FROM \
             (SELECT clients AS text FROM bindings UNION SELECT target FROM dialogs)";
        Connection::open(path).unwrap().query_row(query, [], |row| row.get::<_, String>(0)).unwrap()
    };
    assert_eq!(texts(&new), texts(&released));
}

#[test]
fn a_row_that_cannot_be_read_costs_no_other() {
    for place in Place::both() {
        commit(&mut place.open(), samples::version_1());
        place.execute("UPDATE users SET rights = '[' WHERE user_id LIKE 'sip:kim%'");
        assert_eq!(everything(&mut place.open()), samples::version_1()[1..]);
    }
}

#[test]
fn the_writer_reports_a_locked_file_and_commits_by_itself_once_it_is_free() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("store.db");
    let store = open(&path).unwrap();
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let (report, reports) = mpsc::channel();
    let writer = Writer::start(store, move |result| drop(report.send(result))).unwrap();
    let next = || reports.recv_timeout(Duration::from_secs(30)).unwrap();
    let row = Change::Cell(samples::user("ben"), Some(("262-01-1".into(), samples::NOW)));
    writer.submit(batch(vec![row.clone()])).unwrap();
    assert_eq!(next().unwrap_err(), "database is locked");
    drop(other);
    while next().is_err() {}
    drop(writer);
    assert_eq!(everything(&mut open(&path).unwrap()), [row]);
}
