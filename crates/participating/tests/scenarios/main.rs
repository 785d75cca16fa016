//! The participating function in fake time. `harness.rs` explains the notation of the charts.

#![allow(clippy::unwrap_used)]

/// Makes a test of each chart.
macro_rules! charts {
    ($($(#[$doc:meta])* $name:ident: $chart:literal)+) => {
        $($(#[$doc])* #[test] fn $name() { crate::harness::chart($chart); })+
    };
}

mod conversation;
mod field;
mod harness;
mod local;
mod modes;
mod numbering;
mod properties;
mod relay;
mod stories;
mod voice;
