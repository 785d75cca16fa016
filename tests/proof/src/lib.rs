//! Checks the shipped state machines against the safety rules: by simulation, and by exhaustive search.

#![cfg(test)]
#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

mod rules;
mod search;
mod simulation;

use rules::{Verdict, require};

/// A number from the environment.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
