//! Holds a node to `limits.participants`.

use std::sync::{Arc, Mutex};

use super::lock;
use crate::Error;

/// Counts the participants that the node serves, with those that are joining: each holds a reference to the `Arc`.
#[derive(Debug, Default)]
pub(crate) struct Quota(Mutex<Permit>);

/// One participant's share of the quota. Dropping it gives the share back.
pub(crate) type Permit = Arc<()>;

impl Quota {
    pub(super) fn take(&self, limit: usize) -> Result<Permit, Error> {
        let own = lock(&self.0);
        let taken = Arc::strong_count(&own) - 1;
        if taken < limit { Ok(Arc::clone(&own)) } else { Err(Error::at_limit(limit, "participants")) }
    }

    /// For a participant that is stored already, perhaps under a higher limit.
    pub(crate) fn take_regardless(&self) -> Permit {
        Arc::clone(&lock(&self.0))
    }
}
