//! The second tier: the product as other programs see it. A test fails if its tool is missing.

#![allow(clippy::unwrap_used)]

mod install;
mod multicast;
mod readme;
#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "the first tier uses the rest")]
mod support;
mod tshark;

use std::io::{Seek, Write};
use std::process::Command;

use support::{Server, run, story};

#[test]
fn promtool_accepts_the_metrics() {
    let server = Server::start();
    story::play(&server, &story::cast());
    let (metrics, mut file) = (server.metrics(), tempfile::tempfile().unwrap());
    assert!(metrics.contains("\nmcptt_floor_grant_seconds_bucket") && metrics.contains("\nprocess_open_fds"));
    file.write_all(metrics.as_bytes()).and_then(|()| file.rewind()).unwrap();
    assert_eq!(run(Command::new("promtool").args(["check", "metrics"]).stdin(file)), "");
}
