//! A node of a cluster.

use std::net::SocketAddr;

use serde::Serialize;
use utoipa::ToSchema;

use super::Id;
use crate::Role;

/// A node of the cluster.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Node {
    pub(crate) id: Id,
    pub(crate) role: Role,
    pub(crate) state: NodeState,
    /// That of its trunk.
    #[schema(value_type = String, example = "192.0.2.1:7800")]
    pub(crate) address: SocketAddr,
    pub(crate) version: String,
    /// How many it controls.
    pub(crate) calls: usize,
    /// How many it serves.
    pub(crate) participants: usize,
}

/// `stopping`: it is handing its calls over. `down`: it has no lease in etcd.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum NodeState {
    Up,
    Stopping,
    Down,
}
