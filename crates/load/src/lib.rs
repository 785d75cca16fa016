//! The load generator: many simulated radios that press, talk, and check everything that they hear.
//!
//! A [`Fleet`] is the radios with their sockets. A [`Stage`] joins them to a server or a cluster through its API, and
//! adds late entries and the server's CPU to what they measure. A fleet can also be [aimed](Fleet::aim) at a plain RTP
//! relay.
//!
//! The pace is open-loop: presses and voice follow the clock, never an answer, so a stall of the server shows as
//! latency. Times end when the kernel has a datagram, so the generator's own delay in reading is no part of them.

#![forbid(unsafe_code)]

mod air;
mod call;
mod fleet;
mod frame;
mod generator;
mod plan;
mod report;
mod script;
mod stage;
mod tally;

pub use fleet::{Aim, Fleet, Progress, Run};
pub use plan::{Plan, Traffic};
pub use report::{Generator, Percentiles, Report, Server};
pub use stage::{Api, Servers, Stage};
pub use tally::{Counts, Delivery, Fault};

/// For the fuzzer: reads `octets` as a voice packet and as a radio's MCPTT ID, whose parsers are private.
#[doc(hidden)]
pub fn fuzz(octets: &[u8]) {
    _ = (frame::Frame::read(octets), plan::RadioId::from_user(&String::from_utf8_lossy(octets)));
}
