//! This node's links to the other nodes. What a node sends to itself is neither serialised nor sealed.

mod seal;
mod session;
mod stream;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use self::seal::Seal;
pub use self::seal::Secret;
use self::session::{SendContext, Session};
use crate::fencing::Vote;
use crate::message::{Body, Message};
use crate::{CallKey, NodeId};

/// The longest that a link sends nothing.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(100);

/// After this long without an answer a link is down, and the peer's members lose the floor. By then the peer, if it is
/// cut off from everything, has fenced itself and told them so.
pub(crate) const SILENCE: Duration = Duration::from_secs(2);

/// Another node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Peer {
    /// The node's ID.
    pub node: NodeId,
    /// A random number that the node has drawn at its start.
    pub run: u128,
    /// Where the node's trunk listens.
    pub address: SocketAddr,
    /// The node's lease has not been seen to end.
    pub is_live: bool,
}

pub(crate) enum Arrival {
    /// The link is new, or has lost messages.
    Up,
    Message(Message),
    NodeMessage(Vec<u8>),
}

#[derive(Debug)]
pub(crate) struct Links {
    pub(crate) own: NodeId,
    run: u128,
    secret: Secret,
    sessions: BTreeMap<NodeId, Session>,
    /// How many sessions there have been. It keeps apart the nonces and generations of two sessions with the same peer.
    made: u64,
    /// The time of the input in hand.
    pub(crate) now: Instant,
    /// This node's lease has been renewed of late.
    pub(crate) has_lease: bool,
    /// Whether this node may grant, and when it last could.
    may_grant: bool,
    could_grant: Instant,
    pub(crate) to_self: VecDeque<Message>,
    pub(crate) datagrams: VecDeque<(SocketAddr, Vec<u8>)>,
}

impl Links {
    pub(crate) fn new(now: Instant, own: NodeId, run: u128, secret: Secret) -> Self {
        Self {
            own,
            run,
            secret,
            sessions: BTreeMap::new(),
            made: 0,
            now,
            has_lease: false,
            may_grant: false,
            could_grant: now,
            to_self: VecDeque::new(),
            datagrams: VecDeque::new(),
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
        let (sessions, mut cx) = self.for_sending();
        sessions.get_mut(&to).is_some_and(|session| session.send(message, &mut cx))
    }

    fn for_sending(&mut self) -> (&mut BTreeMap<NodeId, Session>, SendContext<'_>) {
        let Self { now, has_lease, may_grant, .. } = *self;
        (&mut self.sessions, SendContext { now, has_lease, may_grant, out: &mut self.datagrams })
    }

    pub(crate) fn send_to_node(&mut self, to: NodeId, octets: &[u8]) -> bool {
        self.sessions.get_mut(&to).is_some_and(|session| session.send_to_node(octets))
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
        let (sessions, mut cx) = self.for_sending();
        for session in sessions.values_mut() {
            session.flush(&mut cx);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.sessions.values().map(Session::poll_timeout).min()
    }

    /// How long a node has not answered. An unknown node has been silent for ever.
    pub(crate) fn silence(&self, node: NodeId) -> Duration {
        match self.sessions.get(&node) {
            _ if node == self.own => Duration::ZERO,
            Some(session) => self.now.saturating_duration_since(session.heard),
            None => Duration::MAX,
        }
    }

    pub(crate) fn set_may_grant(&mut self, may_grant: bool) {
        self.may_grant = may_grant;
        if may_grant {
            self.could_grant = self.now;
        }
    }

    /// How long it is since a node was last known to be able to grant.
    pub(crate) fn fenced_for(&self, node: NodeId) -> Duration {
        let own = (node == self.own).then_some(self.could_grant);
        let since = self.sessions.get(&node).map(|session| session.could_grant).or(own);
        since.map_or(Duration::MAX, |since| self.now.saturating_duration_since(since))
    }

    /// Each peer, and whether its link is up.
    pub(crate) fn states(&self) -> impl Iterator<Item = (NodeId, bool)> {
        self.sessions.iter().map(|(node, session)| (*node, session.is_up))
    }

    pub(crate) fn votes(&self) -> impl Iterator<Item = Vote> + Clone {
        self.sessions.values().map(|session| Vote {
            is_live: session.peer.is_live,
            silence: self.now.saturating_duration_since(session.heard),
            opinion: session.opinion,
        })
    }
}
