//! What the radios count and time while they run.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;
use std::str::FromStr;
use std::time::Duration;

use hdrhistogram::Histogram;
use mcptt_wire::srtcp;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

/// Something that a correct server on a sound network never does. Loss is counted apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "`describe` has the meaning of each")]
pub enum Fault {
    TwoTalkers,
    TwoVoices,
    StuckFloor,
    Unanswered,
    WrongAnswer,
    UnaskedGrant,
    QueueJumped,
    WrongRevoke,
    NoPreemption,
    FalseTalker,
    FalseIdle,
    StaleState,
    Damaged,
    Unprotected,
    Misdelivered,
    Duplicate,
    WrongSource,
    NoLateEntry,
}

impl Fault {
    /// What has happened, for a person.
    pub fn describe(self) -> &'static str {
        match self {
            Self::TwoTalkers => "the floor was granted while another radio held it",
            Self::TwoVoices => "a radio heard more of a burst after the next had begun",
            Self::StuckFloor => "a call did not fall idle at the end",
            Self::Unanswered => "a request had no answer after three tries",
            Self::WrongAnswer => "a request was queued or denied without a reason",
            Self::UnaskedGrant => "the floor was granted to a radio that was not asking",
            Self::QueueJumped => "a request was granted ahead of an earlier or a higher one",
            Self::WrongRevoke => "the floor was revoked although nobody pre-empted",
            Self::NoPreemption => "a talker went on although a supervisor had pressed",
            Self::FalseTalker => "a Floor Taken named someone who was not asking or talking",
            Self::FalseIdle => "a Floor Idle came while someone had the floor",
            Self::StaleState => "a Floor Taken or Floor Idle came after a newer one",
            Self::Damaged => "a datagram was not as it was sent, or could not be read",
            Self::Unprotected => "a floor message was in the clear, under a wrong key, or came twice",
            Self::Misdelivered => "voice went to another call, or back to its talker",
            Self::Duplicate => "a radio got a voice packet twice",
            Self::WrongSource => "a datagram came from another address than the API had named",
            Self::NoLateEntry => "a radio could not join late, or heard nothing once it had",
        }
    }
}

/// The fault's name, as in a report's JSON.
impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// Reads a fault's name. The error lists all names.
impl FromStr for Fault {
    type Err = serde::de::value::Error;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::deserialize(name.into_deserializer())
    }
}

impl From<srtcp::Error> for Fault {
    fn from(_: srtcp::Error) -> Self {
        Self::Unprotected
    }
}

/// Copies for listeners. One datagram on a bearer counts for each radio that hears it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Delivery {
    /// How many should have arrived.
    pub expected: u64,
    /// How many have arrived.
    pub delivered: u64,
}

impl Delivery {
    /// How many have not arrived.
    pub fn lost(self) -> u64 {
        self.expected.saturating_sub(self.delivered)
    }

    /// The lost copies as a share of those expected, 0 to 1.
    pub fn loss(self) -> f64 {
        real(self.lost()) / real(self.expected.max(1))
    }
}

impl AddAssign for Delivery {
    fn add_assign(&mut self, other: Self) {
        self.expected += other.expected;
        self.delivered += other.delivered;
    }
}

/// The counts of a run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Presses of a button.
    pub requests: u64,
    /// Requests that got the floor, at once or later.
    pub granted: u64,
    /// Requests that were queued.
    pub queued: u64,
    /// Requests that were denied.
    pub denied: u64,
    /// Bursts that a supervisor has cut short.
    pub preempted: u64,
    /// Copies of Floor Taken.
    pub taken: Delivery,
    /// Copies of voice, in all calls.
    pub voice: Delivery,
    /// Copies of voice, in the emergency calls alone.
    pub emergency_voice: Delivery,
    /// Voice packets that the talkers have sent.
    pub packets_sent: u64,
    /// Voice datagrams that have come back, on unicast or on a bearer.
    pub datagrams_received: u64,
    /// Copies that came after a later one.
    pub reordered: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.granted += other.granted;
        self.queued += other.queued;
        self.denied += other.denied;
        self.preempted += other.preempted;
        self.taken += other.taken;
        self.voice += other.voice;
        self.emergency_voice += other.emergency_voice;
        self.packets_sent += other.packets_sent;
        self.datagrams_received += other.datagrams_received;
        self.reordered += other.reordered;
    }
}

/// A distribution, to three digits.
#[derive(Debug, Clone)]
pub(crate) struct Samples(pub(crate) Histogram<u64>);

impl Default for Samples {
    fn default() -> Self {
        // The histogram ends at an hour, in nanoseconds. A longer time counts as an hour.
        Self(Histogram::new_with_max(3600 * 1_000_000_000, 3).expect("the bounds are valid"))
    }
}

impl Samples {
    pub(crate) fn time(&mut self, time: Duration) {
        self.0.saturating_record(nanoseconds(time));
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    pub(crate) counts: Counts,
    pub(crate) faults: BTreeMap<Fault, u64>,
    pub(crate) access: Samples,
    pub(crate) answer: Samples,
    pub(crate) handover: Samples,
    pub(crate) taken: Samples,
    pub(crate) voice: Samples,
    pub(crate) voice_gap: Samples,
    pub(crate) late_entry: Samples,
    /// How far behind its schedule the generator has sent.
    pub(crate) lateness: Samples,
    /// How long datagrams have waited in the generator's sockets.
    pub(crate) backlog: Samples,
    /// Datagrams that the generator's sockets have dropped or refused.
    pub(crate) own_drops: u64,
    /// The share of the time that the generator's busiest thread was awake.
    pub(crate) busy: f64,
}

impl Tally {
    pub(crate) fn fault(&mut self, fault: Fault) {
        *self.faults.entry(fault).or_default() += 1;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.counts += other.counts;
        for (fault, count) in other.faults {
            *self.faults.entry(fault).or_default() += count;
        }
        self.access.0 += other.access.0;
        self.answer.0 += other.answer.0;
        self.handover.0 += other.handover.0;
        self.taken.0 += other.taken.0;
        self.voice.0 += other.voice.0;
        self.voice_gap.0 += other.voice_gap.0;
        self.late_entry.0 += other.late_entry.0;
        self.lateness.0 += other.lateness.0;
        self.backlog.0 += other.backlog.0;
        self.own_drops += other.own_drops;
        self.busy = self.busy.max(other.busy);
    }
}

pub(crate) fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[expect(clippy::cast_precision_loss, reason = "a report has three digits")]
pub(crate) fn real(count: u64) -> f64 {
    count as f64
}
