//! The HTTP API and `muster explain`, with `muster client` for the users.

mod access;
mod cluster;
mod explain;
mod groups;
mod http;
mod messages;
mod schema;
mod users;

use std::{
    fs,
    io::Write,
    net::SocketAddr,
    process::{Child, Stdio},
    thread,
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    muster,
    process::{PATIENCE, Process, free_ports, own_address},
};
use http::{Answer, Events};

const POPULATION: &str = r#"
    [[user]]
    id = "sip:ann@a.example"
    attributes.role = "dispatcher"
    grant = ["alert"]
    [[user]]
    id = "sip:ben@a.example"
    attributes.role = "medic"
    aliases = ["sip:medic.*@a.example"]
    [[user]]
    id = "sip:cat@a.example"
    attributes = { role = "medic", org = "army" }
    [[user]]
    id = "sip:dan@a.example"
    attributes.role = "officer"
    [[area]]
    name = "harbour"
    circle = [53.53, 9.98, 1000.0]
    [[area]]
    name = "Quay"
    polygon = [[53.54, 9.96], [53.54, 10.0], [53.52, 10.0]]
    [labels]
    harbour-medics = "role=medic,area=harbour"
"#;

const HARBOUR: (f64, f64) = (53.53, 9.98);
/// 0.02° north of the harbour's centre: 2,224 m from it, and 1,224 m from its edge.
const TOWN: (f64, f64) = (53.55, 9.98);

/// A server that has not started, so that its partner can be told where it will be.
struct Site {
    domain: &'static str,
    sip: SocketAddr,
    admin: SocketAddr,
    folder: TempDir,
}

struct System {
    site: Site,
    process: Process,
    /// Sent with each request.
    headers: String,
    document: Value,
}

/// A `muster client` that reads its commands from a pipe.
struct Radio(Child);

impl Site {
    fn new(domain: &'static str) -> Self {
        let ip = own_address();
        Self { domain, sip: free_ports(ip), admin: free_ports(ip), folder: TempDir::new().unwrap() }
    }

    /// `keys` are dotted, and come before the users.
    fn launch(&self, keys: &str) -> Process {
        let Self { domain, sip, admin, .. } = self;
        let text = format!(
            "system.domain = '{domain}'\nsip.listen = ['udp:{sip}', 'tcp:{sip}']\n\
             sip.trusted = ['127.0.0.1']\nadmin.listen = '{admin}'\n{keys}\n{}",
            POPULATION.replace("a.example", domain)
        );
        let file = self.folder.path().join("muster.toml");
        fs::write(&file, text).unwrap();
        let mut process = Process::start(domain, muster().args(["serve", "--config"]).arg(file));
        process.wait_for("serving ");
        process
    }

    fn start(self, keys: &str) -> System {
        let token = keys.split_once("admin.token = '").and_then(|(_, rest)| rest.split_once('\''));
        let headers = token.map(|(token, _)| bearer(token)).unwrap_or_default();
        let mut system =
            System { process: self.launch(keys), site: self, headers, document: json!({}) };
        system.document = system.raw("GET", "/openapi.json", &system.headers, "").json;
        system
    }
}

impl System {
    fn start(keys: &str) -> Self {
        Site::new("a.example").start(keys)
    }

    fn id(&self, name: &str) -> String {
        format!("sip:{name}@{}", self.site.domain)
    }

    /// A request with these headers and no others, but for Host if they have none.
    fn raw(&self, method: &str, target: &str, headers: &str, body: &str) -> Answer {
        let (admin, length) = (self.site.admin, body.len());
        let host =
            if headers.contains("Host:") { String::new() } else { format!("Host: {admin}\r\n") };
        let head = format!("{method} /api/v1{target} HTTP/1.1\r\n{host}{headers}");
        http::exchange(
            &mut http::connect(admin),
            &format!("{head}Content-Length: {length}\r\n\r\n{body}"),
        )
    }

    /// A well-formed request, whose answer must fit the OpenAPI document.
    #[track_caller]
    fn send(&self, method: &str, target: &str, body: Value) -> Answer {
        let headers = format!("{}Content-Type: application/json\r\n", self.headers);
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let answer = self.raw(method, target, &headers, &body);
        schema::check(&self.document, method, target, &answer);
        answer
    }

    #[track_caller]
    fn expect(&self, status: u16, method: &str, target: &str, body: Value) -> Value {
        let answer = self.send(method, target, body);
        assert_eq!(answer.status, status, "{answer:?}");
        answer.json
    }

    #[track_caller]
    fn get(&self, target: &str) -> Value {
        self.expect(200, "GET", target, Value::Null)
    }

    /// Every item of a list, read in pages of two.
    #[track_caller]
    fn list(&self, target: &str) -> Vec<Value> {
        let first = format!("{target}{}limit=2", if target.contains('?') { '&' } else { '?' });
        let (mut all, mut page) = (Vec::new(), self.get(&first));
        loop {
            all.extend(page["items"].as_array().unwrap().iter().cloned());
            let Some(next) = page["next"].as_str() else { return all };
            page = self.get(&format!("{first}&cursor={}", muster_admin::segment(next)));
        }
    }

    /// Some fields of each item of a list, between spaces, with this system's IDs cut to names.
    #[track_caller]
    fn rows(&self, target: &str, fields: &[&str]) -> Vec<String> {
        let row = |item: &Value| {
            let text =
                |field: &&str| item[field].as_str().map_or(item[field].to_string(), String::from);
            let row = fields.iter().map(text).collect::<Vec<_>>().join(" ");
            row.replace("sip:", "").replace(&format!("@{}", self.site.domain), "")
        };
        self.list(target).iter().map(row).collect()
    }

    #[track_caller]
    fn await_rows(&self, target: &str, fields: &[&str], wanted: &[&str]) {
        let deadline = Instant::now() + PATIENCE;
        while let rows = self.rows(target, fields)
            && rows != wanted
        {
            assert!(Instant::now() < deadline, "{target} has {rows:#?}, not {wanted:#?}");
            thread::sleep(Duration::from_millis(20));
        }
    }

    fn events(&self, query: &str) -> Events {
        Events::open(self.site.admin, query, &self.headers)
    }

    #[track_caller]
    fn place(&self, name: &str, (latitude, longitude): (f64, f64)) {
        let target = format!("/users/{}/location", self.id(name));
        self.expect(200, "PUT", &target, json!({"latitude": latitude, "longitude": longitude}));
    }

    /// A client that has registered.
    fn radio(&self, name: &str, options: &[&str]) -> Radio {
        let (mut events, mut command) = (self.events("?types=binding"), muster());
        command.args(["client", &self.id(name), "--bind", "127.0.0.1", "--server"]);
        command.arg(self.site.sip.to_string()).args(options).env_remove("MUSTER_TOKEN");
        let radio = Radio(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap());
        events.expect("binding", json!({"user": self.id(name), "registered": true}));
        radio
    }

    /// What `muster explain` prints, to either stream, and whether it succeeded.
    fn explain(&self, arguments: &[&str]) -> (bool, String) {
        let mut command = muster();
        command.arg("explain").args(arguments).env_remove("MUSTER_ADMIN_TOKEN");
        if !arguments.contains(&"--server") {
            command.args(["--server", &self.site.admin.to_string()]);
        }
        let output = command.output().unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }
}

impl Radio {
    fn enter(&self, line: &str) {
        writeln!(self.0.stdin.as_ref().unwrap(), "{line}").unwrap();
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {token}\r\n")
}

#[test]
fn the_document_the_routes_and_the_manual_agree() {
    let system = System::start("");
    let (mut described, document) = (Vec::new(), &system.document);
    assert!(document["openapi"].as_str().unwrap().starts_with("3.1"));
    for (path, item) in document["paths"].as_object().unwrap() {
        let refusal = system.raw("TRACE", &path.replace(['{', '}'], ""), "", "");
        refusal.problem(405);
        let allow = refusal.head.lines().find_map(|line| line.strip_prefix("allow: ")).unwrap();
        let mut served: Vec<_> = allow.split(',').filter(|method| *method != "head").collect();
        served.sort_unstable();
        assert_eq!(served, Vec::from_iter(item.as_object().unwrap().keys()), "{path}");
        described.extend(served.iter().map(|method| format!("{} {path}", method.to_uppercase())));
    }
    let text = document.to_string();
    for reference in text.split("\"$ref\":\"#").skip(1).map(|rest| rest.split('"').next().unwrap())
    {
        assert!(document.pointer(reference).is_some(), "{reference}");
    }
    let page = fs::read_to_string(crate::workspace("docs/api.md")).unwrap();
    let table = page.split_once("## Routes").unwrap().1.split_once("\n- ").unwrap().0;
    let mut listed: Vec<_> = table.lines().filter_map(|row| row.split('`').nth(1)).collect();
    listed.sort_unstable();
    described.sort_unstable();
    assert_eq!(described, listed);

    let (status, schema) = (system.get("/status"), json!({"$ref": "#/components/schemas/Status"}));
    assert_eq!((&status["domain"], &status["users"]), (&json!("a.example"), &json!(4)));
    for (field, value) in [("users", json!("4")), ("time", json!("noon")), ("extra", json!(1))] {
        let mut wrong = status.clone();
        wrong[field] = value;
        assert!(!schema::conforms(document, &schema, &wrong), "the check lets {field} pass");
    }
}

#[test]
fn every_error_is_a_problem_that_names_its_cause() {
    let system = System::start("admin.max_body_size = 200");
    let (json, large) = ("Content-Type: application/json\r\n", " ".repeat(201));
    let form = "Content-Type: application/x-www-form-urlencoded\r\n";
    let place = "/users/sip:ben@a.example/location";
    for (request, headers, body, status, cause) in [
        ("GET /nothing", "", "", 404, "no such route"),
        ("POST /status", "", "", 405, "Allow"),
        ("GET /users/ben", "", "", 400, "id: an identity starts with sip:"),
        ("GET /users/%FF", "", "", 400, "UTF-8"),
        ("GET /users/sip:zoe@a.example", "", "", 404, "not a user"),
        ("GET /users?limit=0", "", "", 400, "limit: expected 1 to 1000"),
        ("GET /users?limit=many", "", "", 400, "limit"),
        ("GET /users?cursor=x", "", "", 400, "cursor"),
        ("GET /users?serach=x", "", "", 400, "serach: the parameters are search, registered"),
        ("GET /matches", "", "", 400, "criteria"),
        ("GET /matches?criteria=rank%3E=3", "", "", 400, "term 1 (rank>=3)"),
        ("GET /matches?criteria=near=5", "", "", 400, "near needs an initiator"),
        ("GET /matches?criteria=near=5&near=NaN,0", "", "", 400, "near: latitude NaN"),
        ("GET /matches?criteria=a=b&partner=c.example", "", "", 404, "no partner"),
        ("GET /groups/sip:g@a.example", "", "", 404, "no record"),
        ("DELETE /groups/sip:g@a.example", "", "", 404, "no record"),
        ("GET /messages/9223372036854775807", "", "", 404, "no message"),
        ("GET /dispositions?cursor=1", "", "", 400, "cursor"),
        ("GET /events?types=gossip", "", "", 400, "\"gossip\" is none of user"),
        ("POST /users", form, "id=sip:eve@a.example", 415, "application/json"),
        ("POST /users", json, "{", 400, "EOF"),
        ("POST /users", json, &large, 413, "admin.max_body_size"),
        ("POST /users", json, "{}", 400, "id: it is missing"),
        ("POST /users", json, r#"{"name": "x"}"#, 422, "unknown field `name`"),
        ("POST /users", json, r#"{"id": "sip:ben@a.example"}"#, 409, "exists"),
        ("POST /users", json, r#"{"id": "sip:mcptt-pf@a.example"}"#, 400, "server's own"),
        ("PUT /users/sip:e@x", json, r#"{"id": "sip:f@x"}"#, 400, "another user"),
        ("PUT /users/sip:e@x", json, r#"{"rights": ["root"]}"#, 400, "unknown right"),
        ("PUT /users/sip:e@x", json, r#"{"attributes": {"a": "b,c"}}"#, 400, "','"),
        ("PUT /users/sip:e@x", json, r#"{"impu": "sip:ben@a.example"}"#, 409, "belongs to"),
        ("PATCH /users/sip:e@x", json, "{}", 404, "not a user"),
        (&format!("PUT {place}"), json, r#"{"latitude": 1}"#, 400, "latitude and longitude"),
        (&format!("PUT {place}"), json, r#"{"latitude": 91, "longitude": 0}"#, 400, "91"),
    ] {
        let (method, target) = request.split_once(' ').unwrap();
        crate::assert_has(system.raw(method, target, headers, body).problem(status), cause);
    }
    assert_eq!(system.get("/status")["users"], 4);
}
