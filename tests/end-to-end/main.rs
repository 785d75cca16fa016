//! The real binary over HTTP and UDP, on loopback. These tests need no outside tool.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

mod access;
mod api;
mod captures;
mod clients;
mod commands;
mod data_plane;
mod events;
#[cfg(target_os = "linux")]
mod floods;
mod keys;
#[cfg(target_os = "linux")]
mod limits;
mod load;
mod mbms;
mod modes;
mod nat;
#[cfg(target_os = "linux")]
mod off_network;
mod opt_ins;
#[cfg(target_os = "linux")]
mod ordering;
#[cfg(target_os = "linux")]
mod overload;
mod provisioning;
mod refusals;
mod registry;
mod relay;
mod restart;
mod sip;
mod srtcp;
mod store;
#[path = "../support/mod.rs"]
mod support;
mod talk;
mod trace;

use support::{Server, story};

#[test]
fn grant_voice_queue_preemption_revoke_and_t4() {
    let server = Server::start();
    story::play(&server, &story::cast());
    for (series, value) in [
        ("calls", 0),
        ("participants", 0),
        (r#"floor_messages_total{direction="in",type="floor_request"}"#, 4),
        (r#"floor_messages_total{direction="out",type="floor_granted"}"#, 3),
        (r#"floor_messages_total{direction="out",type="floor_taken"}"#, 6),
        (r#"floor_denies_total{cause="another_mcptt_client_has_permission"}"#, 1),
        (r#"floor_revokes_total{cause="media_burst_pre_empted"}"#, 1),
        ("floor_grant_seconds_count", 1),
        ("floor_queue_wait_seconds_count", 2),
        (r#"media_packets_total{direction="in"}"#, 4),
        (r#"media_packets_total{direction="out"}"#, 6),
        (r#"packets_dropped_total{reason="no_permission"}"#, 1),
        (concat!(r#"build_info{version=""#, env!("CARGO_PKG_VERSION"), r#""}"#), 1),
    ] {
        server.await_metric(series, value);
    }
}
