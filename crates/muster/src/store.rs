//! `muster store`: work on a store while no server uses it.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use clap::Subcommand;
use muster::config::Config;
use muster_store::{Postgres, Sqlite};

use crate::Result;

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Copy an SQLite store into the empty PostgreSQL store that a configuration names
    #[command(
        after_help = "Examples:\n  muster store copy muster-a.example.db --config muster.toml"
    )]
    Copy {
        /// The SQLite file. Its server must be stopped
        #[arg(value_name = "FILE")]
        source: PathBuf,
        /// The configuration, with store.url = "postgres://…"
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

pub(crate) fn run(Command::Copy { source, config }: Command) -> Result<()> {
    let Config { store, engine, .. } = Config::load(&config)?;
    let not_postgres = || format!("{}: store.url is no postgres:// URL", config.display());
    let (url, domain) = (store.database.ok_or_else(not_postgres)?, engine.system.domain);
    let unusable = |what: &dyn std::fmt::Display, cause: &dyn std::fmt::Display| {
        format!("cannot use the store {what}: {cause}")
    };
    let mut sqlite = open(&source, &domain).map_err(|cause| unusable(&source.display(), &cause))?;
    let mut postgres = Postgres::open(&url, &domain).map_err(|cause| unusable(&url, &cause))?;
    let counts = postgres.copy_from(&mut sqlite);
    let mut out = io::stdout().lock();
    for (table, count) in counts.map_err(|cause| format!("nothing was copied to {url}: {cause}"))? {
        writeln!(out, "{count:9} {}", table.layout().0)?;
    }
    Ok(writeln!(out, "{} is copied to {url}", source.display())?)
}

/// A server would create a file that is missing.
fn open(path: &Path, domain: &str) -> Result<Sqlite> {
    path.metadata()?;
    Ok(Sqlite::open(path, domain)?)
}
