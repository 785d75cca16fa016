//! How urgent a call's voice is, which says how late it is shed. It reads no clock.

use std::time::Instant;

use mcptt_controlling::Urgency;

#[derive(Debug, Default)]
pub(super) struct Urgencies {
    /// That of the call's settings.
    pub(super) set: Urgency,
    /// That of its most urgent talker, or its last. In a relayed call, what the controlling function has indicated.
    floor: Urgency,
    /// What that was until it last fell, for the words that are still waiting from before.
    former: Option<(Urgency, Instant)>,
    /// The SSRC of an urgent talker of a relayed call, whose copies come back with no sign of that.
    stream: Option<(u32, Urgency)>,
}

impl Urgencies {
    pub(super) fn follow_floor(&mut self, now: Instant, urgency: Urgency) {
        let former = std::mem::replace(&mut self.floor, urgency);
        if former > urgency {
            self.former = Some((former, now));
        }
    }

    /// A client of a relayed call is talking.
    pub(super) fn follow_stream(&mut self, ssrc: u32, urgency: Urgency) {
        if self.stream.is_none_or(|(known, theirs)| known == ssrc || urgency >= theirs) {
            self.stream = Some((ssrc, urgency));
        }
    }

    pub(super) fn of_packet(&self, ssrc: u32, arrival: Instant) -> Urgency {
        let former = self.former.filter(|(_, until)| arrival <= *until).map(|(urgency, _)| urgency);
        let stream = self.stream.filter(|(known, _)| *known == ssrc).map(|(_, urgency)| urgency);
        former.into_iter().chain(stream).fold(self.set.max(self.floor), Urgency::max)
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
