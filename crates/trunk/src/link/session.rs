//! The link to one other node: whether the link is up, and the plaintext of its datagrams.
//!
//! A link is up while the peer echoes a recent time of ours, which delayed datagrams cannot do. An end that loses the
//! link starts a new generation, and both ends then empty their streams. So nothing stale is delivered later.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::seal::Seal;
use super::stream::ReliableStream;
use super::{Arrival, HEARTBEAT, Peer, SILENCE};
use crate::fencing::Opinion;
use crate::message::Message;

/// The room for frames in one datagram. With its headers the datagram fits the least MTU of IPv6.
const ROOM: usize = 1120;

/// The most that a segment's frame has besides its octets.
const SEGMENT_HEADER: usize = 16;

/// The control planes' messages have a stream of their own, so that a large message holds up no floor message.
const FLOOR: usize = 0;
const CONTROL_PLANE: usize = 1;

#[derive(Debug, Serialize, Deserialize)]
struct Head {
    /// The sender's generation, and the receiver's as the sender knows it.
    generations: (u64, u64),
    /// The sender's clock, and the latest that it has had from the receiver, in milliseconds.
    clocks: (u64, u64),
    opinion: Opinion,
    may_grant: bool,
    /// The acknowledged offset of each stream.
    expected: [u64; 2],
}

#[derive(Debug, Serialize, Deserialize)]
enum Frame<'a> {
    Segment {
        stream: usize,
        offset: u64,
        octets: &'a [u8],
    },
    /// A message that is not sent again.
    Unreliable(&'a [u8]),
}

/// What a session needs of its node in order to send.
pub(super) struct SendContext<'a> {
    pub(super) now: Instant,
    pub(super) has_lease: bool,
    pub(super) may_grant: bool,
    pub(super) out: &'a mut VecDeque<(SocketAddr, Vec<u8>)>,
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) peer: Peer,
    seal: Seal,
    /// Where our clock starts.
    origin: Instant,
    /// Our generation, and the peer's.
    generations: (u64, u64),
    peers_clock: u64,
    pub(super) is_up: bool,
    /// The latest time of ours that the peer has echoed; at first, when the session was made.
    pub(super) heard: Instant,
    /// What the peer thought of our lease at that time.
    pub(super) opinion: Option<Opinion>,
    /// When the peer was last heard to be able to grant.
    pub(super) could_grant: Instant,
    streams: [ReliableStream; 2],
    /// The frames of the next datagram.
    frames: Vec<u8>,
    /// When the next datagram is due, even without a frame.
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
            could_grant: now,
            streams: Default::default(),
            frames: Vec::new(),
            due: now,
        }
    }

    /// Returns whether the link was up.
    pub(super) fn send(&mut self, message: &Message, cx: &mut SendContext<'_>) -> bool {
        let Some(octets) = self.is_up.then(|| postcard::to_allocvec(message).ok()).flatten() else {
            return false;
        };
        if message.body.is_voice() {
            self.add(&Frame::Unreliable(&octets), octets.len(), cx);
        } else if self.streams[FLOOR].push(&octets) {
            // The message goes at once, so that it keeps its place among the voice.
            self.drain(FLOOR, cx);
        } else {
            self.start_over();
        }
        self.is_up
    }

    /// Queues a message of the control plane. Returns whether it is on its way.
    pub(super) fn send_to_node(&mut self, octets: &[u8]) -> bool {
        self.is_up && self.streams[CONTROL_PLANE].push(octets)
    }

    pub(super) fn flush(&mut self, cx: &mut SendContext<'_>) {
        for stream in [FLOOR, CONTROL_PLANE] {
            self.streams[stream].handle_timeout(cx.now);
            self.drain(stream, cx);
        }
        if !self.frames.is_empty() || self.due <= cx.now {
            self.emit(cx);
        }
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        self.streams.iter().filter_map(ReliableStream::poll_timeout).fold(self.due, Instant::min)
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
            self.generations.1 = head.generations.0;
            self.peers_clock = 0;
            self.due = now;
        }
        self.peers_clock = self.peers_clock.max(head.clocks.0);
        let echoed = self.origin.checked_add(Duration::from_millis(head.clocks.1))?.min(now);
        if (head.generations.1, head.generations.0) != self.generations || echoed + SILENCE <= now {
            return Some(());
        }
        if echoed >= self.heard || !self.is_up {
            self.heard = echoed;
            self.opinion = Some(head.opinion);
            self.could_grant = if head.may_grant { echoed } else { self.could_grant };
        }
        if !std::mem::replace(&mut self.is_up, true) {
            self.due = now;
            deliver(Arrival::Up);
        }
        self.streams
            .iter_mut()
            .zip(head.expected)
            .for_each(|(stream, offset)| stream.acknowledge(now, offset));
        let mut take = |stream, octets: &[u8]| match stream {
            CONTROL_PLANE => deliver(Arrival::NodeMessage(octets.into())),
            _ => postcard::from_bytes(octets)
                .into_iter()
                .for_each(|message| deliver(Arrival::Message(message))),
        };
        while let Ok((frame, after)) = postcard::take_from_bytes(rest) {
            match frame {
                Frame::Segment { stream, offset, octets } => {
                    self.streams.get_mut(stream)?.receive(offset, octets, |message| take(stream, message));
                    self.due = now;
                }
                Frame::Unreliable(octets) => take(FLOOR, octets),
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
        (self.is_up, self.streams, self.frames) = Default::default();
    }

    fn drain(&mut self, stream: usize, cx: &mut SendContext<'_>) {
        while self.streams[stream].can_send() {
            if self.frames.len() + 4 * SEGMENT_HEADER > ROOM {
                self.emit(cx);
            }
            let (offset, octets) =
                self.streams[stream].take(cx.now, ROOM - SEGMENT_HEADER - self.frames.len());
            self.add(&Frame::Segment { stream, offset, octets: &octets }, octets.len(), cx);
        }
    }

    fn add(&mut self, frame: &Frame<'_>, length: usize, cx: &mut SendContext<'_>) {
        if !self.frames.is_empty() && self.frames.len() + length + SEGMENT_HEADER > ROOM {
            self.emit(cx);
        }
        self.frames = postcard::to_extend(frame, std::mem::take(&mut self.frames)).unwrap_or_default();
    }

    fn emit(&mut self, cx: &mut SendContext<'_>) {
        let clock = cx.now.saturating_duration_since(self.origin).as_millis().try_into().unwrap_or(u64::MAX);
        let head = Head {
            generations: self.generations,
            clocks: (clock, self.peers_clock),
            opinion: Opinion::of(self.peer.is_live, cx.has_lease),
            may_grant: cx.may_grant,
            expected: self.streams.each_ref().map(|stream| stream.expected),
        };
        let mut room = [0; 80];
        let head = postcard::to_slice(&head, &mut room).ok();
        let datagram = head.and_then(|head| self.seal.seal([head, &self.frames]));
        cx.out.extend(datagram.map(|datagram| (self.peer.address, datagram)));
        self.frames.clear();
        self.due = cx.now + HEARTBEAT;
    }
}
