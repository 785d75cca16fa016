//! What a [`Client`](super::Client) tells its caller.

use std::net::SocketAddr;

use mcptt_wire::rtp::Header;
use mcptt_wire::{mcpt, mcrk, monp, srtcp};

use super::CallState;
use crate::Notification;

/// A message of any of the off-network protocols.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Call control.
    Call(monp::Message),
    /// Floor control by clause 7.
    Floor(mcpt::Message),
    /// Floor control by the ranked arbitrator.
    Ranked(mcrk::Message),
}

/// What a radio has done or noticed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The radio has sent a message of its own.
    Sent(Message),
    /// The first copy of another radio's message has come.
    Received(Message),
    /// The user is told something about the floor.
    Notified(Notification),
    /// The radio has joined, changed or left its call.
    Call(CallState),
    /// The radio's own burst has started, with this SSRC.
    Speaking(u32),
    /// Another talker's burst has started, with this SSRC.
    Hearing(u32),
    /// A voice packet is to be played.
    Voice {
        /// Its header.
        header: Header,
        /// The whole RTP packet, in the clear.
        packet: Vec<u8>,
    },
    /// A datagram from this address was ignored. Each reason is reported once, and [counted](super::Counts) always.
    Ignored(Ignored, SocketAddr),
    /// A socket has failed, as when its interface is down. The radio goes on, and a series of failures is reported once.
    NetworkError(String),
}

/// Why a datagram was ignored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Ignored {
    /// It is no message and no voice, or lacks what it must have.
    #[error("it is malformed")]
    Malformed,
    /// It is not for this radio's group or system.
    #[error("it is of another group, system or key, or of no use off-network")]
    Foreign,
    /// It has failed under the group key.
    #[error(transparent)]
    Refused(srtcp::Error),
}

/// How many datagrams a radio has ignored, or passed on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// [`Ignored::Malformed`].
    pub malformed: u64,
    /// [`Ignored::Foreign`].
    pub foreign: u64,
    /// [`Ignored::Refused`].
    pub refused: u64,
    /// Passed on for other radios, by the ranked system.
    pub relayed: u64,
}

/// A datagram to send.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// Where to. All are to be sent from one address, by which the other radios know this one.
    pub destination: SocketAddr,
    /// The UDP payload.
    pub datagram: Vec<u8>,
}
