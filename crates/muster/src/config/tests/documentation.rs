//! `docs/configuration.md` tells the truth.

use std::collections::BTreeSet;

use muster_directory::Right;

use super::{all_keys, changes_nothing};

const PAGE: &str = include_str!("../../../../../docs/configuration.md");

#[test]
fn the_page_names_every_key_and_no_other() {
    let mut named: BTreeSet<_> = rows().map(|(path, _)| path).collect();
    // Its keys are the operator's own.
    named.extend(PAGE.contains("### `[labels]`").then(|| "labels".into()));
    assert_eq!(Vec::from_iter(all_keys().symmetric_difference(&named)), [""; 0]);
}

#[test]
fn writing_down_a_documented_default_changes_nothing() {
    let mut checked = 0;
    for (path, default) in rows() {
        if let Some(value) = default.strip_prefix('`').and_then(|rest| rest.strip_suffix('`')) {
            assert!(changes_nothing(&format!("{path} = {value}")), "{path}");
            checked += 1;
        }
    }
    assert!(checked > all_keys().len() / 2);
}

#[test]
fn the_table_of_limits_has_each_of_their_keys_and_true_defaults() {
    let mut unlisted = all_keys();
    for row in include_str!("../../../../../docs/limits.md").lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let [_, _, keys, default, _, _] = cells[..] else { continue };
        for key in keys.split('`').skip(1).step_by(2).filter(|key| key.contains('.')) {
            assert!(changes_nothing(&format!("{key} = {}", default.trim_matches('`'))), "{key}");
            unlisted.remove(key);
        }
    }
    assert_eq!(unlisted.iter().find(|key| key.starts_with("limits.")), None);
}

#[test]
fn the_page_names_every_right() {
    Right::ALL.iter().for_each(|right| assert!(PAGE.contains(&format!("`{right}`")), "{right}"));
}

/// The path and the default of each key in the tables under headings like "### `[sip]`".
fn rows() -> impl Iterator<Item = (String, &'static str)> {
    let quoted = |text: &'static str| text.split('`').skip(1).step_by(2);
    PAGE.split("\n#").filter(|section| section.starts_with("## `[")).flat_map(move |section| {
        let tables =
            quoted(section.lines().next().unwrap()).map(|name| name.trim_matches(['[', ']']));
        tables.flat_map(move |table| {
            section.lines().filter(|line| line.starts_with("| `")).flat_map(move |row| {
                let cells: Vec<_> = row.split('|').map(str::trim).collect();
                quoted(cells[1]).map(move |key| (format!("{table}.{key}"), cells[2]))
            })
        })
    })
}
