//! Calls on a plane with a fake clock and no sockets.
#![cfg(test)]

mod addresses;
mod early;
mod floor;
mod groups;
mod harness;
mod priority;
mod random;
mod speech;
mod wireshark;
