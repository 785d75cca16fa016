//! Tells the first copy of an RTP packet from the later ones (10.2.3.5), in whatever order they come.

use std::time::{Duration, Instant};

use mcptt_wire::rtp::Header;

/// The packets remembered per stream: five seconds of speech. It divides 2^16, so the wrap needs no care.
const SIZE: u16 = 256;

/// The streams remembered. The one that has been silent longest makes room.
const STREAMS: usize = crate::recap::MAX_TALKERS;

/// A stream that has brought nothing new for this long has no copies left on their way.
const SILENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone)]
struct Stream {
    ssrc: u32,
    newest: u16,
    /// When it last brought a new packet.
    heard: Instant,
    /// From then on its packets belong to another burst, which may be numbered afresh.
    next_burst: Option<Instant>,
    /// The number that would confirm a step back beyond the window as a restart (RFC 3550 A.1).
    restarts_with: Option<u16>,
    /// Sequence number and timestamp, by sequence number modulo [`SIZE`].
    seen: Box<[Option<(u16, u32)>; SIZE as usize]>,
}

/// The packets that have gone out on one subchannel. It allocates only for a new stream.
#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    streams: Vec<Stream>,
}

impl Window {
    /// Whether this is the first copy of its packet.
    pub(crate) fn admit(&mut self, arrival: Instant, header: &Header) -> bool {
        let Header { sequence, timestamp, .. } = *header;
        let stream = self.stream(arrival, header);
        let is_new_burst = stream.next_burst.is_some_and(|from| arrival >= from)
            || arrival.saturating_duration_since(stream.heard) > SILENCE;
        let is_ahead = sequence.wrapping_sub(stream.newest).cast_signed() > 0;
        let is_too_old = !is_ahead && stream.newest.wrapping_sub(sequence) >= SIZE;
        if is_new_burst || is_too_old && (header.marker || stream.restarts_with == Some(sequence)) {
            stream.restart(sequence);
        } else if is_too_old {
            stream.restarts_with = Some(sequence.wrapping_add(1));
            return false;
        } else if is_ahead {
            (stream.newest, stream.restarts_with) = (sequence, None);
        }
        let packet = (sequence, timestamp);
        let is_first = stream.seen[usize::from(sequence % SIZE)].replace(packet) != Some(packet);
        if is_first {
            stream.heard = stream.heard.max(arrival);
        }
        is_first
    }

    /// A burst is announced, with this SSRC if it is known. Some clients number every burst from the same
    /// start, so a stream that has been silent since `silent_since` is not held against it.
    pub(crate) fn expect_burst(&mut self, arrival: Instant, ssrc: Option<u32>, silent_since: Instant) {
        for stream in &mut self.streams {
            if ssrc.is_none_or(|ssrc| ssrc == stream.ssrc) && stream.heard <= silent_since {
                stream.next_burst = Some(arrival);
            }
        }
    }

    fn stream(&mut self, arrival: Instant, header: &Header) -> &mut Stream {
        let index = self.streams.iter().position(|stream| stream.ssrc == header.ssrc).unwrap_or_else(|| {
            if self.streams.len() == STREAMS {
                self.streams.sort_unstable_by_key(|stream| std::cmp::Reverse(stream.heard));
                self.streams.pop();
            }
            self.streams.push(Stream {
                ssrc: header.ssrc,
                newest: header.sequence,
                heard: arrival,
                next_burst: None,
                restarts_with: None,
                seen: Box::new([None; SIZE as usize]),
            });
            self.streams.len() - 1
        });
        &mut self.streams[index]
    }
}

impl Stream {
    fn restart(&mut self, sequence: u16) {
        (self.newest, self.next_burst, self.restarts_with) = (sequence, None, None);
        self.seen.fill(None);
    }
}
