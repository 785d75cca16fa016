//! What a machine has for its caller.

use std::collections::VecDeque;

/// Far more than one input brings about, so only a caller that does not poll loses anything.
const CAPACITY: usize = 1024;

/// A queue that drops its oldest item when it is full.
#[derive(Debug, Clone, Hash)]
pub(super) struct Outbox<T>(VecDeque<T>);

impl<T> Outbox<T> {
    pub(super) fn new() -> Self {
        Self(VecDeque::new())
    }

    pub(super) fn push(&mut self, item: T) {
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back(item);
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        self.0.pop_front()
    }
}
