//! Brings this node into line with the store, one revision after the other.

mod calls;
mod departures;
mod legs;
mod nodes;
mod provisioning;
mod watch;
