//! The agent against a peer that is literal wire text, on a fake clock.
#![cfg(test)]

mod answering;
mod calling;
mod client_transactions;
mod corpus;
mod dialogs;
mod digest;
mod forms;
mod harness;
mod limits;
mod mutation;
mod offers;
mod prack;
mod refusals;
mod server_transactions;
mod session_timers;
mod subscriptions;
mod transports;
