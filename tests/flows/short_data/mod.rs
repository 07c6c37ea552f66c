//! Standalone short data in full.

mod dispositions;
mod elements;
mod extensions;
mod policy;
pub(crate) mod post;
mod two_step;
