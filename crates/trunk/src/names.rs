//! What nodes, calls and members are called on the trunk.

use mcptt_controlling::ParticipantId;
use serde::{Deserialize, Serialize};

/// Names a node. No two nodes have the same ID at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8", into = "u8")]
pub struct NodeId(u8);

impl NodeId {
    /// How many nodes a cluster can have.
    pub const COUNT: u8 = 64;

    /// Every ID, lowest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }
}

impl TryFrom<u8> for NodeId {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Self, Self::Error> {
        (number < Self::COUNT).then_some(Self(number)).ok_or("must be below 64")
    }
}

impl From<NodeId> for u8 {
    fn from(node: NodeId) -> Self {
        node.0
    }
}

/// A set of nodes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NodeSet(u64);

impl NodeSet {
    /// Whether the node is in the set.
    pub fn contains(self, node: NodeId) -> bool {
        self.0 >> node.0 & 1 == 1
    }

    pub(crate) fn insert(&mut self, node: NodeId) {
        self.0 |= 1 << node.0;
    }

    /// Returns whether the node was in the set.
    pub(crate) fn remove(&mut self, node: NodeId) -> bool {
        let had = self.contains(node);
        self.0 &= !(1 << node.0);
        had
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn iter(mut self) -> impl Iterator<Item = NodeId> {
        std::iter::from_fn(move || {
            let lowest = NodeId::try_from(u8::try_from(self.0.trailing_zeros()).ok()?).ok()?;
            self.remove(lowest);
            Some(lowest)
        })
    }
}

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<T: IntoIterator<Item = NodeId>>(nodes: T) -> Self {
        Self(nodes.into_iter().fold(0, |set, node| set | 1 << node.0))
    }
}

/// Names a call. Unlike a call's ID, a key is never given to a later call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallKey(pub u64);

/// Names a member within its call. A key is never given to a later member.
pub type MemberKey = u32;

/// A member's ID in the floor control server.
pub fn participant(key: MemberKey) -> ParticipantId {
    ParticipantId(key as usize)
}

/// The key of the member with this ID in the floor control server.
pub fn member_key(ParticipantId(id): ParticipantId) -> MemberKey {
    id.try_into().unwrap_or(MemberKey::MAX)
}

/// The controlling node of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    /// The node's ID.
    pub node: NodeId,
    /// Higher than the epoch of every earlier owner.
    pub epoch: u64,
}
