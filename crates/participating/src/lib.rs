//! The participating function: the relay of 3GPP TS 24.380 clause 6.4, and the MBMS subchannels of 10.2.
//!
//! A [`Call`] does no I/O and reads no clock. After each input its owner drains
//! [`poll_transmit`](Call::poll_transmit), then [`poll_event`](Call::poll_event), and notes the deadline of
//! [`poll_timeout`](Call::poll_timeout). The input depends on where the controlling function is:
//!
//! - **Elsewhere**, it sends one copy of everything per client. [`handle_uplink`](Call::handle_uplink),
//!   [`handle_downlink`](Call::handle_downlink) and [`handle_voice_copy`](Call::handle_voice_copy) relay
//!   those, and merge the ones that belong on a subchannel.
//! - **In the same process**, a fan-out is one value. [`handle_announcement`](Call::handle_announcement) and
//!   [`handle_voice`](Call::handle_voice) say which clients MBMS covers, and the owner sends to the others.
//!
//! ```
//! use std::time::Instant;
//!
//! use mcptt_participating::{Call, Client, Config, Destination, LegId};
//! use mcptt_wire::mcmc::{Subchannel, Tmgi};
//! use mcptt_wire::mcpt::{Field, Kind, Message};
//!
//! let tmgi = Tmgi { service_id: [0, 0, 1], plmn: None };
//! let mut config = Config::default();
//! (config.group, config.bearers) = ("sip:harbour@example.org".into(), vec![tmgi]);
//! let mut call = Call::new(0x5e5e, config);
//!
//! let legs = [0, 1, 2].map(LegId);
//! for leg in legs {
//!     call.join(leg, Client::default());
//!     call.connect(leg, "sip:listener@example.org");
//!     call.listen(leg, Some(tmgi));
//! }
//!
//! let address = [233, 252, 0, 1].into();
//! let mut pool = |_| Some(Subchannel { audio_m_line: 1, floor: None, media_port: 5000, address });
//! let taken = Message::new(Kind::Taken, 7).with(Field::MessageSequenceNumber(1)).encode()?;
//! for leg in legs {
//!     call.handle_downlink(Instant::now(), leg, &taken, &mut pool);
//! }
//! let sent: Vec<_> = std::iter::from_fn(|| call.poll_transmit()).map(|out| out.to).collect();
//! assert_eq!(sent, [Destination::GeneralPurpose(tmgi), Destination::Subchannel(tmgi)]);
//! # Ok::<(), mcptt_wire::EncodeError>(())
//! ```

#![forbid(unsafe_code)]

mod bearer;
mod call;
mod config;
mod conversation;
mod events;
mod last_announcement;
mod merge;
mod output;
pub mod session;
mod standing;
mod window;

pub use call::{Call, Client, Coverage, LegId, Pool, Route};
pub use config::{Config, MAX_BEARERS, Timers, amr_wb_payload_type};
pub use last_announcement::MAX_TALKERS;
pub use merge::Numbering;
pub use output::{Destination, Event, Reason, Transmit};
pub use standing::Standing;
