//! The participating function in fake time. `harness.rs` explains the notation of the charts.

#![allow(clippy::unwrap_used)]

mod conversation;
mod harness;
mod local;
mod numbering;
mod properties;
mod relay;
mod voice;
