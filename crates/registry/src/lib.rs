//! The control plane: which groups, users, bearers and calls should exist, and the stream of what happens.
//!
//! The [`Registry`] checks each change, writes it to the [`store`], and only then has the data plane carry it
//! out. So a refused change leaves nothing behind, and an answered one outlasts the process. The documents
//! that it takes and gives are in [`model`]. After [`Registry::join`] it is one node of a cluster, with the same methods.
//!
//! Each of these layers uses only the ones below it:
//!
//! 1. `facade` and [`control`] are the methods of the `Registry`, for the API and for call control.
//! 2. `local` and `cluster` are the two ways to commit a change: to the embedded store, or to etcd.
//! 3. `backend` is the trait that both implement.
//! 4. `common` is the rest of a node, with the checks, the admission and the views that both use.

#![forbid(unsafe_code)]

mod backend;
mod cluster;
mod common;
mod compat;
pub mod control;
mod facade;
mod local;
pub mod store;

pub use cluster::ClusterConfig;
pub use common::{Config, Notice, Subscription};
pub use facade::Registry;
pub use mcptt_model::{self as model, Error, ErrorKind, Limits, Role};
