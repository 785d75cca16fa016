//! Datagrams on their way.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use fastrand::Rng;
use mcptt_wire::rtp::Header;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Payload {
    Floor(Vec<u8>),
    Voice(Header),
}

/// One hop of a client's leg, by where it ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Hop {
    /// From the client, or from its participating function elsewhere.
    Controlling,
    RelayUp,
    RelayDown,
    Client,
    GeneralPurpose,
    Subchannel,
}

#[derive(Debug, Clone)]
pub(super) struct Datagram {
    pub(super) client: usize,
    pub(super) hop: Hop,
    pub(super) payload: Payload,
}

/// Percentages, and the longest usual delay. One datagram in fifty takes ten times as long.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Faults {
    pub(super) loss: u8,
    pub(super) duplication: u8,
    pub(super) delay_millis: u64,
}

#[derive(Debug, Default)]
pub(super) struct Network {
    pub(super) faults: Faults,
    flight: BTreeMap<(Instant, u64), Datagram>,
    sent: u64,
}

impl Network {
    /// Returns whether any copy will arrive.
    pub(super) fn send(&mut self, rng: &mut Rng, now: Instant, datagram: &Datagram) -> bool {
        let Faults { loss, duplication, delay_millis } = self.faults;
        let copies = if rng.u8(..100) < loss { 0 } else { 1 + u8::from(rng.u8(..100) < duplication) };
        for _ in 0..copies {
            let delay = 2 + rng.u64(..=delay_millis) * if rng.u8(..50) == 0 { 10 } else { 1 };
            self.sent += 1;
            self.flight.insert((now + Duration::from_millis(delay), self.sent), datagram.clone());
        }
        copies > 0
    }

    pub(super) fn next_arrival(&self) -> Option<Instant> {
        self.flight.first_key_value().map(|((time, _), _)| *time)
    }

    pub(super) fn receive(&mut self, now: Instant) -> Option<Datagram> {
        self.flight
            .first_entry()
            .filter(|entry| entry.key().0 <= now)
            .map(std::collections::btree_map::OccupiedEntry::remove)
    }
}
