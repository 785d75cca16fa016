//! Messages in order and without loss, over datagrams: a stream that is sent again from the first missing octet.
//!
//! TCP would do that too. But voice must keep its place among the floor messages, and must not wait for a lost one.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The most octets in flight. The windows of several peers fit the smallest receive buffer that Linux gives.
const WINDOW: usize = 32 << 10;

/// The most octets that may wait to be sent, and the largest message: enough for the members of the largest call.
pub(super) const CAPACITY: usize = 64 << 20;

/// How long to wait for an acknowledgement: at first, and at most.
const FIRST_TIMEOUT: Duration = Duration::from_millis(20);
const MAX_TIMEOUT: Duration = Duration::from_millis(160);

#[derive(Debug, Default)]
pub(super) struct ReliableStream {
    /// What has not been acknowledged, the offset of its first octet, and how much of it has been sent.
    waiting: VecDeque<u8>,
    start: u64,
    sent: usize,
    /// When to retransmit, and the present retransmission timeout.
    resend: Option<(Instant, Duration)>,
    /// The offset of the next octet to come, and the start of a message that is not whole yet.
    pub(super) expected: u64,
    partial: Vec<u8>,
}

impl ReliableStream {
    /// Returns whether the message fits.
    pub(super) fn push(&mut self, message: &[u8]) -> bool {
        let fits = |_: &u32| self.waiting.len() + message.len() < CAPACITY;
        let Some(length) = u32::try_from(message.len()).ok().filter(fits) else { return false };
        self.waiting.extend(length.to_be_bytes().iter().chain(message));
        true
    }

    pub(super) fn can_send(&self) -> bool {
        self.sent < self.waiting.len().min(WINDOW)
    }

    /// The next octets to send, with their offset.
    pub(super) fn take(&mut self, now: Instant, most: usize) -> (u64, Vec<u8>) {
        let start = self.sent;
        let end = self.waiting.len().min(WINDOW).min(start + most);
        self.resend.get_or_insert((now + FIRST_TIMEOUT, FIRST_TIMEOUT));
        self.sent = end;
        (self.start + start as u64, self.waiting.range(start..end).copied().collect())
    }

    /// Notes that the peer has everything before this offset.
    pub(super) fn acknowledge(&mut self, now: Instant, offset: u64) {
        let count = offset.checked_sub(self.start).and_then(|count| usize::try_from(count).ok());
        let Some(count) = count.filter(|count| (1..=self.waiting.len()).contains(count)) else { return };
        self.waiting.drain(..count);
        self.start = offset;
        self.sent = self.sent.saturating_sub(count);
        self.resend = (self.sent > 0).then(|| (now + FIRST_TIMEOUT, FIRST_TIMEOUT));
        if self.waiting.is_empty() {
            self.waiting.shrink_to(WINDOW);
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.resend.map(|(deadline, _)| deadline)
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if let Some((_, waited)) = self.resend.filter(|(deadline, _)| *deadline <= now) {
            let timeout = MAX_TIMEOUT.min(2 * waited);
            self.sent = 0;
            self.resend = Some((now + timeout, timeout));
        }
    }

    /// Gives each message that these octets complete to `deliver`. Octets after a gap are dropped, and will come again.
    pub(super) fn receive(&mut self, offset: u64, octets: &[u8], mut deliver: impl FnMut(&[u8])) {
        let known = self.expected.checked_sub(offset).and_then(|known| usize::try_from(known).ok());
        let new = known.and_then(|known| octets.get(known..)).filter(|_| self.partial.len() <= CAPACITY);
        let Some(new) = new else { return };
        self.expected += new.len() as u64;
        self.partial.extend_from_slice(new);
        let mut rest = &self.partial[..];
        while let Some((length, body)) = rest.split_first_chunk()
            && let Some((message, after)) = body.split_at_checked(u32::from_be_bytes(*length) as usize)
        {
            deliver(message);
            rest = after;
        }
        let used = self.partial.len() - rest.len();
        if used > 0 {
            self.partial.drain(..used);
            self.partial.shrink_to(WINDOW);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_message_arrives_once_and_in_order_through_loss_repeats_and_overtaking() {
        for seed in 0..20 {
            let (mut random, mut now) = (fastrand::Rng::with_seed(seed), Instant::now());
            let (mut sender, mut receiver, mut got) =
                (ReliableStream::default(), ReliableStream::default(), Vec::new());
            let lengths = [0, 1, 70_000, 3, 1200, 0, 5000];
            let messages = lengths.map(|length| (0..length).map(|_| random.u8(..)).collect::<Vec<_>>());
            assert!(messages.iter().all(|message| sender.push(message)));
            while !sender.waiting.is_empty() {
                let mut segments = Vec::new();
                while sender.can_send() {
                    let segment = sender.take(now, random.usize(1..1200));
                    let place = segments.len().saturating_sub(usize::from(random.u8(..10) == 0));
                    (0..[0, 1, 1, 1, 1, 2][random.usize(..6)])
                        .for_each(|_| segments.insert(place, segment.clone()));
                }
                for (offset, octets) in segments {
                    receiver.receive(offset, &octets, |message| got.push(message.to_vec()));
                }
                if random.bool() {
                    sender.acknowledge(now, receiver.expected);
                }
                now += MAX_TIMEOUT;
                sender.handle_timeout(now);
            }
            assert!(got == messages && sender.poll_timeout().is_none());
        }
    }

    #[test]
    fn it_is_bounded() {
        let (mut stream, half) = (ReliableStream::default(), vec![0; CAPACITY / 2]);
        assert_eq!([stream.push(&half), stream.push(&half), stream.push(b"small")], [true, false, true]);
    }
}
