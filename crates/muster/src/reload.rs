//! Reading the configuration again while the server runs.

use std::{error::Error, path::PathBuf};

use muster_engine::Reload;
use tokio::{signal::unix::Signal, task::spawn_blocking};

use crate::{
    config::{Config, Fixed},
    server::Handle,
};

/// The rest of a file builds on these, so none of it can be taken if one of them changes.
const FOUNDATIONS: [&str; 5] = ["system.", "sip.listen", "sip.core", "tls.", "dns."];

/// Knows where a server's configuration came from, and what of it cannot change.
#[derive(Debug)]
pub struct Reloader {
    path: Option<PathBuf>,
    fixed: Fixed,
    has_resolver: bool,
}

impl Reloader {
    /// For a server that is about to start with `config`, which was read from `path`.
    pub fn new(path: Option<PathBuf>, config: &Config) -> Self {
        Self { path, fixed: config.fixed.clone(), has_resolver: config.dns.is_some() }
    }

    /// Reloads at each signal, and logs what came of it.
    pub async fn run(self, mut signals: Signal, server: Handle) {
        while signals.recv().await.is_some() {
            if let Err(cause) = self.reload(&server).await {
                tracing::error!(cause = cause.to_string(), "the configuration is not reloaded");
            }
        }
    }

    async fn reload(&self, server: &Handle) -> Result<(), Box<dyn Error + Send + Sync>> {
        let path = self.path.clone().ok_or("the server was started without --config")?;
        let config = spawn_blocking(move || Config::load(&path)).await??;
        let ignored = self.fixed.changes(&config.fixed);
        if let Some(key) =
            ignored.iter().find(|key| FOUNDATIONS.iter().any(|it| key.starts_with(it)))
        {
            return Err(format!("{key} has changed, which needs a restart").into());
        }
        if config.dns.is_some() && !self.has_resolver {
            return Err("the first route with a host name needs a restart".into());
        }
        let (summary, servers) = (config.to_string(), config.servers());
        let mut reload = Box::new(Reload::new(config.engine, config.directory));
        loop {
            let step = server.with_engine(|now, engine| (engine.reload(now, &mut reload), reload));
            let is_done;
            (is_done, reload) = step.await.ok_or("the server is shutting down")?;
            if is_done? {
                break;
            }
        }
        server.servers.send_replace(servers);
        if !ignored.is_empty() {
            tracing::warn!(keys = ignored.join(", "), "these changes need a restart");
        }
        let Reload { added, changed, removed, .. } = *reload;
        // They may have registered at a node that had the new file sooner.
        if let Some(post) = server.post.as_ref().filter(|_| added + changed > 0) {
            post.ask_for_all_users();
        }
        tracing::info!(added, changed, removed, "reloaded {summary}");
        // Freeing a million users takes a while.
        spawn_blocking(move || drop(reload));
        Ok(())
    }
}
