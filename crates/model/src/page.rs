//! Lists, in the order of their IDs and a page at a time.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Id;

/// A page ends early once its items have this many participants, members or subchannels between them.
#[doc(hidden)]
pub const PAGE_WEIGHT: usize = 30_000;

/// Which page of a list is wanted.
#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to return.
    #[param(value_type = Option<u16>, minimum = 1, maximum = 1000, default = 100)]
    limit: Limit,
    /// The `next` of the page before.
    after: Option<Id>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "usize")]
struct Limit(usize);

impl Default for Limit {
    fn default() -> Self {
        Self(100)
    }
}

impl TryFrom<usize> for Limit {
    type Error = &'static str;

    fn try_from(limit: usize) -> Result<Self, Self::Error> {
        (1..=1000).contains(&limit).then_some(Self(limit)).ok_or("must be 1 to 1000")
    }
}

/// Part of a list.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Page<T> {
    /// The items, in the order of their IDs.
    pub items: Vec<T>,
    /// Pass it as `after` for the next page; null on the last.
    #[schema(required)]
    pub next: Option<Id>,
}

#[doc(hidden)]
impl Paging {
    pub fn select<'a, V, T>(&self, all: &'a BTreeMap<Id, V>, item: impl Fn(&'a Id, &'a V) -> T) -> Page<T> {
        self.select_by_weight(all, |_| 0, item)
    }

    pub fn select_by_weight<'a, V, T>(
        &self,
        all: &'a BTreeMap<Id, V>,
        weight: impl Fn(&V) -> usize,
        item: impl Fn(&'a Id, &'a V) -> T,
    ) -> Page<T> {
        let start = self.after.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        let mut rest = all.range::<Id, _>((start, Bound::Unbounded));
        let mut chosen = Vec::new();
        let mut total = 0;
        while chosen.len() < self.limit.0
            && total < PAGE_WEIGHT
            && let Some(entry) = rest.next()
        {
            total += weight(entry.1);
            chosen.push(entry);
        }
        let next = rest.next().and(chosen.last()).map(|(id, _)| (*id).clone());
        Page { items: chosen.into_iter().map(|(id, value)| item(id, value)).collect(), next }
    }
}
