//! What a node has whether it is alone or in a cluster.

pub(crate) mod admission;
pub(crate) mod changes;
mod directory;
pub(crate) mod events;
pub(crate) mod groups;
mod keys;
mod parts;
pub(crate) mod provisioned;
pub(crate) mod provisioning;
pub(crate) mod quota;
pub(crate) mod sip_state;
mod start;
pub(crate) mod views;

use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;

pub(crate) use self::parts::Common;
pub use self::start::Config;

/// No update under these locks can be left half done, so a panic elsewhere need not spread.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The task is boxed, since tokio compiles its machinery anew for each type of future.
pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn::<BoxFuture<'static, ()>>(Box::pin(task));
}

/// The time in microseconds since 1970.
pub(crate) fn now_micros() -> u64 {
    jiff::Timestamp::now().as_microsecond().unsigned_abs()
}
