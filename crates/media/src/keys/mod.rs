//! SRTCP keys: the node's single state for each key, and the keys of a leg or a bearer.

mod protection;
mod ring;
#[cfg(test)]
mod tests;

pub use self::protection::Protection;
pub use self::ring::{HeldKey, KeyChanges, KeyMemories, Keyring};
