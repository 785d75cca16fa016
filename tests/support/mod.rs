//! The real binary, and clients of it that use nothing of the server's but the codec.

pub(crate) mod air;
mod client;
mod events;
mod process;
mod server;
pub(crate) mod story;
pub(crate) mod system;
pub(crate) mod tunnel;

use std::time::Duration;

pub(crate) use air::{Air, TMGI};
pub(crate) use client::Client;
pub(crate) use events::Events;
pub(crate) use process::{Process, mcptt, run};
pub(crate) use server::Server;
pub(crate) use system::System;

/// How long a test waits for something before it fails. A test that passes never waits this out.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// A policy under which no timer expires and nothing is repeated, so that a test sees only what it causes.
pub(crate) fn no_timers() -> serde_json::Value {
    serde_json::json!({"timers": {"t1": "1h", "t2": "1h", "t3": "1h", "t4": "1h", "t8": "1h", "t15": "1h", "t16": "1h", "c7": 1, "c20": 1}})
}
