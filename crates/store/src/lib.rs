//! Muster's memory across restarts.
//!
//! The engine's [`Change`](muster_system::Change)s become rows of a few tables, each written whole
//! or erased by its key. A database is anything that can do that in one transaction ([`Backend`]);
//! the [`Store`] does the rest, and the [`Writer`] runs it on a thread of its own. On [`Postgres`], a
//! [`Cluster`] keeps a node in step with the others.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod backend;
mod cell;
mod clients;
mod decode;
mod encode;
mod history;
mod postgres;
mod read_ahead;
mod sql;
mod sqlite;
mod store;
mod tables;
mod waiting;
mod writer;

pub use backend::{Backend, Reader, Row, Select, StoreError, Value};
pub use cell::Word;
pub use history::{History, Line, Lines};
pub use postgres::{Cluster, DatabaseUrl, Post, Postgres, UrlError};
pub use read_ahead::read_ahead;
pub use sqlite::Sqlite;
pub use store::Store;
pub use tables::Table;
pub use writer::Writer;
