//! One node's end of the trunk: its input, its clock, and its output.

mod controlling;
mod following;

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::controller::Controller;
use crate::fencing::{Fencing, PAUSE};
use crate::follower::Follower;
use crate::link::{Arrival, HEARTBEAT, Links, SILENCE};
use crate::message::{Body, Message};
use crate::{CallKey, Counts, NodeId, NodeSet, Output, Peer, Secret};

/// How long a follower waits for a silent or fenced controller, or a successor, before its members must give up.
const CONTROLLER_TIMEOUT: Duration = Duration::from_millis(3500);

/// One node's end of the trunk. The owner gives it the time by [`handle_timeout`](Self::handle_timeout), then a bounded
/// amount of input, and then calls [`flush`](Self::flush) and drains [`poll_transmit`](Self::poll_transmit) and
/// [`poll_output`](Self::poll_output).
#[derive(Debug)]
pub struct Trunk {
    links: Links,
    fencing: Fencing,
    may_grant: bool,
    /// When the fencing and the links are next reviewed.
    review: Instant,
    /// The nodes whose members the controllers have dropped, and the nodes whose calls the followers have given up.
    lost: NodeSet,
    abandoned: NodeSet,
    controllers: HashMap<CallKey, Controller>,
    /// One entry for each controller, at or before its next deadline.
    timers: BTreeSet<(Instant, CallKey)>,
    /// The controllers that have had input since the last flush.
    touched: BTreeSet<CallKey>,
    talkers: usize,
    most_talkers: usize,
    is_behind: bool,
    followers: HashMap<CallKey, Follower>,
    outputs: VecDeque<Output>,
    counts: Counts,
}

impl Trunk {
    /// `run` is a random number that is new at each start. From `most_talkers` on, ordinary requests are denied.
    pub fn new(now: Instant, (node, run): (NodeId, u128), secret: Secret, most_talkers: usize) -> Self {
        Self {
            links: Links::new(now, node, run, secret),
            fencing: Fencing::new(now),
            may_grant: false,
            review: now,
            lost: NodeSet::default(),
            abandoned: NodeSet::default(),
            controllers: HashMap::default(),
            timers: BTreeSet::new(),
            touched: BTreeSet::new(),
            talkers: 0,
            most_talkers,
            is_behind: false,
            followers: HashMap::default(),
            outputs: VecDeque::new(),
            counts: Counts::default(),
        }
    }

    /// Says which nodes there are. This node may be among them.
    pub fn set_peers(&mut self, peers: &[Peer]) {
        self.links.set_peers(peers);
        self.review();
    }

    /// Says until when this node's lease certainly holds. `None` means that it has ended, which ends all controllers.
    pub fn set_lease(&mut self, until: Option<Instant>) {
        self.fencing.lease = until;
        self.fencing.renewed = self.links.now;
        if until.is_none() {
            (self.controllers, self.timers, self.talkers) = Default::default();
        }
        self.review();
    }

    /// While the node is behind, its controllers forward only urgent voice. Other voice still restarts T1.
    pub fn set_behind(&mut self, is_behind: bool) {
        self.is_behind = is_behind;
    }

    /// Whether this node may grant anything.
    pub fn may_grant(&self) -> bool {
        self.may_grant
    }

    /// Each other node, and whether its link is up.
    pub fn links(&self) -> impl Iterator<Item = (NodeId, bool)> {
        self.links.states()
    }

    /// Queues a message for another node's control plane, and returns whether it could. A failing link still loses it.
    pub fn send_to_node(&mut self, to: NodeId, octets: &[u8]) -> bool {
        self.links.send_to_node(to, octets)
    }

    /// Acts on a datagram from anyone.
    pub fn handle_datagram(&mut self, datagram: &[u8]) {
        let mut arrivals = Vec::new();
        let Some(from) = self.links.receive(datagram, &mut arrivals) else {
            self.counts.refused += 1;
            return;
        };
        for arrival in arrivals {
            match arrival {
                Arrival::Up => {
                    self.review();
                    self.claim_all(|node| node == from);
                }
                Arrival::Message(message) => {
                    self.counts.voice_in += u64::from(message.body.is_voice());
                    self.handle_message(from, message);
                }
                Arrival::NodeMessage(octets) => self.outputs.push_back(Output::Post(from, octets)),
            }
        }
    }

    fn handle_message(&mut self, from: NodeId, Message { call, epoch, body }: Message) {
        match body {
            Body::Up(message) => self.handle_up(from, (call, epoch), message),
            Body::Down(message) => self.handle_down(from, (call, epoch), message),
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) and [`flush`](Self::flush) are next due.
    pub fn poll_timeout(&self) -> Instant {
        let timer = self.timers.first().map(|(deadline, _)| *deadline).filter(|_| self.may_grant);
        timer.into_iter().chain(self.links.poll_timeout()).fold(self.review, Instant::min)
    }

    /// Sets the time for all input until the next call, and acts on what has expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.handle_timeout_until(now, now);
    }

    /// Like [`handle_timeout`](Self::handle_timeout), but the calls' timers expire only up to `until`.
    #[doc(hidden)]
    pub fn handle_timeout_until(&mut self, now: Instant, until: Instant) {
        self.links.now = now;
        if self.review <= now {
            self.review();
        }
        self.serve_timers(until.min(now));
    }

    fn review(&mut self) {
        let now = self.links.now;
        self.review =
            self.fencing.lease.filter(|until| now < *until).into_iter().fold(now + HEARTBEAT, Instant::min);
        self.links.handle_timeout();
        self.links.has_lease = self.fencing.has_lease(now);
        let could_grant = self.may_grant;
        self.may_grant = self.fencing.review(now, self.links.votes());
        self.links.set_may_grant(self.may_grant);
        let is_alone = self.fencing.lease.is_some()
            && !self.may_grant
            && self.fencing.has_listened(now)
            && self.links.votes().all(|vote| vote.silence >= PAUSE);
        let lost: NodeSet = NodeId::all().filter(|node| self.links.silence(*node) >= SILENCE).collect();
        let is_abandoned = |node: &NodeId| is_alone || self.links.fenced_for(*node) >= CONTROLLER_TIMEOUT;
        let abandoned: NodeSet = NodeId::all().filter(is_abandoned).collect();

        let known = std::mem::replace(&mut self.abandoned, abandoned);
        self.abandon(abandoned.iter().filter(|node| !known.contains(*node)).collect());
        if self.may_grant {
            let known = std::mem::replace(&mut self.lost, lost);
            self.lose(lost.iter().filter(|node| !could_grant || !known.contains(*node)).collect());
        }
        // The controllers have ignored all input while the node was fenced.
        if !could_grant {
            self.claim_all(|_| true);
        }
    }

    /// Finishes acting on the input so far.
    pub fn flush(&mut self) {
        loop {
            if let Some(message) = self.links.to_self.pop_front() {
                self.handle_message(self.links.own, message);
            } else if let Some(call) = self.touched.pop_first() {
                self.advance(call);
            } else {
                return self.links.flush();
            }
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.links.datagrams.pop_front()
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// What has happened since the last call.
    pub fn take_counts(&mut self) -> Counts {
        std::mem::take(&mut self.counts)
    }
}
