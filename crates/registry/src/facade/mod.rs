//! The [`Registry`], and its methods for the API.

mod calls;
mod nodes;
mod provisioning;
mod registry;

pub use self::registry::Registry;
