//! The second tier: the product as other programs see it. A test fails if its tool is missing.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

mod bad_listeners;
mod browser;
mod captures;
mod cluster;
mod compose;
mod console;
mod fragments;
mod full_disk;
mod install;
mod libsrtp;
mod manifests;
mod monitoring;
mod multicast;
mod namespace;
mod nat;
mod off_network;
mod readme;
mod sipp;
#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "the first tier uses the rest")]
mod support;
mod tshark;
