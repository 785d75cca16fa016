//! What a node has whether it is alone or in a cluster.

mod admission;
mod changes;
mod directory;
mod events;
mod groups;
mod keys;
mod parts;
mod provisioned;
mod provisioning;
mod quota;
mod sip_state;
mod start;
mod views;

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;

pub(crate) use self::admission::{Admission, PlannedJoin};
pub use self::admission::{Admitted, NewParticipant};
pub use self::changes::{Changed, Changes};
pub use self::events::{Notice, Subscription};
pub(crate) use self::groups::CallsByGroup;
pub(crate) use self::parts::Common;
pub(crate) use self::provisioned::{Provisioned, ProvisionedBearer, ProvisioningChange};
pub(crate) use self::provisioning::{Naming, ProvisioningRequest, check_no_calls};
pub(crate) use self::quota::Permit;
pub use self::sip_state::SipState;
pub use self::start::Config;
pub use self::views::UrgencyOverride;
pub(crate) use self::views::{CallState, Selection, View};

/// No update under these locks can be left half done, so a panic elsewhere need not spread.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Puts a value, or with `None` removes its key. Returns the previous value.
pub(crate) fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) -> Option<V> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}

/// The task is boxed, since tokio compiles its machinery anew for each type of future.
pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn::<BoxFuture<'static, ()>>(Box::pin(task));
}

/// The time in microseconds since 1970.
pub(crate) fn now_micros() -> u64 {
    jiff::Timestamp::now().as_microsecond().unsigned_abs()
}
