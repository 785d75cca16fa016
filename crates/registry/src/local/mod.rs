//! The backend of a single node, with the embedded store.
//!
//! A change takes its call's lock, is planned, is committed to the store, and only then goes to the data plane.

mod calls;
mod participants;
mod provisioning;
mod reads;
mod record;
mod reports;
mod restore;
mod table;

pub(crate) use self::table::Local;

impl crate::backend::Backend for Local {}
