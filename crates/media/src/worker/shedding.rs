//! Decides which voice an overloaded worker drops. It reads no clock.
//!
//! Dropping a packet costs a small part of sending its copies, so the queue in front of the worker stays short,
//! and the urgent calls in that queue are served in time.

use std::time::{Duration, Instant};

use mcptt_controlling::Urgency;

/// A worker that has not run out of voice this long after it first shed is overloaded, and not just catching up.
const OVERLOAD: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) struct Shedder {
    /// `limits.media_delay`.
    delay: Duration,
    /// When shedding began, if voice has been waiting ever since.
    shedding_since: Option<Instant>,
    /// When the worker ran out of voice, if it has had none since.
    ran_out: Option<Instant>,
    /// How full the receive buffer is behind the batch in hand, in percent.
    pub(super) fill: u8,
}

impl Shedder {
    pub(super) fn new(now: Instant, delay: Duration) -> Self {
        Self { delay, shedding_since: None, ran_out: Some(now), fill: 0 }
    }

    /// Notes that the worker knows of no waiting voice.
    pub(super) fn run_out(&mut self, now: Instant) {
        self.ran_out.get_or_insert(now);
    }

    /// Whether to drop a packet that is beyond its talker's fair rate. Such packets go before any other call suffers.
    pub(super) fn is_behind(&self, now: Instant, arrival: Instant) -> bool {
        self.shedding_since.is_some()
            || self.fill > 25
            || now.saturating_duration_since(arrival) > self.delay / 2
    }

    /// Whether a packet that came at `arrival` is to be dropped.
    pub(super) fn sheds(&mut self, now: Instant, arrival: Instant, urgency: Urgency) -> bool {
        if self.ran_out.take().is_some_and(|ran_out| arrival >= ran_out) {
            self.shedding_since = None;
        }
        let shedding_for = self.shedding_since.map_or(Duration::ZERO, |it| now.saturating_duration_since(it));
        // An overflowing buffer drops any call's packets, and a small buffer overflows before the packets are old.
        let (eighths, fill) = match urgency {
            Urgency::Normal => (if shedding_for > OVERLOAD { 1 } else { 8 }, 50),
            // By twice `OVERLOAD` the ordinary calls have made what room they can.
            Urgency::ImminentPeril => (if shedding_for > 2 * OVERLOAD { 4 } else { 12 }, 75),
            Urgency::Emergency => (16, u8::MAX),
        };
        let is_late = now.saturating_duration_since(arrival) > self.delay.saturating_mul(eighths) / 8;
        let sheds = is_late || self.fill > fill;
        self.shedding_since = self.shedding_since.or(sheds.then_some(now));
        sheds
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    const MS: Duration = Duration::from_millis(1);
    const URGENCIES: [Urgency; 3] = [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency];

    /// What became of the packets of one urgency.
    #[derive(Debug, Default, Clone, Copy)]
    struct Fate {
        shed: u32,
        /// The longest delay of a packet that was sent: overall, and after the first two seconds.
        longest: Duration,
        longest_later: Duration,
    }

    /// Ten seconds of a worker that can send 1,000 packets a second, and is offered `rates` in the first five and a
    /// tenth of them after that. It stalls at 0.1 s.
    fn serve(rates: [u32; 3], stall: Duration) -> [Fate; 3] {
        let start = Instant::now();
        let mut packets = Vec::new();
        for (kind, rate) in rates.into_iter().enumerate() {
            let times = (0..10 * rate).filter(|index| *index < 5 * rate || index % 10 == 0);
            packets.extend(times.map(|index| (start + MS * 1000 * index / rate, kind)));
        }
        packets.sort();
        let (mut packets, mut shedder) = (VecDeque::from(packets), Shedder::new(start, MS * 160));
        let (mut now, mut stall, mut fates) = (start, Some(stall), [Fate::default(); 3]);
        while let Some((arrival, kind)) = packets.pop_front() {
            if arrival >= now {
                shedder.run_out(now);
                now = arrival;
            }
            now += stall.take_if(|_| now > start + MS * 100).unwrap_or_default();
            let fate = &mut fates[kind];
            if shedder.sheds(now, arrival, URGENCIES[kind]) {
                assert!(arrival < start + MS * 5500, "it sheds long after the overload");
                (fate.shed, now) = (fate.shed + 1, now + MS / 100);
                continue;
            }
            fate.longest = fate.longest.max(now - arrival);
            if now > start + MS * 2000 {
                fate.longest_later = fate.longest_later.max(now - arrival);
            }
            now += MS;
        }
        fates
    }

    #[test]
    fn a_short_stall_loses_nothing_and_a_long_one_only_what_is_too_old() {
        assert_eq!(serve([500, 100, 100], MS * 120).map(|fate| fate.shed), [0; 3]);
        // At 95% of its capacity it takes over two seconds to catch up.
        assert_eq!(serve([750, 100, 100], MS * 120).map(|fate| fate.shed), [0; 3]);
        let fates = serve([500, 100, 100], MS * 400);
        assert!(
            fates.iter().zip([160, 240, 320]).all(|(it, most)| it.shed > 0 && it.longest <= MS * most),
            "{fates:?}"
        );
    }

    #[test]
    fn overload_sheds_only_the_excess_from_the_least_urgent_and_keeps_the_delay_short() {
        let [normal, peril, emergency] = serve([1300, 100, 100], Duration::ZERO);
        assert!((2400..2600).contains(&normal.shed) && (peril.shed, emergency.shed) == (0, 0), "{normal:?}");
        assert!([normal, peril, emergency].iter().all(|fate| fate.longest_later <= MS * 23));

        let [normal, peril, emergency] = serve([500, 1200, 300], Duration::ZERO);
        assert!(normal.shed > 2200 && (2400..2800).contains(&peril.shed) && emergency.shed == 0, "{peril:?}");

        let [.., emergency] = serve([100, 100, 1500], Duration::ZERO);
        assert!(emergency.shed > 0 && emergency.longest <= MS * 320);
    }

    #[test]
    fn a_buffer_that_fills_is_kept_for_the_urgent() {
        let now = Instant::now();
        let mut shedder = Shedder::new(now, MS * 160);
        let mut shed_at = |fill| {
            shedder.fill = fill;
            URGENCIES.map(|urgency| shedder.sheds(now, now, urgency))
        };
        assert_eq!(
            [50, 51, 76, 100].map(&mut shed_at).map(|shed| shed.map(u8::from)),
            [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 0]]
        );
    }
}
