//! The control plane: which groups, users, bearers and calls should exist, and the stream of what happens.
//!
//! The [`Registry`] checks each change, writes it to the [`store`], and only then has the data plane carry it
//! out. So a refused change leaves nothing behind, and an answered one outlasts the process. The documents
//! that it takes and gives are in [`model`]. After [`Registry::join`] it is one node of several, with the same methods.

#![forbid(unsafe_code)]

mod calls;
mod cluster;
pub mod control;
mod error;
mod events;
mod floor;
mod keys;
mod limits;
pub mod model;
mod participants;
mod provisioning;
mod record;
mod registry;
mod reports;
mod restore;
mod role;
pub mod store;

pub use cluster::ClusterConfig;
pub use error::{Error, ErrorKind};
pub use events::{Notice, Subscription};
pub use limits::Limits;
pub use registry::{Config, Registry};
pub use role::Role;
