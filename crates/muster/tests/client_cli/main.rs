//! `muster client`, through the built binary and against a real server.
#![cfg(test)]

mod broken_file;
mod data;
mod groups;
mod lab;
mod scripts;
mod speech;
mod terminal;
