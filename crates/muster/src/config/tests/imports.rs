//! Users from CSV and areas from GeoJSON, as people save them.

use std::{fs, time::Instant};

use muster_bodies::{Point, Service};
use muster_directory::Query;
use tempfile::TempDir;

use super::{Config, parse};

const USERS: &str = "id,role,org,grant,floor_priority,answer\n\
                     sip:ann@a.example,dispatcher,Köln,emergency|alert,3,manual\n\
                     sip:ben@a.example,medic|driver,fire,,,\n";
const AREAS: &str = r#"{"type": "FeatureCollection", "features": [
  {"type": "Feature", "properties": {"name": "harbour"}, "geometry": {"type": "Polygon",
   "coordinates": [[[9.96, 53.54], [10.0, 53.54], [10.0, 53.52], [9.96, 53.52], [9.96, 53.54]]]}},
  {"type": "Feature", "properties": {"name": "depot", "radius": 250.5},
   "geometry": {"type": "Point", "coordinates": [10.5, 53.0]}}
]}"#;

fn load(key: &str, bytes: impl AsRef<[u8]>, more: &str) -> Result<Config, String> {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("muster.toml");
    fs::write(folder.path().join("list"), bytes).unwrap();
    fs::write(&path, format!("system.domain = 'a.example'\nfiles.{key} = 'list'\n{more}")).unwrap();
    let folder = format!("{}/", folder.path().display());
    Config::load(&path).map_err(|error| error.to_string().replace(&folder, ""))
}

fn users(config: &Config) -> String {
    format!("{:#?}", Vec::from_iter(config.directory.users()))
}

#[test]
fn a_row_means_what_a_table_means() {
    let tables = "system.domain = 'a.example'
        [[user]]\nid = 'sip:ann@a.example'\nattributes = { role = 'dispatcher', org = 'Köln' }
        grant = ['emergency', 'alert']\nfloor_priority = 3\nanswer = 'manual'
        [[user]]\nid = 'sip:ben@a.example'\nattributes = { role = ['medic', 'driver'], org = 'fire' }";
    assert_eq!(users(&load("users", USERS, "").unwrap()), users(&parse(tables).unwrap()));

    let row = "id,impu,deny,aliases,password,attributes.answer\n\
               ann@a.example,tel:+1,initiate,sip:d.*@a.example,s3cret,yes";
    let table = "system.domain = 'a.example'\n[[user]]\nid = 'sip:ann@a.example'\nimpu = 'tel:+1'
        deny = ['initiate']\naliases = ['sip:d.*@a.example']\nattributes.answer = 'yes'";
    let config = load("users", row, "").unwrap();
    assert_eq!(users(&config), users(&parse(table).unwrap()));
    assert_eq!(config.engine.auth.passwords.len(), 1);
    assert_eq!(
        load("users", "pager,id\n#12,ann@a.example", "").unwrap().directory.users().len(),
        1
    );
}

#[test]
fn what_spreadsheets_do_to_a_file_changes_nothing() {
    let clean = users(&load("users", USERS, "").unwrap());
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [Vec<u8>; 13] = [
        format!("\u{feff}{USERS}").into(),
        utf16(format!("\u{feff}{}", USERS.replace(',', "\t").replace('\n', "\r\n"))),
        USERS.replace('\n', "\r").into(),
        USERS.replace(',', ";").replace(";3;", ";3,0;").into(),
        format!("sep=;\n{}", USERS.replace(',', ";")).into(),
        USERS.replace("id,role", " ID ,ROLE").replace("floor_priority", "Floor Priority").into(),
        format!("Users of the fire service, 2026,,\n,,,\n\n{USERS}").into(),
        USERS.replace('\n', ",,\n\n,,,,\n# a note\n").into(),
        USERS.replace(",", "\u{a0}, ").replace("manual", "Manual").into(),
        USERS.replace("emergency|alert", "\"Emergency, alert\"").replace("sip:", "").into(),
        USERS.replace("fire,,,", "=\"fire\"").into(),
        format!("{USERS}{}\n\u{1a}", USERS.lines().next().unwrap()).into(),
        USERS.chars().map(|c| u8::try_from(c).unwrap()).collect(),
    ];
    for variant in variants {
        let config = load("users", &variant, "files.encoding = 'windows-1252'");
        assert_eq!(users(&config.unwrap()), clean, "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn a_bad_row_is_named_with_its_file_line_and_cause() {
    for (text, wanted) in [
        ("", "line 1: no header row has a column \"id\""),
        ("\n\nid,grants\n", "line 3: unknown column \"grants\"; did you mean \"grant\"?"),
        ("id,Role,role", "line 1: there are two columns \"role\""),
        ("id,role\n\n\n,medic", "line 4: the id is empty"),
        ("id\nTotal: 2", "line 2: id \"Total: 2\": "),
        ("id,role\na@a.example,medic,driver", "line 2: column 3 has a value, but no name"),
        ("id,role\na@a.example,\"medic\nb@a.example,x", "line 2: column 2 holds a line break"),
        ("id, role, org\na@a.example, \"medic, driver\"", "line 2: column 2 has a lone quote"),
        ("id,role\n# left,\"Ben\na@a.example,x", "line 2: column 2 holds a line break"),
        ("id;floor_priority\na@a.example;2,5", "line 2: floor_priority \"2,5\": expected a whole"),
        ("id,answer\na@a.example,manuel", "line 2: answer: unknown word `manuel`; did you mean"),
        ("id,grant\na@a.example,fly", "line 2: grant \"fly\": unknown right"),
        ("id\r\na@a.example\r\n\r\na@a.example", "line 4: user sip:a@a.example is defined twice"),
        ("id\na@a.example\na@a.example\nb@a.example\nb@a.example\n,x", "line 3: user sip:a@"),
        ("id\nmcptt-pf@a.example", "line 2: this identity is one of the server's own"),
        ("PK\u{3}\u{4}", "line 1: this is a workbook"),
    ] {
        let error = load("users", text, "").unwrap_err();
        assert!(error.starts_with(&format!("list: {wanted}")), "{error}");
    }
    let error = load("users", "id,Alias", "").unwrap_err();
    assert!(error.ends_with("did you mean \"aliases\"?"), "{error}");
    let error = load("users", b"id,org\r\na@a.example,K\xf6ln", "").unwrap_err();
    assert!(error.starts_with("list: line 2: this line is not UTF-8; "), "{error}");
    let error = parse("system.domain = 'a.example'\nfiles.users = 'absent.csv'").unwrap_err();
    assert!(error.to_string().contains("line 2, column 15: absent.csv: No such file"), "{error}");
}

#[test]
fn a_position_is_longitude_first_and_a_point_with_a_radius_is_a_circle() {
    let as_a_gis_saves_it = AREAS
        .replace("\"name\"", "\"NAME\"")
        .replace("250.5", "\"250,5\"")
        .replace("[10.5, 53.0]", "[10.5, 53.0, 12]")
        .replace("\"Polygon", "\"MultiPolygon")
        .replace("[[[", "[[[[")
        .replace("]]]", "]]]]");
    for text in [AREAS.into(), format!("\u{feff}{}", as_a_gis_saves_it.replace('\n', "\r\n"))] {
        let mut directory =
            load("areas", text, "[[user]]\nid = 'sip:ann@a.example'").unwrap().directory;
        let (now, ann) = (Instant::now(), "sip:ann@a.example".parse().unwrap());
        let mut is_in = |area: &str, latitude, longitude| {
            directory
                .report_location(now, &ann, Some(Point { latitude, longitude }), None)
                .unwrap();
            let criteria = format!("area={area}").parse().unwrap();
            directory.matches(now, &ann, &Query::new(Service::Mcptt, criteria))
        };
        assert!(is_in("harbour", 53.53, 9.98) && !is_in("harbour", 9.98, 53.53));
        assert!(is_in("depot", 53.002, 10.5) && !is_in("depot", 53.003, 10.5));
    }
}

#[test]
fn a_bad_feature_is_named_with_its_file_line_and_cause() {
    let crs = r#"{"crs": {"properties": {"name": "EPSG:25832"}}, "type""#;
    for (from, to, wanted) in [
        ("250.5", "250,5", "line 4: this is not JSON: key must be a string"),
        ("250.5", "\"1,500\"", "line 4: area \"depot\": \"1,500\" may have decimals or thousands"),
        ("[10.5, 53.0]", "[10,5, 53]", "line 4: area \"depot\": [10,5,53] is not [longitude, "),
        ("[10.5, 53.0]", "[10,0, 53.5]", "line 4: area \"depot\": [10,0,53.5] is not [longitude, "),
        ("[10.5, 53.0]", "[10.5, 530.0]", "line 4: area \"depot\": latitude 530.0 is not"),
        ("\"radius\"", "\"size\"", "line 4: area \"depot\": a Point needs a property \"radius\""),
        ("\"name\": \"depot\"", "\"id\": 1", "line 4: this feature has no property \"name\""),
        ("depot", "Harbour", "line 4: area \"Harbour\" is defined twice"),
        ("]]]", "]], []]", "line 2: area \"harbour\": an area is one ring, without holes"),
        ("Polygon", "LineString", "line 2: area \"harbour\": expected a Polygon"),
        ("{\"type\"", crs, "line 1: the coordinates are in \"EPSG:25832\""),
        ("FeatureCollection", "Topology", "line 1: expected a FeatureCollection"),
    ] {
        let error = load("areas", AREAS.replacen(from, to, 1), "").unwrap_err();
        assert!(error.starts_with(&format!("list: {wanted}")), "{error}");
    }
}

#[test]
fn a_near_miss_gets_a_suggestion_and_a_far_one_the_choices() {
    for (text, wanted) in [
        ("[sip]\ntursted = []", "unknown key `tursted`; did you mean `trusted`?"),
        ("[[users]]", "unknown key `users`; did you mean `user`?"),
        ("[System]", "unknown key `System`; did you mean `system`?"),
        ("sip.udp-limit = 1", "unknown key `udp-limit`; did you mean `udp_limit`?"),
        ("auth.mode = 'Token'", "unknown word `Token`; did you mean `token`?"),
        ("store.flavour = 1", "unknown key `flavour`, expected "),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.contains(wanted), "{error}");
    }
}
