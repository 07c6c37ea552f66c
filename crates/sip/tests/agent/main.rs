//! The agent against a peer that is literal wire text, on a fake clock.
#![cfg(test)]

mod answering;
mod calling;
mod challenges;
mod client_transactions;
mod corpus;
mod dialogs;
mod digest;
mod fail_over;
mod forms;
mod harness;
mod limits;
mod locating;
mod mutation;
mod offers;
mod prack;
mod refusals;
mod round_trip;
mod server_transactions;
mod session_timers;
mod subscriptions;
mod tls;
mod transports;
mod zone;
