//! The directory, seen from outside.
#![cfg(test)]

mod aliases;
mod bindings;
mod geometry;
mod lab;
mod model;
mod syntax;
mod terms;
mod watches;
