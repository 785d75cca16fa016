//! The connection slots: which are idle, and since when. Only an idle connection is evicted for a new one.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

/// A connection that has been idle for less than this is not evicted, since its request may be on the way.
const GRACE: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct Slots(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// By the slot's number. An evicted slot is not here.
    taken: BTreeMap<u64, Usage>,
    idle: BTreeMap<(Instant, u64), Arc<Notify>>,
    last: u64,
}

#[derive(Debug, Clone, Copy)]
enum Usage {
    IdleSince(Instant),
    /// This many answers are in progress.
    Busy(usize),
}

pub(super) enum Eviction {
    Done,
    NotBefore(Instant),
    AllBusy,
}

/// One connection's slot.
pub(super) struct Slot {
    slots: Arc<Slots>,
    number: u64,
    pub(super) eviction: Arc<Notify>,
}

/// Keeps a slot from being evicted.
pub(super) struct Busy(Arc<Slot>);

impl Slots {
    /// A new slot, which starts idle.
    pub(super) fn take(self: &Arc<Self>) -> Arc<Slot> {
        let mut state = self.state();
        state.last += 1;
        let slot = Slot { slots: Arc::clone(self), number: state.last, eviction: Arc::default() };
        state.mark_idle(&slot);
        Arc::new(slot)
    }

    /// Tells the connection that has been idle the longest to close.
    pub(super) fn evict(&self) -> Eviction {
        let State { taken, idle, .. } = &mut *self.state();
        let Some(longest) = idle.first_entry() else { return Eviction::AllBusy };
        let &(since, number) = longest.key();
        if since.elapsed() < GRACE {
            return Eviction::NotBefore(since + GRACE);
        }
        taken.remove(&number);
        longest.remove().notify_one();
        Eviction::Done
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn mark_idle(&mut self, slot: &Slot) {
        let now = Instant::now();
        self.taken.insert(slot.number, Usage::IdleSince(now));
        self.idle.insert((now, slot.number), Arc::clone(&slot.eviction));
    }

    /// Removes a slot, and returns how many answers it had in progress.
    fn remove(&mut self, slot: &Slot) -> Option<usize> {
        match self.taken.remove(&slot.number)? {
            Usage::IdleSince(since) => self.idle.remove(&(since, slot.number)).map(|_| 0),
            Usage::Busy(answers) => Some(answers),
        }
    }
}

impl Slot {
    /// Marks the slot as busy. `None` if it has been evicted: the request must then not be served, since its answer would
    /// be lost.
    pub(super) fn begin(self: &Arc<Self>) -> Option<Busy> {
        let mut state = self.slots.state();
        let answers = state.remove(self)?;
        state.taken.insert(self.number, Usage::Busy(answers + 1));
        Some(Busy(Arc::clone(self)))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = self.0.slots.state();
        match state.remove(&self.0) {
            Some(answers @ 2..) => _ = state.taken.insert(self.0.number, Usage::Busy(answers - 1)),
            _ => state.mark_idle(&self.0),
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.slots.state().remove(self);
    }
}
