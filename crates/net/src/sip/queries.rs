//! The queries that are out. Each has a task, so a slow name server delays nothing else.

use std::{
    collections::VecDeque,
    task::{Context, Poll, ready},
};

use muster_sip::{Answer, Query};
use tokio::task::JoinSet;

use super::Input;
use crate::dns::Resolver;

/// The most queries that are out, each with a socket of its own. Further ones fail at once.
pub(crate) const MAX_QUERIES: usize = 512;

#[derive(Debug, Default)]
pub(super) struct Queries {
    pub(super) resolver: Option<Resolver>,
    tasks: JoinSet<Input>,
    refused: VecDeque<Query>,
}

impl Queries {
    pub(super) fn ask(&mut self, query: Query) {
        let Some(resolver) = self.resolver.clone().filter(|_| self.tasks.len() < MAX_QUERIES)
        else {
            return self.refused.push_back(query);
        };
        self.tasks.spawn(async move {
            let answer = resolver.answer(&query).await;
            Input::Answer(query, answer)
        });
    }

    pub(super) fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        if let Some(query) = self.refused.pop_front() {
            return Poll::Ready(Input::Answer(query, Answer::Failed));
        }
        while let Some(ended) = ready!(self.tasks.poll_join_next(cx)) {
            // The agent gives up by itself on a query whose task was lost.
            if let Ok(input) = ended {
                return Poll::Ready(input);
            }
        }
        Poll::Pending
    }
}
