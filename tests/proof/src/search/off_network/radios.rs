//! The two off-network machines, as the search drives them.

use std::fmt::Debug;
use std::hash::Hash;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use mcptt_client::off_network::{Config, FloorParticipant, Ranked, Role, State};
use mcptt_client::{Notification, Retry};
use mcptt_wire::monp::CallType;
use mcptt_wire::rtp::Header;
use mcptt_wire::{mcpt, mcrk};

use crate::search::ssrc;

pub(super) trait Radio: Debug + Clone + Hash + Send + Sync + 'static {
    type Message: Debug + Clone + Eq + Hash + Send + Sync;

    const NAME: &str;
    const TICK: Duration;
    /// How many ticks pass before the search begins.
    const WARM_UP: usize;
    /// How many ticks the search may take, if the machine counts for ever so that no state comes again.
    const HORIZON: Option<u8>;

    fn new(now: Instant, id: usize) -> Self;
    fn press(&mut self, now: Instant);
    fn release(&mut self, now: Instant);
    fn let_go(&mut self, now: Instant) {
        self.release(now);
    }
    fn on_message(&mut self, now: Instant, message: &Self::Message);
    /// Returns whether the voice is played.
    fn on_voice(&mut self, now: Instant, talker: usize, sequence: u16) -> bool;
    fn on_timeout(&mut self, now: Instant);
    fn poll(&mut self) -> (Vec<Self::Message>, Vec<Notification>);
    fn talks(&self) -> bool;
    fn is_queued(&self) -> bool;
    /// It neither asks, nor talks, nor knows of a talker.
    fn is_at_rest(&self) -> bool;
}

/// A and C have the same priority, and B a higher one.
fn config(id: usize, tick: Duration) -> Config {
    let mut config = Config::new(["A", "B", "C"][id], ssrc(id));
    let twice = Retry { interval: tick, tries: 2 };
    config.priority = u8::from(id == 1);
    config.t201 = twice;
    config.t205 = twice;
    config.t203 = tick * 4;
    config.t206 = tick * 7;
    config.t207 = tick;
    config.t230 = tick;
    config.t233 = tick;
    config.voice_gap = tick * 2;
    config.request_timeout = tick * 40;
    config
}

impl Radio for FloorParticipant {
    type Message = mcpt::Message;

    const NAME: &str = "clause 7";
    const TICK: Duration = crate::search::TICK;
    const WARM_UP: usize = 0;
    const HORIZON: Option<u8> = None;

    fn new(now: Instant, id: usize) -> Self {
        let mut participant = Self::new(config(id, Self::TICK));
        participant.start(now, CallType::BASIC, Role::Member);
        participant
    }

    fn press(&mut self, now: Instant) {
        self.press(now);
    }

    fn release(&mut self, now: Instant) {
        self.release(now);
    }

    fn let_go(&mut self, now: Instant) {
        self.let_go(now);
    }

    fn on_message(&mut self, now: Instant, message: &Self::Message) {
        self.handle_message(now, message);
    }

    fn on_voice(&mut self, now: Instant, talker: usize, _: u16) -> bool {
        self.handle_media(now, ssrc(talker))
    }

    fn on_timeout(&mut self, now: Instant) {
        self.handle_timeout(now);
    }

    fn poll(&mut self) -> (Vec<Self::Message>, Vec<Notification>) {
        (
            std::iter::from_fn(|| self.poll_transmit()).collect(),
            std::iter::from_fn(|| self.poll_notification()).collect(),
        )
    }

    fn talks(&self) -> bool {
        self.state() == State::HasPermission
    }

    fn is_queued(&self) -> bool {
        self.state() == State::Queued
    }

    fn is_at_rest(&self) -> bool {
        matches!(self.state(), State::Silence | State::StartStop)
    }
}

/// C has the best rank, and A the worst.
impl Radio for Ranked {
    type Message = mcrk::Message;

    const NAME: &str = "ranked";
    const TICK: Duration = Duration::from_millis(200);
    const WARM_UP: usize = 21;
    const HORIZON: Option<u8> = Some(2);

    fn new(now: Instant, id: usize) -> Self {
        let mut ranked = Self::new(config(id, Self::TICK), [1, 2, 3][id], "group", 0, id as u64);
        ranked.start(now);
        ranked
    }

    fn press(&mut self, now: Instant) {
        self.press(now);
    }

    fn release(&mut self, now: Instant) {
        self.release(now);
    }

    fn on_message(&mut self, now: Instant, message: &Self::Message) {
        self.handle_message(now, SocketAddr::from((Ipv4Addr::from(message.sender.id), 1)), message);
    }

    fn on_voice(&mut self, now: Instant, talker: usize, sequence: u16) -> bool {
        self.handle_media(
            now,
            Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc: ssrc(talker) },
        )
    }

    fn on_timeout(&mut self, now: Instant) {
        self.handle_timeout(now);
    }

    fn poll(&mut self) -> (Vec<Self::Message>, Vec<Notification>) {
        (
            std::iter::from_fn(|| self.poll_transmit()).collect(),
            std::iter::from_fn(|| self.poll_notification()).collect(),
        )
    }

    fn talks(&self) -> bool {
        self.state() == mcptt_client::State::HasPermission
    }

    fn is_queued(&self) -> bool {
        self.state() == mcptt_client::State::Queued
    }

    fn is_at_rest(&self) -> bool {
        let is_finished =
            |entry: mcrk::Entry| matches!(entry.state, mcrk::State::Denied | mcrk::State::Ended);
        self.state() == mcptt_client::State::HasNoPermission && self.list().all(is_finished)
    }
}
