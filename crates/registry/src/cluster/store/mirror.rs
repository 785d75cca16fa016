//! Turns what etcd says into the changes that are new to this node. It does no I/O.
//!
//! etcd takes 128 operations and 1.5 MiB at a time. So a large value lies in parts, and a large change is a *bulk*: it is
//! staged in chunks, and takes effect as a whole when its marker is written. Its keys are then written one by one, which
//! tells the mirror nothing new, and the marker is removed.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use mcptt_etcd::Revision;

use crate::common::set;

/// The largest value that is written whole.
pub(super) const PART: usize = 256 << 10;

pub(super) const STAGED: &str = "staged/";
pub(crate) const MARKERS: &str = "bulk/";

/// Keys with their values, or with `None` if they are deleted.
pub(crate) type Changes = BTreeMap<String, Option<Bytes>>;

/// One staged piece of a bulk: the key of the bulk's marker, and some of its changes.
pub(super) type Chunk = (String, Vec<(String, Option<Vec<u8>>)>);

/// A bulk that is staged, in part or whole.
#[derive(Debug, Clone)]
pub(crate) struct Bulk {
    /// The prefix of the keys of the bulk's chunks.
    pub(super) name: String,
    pub(super) marker: String,
    /// The revision of the marker, once the bulk is committed.
    pub(super) revision: Option<i64>,
}

#[derive(Debug, Default)]
pub(crate) struct Mirror {
    hasher: RandomState,
    /// The hash of each key's value, which tells a new value from one that is written again.
    hashes: HashMap<String, u64>,
    parts: BTreeMap<String, Bytes>,
    chunks: BTreeMap<String, Bytes>,
    /// For each marker, the name of its bulk and the marker's revision.
    markers: BTreeMap<String, (String, i64)>,
}

impl Mirror {
    pub(crate) fn advance(&mut self, Revision { number, changes }: Revision) -> Changes {
        let changes = self.unpack(changes.into_iter().map(|(key, value)| (key, value, number)));
        self.keep_new(changes)
    }

    /// Takes the whole store, each key with its revision, and returns what is new. A node needs this at its start, and
    /// when etcd has compacted revisions that the node has not seen.
    pub(crate) fn reload(&mut self, contents: impl Iterator<Item = (String, Bytes, i64)>) -> Changes {
        (self.chunks, self.markers) = Default::default();
        let mut all: Changes = self.hashes.keys().map(|key| (key.clone(), None)).collect();
        all.extend(self.unpack(contents.map(|(key, value, revision)| (key, Some(value), revision))));
        self.keep_new(all)
    }

    /// Replaces each new marker with the changes of its bulk, which override other changes of the same keys.
    fn unpack(&mut self, changes: impl Iterator<Item = (String, Option<Bytes>, i64)>) -> Changes {
        let mut plain = Changes::new();
        let mut committed = Vec::new();
        for (key, value, revision) in changes {
            match value {
                Some(value) if key.starts_with(STAGED) => drop(self.chunks.insert(key, value)),
                Some(name) if key.starts_with(MARKERS) => {
                    let name = String::from_utf8_lossy(&name).into_owned();
                    committed.push(name.clone());
                    self.markers.insert(key, (name, revision));
                }
                None if self.chunks.remove(&key).is_some() || self.markers.remove(&key).is_some() => {}
                value => drop(plain.insert(key, value)),
            }
        }
        for name in committed {
            plain.extend(self.changes_of(&name));
        }
        plain
    }

    fn keep_new(&mut self, mut changes: Changes) -> Changes {
        changes.retain(|key, value| {
            let hash = value.as_ref().map(|value| self.hasher.hash_one(value));
            let before = match hash {
                Some(hash) => self.hashes.insert(key.clone(), hash),
                None => self.hashes.remove(key),
            };
            if key.contains('#') {
                set(&mut self.parts, key.clone(), value.take());
                return false;
            }
            hash != before
        });
        let values = changes.iter_mut().filter_map(|(key, value)| Some((key, value.as_mut()?)));
        for (key, value) in values.filter(|(_, value)| value.starts_with(b"#")) {
            *value = self.parts_of(key).flat_map(|(_, part)| part.iter().copied()).collect();
        }
        changes
    }

    fn parts_of(&self, key: &str) -> impl Iterator<Item = (&String, &Bytes)> {
        self.parts.range(format!("{key}#")..format!("{key}$"))
    }

    /// The changes as etcd is to have them: a large value in parts, and no part left of the previous value.
    pub(crate) fn split(&self, changes: Changes) -> Changes {
        let mut all = Changes::new();
        for (key, mut value) in changes {
            all.extend(self.parts_of(&key).map(|(part, _)| (part.clone(), None)));
            if let Some(large) = value.take_if(|value| value.len() > PART) {
                for (index, part) in large.chunks(PART).enumerate() {
                    all.insert(format!("{key}#{index:04}"), Some(large.slice_ref(part)));
                }
                // The key itself needs a new value, or the mirror would see no change.
                value = Some(format!("#{:016x}", fastrand::u64(..)).into());
            }
            all.insert(key, value);
        }
        all
    }

    pub(super) fn changes_of(&self, name: &str) -> Changes {
        let chunks = self.chunks.range(name.to_owned()..).take_while(|(key, _)| key.starts_with(name));
        let chunks = chunks.filter_map(|(_, chunk)| postcard::from_bytes::<Chunk>(chunk).ok());
        chunks.flat_map(|(_, changes)| changes).map(|(key, value)| (key, value.map(Bytes::from))).collect()
    }

    pub(crate) fn is_marked(&self, marker: &str) -> bool {
        self.markers.contains_key(marker)
    }

    pub(super) fn bulks(&self) -> Vec<Bulk> {
        let mut bulks: Vec<Bulk> = Vec::new();
        for (key, chunk) in &self.chunks {
            let name = &key[..key.rfind('/').map_or(key.len(), |slash| slash + 1)];
            if bulks.last().is_none_or(|last| last.name != name)
                && let Ok((marker, _)) = postcard::take_from_bytes::<String>(chunk)
            {
                let revision = self.markers.get(&marker).filter(|(its, _)| its == name).map(|(_, at)| *at);
                bulks.push(Bulk { name: name.into(), marker, revision });
            }
        }
        bulks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(list: &[(&str, Option<&str>)]) -> Changes {
        list.iter().map(|(key, value)| ((*key).into(), value.map(|it| it.to_owned().into()))).collect()
    }

    fn advance(mirror: &mut Mirror, changes: Changes) -> Changes {
        mirror.advance(Revision { number: 7, changes: changes.into_iter().collect() })
    }

    fn reload(mirror: &mut Mirror, contents: Changes) -> Changes {
        mirror.reload(contents.into_iter().filter_map(|(key, value)| Some((key, value?, 7))))
    }

    fn chunk() -> Changes {
        let chunk: Chunk = ("bulk/x".into(), vec![("a".into(), Some(b"2".into())), ("b".into(), None)]);
        [("staged/n/1/0".into(), Some(postcard::to_allocvec(&chunk).unwrap().into()))].into()
    }

    #[test]
    fn a_reload_gives_what_has_been_missed() {
        let mut mirror = Mirror::default();
        advance(&mut mirror, changes(&[("same", Some("1")), ("changed", Some("1")), ("gone", Some("1"))]));
        let found =
            reload(&mut mirror, changes(&[("same", Some("1")), ("changed", Some("2")), ("new", Some("1"))]));
        assert_eq!(found, changes(&[("changed", Some("2")), ("gone", None), ("new", Some("1"))]));
    }

    #[test]
    fn a_bulk_takes_effect_once_and_whole_at_its_marker() {
        let mut mirror = Mirror::default();
        advance(&mut mirror, changes(&[("a", Some("1")), ("b", Some("1"))]));
        assert!(advance(&mut mirror, chunk()).is_empty() && mirror.bulks()[0].revision.is_none());
        let whole = changes(&[("a", Some("2")), ("b", None)]);
        assert_eq!(advance(&mut mirror, changes(&[("bulk/x", Some("staged/n/1/"))])), whole);
        assert_eq!(mirror.bulks()[0].revision, Some(7));
        assert!(advance(&mut mirror, whole).is_empty());
        assert!(advance(&mut mirror, changes(&[("bulk/x", None), ("staged/n/1/0", None)])).is_empty());
        assert!(mirror.bulks().is_empty() && !mirror.is_marked("bulk/x"));
    }

    #[test]
    fn a_node_that_starts_finds_all_of_a_bulk_or_none() {
        let mut contents = changes(&[("a", Some("1")), ("b", Some("1"))]);
        let before = contents.clone();
        contents.extend(chunk());
        assert_eq!(reload(&mut Mirror::default(), contents.clone()), before);
        contents.extend(changes(&[("bulk/x", Some("staged/n/1/"))]));
        assert_eq!(reload(&mut Mirror::default(), contents), changes(&[("a", Some("2"))]));
    }

    #[test]
    fn a_large_value_comes_back_whole_and_leaves_no_part() {
        let mut mirror = Mirror::default();
        for value in [Some("x".repeat(3 * PART + 1)), Some("x".repeat(PART + 1)), Some("{}".into()), None] {
            let change = changes(&[("groups/g", value.as_deref())]);
            let written = mirror.split(change.clone());
            assert!(written.values().flatten().all(|part| part.len() <= PART));
            assert_eq!(advance(&mut mirror, written), change);
        }
        assert!(mirror.parts.is_empty() && mirror.hashes.is_empty());
    }
}
