//! History is read in pages, and erased when it has had its time.

use muster_store::{Lines, Table};
use muster_system::{Change, Date, Happening, Serial};

use crate::{commit, everything, place::Place, samples};

#[test]
fn pages_go_both_ways_and_pass_over_what_is_not_asked_for() {
    for place in Place::both() {
        let mut store = place.open();
        commit(&mut store, samples::version_2());
        let (history, group) = (store.history().unwrap(), samples::user("g5").into());
        let serials = |which, limit| {
            Vec::from_iter(history.lines(which, limit).unwrap().iter().map(|it| it.serial.0))
        };
        let outline = Lines { group: Some(&group), outline: true, ..Lines::default() };
        assert_eq!(serials(Lines { after: Some(Serial(11)), ..Lines::default() }, 2), [12, 13]);
        assert_eq!(serials(outline, 9), [10, 11, 17, 18, 21, 22]);
        assert_eq!(
            serials(Lines { backwards: true, after: Some(Serial(21)), ..outline }, 3),
            [18, 17, 11]
        );

        let messages = history.messages(Some(&samples::user("ann")), Some(Serial(4)), 2).unwrap();
        assert_eq!(Vec::from_iter(messages.iter().map(|(serial, _)| serial.0)), [3, 2]);
        assert_eq!(history.messages(Some(&samples::user("ben")), None, 9).unwrap(), []);
        let cat = samples::user("cat");
        assert_eq!(
            history.recipients(Serial(1), Some(&cat), 1).unwrap()[0].0,
            samples::user("dan")
        );
        assert_eq!(
            history.reports(Serial(1), Some((&cat, "prevented-by-system")), 9).unwrap().len(),
            2
        );
    }
}

#[test]
fn a_purge_spares_what_is_young_undelivered_or_live() {
    for place in Place::both() {
        let mut store = place.open();
        commit(&mut store, samples::version_2());
        store.purge(samples::NOW).unwrap();
        assert_eq!(everything(&mut store), samples::version_2());

        let (later, group) = (Date(samples::NOW.0 + 700_000), samples::user("g5"));
        let mut left = |changes| {
            commit(&mut store, changes);
            store.purge(later).unwrap();
            [Table::Messages, Table::Recipients, Table::Reports, Table::GroupEvents].map(|table| {
                let mut count = 0;
                store.read(table, Date(0), |_| count += 1).unwrap();
                count
            })
        };
        let live = Change::LiveGroup(group.clone().into(), Some(muster_bodies::Service::Mcptt));
        assert_eq!(left(vec![live]), [1, 4, 9, 13]);
        assert_eq!(
            left(vec![Change::Content(Serial(1), None), Change::LiveGroup(group.into(), None)]),
            [0; 4]
        );
    }
}

#[test]
fn any_text_is_stored_and_only_a_nul_is_not_the_same_in_postgresql() {
    for (place, nul) in Place::both().into_iter().zip(['\0', '\u{fffd}']) {
        let line = |cause: String| {
            let Some(Change::GroupEvent(serial, date, mut event)) = samples::version_1().pop()
            else {
                panic!()
            };
            (event.what, event.cause) = (Happening::Left, cause);
            Change::GroupEvent(serial, date, event)
        };
        let (mut store, text) =
            (place.open(), "'); DROP TABLE users; -- \\ {\"NULL\",} $1 \u{1f691}");
        commit(&mut store, vec![line(format!("{text}\0"))]);
        assert_eq!(everything(&mut store), [line(format!("{text}{nul}"))]);
    }
}
