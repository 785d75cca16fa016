//! Groups or users by ID, no two of which have the same URI.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::model::{Id, Named, Uri};
use crate::{Error, ErrorKind};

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
    pub(crate) fn share(entries: BTreeMap<Id, T>) -> BTreeMap<Id, Arc<T>> {
        entries.into_iter().map(|(id, entry)| (id, Arc::new(entry))).collect()
    }

    pub(super) fn entries(&self) -> &BTreeMap<Id, Arc<T>> {
        &self.entries
    }

    pub(crate) fn get(&self, id: &Id) -> Option<&Arc<T>> {
        self.entries.get(id)
    }

    pub(crate) fn with_uri(&self, uri: &str) -> Option<(&Id, &Arc<T>)> {
        self.entries.get_key_value(self.by_uri.get(uri)?)
    }

    /// At most two, which tells one from several.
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

    /// Fails with the first of `new` whose URI another would have too.
    pub(super) fn check_uris<'a>(&self, new: &'a BTreeMap<Id, T>) -> Result<(), (&'a Id, Error)> {
        let mut claimed = BTreeMap::new();
        for (id, uri) in new.iter().filter_map(|(id, entry)| Some((id, entry.uri()?))) {
            let keeper = self.by_uri.get(uri).filter(|holder| !new.contains_key(*holder));
            if let Some(other) = claimed.insert(uri, id).or(keeper) {
                return Err((
                    id,
                    Error::new(ErrorKind::Conflict, "uri", format_args!("the {} {other} has it", T::NOUN)),
                ));
            }
        }
        Ok(())
    }

    pub(crate) fn extend(&mut self, new: BTreeMap<Id, Arc<T>>) {
        // All go first, since two may swap their URIs.
        for id in new.keys() {
            self.remove(id);
        }
        self.by_uri.extend(new.iter().filter_map(|(id, entry)| Some((entry.uri()?.clone(), id.clone()))));
        for (id, alias) in new.iter().filter_map(|(id, entry)| Some((id, entry.alias()?))) {
            self.by_alias.entry(alias.clone()).or_default().insert(id.clone());
        }
        self.entries.extend(new);
    }

    pub(crate) fn remove(&mut self, id: &Id) {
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
