//! A promise that was not kept.

use std::fmt;

use crate::setting::{Host, is_system, name};

pub(crate) type Verdict = Result<(), Broken>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Promise {
    Members,
    Media,
    Messages,
    Answers,
    Leftovers,
    NoPanic,
}

#[derive(Debug)]
pub(crate) struct Broken {
    pub(crate) promise: Promise,
    pub(crate) kind: &'static str,
    /// Text that the relevant SIP messages hold: a group ID, a Call-ID or a message.
    pub(crate) subject: Option<String>,
    pub(crate) users: Vec<Host>,
    detail: String,
}

impl Broken {
    pub(crate) fn new(promise: Promise, kind: &'static str) -> Self {
        Self { promise, kind, subject: None, users: Vec::new(), detail: String::new() }
    }

    pub(crate) fn about(self, subject: &str) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    pub(crate) fn of(mut self, host: Host) -> Self {
        self.users.extend((!is_system(host)).then_some(host));
        self
    }

    pub(crate) fn since(self, detail: impl fmt::Display) -> Self {
        Self { detail: detail.to_string(), ..self }
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let promise = match self.promise {
            Promise::Members => "a group has exactly the members that it should",
            Promise::Media => "no more talk than may, and nobody outside a group hears it",
            Promise::Messages => "an acknowledged message reaches its recipients, and nobody else",
            Promise::Answers => "every request gets exactly one final answer",
            Promise::Leftovers => "nothing is left once all is released",
            Promise::NoPanic => "nothing panics",
        };
        write!(f, "the promise that {promise}: {}", self.kind)?;
        let facts = self.users.iter().map(|&user| name(user)).chain(self.subject.clone());
        let mut facts = facts.chain([self.detail.clone()]).filter(|fact| !fact.is_empty());
        facts.try_for_each(|fact| write!(f, "; {fact}"))
    }
}
