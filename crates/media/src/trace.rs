//! The latest floor messages of a call, for an operator to look at.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::Kind;
use serde::{Deserialize, Serialize};

const MAX_ENTRIES: usize = 256;
const MAX_OCTETS: usize = 32 << 10;

/// How many recent entries a copy may be merged into. A relayed event has one entry in, and up to two out.
const LOOK_BACK: usize = 4;

/// The other end of a datagram.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Peer {
    /// The participant with this ID.
    Participant(Arc<str>),
    /// Every participant that gets the datagram by unicast.
    Participants {
        /// The talker, who is not told of itself.
        except: Option<Arc<str>>,
    },
    /// The controlling function of a relayed call, on the leg of this participant or of several.
    Controlling(Option<Arc<str>>),
    /// The call's subchannel on a bearer.
    Subchannel(Tmgi),
    /// The general purpose subchannel of a bearer.
    GeneralPurpose(Tmgi),
}

impl Peer {
    /// A peer that stands for both, if both can have had copies of one message.
    fn together_with(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            (Self::Participant(_) | Self::Participants { .. }, Self::Participant(_)) if self != other => {
                Some(Self::Participants { except: None })
            }
            (Self::Controlling(_), Self::Controlling(_)) if self != other => Some(Self::Controlling(None)),
            (Self::GeneralPurpose(_), _) if self == other => Some(self.clone()),
            _ => None,
        }
    }
}

/// One datagram, or its copies for many.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traced {
    /// One more than the number of the entry before.
    pub number: u64,
    /// When the server acted on the datagram.
    pub time: SystemTime,
    /// The server has received the datagram, rather than sent it.
    pub is_incoming: bool,
    /// Whom the datagram is from, or for.
    pub peer: Peer,
    /// The server's address and the peer's, for the first copy.
    pub addresses: (SocketAddr, SocketAddr),
    /// The UDP payload.
    pub datagram: Box<[u8]>,
}

#[derive(Debug, Default)]
pub(crate) struct Trace {
    entries: VecDeque<Traced>,
    octets: usize,
}

impl Trace {
    pub(crate) fn received(&mut self, peer: Peer, addresses: (SocketAddr, SocketAddr), datagram: &[u8]) {
        self.add(true, peer, addresses, datagram);
    }

    pub(crate) fn sent(&mut self, peer: Peer, addresses: (SocketAddr, SocketAddr), datagram: &[u8]) {
        self.add(false, peer, addresses, datagram);
    }

    pub(crate) fn after(&self, number: u64) -> impl Iterator<Item = &Traced> {
        self.entries.iter().filter(move |entry| entry.number > number)
    }

    /// Copies are merged, or one event of a large relayed call, or the repeats of a Map, would push all else out.
    fn add(&mut self, is_incoming: bool, peer: Peer, addresses: (SocketAddr, SocketAddr), datagram: &[u8]) {
        let is_for_many = |packet: mcptt_wire::Packet<'_>| {
            matches!(packet.floor_kind(), None | Some(Kind::Taken | Kind::Idle | Kind::ReleaseMultiTalker))
        };
        if mcptt_wire::packets(datagram).flatten().all(is_for_many) {
            let recent = self.entries.iter_mut().rev().take(LOOK_BACK);
            for entry in recent.filter(|it| it.is_incoming == is_incoming && *it.datagram == *datagram) {
                if let Some(both) = entry.peer.together_with(&peer) {
                    entry.peer = both;
                    return;
                }
            }
        }
        let number = self.entries.back().map_or(1, |latest| latest.number + 1);
        self.octets += datagram.len();
        while (self.entries.len() >= MAX_ENTRIES || self.octets > MAX_OCTETS)
            && let Some(oldest) = self.entries.pop_front()
        {
            self.octets -= oldest.datagram.len();
        }
        let time = SystemTime::now();
        let datagram = datagram.into();
        self.entries.push_back(Traced { number, time, is_incoming, peer, addresses, datagram });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_bounded_in_entries_and_in_octets() {
        let address = SocketAddr::from(([127, 0, 0, 1], 1));
        for (length, kept) in [(12, MAX_ENTRIES), (2048, 16)] {
            let mut trace = Trace::default();
            for _ in 0..1000 {
                trace.received(Peer::Participant("a".into()), (address, address), &vec![0; length]);
            }
            let numbers: Vec<_> = trace.after(0).map(|entry| entry.number).collect();
            assert_eq!((numbers.len(), numbers.last()), (kept, Some(&1000)));
        }
    }
}
