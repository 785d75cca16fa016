//! Codecs for the MCPTT media plane: 3GPP TS 24.380 clause 8. No I/O.
//!
//! A message is one RTCP APP packet, and its name selects the protocol: [`mcpt`] for floor control,
//! [`mcpc`] for pre-established sessions and [`mcmc`] for MBMS subchannels. Each message holds its
//! typed fields in wire order. [`rtp`] reads as much of a voice packet as a relay needs, [`amr`] repacks
//! its speech, and [`srtcp`] protects a datagram of messages. Radios without a server also use [`monp`] to find
//! their calls, and [`mcrk`] if they elect an arbitrator.
//!
//! Reading is lenient and writing is strict. [`decode`] passes over what it does not know (8.1.4) and
//! says why; `encode` refuses a value that would not read back the same.
//!
//! ```
//! use mcptt_wire::{Message, decode, mcpt};
//!
//! let request = mcpt::Message::new(mcpt::Kind::Request, 0xa11c_e001).with(mcpt::Field::FloorPriority(5));
//! let datagram = request.encode()?;
//! assert_eq!(decode(&datagram).collect::<Vec<_>>(), [Ok(Message::Floor(request))]);
//! # Ok::<(), mcptt_wire::EncodeError>(())
//! ```

#![forbid(unsafe_code)]

pub mod amr;
mod codes;
mod error;
mod framing;
mod json;
#[doc(hidden)]
pub mod keep_alive;
pub mod mcmc;
pub mod mcpc;
pub mod mcpt;
pub mod mcrk;
pub mod monp;
mod octets;
mod plmn;
pub mod rtp;
pub mod srtcp;
mod tlv;
mod window;

pub use error::{EncodeError, Skipped};
pub use framing::{Message, Packet, decode, floor_kinds, packets};
pub use plmn::Plmn;
#[doc(hidden)]
pub use window::Window;
