//! The floor control server of the controlling function: 3GPP TS 24.380 clause 6.3. In a temporary group, a
//! constituent's call becomes a [`NonControlling`] function (6.5).
//!
//! A [`Call`] does no I/O and reads no clock. Its owner gives it input and the time through the
//! `handle_*` methods and the commands of call control, and after each one drains
//! [`poll_transmit`](Call::poll_transmit) and [`poll_event`](Call::poll_event) and notes the deadline
//! of [`poll_timeout`](Call::poll_timeout). One input yields at most a few outputs per queued request.
//!
//! ```
//! use std::time::Instant;
//!
//! use mcptt_controlling::{Audience, Call, Config, Participant, ParticipantId};
//! use mcptt_wire::mcpt::{Kind, Message};
//!
//! let now = Instant::now();
//! let (alice, bob) = (ParticipantId(0), ParticipantId(1));
//! let members = [(alice, Participant::new("sip:alice@example.org")), (bob, Participant::new("sip:bob@example.org"))];
//! let mut call = Call::new(now, Config::default(), members);
//! call.handle_message(now, alice, &Message::new(Kind::Request, 0xa11ce))?;
//!
//! let sent: Vec<_> = std::iter::from_fn(|| call.poll_transmit()).map(|out| (out.message.kind, out.to)).collect();
//! assert_eq!(
//!     sent,
//!     [(Kind::Idle, Audience::All), (Kind::Granted, Audience::One(alice)), (Kind::Taken, Audience::AllBut(alice))]
//! );
//! # Ok::<(), mcptt_controlling::Refused>(())
//! ```

#![forbid(unsafe_code)]

mod call;
mod compat;
mod grant;
mod member;
mod non_controlling;
mod output;
mod policy;
mod queue;
mod rank;
mod request;
mod timer;

pub use call::{Call, Config, Received, Refused, Snapshot, Standing, Talker};
#[allow(deprecated)]
pub use compat::Memento;
pub use member::{Participant, ParticipantId};
pub use non_controlling::NonControlling;
pub use output::{Audience, Event, Transmit, Who};
pub use policy::{CallKind, Mode, OnInactivity, Policy, Timers};
pub use rank::Urgency;
