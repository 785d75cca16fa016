//! The table of TCP and TLS connections, and their limits. Its indices spare every accept a scan of the table.

use std::collections::HashMap;
use std::net::IpAddr;

use indexmap::IndexSet;
use rsipstack::transport::SipConnection;
use tokio_util::sync::CancellationToken;

use super::Flow;

const UNAUTHENTICATED_PER_HOST: usize = 128;
const PER_IDENTITY: usize = 16;

/// How many connections beyond the limit the trusted cores may have.
const EXTRA_FOR_CORES: usize = 32;

/// The way to send on a connection, and the token that is cancelled when it closes.
pub(super) type Handle = (SipConnection, CancellationToken);

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Peer {
    Unauthenticated(IpAddr),
    Core(IpAddr),
    /// The server has opened the connection, and whoever has accepted it has proven nothing.
    Outbound,
    /// The identity that has last been proven on the connection.
    Authenticated(String),
}

#[derive(Default)]
pub(super) struct Connections {
    all: HashMap<Flow, (Peer, Handle)>,
    by_peer: HashMap<Peer, IndexSet<Flow>>,
    unauthenticated: IndexSet<Flow>,
}

impl Connections {
    pub(super) fn peer(&self, flow: Flow) -> Option<&Peer> {
        self.all.get(&flow).map(|(peer, _)| peer)
    }

    pub(super) fn handle(&self, flow: Flow) -> Option<Handle> {
        self.all.get(&flow).map(|(_, handle)| handle.clone())
    }

    /// Any connection that a core has opened from the host of `like`, by the same transport.
    pub(super) fn of_core(&self, like: Flow) -> Option<Handle> {
        let flows = self.by_peer.get(&Peer::Core(like.peer.ip()))?;
        self.handle(*flows.iter().find(|flow| flow.transport == like.transport)?)
    }

    /// Returns `false` if the flow has a connection already.
    pub(super) fn insert(&mut self, flow: Flow, peer: Peer, handle: Handle) -> bool {
        if self.all.contains_key(&flow) {
            return false;
        } else if matches!(peer, Peer::Unauthenticated(_)) {
            self.unauthenticated.insert(flow);
        }
        self.by_peer.entry(peer.clone()).or_default().insert(flow);
        self.all.insert(flow, (peer, handle));
        true
    }

    /// Returns whether a new connection of `peer` may open. At the limit a random unauthenticated connection is closed
    /// to make room, or unauthenticated peers could keep every client out.
    pub(super) fn make_room(&mut self, peer: &Peer, limit: usize) -> bool {
        let is_core = matches!(peer, Peer::Core(_));
        if !is_core && self.by_peer.get(peer).is_some_and(|flows| flows.len() >= UNAUTHENTICATED_PER_HOST) {
            return false;
        } else if self.all.len() < limit + if is_core { EXTRA_FOR_CORES } else { 0 } {
            return true;
        }
        let index = fastrand::usize(..self.unauthenticated.len().max(1));
        let Some(&victim) = self.unauthenticated.get_index(index) else { return false };
        self.close(victim);
        true
    }

    /// Records who a connection's peer has proven to be. If that identity is at its limit, another of its connections closes.
    pub(super) fn authenticate(&mut self, flow: Flow, impu: &str) {
        let peer = Peer::Authenticated(impu.into());
        let Some(handle) = self.remove(flow) else { return };
        if let Some(others) = self.by_peer.get(&peer).filter(|others| others.len() >= PER_IDENTITY) {
            self.close(others[0]);
        }
        self.insert(flow, peer, handle);
    }

    pub(super) fn close(&mut self, flow: Flow) {
        if let Some((_, closed)) = self.remove(flow) {
            closed.cancel();
        }
    }

    fn remove(&mut self, flow: Flow) -> Option<Handle> {
        let (peer, handle) = self.all.remove(&flow)?;
        self.unauthenticated.swap_remove(&flow);
        let flows = self.by_peer.get_mut(&peer)?;
        flows.swap_remove(&flow);
        if flows.is_empty() {
            self.by_peer.remove(&peer);
        }
        Some(handle)
    }
}

#[tokio::test]
async fn the_indices_follow_the_table_and_keep_its_limits() {
    let host = IpAddr::from([127, 0, 0, 1]);
    let flow = |port| Flow::new(super::Transport::Tcp, (host, port).into());
    let (connection, _) = super::stream::channel(flow(0)).await.unwrap();
    let peer = Peer::Unauthenticated(host);
    let mut table = Connections::default();
    for port in 0..200 {
        if table.make_room(&peer, 1000) {
            table.insert(flow(port), peer.clone(), (connection.clone(), CancellationToken::new()));
        }
    }
    assert_eq!(table.all.len(), UNAUTHENTICATED_PER_HOST);
    (0..20).for_each(|port| table.authenticate(flow(port), "alice"));
    while table.make_room(&peer, 0) {}
    assert_eq!([table.all.len(), table.by_peer.len(), table.unauthenticated.len()], [PER_IDENTITY, 1, 0]);
    (0..20).for_each(|port| table.close(flow(port)));
    assert!(table.all.is_empty() && table.by_peer.is_empty());
}
