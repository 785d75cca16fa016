//! The link to one other node: whether it is up, and the inside of its datagrams.
//!
//! A link is up while the peer echoes a recent time of ours, which datagrams that have waited somewhere cannot do. An end
//! that loses it starts a new generation, and both then drop what their lanes had. So nothing stale is delivered later.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::lane::Lane;
use super::seal::Seal;
use super::{Arrival, HEARTBEAT, Peer, SILENCE};
use crate::mandate::Opinion;
use crate::message::Message;

/// The frames of one datagram. With its headers it fits the least MTU of IPv6.
const ROOM: usize = 1120;

/// The most that a segment's frame has besides its octets.
const SEGMENT_HEADER: usize = 16;

/// Posts have a lane of their own, so that a large one holds up no floor message.
const FLOOR: usize = 0;
const POST: usize = 1;

#[derive(Debug, Serialize, Deserialize)]
struct Head {
    /// The sender's, and the receiver's as the sender knows it.
    generations: (u64, u64),
    /// The same for their clocks, in milliseconds.
    clocks: (u64, u64),
    opinion: Opinion,
    has_mandate: bool,
    /// By lane.
    expected: [u64; 2],
}

#[derive(Debug, Serialize, Deserialize)]
enum Frame<'a> {
    Segment {
        lane: usize,
        offset: u64,
        octets: &'a [u8],
    },
    /// A message that is not sent again.
    Loose(&'a [u8]),
}

/// What a session needs of its node in order to send.
pub(super) struct Way<'a> {
    pub(super) now: Instant,
    pub(super) opinion: Opinion,
    pub(super) has_mandate: bool,
    pub(super) out: &'a mut VecDeque<(SocketAddr, Vec<u8>)>,
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) peer: Peer,
    seal: Seal,
    /// Where our clock starts.
    origin: Instant,
    /// Ours, and the peer's.
    generations: (u64, u64),
    peers_clock: u64,
    pub(super) is_up: bool,
    /// The latest time of ours that the peer has echoed; at first, when we came to know of it.
    pub(super) heard: Instant,
    /// What it then thought of our lease.
    pub(super) opinion: Option<Opinion>,
    /// When it was last heard to have a mandate.
    pub(super) mandated: Instant,
    lanes: [Lane; 2],
    /// Those of the next datagram.
    frames: Vec<u8>,
    /// When that is due, even without a frame.
    due: Instant,
}

impl Session {
    pub(super) fn new(now: Instant, peer: Peer, seal: Seal, generation: u64) -> Self {
        Self {
            peer,
            seal,
            origin: now,
            generations: (generation, 0),
            peers_clock: 0,
            is_up: false,
            heard: now,
            opinion: None,
            mandated: now,
            lanes: Default::default(),
            frames: Vec::new(),
            due: now,
        }
    }

    /// Returns whether the link was up.
    pub(super) fn send(&mut self, message: &Message, way: &mut Way<'_>) -> bool {
        let Some(octets) = self.is_up.then(|| postcard::to_allocvec(message).ok()).flatten() else {
            return false;
        };
        if message.body.is_voice() {
            self.add(&Frame::Loose(&octets), octets.len(), way);
        } else if self.lanes[FLOOR].push(&octets) {
            // At once, so that it keeps its place among the voice.
            self.drain(FLOOR, way);
        } else {
            self.start_over();
        }
        self.is_up
    }

    /// Returns whether it is on its way.
    pub(super) fn post(&mut self, octets: &[u8]) -> bool {
        self.is_up && self.lanes[POST].push(octets)
    }

    pub(super) fn flush(&mut self, way: &mut Way<'_>) {
        for lane in [FLOOR, POST] {
            self.lanes[lane].handle_timeout(way.now);
            self.drain(lane, way);
        }
        if !self.frames.is_empty() || self.due <= way.now {
            self.emit(way);
        }
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        self.lanes.iter().filter_map(Lane::poll_timeout).fold(self.due, Instant::min)
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.is_up && self.heard + SILENCE <= now {
            self.start_over();
        }
    }

    /// `None` if the datagram is refused.
    pub(super) fn receive(
        &mut self,
        now: Instant,
        datagram: &[u8],
        deliver: &mut impl FnMut(Arrival),
    ) -> Option<()> {
        let text = self.seal.open(datagram)?;
        let (head, mut rest) = postcard::take_from_bytes::<Head>(&text).ok()?;
        if head.generations.0 > self.generations.1 {
            self.reset();
            (self.generations.1, self.peers_clock, self.due) = (head.generations.0, 0, now);
        }
        self.peers_clock = self.peers_clock.max(head.clocks.0);
        let echoed = self.origin.checked_add(Duration::from_millis(head.clocks.1))?.min(now);
        if (head.generations.1, head.generations.0) != self.generations || echoed + SILENCE <= now {
            return Some(());
        }
        if echoed >= self.heard || !self.is_up {
            (self.heard, self.opinion) = (echoed, Some(head.opinion));
            self.mandated = if head.has_mandate { echoed } else { self.mandated };
        }
        if !std::mem::replace(&mut self.is_up, true) {
            self.due = now;
            deliver(Arrival::Up);
        }
        self.lanes.iter_mut().zip(head.expected).for_each(|(lane, offset)| lane.acknowledge(now, offset));
        let mut take = |lane, octets: &[u8]| match lane {
            POST => deliver(Arrival::Post(octets.into())),
            _ => postcard::from_bytes(octets)
                .into_iter()
                .for_each(|message| deliver(Arrival::Message(message))),
        };
        while let Ok((frame, after)) = postcard::take_from_bytes(rest) {
            match frame {
                Frame::Segment { lane, offset, octets } => {
                    self.lanes.get_mut(lane)?.receive(offset, octets, |message| take(lane, message));
                    self.due = now;
                }
                Frame::Loose(octets) => take(FLOOR, octets),
            }
            rest = after;
        }
        Some(())
    }

    fn start_over(&mut self) {
        self.generations.0 += 1;
        self.reset();
    }

    fn reset(&mut self) {
        (self.is_up, self.lanes, self.frames) = Default::default();
    }

    fn drain(&mut self, lane: usize, way: &mut Way<'_>) {
        while self.lanes[lane].can_send() {
            if self.frames.len() + 4 * SEGMENT_HEADER > ROOM {
                self.emit(way);
            }
            let (offset, octets) = self.lanes[lane].take(way.now, ROOM - SEGMENT_HEADER - self.frames.len());
            self.add(&Frame::Segment { lane, offset, octets: &octets }, octets.len(), way);
        }
    }

    fn add(&mut self, frame: &Frame<'_>, length: usize, way: &mut Way<'_>) {
        if !self.frames.is_empty() && self.frames.len() + length + SEGMENT_HEADER > ROOM {
            self.emit(way);
        }
        self.frames = postcard::to_extend(frame, std::mem::take(&mut self.frames)).unwrap_or_default();
    }

    fn emit(&mut self, way: &mut Way<'_>) {
        let clock = way.now.saturating_duration_since(self.origin).as_millis().try_into().unwrap_or(u64::MAX);
        let head = Head {
            generations: self.generations,
            clocks: (clock, self.peers_clock),
            opinion: way.opinion,
            has_mandate: way.has_mandate,
            expected: self.lanes.each_ref().map(Lane::expected),
        };
        let mut room = [0; 80];
        let head = postcard::to_slice(&head, &mut room).ok();
        let datagram = head.and_then(|head| self.seal.seal([head, &self.frames]));
        way.out.extend(datagram.map(|datagram| (self.peer.address, datagram)));
        self.frames.clear();
        self.due = way.now + HEARTBEAT;
    }
}
