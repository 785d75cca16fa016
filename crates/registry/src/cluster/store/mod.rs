//! What lies in etcd, and how it gets there and back.

mod bulk;
mod etcd;
pub(super) mod layout;
mod mirror;
mod own;

pub(super) use self::etcd::{
    BACK_OFF, Etcd, Head, MAX_OPERATIONS, NO_LEASE, changes_of, in_runs, not_followed, op, refusal, retry,
};
pub(super) use self::mirror::{Changes, MARKERS};
pub(super) use self::own::OwnStore;
