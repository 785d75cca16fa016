//! Groups or users by ID, no two of which have the same URI.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::model::{GroupSettings, Id, Uri, UserSettings};
use crate::{Error, ErrorKind};

/// A group or a user.
pub(crate) trait Named {
    /// What an error calls it.
    const NOUN: &str;

    fn uri(&self) -> Option<&Uri>;

    /// A second name, which need not be unique.
    fn alias(&self) -> Option<&Uri> {
        None
    }
}

impl Named for GroupSettings {
    const NOUN: &str = "group";

    fn uri(&self) -> Option<&Uri> {
        self.uri.as_ref()
    }
}

impl Named for UserSettings {
    const NOUN: &str = "user";

    fn uri(&self) -> Option<&Uri> {
        Some(&self.uri)
    }

    fn alias(&self) -> Option<&Uri> {
        self.impu.as_ref()
    }
}

#[derive(Debug)]
pub(crate) struct Directory<T> {
    entries: BTreeMap<Id, Arc<T>>,
    by_uri: BTreeMap<Uri, Id>,
    by_alias: BTreeMap<Uri, BTreeSet<Id>>,
}

impl<T> Default for Directory<T> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), by_uri: BTreeMap::new(), by_alias: BTreeMap::new() }
    }
}

impl<T: Named> Directory<T> {
    pub(crate) fn entries(&self) -> &BTreeMap<Id, Arc<T>> {
        &self.entries
    }

    pub(crate) fn get(&self, id: &Id) -> Option<&Arc<T>> {
        self.entries.get(id)
    }

    pub(crate) fn with_uri(&self, uri: &str) -> Option<(&Id, &Arc<T>)> {
        self.entries.get_key_value(self.by_uri.get(uri)?)
    }

    /// At most two entries, which is enough to tell a unique alias from a shared one.
    pub(crate) fn with_alias(&self, alias: &str) -> impl Iterator<Item = &Arc<T>> {
        self.by_alias.get(alias).into_iter().flatten().take(2).filter_map(|id| self.entries.get(id))
    }

    pub(crate) fn find(&self, id: &str) -> Result<(&Id, &Arc<T>), Error> {
        let missing = || Error::new(ErrorKind::NotFound, T::NOUN, format_args!("no {} has this ID", T::NOUN));
        self.entries.get_key_value(id).ok_or_else(missing)
    }

    pub(super) fn count_new(&self, new: &BTreeMap<Id, T>) -> usize {
        new.keys().filter(|id| !self.entries.contains_key(*id)).count()
    }

    /// Fails with the first entry of `new` whose URI another entry would have too.
    pub(super) fn check_uris<'a>(&self, new: &'a BTreeMap<Id, T>) -> Result<(), (&'a Id, Error)> {
        let mut claimed = BTreeMap::new();
        for (id, uri) in new.iter().filter_map(|(id, entry)| Some((id, entry.uri()?))) {
            let keeper = self.by_uri.get(uri).filter(|holder| !new.contains_key(*holder));
            if let Some(other) = claimed.insert(uri, id).or(keeper) {
                let problem = format_args!("the {} {other} has it", T::NOUN);
                return Err((id, Error::new(ErrorKind::Conflict, "uri", problem)));
            }
        }
        Ok(())
    }

    /// Puts these entries, and removes those that are `None`.
    pub(super) fn apply(&mut self, changes: BTreeMap<Id, Option<Arc<T>>>) {
        // All former entries go first, since two may swap their URIs.
        for id in changes.keys() {
            self.remove(id);
        }
        for (id, entry) in changes.into_iter().filter_map(|(id, entry)| Some((id, entry?))) {
            self.by_uri.extend(entry.uri().map(|uri| (uri.clone(), id.clone())));
            if let Some(alias) = entry.alias() {
                self.by_alias.entry(alias.clone()).or_default().insert(id.clone());
            }
            self.entries.insert(id, entry);
        }
    }

    fn remove(&mut self, id: &Id) {
        let Some(entry) = self.entries.remove(id) else { return };
        if let Some(uri) = entry.uri() {
            self.by_uri.remove(uri);
        }
        if let Some(alias) = entry.alias()
            && self.by_alias.get_mut(alias).is_some_and(|ids| ids.remove(id) && ids.is_empty())
        {
            self.by_alias.remove(alias);
        }
    }
}
