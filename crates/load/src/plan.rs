//! The plan of one call of a load: its radios, their rights, and their traffic.

use std::ops::Range;
use std::time::Duration;

/// The depth of the server's queue in every call of a load.
pub(crate) const QUEUE_DEPTH: usize = 10;

/// The priority of a supervisor, and the least that pre-empts.
pub(crate) const PREEMPTIVE: u8 = 200;

/// One call of a load.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// How many radios the call has, the talkers included.
    pub radios: u16,
    /// How many of the radios listen to an MBMS bearer.
    pub on_bearer: u16,
    /// Whether the call is an emergency call.
    pub is_emergency: bool,
    /// Who talks when.
    pub traffic: Traffic,
}

impl Plan {
    /// An ordinary call, all on unicast.
    pub fn new(radios: u16, traffic: Traffic) -> Self {
        Self { radios, on_bearer: 0, is_emergency: false, traffic }
    }

    /// The radios that listen to the bearer.
    pub(crate) fn listeners(&self) -> Range<u16> {
        self.radios.saturating_sub(self.on_bearer)..self.radios
    }
}

/// Who talks when.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Traffic {
    /// The first radio talks throughout.
    Steady,
    /// Radios talk in bursts, at random.
    Bursts {
        /// The mean length of a burst.
        length: Duration,
        /// The share of the time in which someone talks, 0 to 1.
        activity: f64,
        /// The share of bursts during which another radio presses, 0 to 1.
        contention: f64,
    },
}

/// A radio's rights, which follow from its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Ordinary,
    /// The radio has a pre-emptive priority.
    Supervisor,
    /// The radio is denied where others are queued.
    CannotQueue,
}

impl Role {
    pub(crate) fn of(radio: u16) -> Self {
        match radio % 10 {
            2 => Self::Supervisor,
            3 => Self::CannotQueue,
            _ => Self::Ordinary,
        }
    }

    pub(crate) fn priority(self) -> u8 {
        if self == Self::Supervisor { PREEMPTIVE } else { 0 }
    }
}

/// Names a radio within a load. Its SSRC and its MCPTT ID both say which it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RadioId {
    pub(crate) call: u16,
    pub(crate) radio: u16,
}

impl RadioId {
    pub(crate) fn ssrc(self) -> u32 {
        u32::from(self.call) << 16 | u32::from(self.radio)
    }

    pub(crate) fn from_ssrc(ssrc: u32) -> Self {
        let [a, b, c, d] = ssrc.to_be_bytes();
        Self { call: u16::from_be_bytes([a, b]), radio: u16::from_be_bytes([c, d]) }
    }

    pub(crate) fn user(self) -> String {
        format!("sip:radio-{}-{}@load.example.org", self.call, self.radio)
    }

    pub(crate) fn from_user(user: &str) -> Option<Self> {
        let (call, radio) =
            user.strip_prefix("sip:radio-")?.strip_suffix("@load.example.org")?.split_once('-')?;
        Some(Self { call: call.parse().ok()?, radio: radio.parse().ok()? })
    }
}
