//! How much a node takes on.

/// Limits for new calls and participants. What was stored under higher limits is restored all the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The calls on the node.
    pub calls: usize,
    /// The participants in all calls together.
    pub participants: usize,
    /// The participants in one call, up to [`LARGEST_CALL`](Self::LARGEST_CALL).
    pub participants_per_call: usize,
    /// The octets of an MCPTT ID, a group ID or an alias. A floor message cannot carry over 255.
    pub uri_bytes: usize,
}

impl Limits {
    /// The most participants that one request can create a call with.
    pub const LARGEST_CALL: usize = 65_535;
}

#[doc(hidden)]
impl Limits {
    pub const GROUPS: usize = 50_000;
    pub const USERS: usize = 500_000;
    /// Each bearer takes two sockets.
    pub const BEARERS: usize = 4096;
}

impl Default for Limits {
    fn default() -> Self {
        Self { calls: 50_000, participants: 500_000, participants_per_call: 30_000, uri_bytes: 255 }
    }
}
