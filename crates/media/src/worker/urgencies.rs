//! How urgent a call's voice is, which decides how late it is shed. It reads no clock.

use std::time::Instant;

use mcptt_controlling::Urgency;

#[derive(Debug, Default)]
pub(super) struct Urgencies {
    /// The urgency in the call's settings.
    pub(super) configured: Urgency,
    /// The urgency of the most urgent talker, or of the last. In a relayed call, as the controlling function indicates.
    floor: Urgency,
    /// The value of `floor` before it last fell, and when it fell, for the packets that are still waiting from before.
    former: Option<(Urgency, Instant)>,
    /// The SSRC of an urgent talker in a relayed call, whose copies come back with no sign of their urgency.
    stream: Option<(u32, Urgency)>,
}

impl Urgencies {
    pub(super) fn new(configured: Urgency) -> Self {
        Self { configured, ..Self::default() }
    }

    pub(super) fn follow_floor(&mut self, now: Instant, urgency: Urgency) {
        let former = std::mem::replace(&mut self.floor, urgency);
        if former > urgency {
            self.former = Some((former, now));
        }
    }

    /// Notes that a client of a relayed call is talking.
    pub(super) fn follow_stream(&mut self, ssrc: u32, urgency: Urgency) {
        if self.stream.is_none_or(|(known, theirs)| known == ssrc || urgency >= theirs) {
            self.stream = Some((ssrc, urgency));
        }
    }

    pub(super) fn of_packet(&self, ssrc: u32, arrival: Instant) -> Urgency {
        let former = self.former.filter(|(_, until)| arrival <= *until).map(|(urgency, _)| urgency);
        let stream = self.stream.filter(|(known, _)| *known == ssrc).map(|(_, urgency)| urgency);
        former.into_iter().chain(stream).fold(self.configured.max(self.floor), Urgency::max)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_last_words_of_an_emergency_stay_urgent_after_a_handover() {
        let (mut urgencies, before) = (Urgencies::default(), Instant::now());
        let [handover, after] = [1, 2].map(|millis| before + Duration::from_millis(millis));
        urgencies.follow_floor(before, Urgency::Emergency);
        urgencies.follow_floor(handover, Urgency::Normal);
        assert_eq!(
            [before, after].map(|it| urgencies.of_packet(1, it)),
            [Urgency::Emergency, Urgency::Normal]
        );
    }
}
