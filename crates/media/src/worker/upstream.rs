//! A relayed leg's side towards its controlling function.
//!
//! Each leg has ports of its own, since nothing in the standard protocol tells one client's copies from another's.

use std::net::SocketAddr;
use std::time::Instant;

use mcptt_udp::{Envelope, canonical};

use super::network::Pair;
use crate::metrics::Dropped;
use crate::{Addresses, Channel, Protection};

/// How many floor datagrams are kept for a leg whose controlling function is not yet known.
const EARLY: usize = 4;

#[derive(Debug)]
pub(super) struct Upstream {
    pub(super) pair: Pair,
    pub(super) protection: Option<Protection>,
    /// The controlling function's addresses for this leg.
    peer: Option<Addresses>,
    /// Voice from before this time was not meant for the present leg and peer.
    since: Instant,
    /// Floor datagrams from before `peer` was known: a controlling function sends the state of the floor before call
    /// control can tell us its address.
    early: Vec<(SocketAddr, Vec<u8>)>,
}

impl Upstream {
    pub(super) fn new(pair: Pair, peer: Option<Addresses>, protection: Option<Protection>) -> Self {
        Self { pair, protection, peer, since: Instant::now(), early: Vec::new() }
    }

    pub(super) fn peer(&self) -> Option<Addresses> {
        self.peer
    }

    /// Returns the floor datagrams that the new peer has sent so far, and how many had come from others.
    pub(super) fn set_peer(&mut self, peer: Option<Addresses>) -> (Vec<Vec<u8>>, usize) {
        self.peer = peer;
        self.since = Instant::now();
        let early = std::mem::take(&mut self.early);
        let (own, others): (Vec<_>, _) =
            early.into_iter().partition(|(source, _)| self.is_peer(Channel::Floor, *source));
        (own.into_iter().map(|(_, datagram)| datagram).collect(), others.len())
    }

    pub(super) fn is_peer(&self, channel: Channel, source: SocketAddr) -> bool {
        self.peer.is_some_and(|peer| canonical(peer[channel]) == source)
    }

    pub(super) fn is_peers_voice(&self, envelope: Envelope) -> bool {
        self.is_peer(Channel::Media, envelope.source) && envelope.arrival >= self.since
    }

    /// Keeps a floor datagram from an unknown source while there is no peer. The oldest makes room.
    pub(super) fn keep_early(&mut self, source: SocketAddr, payload: Option<&[u8]>) -> Result<(), Dropped> {
        let payload = payload.filter(|_| self.peer.is_none()).ok_or(Dropped::UnknownSource)?;
        self.early.push((source, payload.to_vec()));
        if self.early.len() > EARLY {
            self.early.remove(0);
            return Err(Dropped::UnknownSource);
        }
        Ok(())
    }
}
