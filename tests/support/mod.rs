//! The real binary, and clients of it that use nothing of the server's but the codec.

pub(crate) mod air;
mod client;
mod events;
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
pub(crate) use server::{Server, agent};
pub(crate) use system::System;

/// How long a test waits for something before it fails. A test that passes never waits this out.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// A policy under which no timer expires and nothing is repeated, so that a test sees only what it causes.
pub(crate) fn no_timers() -> serde_json::Value {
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

/// Waits for something that can only be asked about.
#[track_caller]
pub(crate) fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "it never came about that {what}");
    }
}

/// The root of the repository.
pub(crate) fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}
