//! The single state of each key, however many legs, calls and workers use the key, and what must be stored of it.
//!
//! A key seals only with indices whose reservation is already in the store, so a crash cannot reuse an index. Locks are
//! taken in this order: the table, a key's state, the pending lists. A worker never locks the table.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mcptt_wire::srtcp::{self, Context, INDICES, Key, Memory, Share};
use tokio::sync::Notify;

/// A key reserves `BLOCK` indices at a time, and `BLOCK_PER_LEG` more for each leg. A restart skips what is left.
const BLOCK: u32 = 1 << 15;
const BLOCK_PER_LEG: u32 = 256;

/// How many keys are remembered after their last use, and how many SSRCs in each direction of such a key.
pub(super) const RETIRED_KEYS: usize = 16_384;
const RETIRED_SSRCS: usize = 64;

const CACHE_LINE: usize = 64;

/// What is stored of the keys that the node has used.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct KeyMemories {
    /// By [`Key::fingerprint`].
    pub keys: BTreeMap<u128, Memory>,
    /// No forgotten key has reached this index, so any unknown key starts here.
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
    /// The IDs of the keys that have just used up half of their indices, or half of this node's share.
    pub worn: Vec<u32>,
    reservations: Vec<(Arc<Slot>, u32)>,
}

/// Every key of the node.
#[derive(Debug, Default)]
pub struct Keyring {
    table: Mutex<Table>,
    pending: Arc<Pending>,
}

#[derive(Debug, Default)]
struct Table {
    held: HashMap<u128, Arc<Slot>>,
    /// A B-tree, since a hash table would go on growing to make up for its deleted entries.
    retired: BTreeMap<u128, Memory>,
    /// The latest half of the retired keys, which are kept in any case.
    recent: VecDeque<u128>,
    /// The other retired keys by next index. The lowest is forgotten first, since that raises `first_index` least.
    by_index: BTreeSet<(u32, u128)>,
    first_index: u32,
    share: Option<Share>,
}

#[derive(Debug, Default)]
struct Pending {
    /// The keys that have changed, and the keys that need indices. Each list has a key at most once.
    changed: Mutex<Vec<u128>>,
    short: Mutex<Vec<u128>>,
    any: Notify,
    urgent: Notify,
}

#[derive(Debug)]
struct Slot {
    fingerprint: u128,
    id: u32,
    state: Mutex<State>,
    pending: Arc<Pending>,
}

#[derive(Debug)]
struct State {
    context: Context,
    holders: u32,
    /// The highest reservation that has been asked for, and the reserve below which the key asks again.
    asked: u32,
    low_water: u32,
    /// Whether the key is in each of the pending lists.
    is_changed: bool,
    is_short: bool,
}

impl State {
    fn block(&self) -> u32 {
        self.holders.saturating_mul(BLOCK_PER_LEG).saturating_add(BLOCK).min(INDICES / 64)
    }
}

impl Keyring {
    /// Takes up what was stored, and in a cluster this node's share of the nonces. Call it before any key is held.
    pub fn restore(&self, KeyMemories { keys, first_index }: KeyMemories, share: Option<Share>) {
        let by_index = keys.iter().map(|(fingerprint, memory)| (memory.next_index, *fingerprint)).collect();
        *lock(&self.table) = Table { retired: keys, by_index, first_index, share, ..Table::default() };
    }

    /// Puts a key to use. A new key seals nothing until the next [changes](Self::take_changes) are stored.
    pub fn hold(&self, key: &Key) -> HeldKey {
        let fingerprint = key.fingerprint();
        let Table { held, retired, by_index, first_index, share, .. } = &mut *lock(&self.table);
        HeldKey::new(held.entry(fingerprint).or_insert_with(|| {
            let mut memory = Memory::default();
            memory.next_index = (*first_index).max(1);
            let memory = retired.remove(&fingerprint).unwrap_or(memory);
            by_index.remove(&(memory.next_index, fingerprint));
            let mut context = Context::resume(key, &memory);
            let asked = memory.next_index;
            context.set_share(*share);
            let state =
                State { context, holders: 0, asked, low_water: 0, is_changed: false, is_short: false };
            let pending = Arc::clone(&self.pending);
            Arc::new(Slot { fingerprint, id: key.id(), state: state.into(), pending })
        }))
    }

    #[cfg(test)]
    pub(super) fn is_short(&self) -> bool {
        !lock(&self.pending.short).is_empty()
    }

    /// Waits until there may be [changes](Self::take_changes). The future does not keep the ring alive.
    pub fn changed(&self) -> impl Future<Output = ()> + use<> {
        let pending = Arc::clone(&self.pending);
        async move { pending.any.notified().await }
    }

    /// Waits until a key needs indices, which is a change that must be stored at once.
    pub fn short(&self) -> impl Future<Output = ()> + use<> {
        let pending = Arc::clone(&self.pending);
        async move { pending.urgent.notified().await }
    }

    /// The keys that need indices, and with `all` every other key that has changed. One caller at a time stores the
    /// changes, and then [settles](KeyChanges::settle) them.
    pub fn take_changes(&self, all: bool) -> KeyChanges {
        let take = |list| std::mem::take(&mut *lock(list));
        let short = take(&self.pending.short);
        let others = if all { take(&self.pending.changed) } else { Vec::new() };
        let mut changes =
            KeyChanges { keys: Vec::new(), first_index: 0, worn: Vec::new(), reservations: Vec::new() };
        let mut table = lock(&self.table);
        for (fingerprint, is_short) in
            short.into_iter().map(|it| (it, true)).chain(others.into_iter().map(|it| (it, false)))
        {
            let Some(slot) = table.held.get(&fingerprint).map(Arc::clone) else { continue };
            let mut state = lock(&slot.state);
            let mut memory = state.context.memory();
            state.is_changed &= is_short;
            if state.holders == 0 {
                table.retire(fingerprint, &mut memory);
            } else {
                if is_short {
                    let limit = memory.next_index.saturating_add(state.block()).min(INDICES).max(state.asked);
                    let halves = [INDICES].into_iter().chain(table.share.map(|_| Share::INDICES));
                    let is_worn = halves.map(|all| all / 2).any(|half| state.asked < half && half <= limit);
                    changes.worn.extend(is_worn.then_some(slot.id));
                    state.asked = limit;
                    state.low_water = if limit < INDICES { state.block() / 2 } else { 0 };
                    changes.reservations.push((Arc::clone(&slot), limit));
                }
                memory.next_index = state.asked;
            }
            changes.keys.push((fingerprint, Some(memory)));
        }
        changes.keys.extend(std::iter::from_fn(|| table.forget_one()).map(|fingerprint| (fingerprint, None)));
        KeyChanges { first_index: table.first_index, ..changes }
    }
}

impl Table {
    /// Nothing more is sent under a retired key, so the key gives back the rest of its reservation.
    fn retire(&mut self, fingerprint: u128, memory: &mut Memory) {
        memory.sent.drain(..memory.sent.len().saturating_sub(RETIRED_SSRCS));
        memory.heard.drain(..memory.heard.len().saturating_sub(RETIRED_SSRCS));
        self.held.remove(&fingerprint);
        self.retired.insert(fingerprint, memory.clone());
        self.recent.push_back(fingerprint);
        for older in self.recent.drain(..self.recent.len().saturating_sub(RETIRED_KEYS / 2)) {
            self.by_index.extend(self.retired.get(&older).map(|memory| (memory.next_index, older)));
        }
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
    /// Puts the key in the pending lists if it has changed, or has come to need indices.
    fn report(&self, state: &mut State, has_changed: bool) {
        if has_changed && !std::mem::replace(&mut state.is_changed, true) {
            lock(&self.pending.changed).push(self.fingerprint);
            self.pending.any.notify_one();
        }
        if state.context.reserve() < state.low_water && !std::mem::replace(&mut state.is_short, true) {
            lock(&self.pending.short).push(self.fingerprint);
            self.pending.any.notify_one();
            self.pending.urgent.notify_one();
        }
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

    /// Prefetches the key's state. In a large call each key is cold, and the cache miss costs more than sealing.
    pub(super) fn prefetch(&self) {
        let start = Arc::as_ptr(&self.0).cast::<u8>();
        for offset in (0..size_of::<Slot>() + CACHE_LINE).step_by(CACHE_LINE) {
            branches::prefetch_read_data::<_, 0>(start.wrapping_add(offset));
        }
    }

    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(super) fn with(
        &self,
        work: impl FnOnce(&mut Context) -> Result<(), srtcp::Error>,
    ) -> Result<(), srtcp::Error> {
        let mut state = lock(&self.0.state);
        let before = state.context.revision();
        let outcome = work(&mut state.context);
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
