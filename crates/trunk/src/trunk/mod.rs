//! One node's end of the trunk: its input, its clock, and its output.

mod controlling;
mod following;

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::controller::Controller;
use crate::follower::Follower;
use crate::link::{Arrival, HEARTBEAT, Links, SILENCE};
use crate::mandate::{Mandate, PAUSE};
use crate::message::{Body, Message};
use crate::{CallKey, Counts, NodeId, NodeSet, Output, Peer, Secret};

/// How long a follower waits for a controller that is silent or has no mandate, or its successor, before it tells its members to give up.
const ADRIFT: Duration = Duration::from_millis(3500);

/// Its owner gives it the time by [`handle_timeout`](Self::handle_timeout), then a bounded amount of input, and then calls
/// [`flush`](Self::flush) and drains [`poll_transmit`](Self::poll_transmit) and [`poll_output`](Self::poll_output).
#[derive(Debug)]
pub struct Trunk {
    links: Links,
    mandate: Mandate,
    has_mandate: bool,
    /// When the mandate and the links are next looked at.
    review: Instant,
    /// The nodes whose members the controllers have dropped, and those whose calls the followers have given up.
    lost: NodeSet,
    adrift: NodeSet,
    controllers: HashMap<CallKey, Controller>,
    /// One entry for each, at or before its next deadline.
    timers: BTreeSet<(Instant, CallKey)>,
    /// Those that have had input since the last flush.
    touched: BTreeSet<CallKey>,
    talkers: usize,
    most_talkers: usize,
    is_behind: bool,
    followers: HashMap<CallKey, Follower>,
    outputs: VecDeque<Output>,
    counts: Counts,
}

impl Trunk {
    /// `run` is a random number that this node has never had. From `most_talkers` on, ordinary requests are denied.
    pub fn new(now: Instant, (node, run): (NodeId, u128), secret: Secret, most_talkers: usize) -> Self {
        let (lost, adrift, controllers, timers, touched, followers, outputs, counts) = Default::default();
        Self {
            links: Links::new(now, node, run, secret),
            mandate: Mandate::new(now),
            has_mandate: false,
            review: now,
            lost,
            adrift,
            controllers,
            timers,
            touched,
            talkers: 0,
            most_talkers,
            is_behind: false,
            followers,
            outputs,
            counts,
        }
    }

    /// Says which nodes there are. This one may be among them.
    pub fn set_peers(&mut self, peers: &[Peer]) {
        self.links.set_peers(peers);
        self.review();
    }

    /// Says until when this node's lease certainly holds. `None` is for one that has ended, and its calls with it.
    pub fn set_lease(&mut self, until: Option<Instant>) {
        (self.mandate.lease, self.mandate.renewed) = (until, self.links.now);
        if until.is_none() {
            (self.controllers, self.timers, self.talkers) = Default::default();
        }
        self.review();
    }

    /// While it is, its controllers forward only urgent voice. The rest still shows that its talkers are there.
    pub fn set_behind(&mut self, is_behind: bool) {
        self.is_behind = is_behind;
    }

    /// Whether this node may grant anything.
    pub fn has_mandate(&self) -> bool {
        self.has_mandate
    }

    /// Each other node, and whether its link is up.
    pub fn links(&self) -> impl Iterator<Item = (NodeId, bool)> {
        self.links.states()
    }

    /// Sends octets to another node, in order. Returns whether they are on their way; a link that fails still loses them.
    pub fn post(&mut self, to: NodeId, octets: &[u8]) -> bool {
        self.links.post(to, octets)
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
                Arrival::Post(octets) => self.outputs.push_back(Output::Post(from, octets)),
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
        let timer = self.timers.first().map(|(deadline, _)| *deadline).filter(|_| self.has_mandate);
        timer.into_iter().chain(self.links.poll_timeout()).fold(self.review, Instant::min)
    }

    /// Sets the time for all input until the next call, and acts on what has expired.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.links.now = now;
        if self.review <= now {
            self.review();
        }
        self.serve_timers();
    }

    fn review(&mut self) {
        let now = self.links.now;
        self.review =
            self.mandate.lease.filter(|until| now < *until).into_iter().fold(now + HEARTBEAT, Instant::min);
        self.links.handle_timeout();
        self.links.has_lease = self.mandate.has_lease(now);
        let had_mandate = self.has_mandate;
        self.has_mandate = self.mandate.review(now, self.links.witnesses());
        self.links.set_mandate(self.has_mandate);
        let is_alone = self.mandate.lease.is_some()
            && !self.has_mandate
            && self.mandate.has_listened(now)
            && self.links.witnesses().all(|witness| witness.silence >= PAUSE);
        let lost: NodeSet = NodeId::all().filter(|node| self.links.silence(*node) >= SILENCE).collect();
        let is_adrift = |node: &NodeId| is_alone || self.links.inaction(*node) >= ADRIFT;
        let adrift: NodeSet = NodeId::all().filter(is_adrift).collect();

        let known = std::mem::replace(&mut self.adrift, adrift);
        self.cast_off(adrift.iter().filter(|node| !known.contains(*node)).collect());
        if self.has_mandate {
            let known = std::mem::replace(&mut self.lost, lost);
            self.lose(lost.iter().filter(|node| !had_mandate || !known.contains(*node)).collect());
        }
        // Its controllers have ignored all input meanwhile.
        if !had_mandate {
            self.claim_all(|_| true);
        }
    }

    /// Carries the input so far to its end.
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
