//! Finds a group's calls without looking at every call.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::Id;

#[derive(Debug, Default)]
pub(crate) struct CallsByGroup(BTreeMap<Id, BTreeSet<Id>>);

impl CallsByGroup {
    pub(crate) fn insert(&mut self, group: Option<&Id>, call: &Id) {
        if let Some(group) = group {
            self.0.entry(group.clone()).or_default().insert(call.clone());
        }
    }

    pub(crate) fn remove(&mut self, group: Option<&Id>, call: &Id) {
        if let Some(group) = group
            && self.0.get_mut(group).is_some_and(|calls| calls.remove(call) && calls.is_empty())
        {
            self.0.remove(group);
        }
    }

    pub(crate) fn calls_of(&self, group: &Id) -> impl Iterator<Item = &Id> + use<'_> {
        self.0.get(group).into_iter().flatten()
    }

    /// The groups that have a call.
    pub(crate) fn groups(&self) -> impl Iterator<Item = &Id> {
        self.0.keys()
    }
}
