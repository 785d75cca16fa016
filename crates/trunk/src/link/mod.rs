//! This node's links to the others. What it says to itself is neither written out nor sealed.

mod lane;
mod seal;
mod session;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use self::seal::Seal;
pub use self::seal::Secret;
use self::session::{Session, Way};
use crate::mandate::{Opinion, Witness};
use crate::message::{Body, Message};
use crate::{CallKey, NodeId};

/// The longest that a link sends nothing.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(100);

/// After so long without an answer a link is down, and its members lose the floor. By then their node, if it is cut off
/// from everything, has lost its mandate and told them so.
pub(crate) const SILENCE: Duration = Duration::from_secs(2);

/// Another node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Peer {
    /// Which it is.
    pub node: NodeId,
    /// A random number that it has drawn at its start.
    pub run: u128,
    /// Where its trunk listens.
    pub address: SocketAddr,
    /// Its lease has not been seen to end.
    pub is_live: bool,
}

pub(crate) enum Arrival {
    /// The link is new, or has lost messages.
    Up,
    Message(Message),
    Post(Vec<u8>),
}

#[derive(Debug)]
pub(crate) struct Links {
    pub(crate) own: NodeId,
    run: u128,
    secret: Secret,
    sessions: BTreeMap<NodeId, Session>,
    /// How many there have been. It keeps apart the counts and generations of two with the same peer.
    made: u64,
    /// The time of the input in hand.
    pub(crate) now: Instant,
    /// This node's lease has been renewed of late.
    pub(crate) has_lease: bool,
    /// When it was last seen to have a mandate, and whether it still has.
    mandate: (Instant, bool),
    pub(crate) to_self: VecDeque<Message>,
    pub(crate) datagrams: VecDeque<(SocketAddr, Vec<u8>)>,
}

impl Links {
    pub(crate) fn new(now: Instant, own: NodeId, run: u128, secret: Secret) -> Self {
        let (sessions, to_self, datagrams) = Default::default();
        Self {
            own,
            run,
            secret,
            sessions,
            made: 0,
            now,
            has_lease: false,
            mandate: (now, false),
            to_self,
            datagrams,
        }
    }

    pub(crate) fn set_peers(&mut self, peers: &[Peer]) {
        let mut before = std::mem::take(&mut self.sessions);
        for &peer in peers.iter().filter(|peer| peer.node != self.own) {
            let session = match before.remove(&peer.node) {
                Some(mut session) if session.peer.run == peer.run => {
                    session.peer = peer;
                    Some(session)
                }
                _ => {
                    self.made += 1;
                    let seal = Seal::new(&self.secret, (self.own, self.run), peer.run, self.made << 44);
                    seal.map(|seal| Session::new(self.now, peer, seal, self.made << 32))
                }
            };
            self.sessions.extend(session.map(|session| (peer.node, session)));
        }
    }

    /// Returns whether the link was up.
    pub(crate) fn send(&mut self, to: NodeId, (call, epoch): (CallKey, u64), body: Body) -> bool {
        let message = Message { call, epoch, body };
        if to == self.own {
            self.to_self.push_back(message);
            return true;
        }
        self.send_remote(to, &message)
    }

    pub(crate) fn send_remote(&mut self, to: NodeId, message: &Message) -> bool {
        let Some(session) = self.sessions.get_mut(&to) else { return false };
        let opinion = Opinion::of(session.peer.is_live, self.has_lease);
        session.send(
            message,
            &mut Way { now: self.now, opinion, has_mandate: self.mandate.1, out: &mut self.datagrams },
        )
    }

    pub(crate) fn post(&mut self, to: NodeId, octets: &[u8]) -> bool {
        self.sessions.get_mut(&to).is_some_and(|session| session.post(octets))
    }

    /// Returns the sender of a datagram that is accepted.
    pub(crate) fn receive(&mut self, datagram: &[u8], arrivals: &mut Vec<Arrival>) -> Option<NodeId> {
        let node = seal::sender(datagram)?;
        self.sessions.get_mut(&node)?.receive(self.now, datagram, &mut |arrival| arrivals.push(arrival))?;
        Some(node)
    }

    pub(crate) fn handle_timeout(&mut self) {
        self.sessions.values_mut().for_each(|session| session.handle_timeout(self.now));
    }

    pub(crate) fn flush(&mut self) {
        for session in self.sessions.values_mut() {
            let opinion = Opinion::of(session.peer.is_live, self.has_lease);
            session.flush(&mut Way {
                now: self.now,
                opinion,
                has_mandate: self.mandate.1,
                out: &mut self.datagrams,
            });
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.sessions.values().map(Session::poll_timeout).min()
    }

    /// How long a node has not answered. For one that is unknown, that is for ever.
    pub(crate) fn silence(&self, node: NodeId) -> Duration {
        match self.sessions.get(&node) {
            _ if node == self.own => Duration::ZERO,
            Some(session) => self.now.saturating_duration_since(session.heard),
            None => Duration::MAX,
        }
    }

    pub(crate) fn set_mandate(&mut self, has_mandate: bool) {
        self.mandate = (if has_mandate { self.now } else { self.mandate.0 }, has_mandate);
    }

    /// How long a node has not been known to have a mandate.
    pub(crate) fn inaction(&self, node: NodeId) -> Duration {
        let since =
            self.sessions.get(&node).map(|it| it.mandated).or((node == self.own).then_some(self.mandate.0));
        since.map_or(Duration::MAX, |since| self.now.saturating_duration_since(since))
    }

    /// Each peer, and whether its link is up.
    pub(crate) fn states(&self) -> impl Iterator<Item = (NodeId, bool)> {
        self.sessions.iter().map(|(node, session)| (*node, session.is_up))
    }

    pub(crate) fn witnesses(&self) -> impl Iterator<Item = Witness> + Clone {
        self.sessions.values().map(|session| Witness {
            is_live: session.peer.is_live,
            silence: self.now.saturating_duration_since(session.heard),
            opinion: session.opinion,
        })
    }
}
