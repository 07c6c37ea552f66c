//! The living group. Each flow runs as an MCPTT call and as an MCData short data session.

mod alert;
mod aliases;
mod answering;
mod bundle;
mod dialogs;
mod location;
mod membership;
mod modification;
mod notifications;
mod participants;
mod phone;
mod policy;
mod priority;
mod recovery;
mod release;
mod retries;
mod security;
mod stage;
mod stage2;
