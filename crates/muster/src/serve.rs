//! `muster serve`: the server, and the signals that it obeys.

use std::{cell::Cell, env, io, os::unix::process::CommandExt, path::PathBuf, process::Command};

use muster::{
    config::Config,
    reload::Reloader,
    server::{Server, ServerError},
};
use tokio::signal::unix::{SignalKind, signal};

use crate::Result;

pub(crate) async fn run(path: Option<PathBuf>) -> Result<()> {
    // First, since either signal ends a process that has no handler for it.
    let (hangups, mut drains) =
        (signal(SignalKind::hangup())?, signal(SignalKind::user_defined1())?);
    let config = path.as_deref().map_or_else(Config::lab, Config::load)?;
    // Each call takes three sockets, and the usual soft limit is 1,024.
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
    let stop = stop_signal()?;
    let reloader = Reloader::new(path, &config);
    let server = Server::bind(config)?;
    let handle = server.handle();
    tokio::spawn(reloader.run(hangups, handle.clone()));
    let is_told_to_go = Cell::new(false);
    let drained = async {
        drains.recv().await;
        is_told_to_go.set(true);
        handle.drain().await;
    };
    let end = async {
        tokio::select! {
            () = stop => is_told_to_go.set(true),
            () = drained => {}
        }
    };
    match server.run(end).await {
        Err(cause @ ServerError::Replaced) if !is_told_to_go.get() => {
            tracing::warn!(%cause, "starting afresh");
            Err(start_afresh().into())
        }
        result => Ok(result?),
    }
}

/// Completes on SIGTERM or Ctrl-C.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Runs the same command in this process, which leaves nothing of what it held. Returns only if
/// that fails.
fn start_afresh() -> io::Error {
    let mut words = env::args_os();
    Command::new(words.next().unwrap_or_default()).args(words).exec()
}
