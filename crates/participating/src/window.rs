//! Tells the first copy of an RTP packet from the later copies (10.2.3.5), in whatever order they come.

use std::collections::VecDeque;
use std::time::Instant;

use mcptt_wire::rtp::Header;

use crate::merge::MAX_DELAY;

/// The most packets remembered: [`MAX_DELAY`] of ten talkers' speech, or 320 ms of the 64 that a call can have.
const CAPACITY: usize = 1024;

#[derive(Debug, Clone, Copy)]
struct Sent {
    /// The packet's SSRC, sequence number and timestamp.
    packet: (u32, u16, u32),
    arrival: Instant,
    serial: u64,
}

/// The packets that have lately gone out on one subchannel, oldest first.
#[derive(Debug, Clone, Default)]
pub(crate) struct Window(VecDeque<Sent>);

impl Window {
    /// Returns the serial number that the packet has gone out under. A new packet is recorded under `serial`.
    pub(crate) fn admit(&mut self, arrival: Instant, header: &Header, serial: u64) -> u64 {
        // A recorded announcement has the same numbers each time that it is played, so packets must be forgotten.
        while self.0.pop_front_if(|sent| sent.arrival + MAX_DELAY < arrival).is_some() {}
        let packet = (header.ssrc, header.sequence, header.timestamp);
        if let Some(sent) = self.0.iter().rfind(|sent| sent.packet == packet) {
            return sent.serial;
        }
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        // The whole capacity is reserved at once, so that only the first packet allocates.
        self.0.reserve_exact(CAPACITY - self.0.len());
        self.0.push_back(Sent { packet, arrival, serial });
        serial
    }
}
