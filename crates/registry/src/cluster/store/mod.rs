//! What lies in etcd, and how it gets there and back.

mod bulk;
mod change;
mod etcd;
pub(super) mod layout;
pub(super) mod mirror;
mod own;

pub(super) use self::change::Change;
pub(super) use self::etcd::{
    BACK_OFF, Etcd, Head, MAX_OPERATIONS, NO_LEASE, in_runs, not_followed, refusal, retry,
};
pub(super) use self::mirror::Changes;
pub(super) use self::own::OwnStore;
