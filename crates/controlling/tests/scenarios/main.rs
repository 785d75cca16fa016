//! The controlling function in fake time. Each test is a message sequence chart; see [`harness`].

#![allow(clippy::unwrap_used)]

/// Makes a test of each chart.
macro_rules! charts {
    ($($(#[$doc:meta])* $name:ident: $chart:literal)+) => {
        $($(#[$doc])* #[test] fn $name() { crate::harness::chart($chart); })+
    };
}

mod conformance;
mod floor;
mod harness;
mod invariants;
mod media;
mod membership;
mod preemption;
mod queue;
mod revoke;
