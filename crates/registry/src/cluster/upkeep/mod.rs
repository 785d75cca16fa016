//! The tasks that a node runs in the background.

mod lease;
mod links;
mod pending;
mod placement;
