//! The [`Registry`], and its methods for the API.

mod calls;
mod provisioning;
mod registry;

pub use self::registry::Registry;
