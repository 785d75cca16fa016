//! The controlling function in fake time. Each test is a message sequence chart; see [`harness`].

#![allow(clippy::unwrap_used)]

/// Makes a test of each chart.
macro_rules! charts {
    ($($(#[$doc:meta])* $name:ident: $chart:literal)+) => {
        $($(#[$doc])* #[test] fn $name() { crate::harness::chart($chart); })+
    };
}

mod calls;
mod conformance;
mod cut_in;
mod dispatch;
mod dual;
mod floor;
mod harness;
mod identity;
mod media;
mod membership;
mod merge;
mod multi;
mod non_controlling;
mod non_controlling_clients;
mod notation;
mod patch_races;
mod preemption;
mod queue;
mod revoke;
mod server;
mod snapshot;
mod temporary;
