//! The data plane on a fake clock, against peers that speak literal MSRP.
#![cfg(test)]

mod chunks;
mod connections;
mod files;
mod frame;
mod handover;
mod harness;
mod random;
mod sessions;
mod wireshark;
