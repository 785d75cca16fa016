//! Floor control and voice between the nodes of a cluster. A [`Trunk`] is one node's end, without I/O or a clock.
//!
//! From the bottom up:
//!
//! - `link` carries messages to one other node: sealed, and all but voice in order and without loss.
//! - `fencing` says whether this node may grant anything.
//! - `controller` is a call on its controlling node: the floor control server, and which node serves each member.
//! - `follower` is a call on a participating node: its members, the epoch that it follows, and a replica of the floor.
//!
//! A controller that starts *claims* the call at each follower. The follower stops listening to lower epochs, and
//! *attaches* with its members and its replica of the floor. The controller goes on from the newest replica. The same
//! exchange serves a new call, a failover, a handover, and a link that has come back.
//!
//! Who controls a call, and which nodes are alive, is decided elsewhere.

#![forbid(unsafe_code)]

mod compat;
mod controller;
mod fencing;
mod follower;
mod link;
mod message;
mod names;
mod output;
mod trunk;

#[allow(deprecated)]
pub use compat::{Appointment, Seat, seat_of};
pub use controller::{Assignment, Floor, Unavailable};
pub use link::{Peer, Secret};
pub use message::{Asks, Member, Speech};
pub use names::{CallKey, MemberKey, NodeId, NodeSet, Owner, member_key, participant};
pub use output::{Announcement, Counts, Output};
pub use trunk::Trunk;
