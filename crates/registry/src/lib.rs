//! The control plane: which calls, participants and bearers should exist, and the stream of what happens in them.
//!
//! The [`Registry`] checks each change, has the data plane carry it out, and only then records it, so a
//! refused change leaves nothing behind. The documents that it takes and gives are in [`model`].

#![forbid(unsafe_code)]

mod bearers;
mod calls;
mod error;
mod events;
mod floor;
pub mod model;
mod participants;
mod record;
mod registry;
mod role;

pub use error::{Error, ErrorKind};
pub use events::{Notice, Subscription};
pub use registry::Registry;
pub use role::Role;
