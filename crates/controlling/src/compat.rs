//! Released names that have been replaced.

#![allow(missing_docs)]

use crate::{Call, Snapshot};

#[deprecated = "use `Snapshot`"]
pub type Memento = Snapshot;

impl Call {
    #[deprecated = "use `snapshot`"]
    pub fn memento(&self, now: std::time::Instant) -> Snapshot {
        self.snapshot(now)
    }
}
