//! Checks the shipped state machines against the safety rules: by simulation, and by exhaustive search.

#![cfg(test)]
#![allow(clippy::unwrap_used)]

mod rules;
mod search;
mod simulation;

/// A broken rule, in words.
type Verdict = Result<(), String>;

/// Returns a broken rule unless the condition holds.
macro_rules! require {
    ($condition:expr, $($words:tt)+) => {
        if !$condition {
            return Err(format!($($words)+));
        }
    };
}
use require;

/// A number from the environment.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
