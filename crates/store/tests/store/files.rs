//! Which files are refused, and what is left in one.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use muster_store::Sqlite;
use muster_system::{Change, Serial};
use rusqlite::Connection;
use tempfile::TempDir;

use crate::{commit, open, samples};

/// Checks that the file which `make` leaves is refused with `cause`, and stays as it is.
#[track_caller]
fn assert_refused<T>(cause: &str, make: impl FnOnce(&Path) -> T) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("store.db");
    let _held = make(&path);
    let before = fs::read(&path).unwrap();
    assert_eq!(open(&path).unwrap_err().to_string(), cause);
    assert!(fs::read(&path).unwrap() == before, "the file has changed");
}

fn execute(path: &Path, sql: &str) {
    Connection::open(path).unwrap().execute_batch(sql).unwrap();
}

#[test]
fn a_newer_file_is_refused_and_left_untouched() {
    let cause = format!(
        "it has schema version 99, and this Muster knows versions up to {}; use a newer Muster",
        Sqlite::VERSION
    );
    assert_refused(&cause, |path| {
        drop(open(path).unwrap());
        execute(path, "PRAGMA user_version = 99");
    });
}

#[test]
fn a_foreign_file_is_refused_and_left_untouched() {
    let cause = "it is not a Muster store";
    assert_refused(cause, |path| execute(path, "CREATE TABLE recipes (name)"));
    assert_refused(cause, |path| fs::write(path, "Not a database. ".repeat(64)).unwrap());
}

#[test]
fn another_systems_file_is_refused_and_left_untouched() {
    let make = |path: &Path| drop(Sqlite::open(path, "b.example").unwrap());
    assert_refused("it belongs to the system b.example", make);
}

#[test]
fn a_file_in_use_is_refused_and_left_untouched() {
    assert_refused("another Muster is using it", |path| open(path).unwrap());
}

#[test]
fn an_erased_payload_is_gone_from_files_that_only_their_owner_can_read() {
    const SECRET: &[u8] = b"the key is under the mat";
    let folder = TempDir::new().unwrap();
    let files = || fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path());
    let has_secret = |path| fs::read(path).unwrap().windows(SECRET.len()).any(|it| it == SECRET);
    let mut store = open(&folder.path().join("store.db")).unwrap();
    // One that shares a page with other rows, and one that has pages of its own.
    for copies in [1, 1000] {
        let content = samples::content(&SECRET.repeat(copies));
        commit(&mut store, vec![Change::Content(Serial(2), Some(content))]);
        store.scrub().unwrap();
        commit(&mut store, samples::version_1());
        assert!(files().any(has_secret));
        commit(&mut store, vec![Change::Content(Serial(2), None)]);
        store.scrub().unwrap();
        assert_eq!(files().find(|path| has_secret(path.clone())), None);
    }
    assert!(files().all(|path| path.metadata().unwrap().permissions().mode() & 0o077 == 0));
}
