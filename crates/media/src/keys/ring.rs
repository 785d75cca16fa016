//! The one state of each key, however many legs, calls and workers use it, and what of it must be stored.
//!
//! A key seals only with indices whose reservation is already in the store, so a crash cannot bring one back. Locks are
//! taken in this order: the table, a key's state, the news. A worker never takes the first.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mcptt_wire::srtcp::{self, Context, INDICES, Key, Memory};
use tokio::sync::Notify;

/// A key reserves this many indices at a time, and so many more for each of its legs. A restart skips what is left.
const BLOCK: u32 = 1 << 15;
const BLOCK_PER_LEG: u32 = 256;

/// The keys that are remembered although no longer in use, and the SSRCs in each direction of one.
pub(super) const RETIRED_KEYS: usize = 16_384;
const RETIRED_SSRCS: usize = 128;

/// What is stored of the keys that the node has used.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct KeyMemories {
    /// By [`Key::fingerprint`].
    pub keys: BTreeMap<u128, Memory>,
    /// No key that has been forgotten got this far, so here any unknown one starts.
    pub first_index: u32,
}

/// What is to be stored next, all or none.
#[derive(Debug)]
#[non_exhaustive]
pub struct KeyChanges {
    /// `None` for a key that is forgotten.
    pub keys: Vec<(u128, Option<Memory>)>,
    /// See [`KeyMemories`].
    pub first_index: u32,
    /// The IDs of those that have just used up half of their indices.
    pub worn: Vec<u32>,
    reservations: Vec<(Arc<Slot>, u32)>,
}

/// Every key of the node.
#[derive(Debug, Default)]
pub struct Keyring {
    table: Mutex<Table>,
    news: Arc<News>,
}

#[derive(Debug, Default)]
struct Table {
    held: HashMap<u128, Arc<Slot>>,
    retired: HashMap<u128, Memory>,
    /// The same by their next index. The lowest is forgotten first, since that raises `first_index` least.
    by_index: BTreeSet<(u32, u128)>,
    first_index: u32,
}

#[derive(Debug, Default)]
struct News {
    /// The keys that have changed, each once, and whether any needs indices.
    changed: Mutex<(Vec<u128>, bool)>,
    any: Notify,
    urgent: Notify,
}

#[derive(Debug)]
struct Slot {
    fingerprint: u128,
    id: u32,
    state: Mutex<State>,
    news: Arc<News>,
}

#[derive(Debug)]
struct State {
    context: Context,
    holders: u32,
    /// The highest reservation that has been asked for, and the reserve below which the next one is.
    asked: u32,
    low_water: u32,
    /// It is in the news, and as needing indices.
    is_changed: bool,
    is_short: bool,
}

impl State {
    fn block(&self) -> u32 {
        self.holders.saturating_mul(BLOCK_PER_LEG).saturating_add(BLOCK).min(INDICES / 64)
    }
}

impl Keyring {
    /// Takes up what was stored. Call it before any key is held.
    pub fn restore(&self, KeyMemories { keys, first_index }: KeyMemories) {
        let by_index = keys.iter().map(|(fingerprint, memory)| (memory.next_index, *fingerprint)).collect();
        *lock(&self.table) =
            Table { held: HashMap::new(), retired: keys.into_iter().collect(), by_index, first_index };
    }

    /// Puts a key to use. If it [needs indices](Self::is_short), it seals nothing until they are stored.
    pub fn hold(&self, key: &Key) -> HeldKey {
        let (fingerprint, Table { held, retired, by_index, first_index }) =
            (key.fingerprint(), &mut *lock(&self.table));
        HeldKey::new(held.entry(fingerprint).or_insert_with(|| {
            let mut memory = Memory::default();
            memory.next_index = (*first_index).max(1);
            let memory = retired.remove(&fingerprint).unwrap_or(memory);
            by_index.remove(&(memory.next_index, fingerprint));
            let (context, asked) = (Context::resume(key, &memory), memory.next_index);
            let state =
                State { context, holders: 0, asked, low_water: 0, is_changed: false, is_short: false };
            Arc::new(Slot { fingerprint, id: key.id(), state: state.into(), news: Arc::clone(&self.news) })
        }))
    }

    /// Whether some key is running out of indices.
    pub fn is_short(&self) -> bool {
        lock(&self.news.changed).1
    }

    /// Waits until there may be [changes](Self::take_changes). It does not keep the ring alive.
    pub fn changed(&self) -> impl Future<Output = ()> + use<> {
        let news = Arc::clone(&self.news);
        async move { news.any.notified().await }
    }

    /// The same for changes that cannot wait.
    pub fn short(&self) -> impl Future<Output = ()> + use<> {
        let news = Arc::clone(&self.news);
        async move { news.urgent.notified().await }
    }

    /// What has changed since the last call. One caller at a time stores it, and then [settles](KeyChanges::settle) it.
    pub fn take_changes(&self) -> KeyChanges {
        let (fingerprints, _) = std::mem::take(&mut *lock(&self.news.changed));
        let mut changes =
            KeyChanges { keys: Vec::new(), first_index: 0, worn: Vec::new(), reservations: Vec::new() };
        let mut table = lock(&self.table);
        for fingerprint in fingerprints {
            let Some(slot) = table.held.get(&fingerprint).map(Arc::clone) else { continue };
            let mut state = lock(&slot.state);
            let mut memory = state.context.memory();
            state.is_changed = false;
            if state.holders == 0 {
                table.retire(fingerprint, &mut memory);
            } else if state.is_short {
                let block = state.block();
                let limit = memory.next_index.saturating_add(block).min(INDICES).max(state.asked);
                changes.worn.extend((state.asked < INDICES / 2 && limit >= INDICES / 2).then_some(slot.id));
                (state.asked, state.low_water) = (limit, if limit < INDICES { block / 2 } else { 0 });
                changes.reservations.push((Arc::clone(&slot), limit));
            }
            if state.holders > 0 {
                memory.next_index = state.asked;
            }
            changes.keys.push((fingerprint, Some(memory)));
        }
        changes.keys.extend(std::iter::from_fn(|| table.forget_one()).map(|fingerprint| (fingerprint, None)));
        KeyChanges { first_index: table.first_index, ..changes }
    }
}

impl Table {
    /// Nothing more is sent under it, so it gives back the rest of its reservation.
    fn retire(&mut self, fingerprint: u128, memory: &mut Memory) {
        memory.sent.drain(..memory.sent.len().saturating_sub(RETIRED_SSRCS));
        memory.heard.drain(..memory.heard.len().saturating_sub(RETIRED_SSRCS));
        self.held.remove(&fingerprint);
        self.by_index.insert((memory.next_index, fingerprint));
        self.retired.insert(fingerprint, memory.clone());
    }

    fn forget_one(&mut self) -> Option<u128> {
        let (next_index, fingerprint) =
            (self.retired.len() > RETIRED_KEYS).then(|| self.by_index.pop_first())??;
        self.first_index = self.first_index.max(next_index);
        self.retired.remove(&fingerprint).map(|_| fingerprint)
    }
}

impl KeyChanges {
    /// Gives the keys their indices if the changes are stored. Otherwise they ask again.
    pub fn settle(self, is_stored: bool) {
        for (slot, limit) in self.reservations {
            let mut state = lock(&slot.state);
            state.is_short = false;
            if is_stored {
                state.context.set_limit(limit);
            } else {
                state.low_water = state.low_water.max(1);
            }
            slot.report(&mut state, false);
        }
    }
}

impl Slot {
    /// Puts the key in the news if it has changed, or has come to need indices.
    fn report(&self, state: &mut State, has_changed: bool) {
        let runs_short = !state.is_short && state.context.reserve() < state.low_water;
        if !(runs_short || has_changed && !state.is_changed) {
            return;
        }
        let (changed, is_urgent) = &mut *lock(&self.news.changed);
        if !std::mem::replace(&mut state.is_changed, true) {
            changed.push(self.fingerprint);
        }
        if runs_short {
            (state.is_short, *is_urgent) = (true, true);
            self.news.urgent.notify_one();
        }
        self.news.any.notify_one();
    }
}

/// One use of a key. The ring retires a key that nobody holds.
#[derive(Debug)]
pub struct HeldKey(Arc<Slot>);

impl HeldKey {
    fn new(slot: &Arc<Slot>) -> Self {
        let mut state = lock(&slot.state);
        state.holders += 1;
        let legs = state.holders as usize;
        state.context.set_legs(legs);
        // A reserve that was ample for a few legs may not last one fan-out to many.
        if state.asked < INDICES {
            state.low_water = state.low_water.max(state.block() / 4);
        }
        slot.report(&mut state, false);
        Self(Arc::clone(slot))
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(super) fn with(
        &self,
        work: impl FnOnce(&mut Context) -> Result<(), srtcp::Error>,
    ) -> Result<(), srtcp::Error> {
        let mut state = lock(&self.0.state);
        let (before, outcome) = (state.context.revision(), work(&mut state.context));
        let has_changed = state.context.revision() != before;
        self.0.report(&mut state, has_changed);
        outcome
    }
}

impl Clone for HeldKey {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl Drop for HeldKey {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.holders -= 1;
        let is_unused = state.holders == 0;
        self.0.report(&mut state, is_unused);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
