//! A node of a cluster.

use std::net::SocketAddr;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{Id, Role};

/// A node of the cluster.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Node {
    id: Id,
    role: Role,
    state: NodeState,
    /// The address of the node's trunk.
    #[schema(value_type = String, example = "192.0.2.1:7800")]
    address: SocketAddr,
    version: String,
    /// How many calls the node controls.
    calls: usize,
    /// How many participants the node serves.
    participants: usize,
}

#[doc(hidden)]
impl Node {
    pub fn new(
        id: Id,
        role: Role,
        state: NodeState,
        address: SocketAddr,
        version: String,
        calls: usize,
        participants: usize,
    ) -> Self {
        Self { id, role, state, address, version, calls, participants }
    }
}

/// `stopping`: the node is handing its calls over. `down`: the node has no lease in etcd.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[doc(hidden)]
pub enum NodeState {
    Up,
    Stopping,
    Down,
}
