//! The client's side of floor control: 3GPP TS 24.380 clause 6.2.4.
//!
//! [`FloorParticipant`] is the state machine, without I/O and driven like the server's: input and the
//! time go in, and messages, notifications and a deadline are polled out. [`Radio`] puts it on UDP
//! sockets and gives it a synthetic voice.

#![forbid(unsafe_code)]

mod config;
mod participant;
mod radio;

pub use config::{Config, Retry};
pub use participant::{FloorParticipant, Notification, State};
pub use radio::{Activity, Radio, Sockets};
