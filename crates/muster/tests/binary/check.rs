//! `muster check`, and the configurations that the project shows its users.

use std::{env, fs};

use tempfile::TempDir;

use crate::{assert_has, example_in, muster, workspace};

#[test]
fn a_good_file_is_summed_up_on_standard_output() {
    let text = r#"
        system.domain = "Rail.Example"
        sip = { listen = ["udp:127.0.0.21:5070", "tcp:[::1]:5070"], trusted = ["127.0.0.0/8"] }
        media.address = "127.0.0.21"
        admin.listen = "127.0.0.21:9090"
        store.url = "sqlite:rail.db"
        auth.mode = "asserted"
        labels.yard-drivers = "job=driver,area=yard"

        [[user]]
        id = "sip:uli@rail.example"
        impu = "tel:+4930123"
        attributes = { job = "driver" }

        [[area]]
        name = "yard"
        polygon = [[48.1, 11.5], [48.2, 11.5], [48.2, 11.6]]

        [[partner]]
        domain = "metro.example"
        route = "sip:127.0.0.22:5070"
    "#;
    let summary = "my.toml: rail.example on udp:127.0.0.21:5070 and tcp:[::1]:5070, \
                   with 1 user and 1 partner\n";
    assert_eq!(check(text), (Some(0), summary.into(), String::new()));
}

#[test]
fn the_example_of_the_design_loads_as_it_stands() {
    let Ok(design) = fs::read_to_string(workspace("../shared/design.md")) else {
        assert!(env::var_os("CI").is_none(), "../shared/design.md is missing");
        return eprintln!("skipped: there is no ../shared/design.md");
    };
    let (code, summary, errors) = check(example_in(&design));
    assert_eq!((code, &*errors), (Some(0), ""));
    assert_has(&summary, "with 1 user and 1 partner");
}

#[test]
fn the_example_of_the_documentation_loads() {
    let page = fs::read_to_string(workspace("docs/configuration.md")).unwrap();
    let (code, summary, errors) = check(example_in(&page));
    assert_eq!((code, &*errors), (Some(0), ""));
    assert_has(&summary, "with 2 users and 1 partner");
}

#[test]
fn a_bad_value_is_shown_with_line_and_column() {
    let error = "muster: my.toml: line 4, column 25: \
                 expected an address or a network such as \"127.0.0.0/8\"\n  \
                 trusted = [\"127.0.0.1\", \"the core\"]\n                          ^^^^^^^^^^\n";
    let text = "[system]\ndomain = \"a.example\"\n[sip]\ntrusted = [\"127.0.0.1\", \"the core\"]\n";
    assert_eq!(check(text), (Some(1), String::new(), error.into()));
}

#[test]
fn an_unknown_key_and_bad_syntax_have_line_and_column_too() {
    for (text, error) in [
        ("[system]\n  domian = \"a.example\"", "line 2, column 3: unknown key `domian`"),
        ("[system]\ndomain = \"a.example\"\n[sip", "line 3, column 5: "),
    ] {
        let (code, _, errors) = check(text);
        assert_eq!(code, Some(1));
        assert_has(&errors, error);
    }
}

#[test]
fn a_name_that_the_file_does_not_define_draws_a_warning() {
    for keys in [
        "labels.port = 'area=habour'",
        "partner = [{ domain = 'b.example', route = 'sip:127.0.0.22', expose = 'area=habour' }]",
        "short_data.rule = [{ kinds = ['emergency'], only = 'area=habour' }]",
    ] {
        let (code, _, errors) = check(&format!("system.domain = 'a.example'\n{keys}"));
        assert_eq!(code, Some(0), "{errors}");
        assert_has(&errors, "WARN the configuration uses names that it does not define");
        assert_has(errors.split_once("unknown=").unwrap().1, "habour");
    }
}

#[test]
fn a_missing_file_is_named_by_check_and_by_serve() {
    let directory = TempDir::new().unwrap();
    for command in ["check", "serve"] {
        let output =
            muster().args([command, "--config", "no.toml"]).current_dir(&directory).output();
        let output = output.unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_has(&String::from_utf8_lossy(&output.stderr), "muster: no.toml: No such file");
    }
}

#[test]
fn a_wrong_command_line_exits_with_2() {
    let output = muster().arg("check").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert_has(&String::from_utf8_lossy(&output.stderr), "--config <FILE>");
}

/// The exit code, standard output and standard error. Checking must leave nothing behind.
fn check(text: &str) -> (Option<i32>, String, String) {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("my.toml"), text).unwrap();
    let output = muster().args(["check", "--config", "my.toml"]).current_dir(&directory).output();
    let output = output.unwrap();
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}
