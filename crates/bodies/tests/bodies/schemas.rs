//! xmllint's verdict on what we write, under our schemas and the official ones.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::Command,
};

use bytes::Bytes;
use muster_bodies::{Service::*, *};

use crate::{arbitrary::*, id};

const SAMPLES: usize = 60;

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn ours() -> PathBuf {
    workspace().join("xml-schemas/all.xsd")
}

fn official() -> Option<PathBuf> {
    let path = workspace().join("../shared/schemas/mcptt/all.xsd");
    if !path.exists() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", path.display());
        // Not `eprintln!`, whose output a passing test swallows.
        writeln!(std::io::stderr(), "skipped: {} is absent", path.display()).unwrap();
    }
    path.exists().then_some(path)
}

/// xmllint's complaints, if the bodies are well-formed but not all valid.
fn validate(schema: &Path, bodies: &[Bytes]) -> Result<(), String> {
    const INVALID: i32 = 3;
    let folder = tempfile::tempdir().unwrap();
    let mut xmllint = Command::new("xmllint");
    xmllint.args(["--nonet", "--noout", "--schema"]).arg(schema);
    for (n, body) in bodies.iter().enumerate() {
        let path = folder.path().join(format!("{n}.xml"));
        fs::write(&path, body).unwrap();
        xmllint.arg(path);
    }
    let output = xmllint.output().expect("xmllint is installed");
    let report = String::from_utf8_lossy(&output.stderr).into_owned();
    match output.status.code() {
        Some(0) if report.matches(" validates\n").count() == bodies.len() => Ok(()),
        Some(INVALID) => Err(report),
        _ => panic!("xmllint gave no verdict: {report}"),
    }
}

/// Info and location, whose official schemas we have for MCPTT only.
fn own_bodies(service: Service) -> Vec<Bytes> {
    let kinds = Service::ALL.into_iter().flat_map(kinds).map(Some).chain([None]);
    let infos = kinds.map(|kind| Info { kind, ..Info::default() });
    let unprintable = Info { criteria: Some("\0\u{1b}\u{ffff}".into()), ..Info::default() };
    let infos = infos.chain([unprintable]).chain(samples(info(service), SAMPLES));
    let at_once = LocationInfo { configuration: Some(Default::default()), ..Default::default() };
    let locations = samples(location(), SAMPLES).into_iter().chain([at_once]);
    infos.map(|info| info.write(service)).chain(locations.map(|l| l.write(service))).collect()
}

fn ietf_bodies(service: Service, client_id: &str) -> Vec<Bytes> {
    let mut bodies = Vec::new();
    bodies.extend(samples(list(), SAMPLES).iter().map(|list| list.write(service)));
    bodies.extend(samples(roster(), SAMPLES).iter().map(|roster| roster.write(service)));
    bodies.extend(samples(aliases(), SAMPLES).into_iter().map(|aliases| {
        AliasDocument { client_id: Some(client_id.into()), ..aliases }.write(service)
    }));
    bodies
}

#[test]
fn every_body_is_valid_under_our_schemas() {
    let mut bodies: Vec<_> = samples(settings(), SAMPLES).iter().map(PocSettings::write).collect();
    for service in Service::ALL {
        bodies.extend(own_bodies(service));
        bodies.extend(ietf_bodies(service, "urn:uuid:00000000-0000-4000-8000-000000000001"));
    }
    assert_eq!(validate(&ours(), &bodies), Ok(()));
}

#[test]
fn every_body_that_has_an_official_schema_is_valid_under_it() {
    let Some(official) = official() else { return };
    // RFC 3863 wants an XML name where 3GPP puts the client ID.
    let bodies = [own_bodies(Mcptt), ietf_bodies(Mcptt, "c1"), ietf_bodies(Mcdata, "c1")];
    assert_eq!(validate(&official, &bodies.concat()), Ok(()));
}

/// Checks that the body is valid, and is not once two names have changed places.
fn assert_spoilt(schema: &Path, body: &Bytes, one: &str, other: &str) {
    assert_eq!(validate(schema, std::slice::from_ref(body)), Ok(()));
    let text = str::from_utf8(body).unwrap();
    let spoilt = text.replace(one, "\0").replace(other, one).replace('\0', other);
    assert!(validate(schema, &[spoilt.clone().into()]).is_err(), "{spoilt}");
}

fn call() -> Info {
    Info {
        calling_user_id: Some(id("sip:ann@a.example")),
        calling_group_id: Some(id("sip:g@a.example")),
        end_to_end_security: true,
        required: vec![id("sip:bo@a.example")],
        ..Info::default()
    }
}

fn report() -> LocationInfo {
    let point = Some(Point { latitude: 1.0, longitude: 2.0 });
    let report = Some(LocationReport { point, ..LocationReport::default() });
    LocationInfo { report, ..LocationInfo::default() }
}

#[test]
fn a_wrong_order_fails_validation() {
    let official = official().map(|schema| (schema, Mcptt));
    for (schema, service) in [(ours(), Mcptt), (ours(), Mcdata)].into_iter().chain(official) {
        assert_spoilt(&schema, &call().write(service), "calling-user", "calling-group");
        assert_spoilt(&schema, &report().write(service), "longitude", "latitude");
    }
}

#[test]
fn a_misspelt_extension_fails_our_schemas() {
    let (user, alias): (McId, Alias) = (id("sip:ann@a.example"), id("sip:medic@a.example"));
    let entry = Entry { alias: Some(alias.clone()), ..user.clone().into() };
    let list = ResourceList { entries: vec![entry] };
    let status = ConferenceStatus::Connected;
    let users = vec![ConferenceUser { id: user.clone(), alias: Some(alias), status }];
    let roster = ConferenceInfo { entity: id("sip:g@a.example"), version: 1, full: true, users };
    let aliases =
        AliasDocument { user, client_id: None, request_id: None, take_over: true, aliases: vec![] };
    for service in Service::ALL {
        for (body, name) in [
            (call().write(service), "end-to-end-security"),
            (call().write(service), "required"),
            (list.write(service), "functional-alias"),
            (roster.write(service), "functional-alias"),
            (aliases.write(service), "take-over"),
        ] {
            assert_spoilt(&ours(), &body, name, "misspelt");
        }
    }
}
