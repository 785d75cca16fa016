//! The load generator: many simulated radios that press, talk, and check everything that they hear.
//!
//! [`Radios`] holds the radios with their sockets. A [`LoadTest`] joins them to a server or a cluster through its API, and
//! adds late entries and the server's CPU to what they measure. The radios can also be
//! [pointed](Radios::set_server_addresses) at a plain RTP relay.
//!
//! The pace is open-loop: presses and voice follow the clock, never an answer, so a stall of the server shows as
//! latency. Times end when the kernel has a datagram, so the generator's own delay in reading is no part of them.

#![forbid(unsafe_code)]

mod bearer;
mod call;
mod compat;
mod frame;
mod generator;
mod load_test;
mod plan;
mod radios;
mod report;
mod script;
mod tally;

#[expect(deprecated, reason = "the former names stay public")]
pub use compat::{Aim, Fleet, Stage};
pub use load_test::{Api, LoadTest, Servers};
pub use plan::{Plan, Traffic};
pub use radios::{Progress, Radios, Run, ServerAddresses};
pub use report::{Generator, Percentiles, Report, Server};
pub use tally::{Counts, Delivery, Fault};

/// For the fuzzer: reads `octets` as a voice packet and as a radio's MCPTT ID, whose parsers are private.
#[doc(hidden)]
pub fn fuzz(octets: &[u8]) {
    _ = (frame::Frame::read(octets), plan::RadioId::from_user(&String::from_utf8_lossy(octets)));
}
