//! Floor control and voice between the nodes of a cluster. A [`Trunk`] is one node's end. It does no I/O and reads no clock.
//!
//! From the bottom up:
//!
//! - `link` carries messages to one other node: sealed, and all but voice in order and without loss.
//! - `mandate` says whether this node may grant anything.
//! - `controller` is a call on its controlling node: the floor control server, and which node serves each member.
//! - `follower` is a call on a participating node: its members, the epoch that it follows, and a copy of the floor.
//!
//! A controller that starts *claims* the call at each follower. The follower stops listening to lower epochs, and
//! *attaches* with its members and its copy of the floor. The controller goes on from the newest copy. The same exchange
//! serves a new call, a failover, a handover, and a link that has come back.
//!
//! Who controls a call, and which nodes are alive, is decided elsewhere.

#![forbid(unsafe_code)]

mod controller;
mod follower;
mod link;
mod mandate;
mod message;
mod names;
mod output;
mod trunk;

pub use controller::{Appointment, Floor, Unavailable};
pub use link::{Peer, Secret};
pub use message::{Asks, Member, Speech};
pub use names::{CallKey, NodeId, NodeSet, Owner, Seat, participant, seat_of};
pub use output::{Announcement, Counts, Output};
pub use trunk::Trunk;
