//! Lists, a page at a time.

use std::{fmt::Display, str::FromStr};

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{
    problem::{Problem, Result},
    server::{Pick, Server},
};

pub(crate) const USUAL: usize = 100;
pub(super) const MOST: usize = 1000;
/// For the lists that fill a map, whose items are small.
pub(super) const MOST_ON_A_MAP: usize = 10_000;

pub(super) type Paged<T> = Result<Json<Page<T>>>;

/// A part of a list.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Page<T> {
    pub(super) items: Vec<T>,
    /// The `cursor` of the next page; null on the last.
    pub(super) next: Option<String>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// The `next` of the page before.
    pub(super) cursor: Option<String>,
    /// The most items; 100 by default.
    limit: Option<usize>,
}

impl<T> Page<T> {
    /// The first `limit` items. If there are more, `cursor` names the last of those.
    pub(super) fn of(
        items: impl IntoIterator<Item = T>,
        limit: usize,
        cursor: fn(&T) -> String,
    ) -> Json<Self> {
        let mut rest = items.into_iter();
        let items: Vec<_> = rest.by_ref().take(limit).collect();
        Json(Self { next: rest.next().and(items.last()).map(cursor), items })
    }
}

impl Paging {
    pub(super) fn limit(&self, most: usize) -> Result<usize> {
        let limit = Some(self.limit.unwrap_or(USUAL)).filter(|limit| (1..=most).contains(limit));
        limit.ok_or_else(|| Problem::invalid("limit", format_args!("expected 1 to {most}")))
    }

    pub(super) fn cursor<T: FromStr<Err: Display>>(&self) -> Result<Option<T>> {
        self.cursor.as_deref().map(|text| text.parse().map_err(|_| bad_cursor())).transpose()
    }

    /// Whether a name is past the cursor, in a list that is sorted by name.
    pub(super) fn is_past(&self, name: &str) -> bool {
        self.cursor.as_deref() < Some(name)
    }

    /// A page of what `pick` makes of our users.
    pub(super) async fn users<T: Send + 'static>(
        &self,
        server: &Server,
        most: usize,
        pick: Pick<T>,
    ) -> Paged<T> {
        let first = self.cursor()?.unwrap_or_default();
        let (items, next) = server.search(first, self.limit(most)?, pick).await?;
        Ok(Json(Page { items, next: next.map(|place| place.to_string()) }))
    }
}

pub(super) fn bad_cursor() -> Problem {
    Problem::invalid("cursor", "this is not the next of a page of this list")
}
