//! The real binary, and clients of it that use nothing of the server's but the codec.

pub(crate) mod air;
pub(crate) mod amr;
mod client;
mod events;
pub(crate) mod opt_ins;
mod process;
mod server;
pub(crate) mod sip;
pub(crate) mod site;
pub(crate) mod story;
pub(crate) mod system;
pub(crate) mod tunnel;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub(crate) use air::{Air, TMGI};
pub(crate) use client::Client;
pub(crate) use events::Events;
use mcptt_wire::srtcp::Key;
pub(crate) use process::{Process, mcptt, run};
use serde_json::Value;
pub(crate) use server::{Server, agent};
pub(crate) use system::System;

/// How long a test waits for something before it fails. A test that passes never waits this out.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);

/// A policy under which no timer expires and nothing is repeated, so that a test sees only what it causes.
pub(crate) fn no_timers() -> Value {
    let mut timers = serde_json::json!({"c7": 1, "c20": 1});
    for timer in ["t1", "t2", "t3", "t4", "t8", "t11", "t12", "t15", "t16"] {
        timers[timer] = "1h".into();
    }
    serde_json::json!({"timers": timers})
}

/// A key for a leg.
pub(crate) fn key(id: u32) -> Key {
    Key::new(id, [0x5a; 16], [0xc3; 16], Key::UNICAST)
}

/// Waits for a condition that no event announces.
#[track_caller]
pub(crate) fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    poll(&mut || if is_so() { Ok(()) } else { Err(format!("it never came about that {what}")) });
}

/// Repeats `check` until it succeeds, and panics with its last error after [`TIMEOUT`].
///
/// The pause between two checks grows, so that the polling does not starve the server that it waits for.
#[track_caller]
fn poll(check: &mut dyn FnMut() -> Result<(), String>) {
    const LONGEST_PAUSE: Duration = Duration::from_millis(25);
    let start = Instant::now();
    let mut pause = Duration::from_millis(1);
    while let Err(problem) = check() {
        assert!(start.elapsed() < TIMEOUT, "{problem}");
        std::thread::sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// The root of the repository.
pub(crate) fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Everything in a fixture's document must be in the server's, which may have more fields.
#[track_caller]
pub(crate) fn assert_whole(today: &Value, fixture: &Value) {
    fn with_fields_of(today: &Value, fixture: &Value) -> Value {
        match (today, fixture) {
            (Value::Object(today), Value::Object(fixture)) => {
                let is_kept =
                    |(name, value): &(&String, &Value)| value.is_object() || fixture.contains_key(*name);
                let field = |(name, value): (&String, _)| {
                    (name.clone(), with_fields_of(value, fixture.get(name).unwrap_or(&Value::Null)))
                };
                Value::Object(today.iter().filter(is_kept).map(field).collect())
            }
            (Value::Array(today), _) => {
                (0..).zip(today).map(|(at, it)| with_fields_of(it, &fixture[at])).collect()
            }
            _ => today.clone(),
        }
    }
    assert_eq!(with_fields_of(today, fixture), *fixture);
}
