//! `muster explain`: asks a running server why users are in a group, or would be, or not.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use muster_admin::{Client, segment};
use serde_json::{Value, json};

use crate::{Result, ignore_broken_pipe};

const EXAMPLES: &str = "\
Examples:
  muster explain 'role=medic,area=harbour'
  muster explain 'role=medic,near=800' --initiator ann@a.example --user cat@a.example
  muster explain --group incident-1@a.example
  muster explain --group incident-1@a.example --user dan@a.example";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Criteria to try: who matches them now
    #[arg(required_unless_present = "group", conflicts_with = "group")]
    criteria: Option<String>,
    /// A live or past group: what became of each user and partner
    #[arg(long, value_name = "ID", value_parser = identity)]
    group: Option<String>,
    /// Explain this one user, term by term
    #[arg(long, value_name = "ID", value_parser = identity)]
    user: Option<String>,
    /// An earlier group with the same ID
    #[arg(long, conflicts_with = "criteria")]
    run: Option<String>,
    /// Whose aliases count, and which partners share it [default: mcptt]
    #[arg(long, value_parser = ["mcptt", "mcdata"], conflicts_with = "group")]
    service: Option<String>,
    /// Who would ask; near starts from their location
    #[arg(long, value_name = "ID", value_parser = identity, conflicts_with = "group")]
    initiator: Option<String>,
    /// Where near starts from instead
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, conflicts_with = "group")]
    near: Option<String>,
    /// Judge as if this partner asked
    #[arg(long, value_name = "DOMAIN", conflicts_with = "group")]
    partner: Option<String>,
    /// The most users in each list, up to 1000
    #[arg(long, value_name = "N", default_value = "100")]
    limit: String,
    /// Print the server's answers as JSON
    #[arg(long)]
    json: bool,
    /// The admin port
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    server: String,
    /// Its admin.token
    #[arg(long, env = "MUSTER_ADMIN_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The authority that vouches for an https server, as PEM
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

pub(crate) async fn run(arguments: Arguments) -> Result<()> {
    let client = Client::new(&arguments.server, arguments.token.clone(), arguments.ca.clone())?;
    let (user, limit) = (("user", arguments.user.as_deref()), ("limit", Some(&*arguments.limit)));
    let run = ("run", arguments.run.as_deref());
    let question = |last| {
        let Arguments { criteria, service, initiator, near, partner, .. } = &arguments;
        [
            ("criteria", criteria.as_deref()),
            ("service", service.as_deref()),
            ("initiator", initiator.as_deref()),
            ("near", near.as_deref()),
            ("partner", partner.as_deref()),
            last,
        ]
    };
    let (answer, describe): (_, fn(&Value) -> Vec<String>) = match &arguments.group {
        None if user.1.is_some() => (client.get("/explain", &question(user)).await?, verdict),
        None => (client.get("/matches", &question(limit)).await?, matches),
        Some(id) => {
            let path = |end| format!("/groups/{}/{end}", segment(id));
            let mut answer = client.get(&path("explain"), &[run, user]).await?;
            if user.1.is_none() && answer.is_object() {
                answer["members"] = client.get(&path("members"), &[run, limit]).await?;
                answer["never_asked"] = client.get(&path("never-asked"), &[run, limit]).await?;
            }
            (answer, group)
        }
    };
    let lines = if arguments.json { vec![answer.to_string()] } else { describe(&answer) };
    // Reasons quote clients and partners, who must not steer the terminal.
    let printed = lines.iter().try_for_each(|line| {
        writeln!(io::stdout(), "{}", line.replace(char::is_control, " ").trim_end())
    });
    ignore_broken_pipe(printed)
}

/// An ID may leave out `sip:`.
fn identity(text: &str) -> Result<String, muster_bodies::IdError> {
    let id = text.parse::<muster_bodies::McId>().or_else(|error| match error {
        muster_bodies::IdError::Scheme => format!("sip:{text}").parse(),
        _ => Err(error),
    });
    Ok(id?.to_string())
}

fn matches(answer: &Value) -> Vec<String> {
    let mut lines = vec![match answer["total"].as_u64().unwrap_or(0) {
        0 => "Nobody in this system matches.".into(),
        1 => "1 user of this system matches:".into(),
        count => format!("{count} users of this system match:"),
    }];
    for found in items(&answer["items"]) {
        let note =
            if found["may_participate"] == true { "" } else { "lacks the right to participate" };
        lines.push(format!("  {}  {note}", text(&found["user"])));
    }
    lines.extend(more(answer));
    lines.extend(answer["refusal"].as_str().map(|why| format!("Policy refuses it: {why}")));
    let unknown: Vec<_> = items(&answer["unknown_names"]).iter().map(text).collect();
    if !unknown.is_empty() {
        lines.push(format!("Unknown in this system: {}", unknown.join(", ")));
    }
    lines.extend(table("Partners:", &answer["partners"], &["domain", "reason"]));
    lines
}

fn verdict(answer: &Value) -> Vec<String> {
    let outcome = if answer["selected"] == true { "is selected" } else { "is not selected" };
    let mut lines =
        vec![format!("{} {outcome}: {}", text(&answer["user"]), text(&answer["reason"]))];
    lines.extend(terms("Terms:", &answer["terms"]));
    lines.extend(terms("The partner's expose filter:", &answer["expose"]));
    lines
}

fn group(answer: &Value) -> Vec<String> {
    let group = &answer["group"];
    let [id, kind, initiator, start] =
        ["id", "kind", "initiator", "started_at"].map(|it| text(&group[it]));
    let mut lines = vec![
        format!("{id}: {kind} by {initiator} at {start}"),
        group["criteria"].as_str().map_or("By a list".into(), |it| format!("Criteria: {it}")),
    ];
    lines.extend(group["live"].is_object().then(|| "It is live.".into()));
    lines.extend(group["cause"].as_str().map(|cause| format!("It is over: {cause}")));
    lines.extend(table("Partners:", &answer["partners"], &["domain", "state", "reason"]));
    let member = Value::from_iter(answer["member"].as_object().cloned());
    lines.extend(table("User:", &member, &["user", "state", "reason"]));
    lines.extend(table("Record:", &answer["events"], &["at", "event", "cause"]));
    lines.extend(terms("Terms, by their data as it is now:", &answer["verdict"]["terms"]));
    for (title, page, columns) in [
        ("Members:", &answer["members"], &["user", "state", "reason"][..]),
        ("Never asked:", &answer["never_asked"], &["user", "reason"]),
    ] {
        lines.extend(table(title, &page["items"], columns).into_iter().chain(more(page)));
    }
    lines
}

fn terms(title: &str, terms: &Value) -> Vec<String> {
    let row = |term: &Value| {
        let within = term["label"].as_str().map(|label| format!("{label}: ")).unwrap_or_default();
        json!({
            "outcome": if term["holds"] == true { "holds" } else { "FAILS" },
            "term": within + text(&term["term"]),
            "because": term["because"],
        })
    };
    table(title, &items(terms).iter().map(row).collect(), &["outcome", "term", "because"])
}

/// The title and these fields of each row, in columns. Nothing if there are no rows.
fn table(title: &str, rows: &Value, columns: &[&str]) -> Vec<String> {
    /// A polygon should not push every other row's reason off the screen.
    const WIDEST: usize = 48;
    let rows = items(rows);
    let width = |column: &str| rows.iter().map(|row| text(&row[column]).chars().count()).max();
    let widths: Vec<_> = columns.iter().map(|it| width(it).unwrap_or(0).min(WIDEST)).collect();
    let line = |row: &Value| {
        let cell = |(column, &width): (&&str, &usize)| format!("  {:width$}", text(&row[column]));
        columns.iter().zip(&widths).map(cell).collect()
    };
    rows.first().map(|_| title.into()).into_iter().chain(rows.iter().map(line)).collect()
}

fn more(page: &Value) -> Option<String> {
    page["next"].is_string().then(|| "  ... and more beyond --limit".into())
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
