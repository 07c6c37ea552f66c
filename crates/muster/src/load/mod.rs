//! `muster load`: offers a server work at set rates, and checks what becomes of each piece.

mod arguments;
mod calls;
mod cast;
mod crowd;
mod messages;
mod requests;
mod tally;
mod voice;

pub(crate) use arguments::Arguments;

use std::{
    io::{self, BufWriter, Write},
    process::ExitCode,
    time::Duration,
};

use serde_json::json;

use crate::{Result, radio::address_towards};
use cast::Cast;
use crowd::Crowd;
use tally::Tally;

/// How much longer than the run the users register for.
const MARGIN: Duration = Duration::from_secs(3600);

/// Succeeds only if everything that was started was completed.
pub(crate) async fn run(arguments: Arguments) -> Result<ExitCode> {
    if let Some(domain) = &arguments.print_users {
        let cast = Cast::new(&arguments, arguments.server)?;
        if !cast.has_home(domain) {
            return Err(format!("{domain} is neither the --domain nor the --partner").into());
        }
        cast.write_users(domain, BufWriter::new(io::stdout().lock()))?;
        return Ok(ExitCode::SUCCESS);
    }
    let Arguments { messages, calls, emergency_calls, reports, .. } = arguments;
    if messages + calls + emergency_calls + reports == 0.0 {
        return Err("give a rate: --messages, --calls, --emergency-calls or --reports".into());
    }
    let address = arguments.bind.map_or_else(|| address_towards(arguments.server), Ok)?;
    let mut crowd = Crowd::bind(address, &arguments)?;
    crowd.register(arguments.duration + arguments.hold + MARGIN).await.map_err(|error| {
        format!("{error}; the server must trust {address} and have the users of --print-users")
    })?;
    writeln!(io::stderr(), "{} users are registered", crowd.cast.count())?;
    let took = crowd.offer(&arguments).await?;
    crowd.finish(arguments.hold).await?;
    writeln!(io::stderr(), "the work is over")?;
    let logged_off = crowd.register(Duration::ZERO).await;
    let is_complete = report(&crowd, took, arguments.json)?;
    logged_off?;
    Ok(if is_complete { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Prints the result, and says whether all was completed.
fn report(crowd: &Crowd, took: Duration, as_json: bool) -> io::Result<bool> {
    let rows = [
        ("messages", &crowd.messages.tally),
        ("calls", &crowd.calls.normal),
        ("emergency_calls", &crowd.calls.emergency),
        ("reports", &crowd.reports.tally),
        ("floor_requests", &crowd.voice.floor),
    ];
    let expected = crowd.voice.packets_sent * u64::from(crowd.cast.members);
    let heard = crowd.voice.packets_heard();
    let mut out = io::stdout().lock();
    if as_json {
        let speech = json!({ "expected": expected, "heard": heard });
        let mut object = json!({ "seconds": took.as_secs_f64(), "speech_packets": speech });
        rows.iter().for_each(|(name, tally)| object[name] = json!(tally));
        writeln!(out, "{object}")?;
    } else {
        writeln!(out, "{:16}{}", format!("in {took:.1?}"), Tally::HEADING)?;
        for (name, tally) in rows.iter().filter(|(_, tally)| tally.started > 0) {
            writeln!(out, "{:16}{tally}", name.replace('_', " "))?;
            tally.shortfall().map_or(Ok(()), |what| writeln!(out, "  {what}"))?;
        }
        if expected > 0 {
            writeln!(out, "{heard} of {expected} packets of speech were heard")?;
        }
    }
    Ok(heard == expected && rows.iter().all(|(_, tally)| tally.shortfall().is_none()))
}
