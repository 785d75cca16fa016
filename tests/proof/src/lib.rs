//! Checks the shipped state machines against the safety rules: by simulation, and by exhaustive search.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

// Public for the fuzzer, which checks the same rules.
#[doc(hidden)]
pub mod rules;
#[cfg(test)]
mod search;
#[cfg(test)]
mod simulation;

#[cfg(test)]
use rules::{Verdict, require};

/// A number from the environment.
#[cfg(test)]
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
