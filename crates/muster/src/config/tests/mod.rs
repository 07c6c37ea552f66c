//! Every key and every check, and the page that documents them.

mod checks;
mod documentation;
mod imports;
mod keys;
mod text;

use std::{
    collections::{BTreeMap, BTreeSet},
    process::Command,
};

use tempfile::TempDir;

use super::{Config, ConfigError};

/// The least that makes one entry of every kind.
const BASE: &str = "system.domain = 'a.example'
user.id = 'sip:ann@a.example'
alias.id = 'sip:chief@a.example'
area.name = 'port'
area.circle = [53.5, 10, 500]
partner.domain = 'b.example'
partner.route = 'sip:127.0.0.2'";

thread_local! {
    static PKI: TempDir = {
        let folder = TempDir::new().unwrap();
        let script = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=a -keyout key.pem -out chain.pem \
                      && cp chain.pem ca.pem && cat chain.pem key.pem >both.pem";
        let made = Command::new("sh").args(["-c", script]).current_dir(&folder).output().unwrap();
        assert!(made.status.success(), "{made:?}");
        let area = br#"{"type": "Feature", "properties": {"name": "quay", "radius": 7},
                        "geometry": {"type": "Point", "coordinates": [1, 2]}}"#;
        for (name, bytes) in [
            ("areas.json", &area[..]),
            ("plain.csv", b"id\nb@a.example"),
            ("users.csv", b"id,org\nb@a.example,K\xf6ln"),
        ] {
            std::fs::write(folder.path().join(name), bytes).unwrap();
        }
        folder
    };
}

/// [`BASE`] with these lines of `table.key = value`. One without a value takes the key out.
/// `$PKI` is a folder with `ca.pem`, `chain.pem`, `key.pem` and `both.pem`, and files to import.
fn file_with(lines: &str) -> String {
    let lines = match lines.contains("$PKI") {
        true => PKI.with(|folder| lines.replace("$PKI", folder.path().to_str().unwrap())),
        false => lines.into(),
    };
    let mut tables = BTreeMap::<&str, BTreeMap<&str, &str>>::new();
    for line in BASE.lines().chain(lines.lines()) {
        let (path, value) = line.split_once(" =").unwrap();
        let (table, key) = path.trim().split_once('.').unwrap();
        tables.entry(table).or_default().insert(key, value);
    }
    let mut text = String::new();
    for (table, keys) in tables {
        let is_list = ["user", "alias", "area", "partner"].contains(&table);
        text += &if is_list { format!("[[{table}]]\n") } else { format!("[{table}]\n") };
        let set = keys.iter().filter(|(_, value)| !value.is_empty());
        text.extend(set.map(|(key, value)| format!("{key} ={value}\n")));
    }
    text
}

fn parse(text: &str) -> Result<Config, ConfigError> {
    Config::parse("test.toml", text)
}

#[track_caller]
fn load(lines: &str) -> Config {
    parse(&file_with(lines)).unwrap_or_else(|error| panic!("{error}"))
}

/// Whether these lines leave every setting as it is.
fn changes_nothing(lines: &str) -> bool {
    let [with, without] = [lines, ""].map(|lines| {
        let Config {
            engine,
            directory,
            transport,
            tls,
            dns,
            media,
            admin,
            api,
            monitor,
            store,
            jwks,
            fixed: _,
        } = load(lines);
        // From its table of users on, a directory prints random hashes.
        let head = format!("{directory:?}").split_once("UserTable").unwrap().0.to_owned();
        format!(
            "{:?}",
            (
                engine,
                head,
                Vec::from_iter(directory.users()),
                (transport, tls, dns, jwks),
                media,
                (admin, api),
                monitor,
                store
            )
        )
    });
    with == without
}

/// The path of every key that the file takes, learnt from the refusal of an unknown one.
fn all_keys() -> BTreeSet<String> {
    fn below(path: &str, open: &str, close: &str) -> Option<BTreeSet<String>> {
        let error = parse(&format!("{open}'?' = 0{close}")).err()?.to_string();
        let known = error.lines().next()?.split_once("unknown key `?`")?.1;
        let paths = |key: &str| {
            let inner = format!("{path}{key}.");
            below(&inner, &format!("{open}{key} = {{"), &format!("}}{close}"))
                .or_else(|| below(&inner, &format!("{open}{key} = [{{"), &format!("}}]{close}")))
                .unwrap_or_else(|| [format!("{path}{key}")].into())
        };
        Some(known.split('`').skip(1).step_by(2).flat_map(paths).collect())
    }
    below("", "", "").unwrap()
}
