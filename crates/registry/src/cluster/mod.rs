//! The backend of a cluster's node, with etcd as its store.
//!
//! etcd has the truth, and every node has a copy of all of it in memory. A change is checked against that copy, and
//! committed on the condition that nothing it relied on has changed. No node carries the change out until its watch
//! brings it back. So one path serves a node's own changes, those of other nodes, the node's start, and a change whose
//! outcome was never learnt.
//!
//! - `store` is what lies in etcd, and how it gets there and back.
//! - `follow` brings this node into line with the store.
//! - `requests` implements the backend.
//! - `peers` asks other nodes what only they know, and passes events on.
//! - `upkeep` keeps the lease, finds calls a controlling node, and stores what has happened here.

mod config;
mod follow;
mod handle;
mod messages;
mod metrics;
mod peers;
mod requests;
mod start;
mod state;
mod store;
mod transaction;
mod upkeep;

pub use self::config::ClusterConfig;
pub(crate) use self::handle::Cluster;
pub use self::messages::Inquiry;

impl crate::backend::Backend for Cluster {}
