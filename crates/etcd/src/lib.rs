//! A small etcd v3 client: reads, transactions, leases and watches, with failover.
//!
//! It speaks gRPC directly over `h2`, so that building it needs no `protoc`.

mod auth;
mod client;
mod cluster;
mod config;
mod connection;
mod error;
mod grpc;
mod load;
mod model;
mod proto;
#[cfg(test)]
mod tests;
mod watch;

pub use client::Client;
pub use config::{Config, Endpoint};
pub use error::Error;
pub use model::{Compare, KeyValue, Lease, Op, Revision};
pub use watch::Watch;
