//! Who hears whom, and what the air does to a datagram.

use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

use super::millis;

/// Where the radios stand. Reach is always mutual.
#[derive(Debug, Clone, Default)]
pub(super) enum Layout {
    /// Each hears every other.
    #[default]
    Together,
    /// Each has a place on a line, and hears those that are at most 1 away.
    Line(Vec<f32>),
    /// Each has a place on a plane, and hears those that are at most 1 away.
    Plane(Vec<(f32, f32)>),
}

#[derive(Debug, Clone)]
pub(super) struct Network {
    pub(super) layout: Layout,
    /// One bit for each radio. Radios with different bits do not hear each other.
    pub(super) sides: u64,
    /// The percentage of datagrams that each receiver loses, apart from the others.
    pub(super) loss: u8,
    /// In milliseconds. Each receiver's copy has a delay of its own, so datagrams overtake each other.
    pub(super) delay: RangeInclusive<u64>,
}

impl Network {
    pub(super) fn flawless() -> Self {
        Self { layout: Layout::Together, sides: 0, loss: 0, delay: 5..=15 }
    }

    pub(super) fn connects(&self, one: usize, other: usize) -> bool {
        let is_near = match &self.layout {
            Layout::Together => true,
            Layout::Line(places) => (places[one] - places[other]).abs() <= 1.0,
            Layout::Plane(places) => {
                (places[one].0 - places[other].0).hypot(places[one].1 - places[other].1) <= 1.0
            }
        };
        one != other && is_near && (self.sides >> one ^ self.sides >> other) & 1 == 0
    }

    /// How long one receiver's copy takes, unless it is lost.
    pub(super) fn carry(&self, random: &mut Rng) -> Option<Duration> {
        let micros = random.u64(self.delay.start() * 1000..=self.delay.end() * 1000);
        (random.u8(..100) >= self.loss).then(|| millis(micros) / 1000)
    }
}
