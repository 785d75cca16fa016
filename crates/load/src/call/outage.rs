//! What the checks allow for when the radios of a call are spread over nodes that may fail.
//!
//! A talker whose node has died is told nothing and talks on, while the others rightly get the floor. So there a second
//! grant is a fault only once it shows that the first talker could still be heard, or could have been told.

use std::time::{Duration, Instant};

use super::Call;
use super::button::Button;
use crate::Fault;
use crate::frame::{FRAME, Frame};
use crate::tally::Tally;

/// Half a second of voice. If nobody has heard that much, a node has failed.
const UNHEARD: u32 = 25;

/// A node that takes a call over goes on with sequence numbers that are about twice this much higher.
const LEAP: i16 = 1024;

/// A radio that hears a talker this soon after the grant was within reach at the grant. No node is back so soon.
const AT_ONCE: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub(super) struct Watch {
    has_had_outage: bool,
    /// The frames sent since any radio last heard one.
    unheard: u32,
    /// By radio, when it last heard one.
    last_heard: Vec<Instant>,
    overlaps: Vec<Overlap>,
    /// The radios whose latest burst has ended with Floor Revoke 6, after which nobody waits for a Floor Release.
    cut_off: Vec<u16>,
}

/// A Floor Granted for `second` arrived while `first` had not let go.
#[derive(Debug)]
struct Overlap {
    first: u16,
    second: u16,
    arrival: Instant,
}

impl Call {
    /// Says whether its radios are spread over several nodes.
    pub(crate) fn spread(self, is_spread: bool) -> Self {
        let watch = || Watch { last_heard: vec![self.start; self.ears.len()], ..Watch::default() };
        Self { watch: is_spread.then(watch), ..self }
    }

    pub(super) fn has_had_outage(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.has_had_outage)
    }

    /// From here on the radios cannot tell which of their requests and releases the server knows of.
    pub(super) fn note_outage(&mut self) {
        if let Some(watch) = &mut self.watch {
            (watch.has_had_outage, self.is_unsure) = (true, true);
        }
    }

    pub(super) fn note_cut_off(&mut self, radio: u16) {
        self.note_outage();
        if let Some(watch) = self.watch.as_mut().filter(|watch| !watch.cut_off.contains(&radio)) {
            watch.cut_off.push(radio);
        }
    }

    /// Whether a grant that arrived then is known at once to have made a second talker.
    pub(super) fn is_second_talker(&mut self, second: u16, arrival: Instant) -> bool {
        let late = self.released.filter(|(_, released)| arrival < *released).map(|(radio, _)| radio);
        let mut holders = self.voices.iter().map(|voice| voice.radio).chain(late);
        let Some(watch) = &mut self.watch else { return holders.next().is_some() };
        watch.cut_off.retain(|radio| *radio != second);
        watch.overlaps.retain(|overlap| overlap.first != second);
        let others = holders.filter(|first| *first != second);
        watch.overlaps.extend(others.map(|first| Overlap { first, second, arrival }));
        false
    }

    pub(super) fn watch_sent(&mut self) {
        let Some(watch) = &mut self.watch else { return };
        watch.unheard = watch.unheard.saturating_add(1);
        if watch.unheard > UNHEARD {
            self.note_outage();
        }
    }

    /// Someone talks for as long as a radio is queued. If it hears nothing, its node has failed and its place may be gone.
    pub(super) fn watch_waiting(&mut self, radio: u16, now: Instant) {
        if let Some(watch) = &self.watch
            && let Some(since) = self.buttons.get(&radio).and_then(Button::waiting_since)
            && since.max(watch.last_heard[usize::from(radio)]) + FRAME * UNHEARD < now
        {
            self.note_outage();
        }
    }

    pub(super) fn watch_queue(&mut self, now: Instant) {
        for radio in self.watch.is_some().then(|| self.busy.clone()).into_iter().flatten() {
            self.watch_waiting(radio, now);
        }
    }

    pub(super) fn watch_number(&mut self, number: u16) {
        if self.latest.is_some_and(|latest| number.wrapping_sub(latest).cast_signed() >= LEAP) {
            self.note_outage();
        }
    }

    /// Counts each overlap that this copy proves to be two talkers.
    pub(super) fn watch_heard(&mut self, listener: u16, frame: &Frame, arrival: Instant, tally: &mut Tally) {
        self.watch_waiting(listener, arrival);
        let Some(Watch { unheard, last_heard, overlaps, cut_off, .. }) = &mut self.watch else { return };
        (*unheard, last_heard[usize::from(listener)]) = (0, arrival);
        let (talker, sent) = (frame.talker.radio, self.start + Duration::from_nanos(frame.sent));
        let is_proven = |it: &mut Overlap| {
            let is_still_heard = talker == it.first && sent > it.arrival;
            let is_in_reach = (listener, talker) == (it.first, it.second)
                && (it.arrival..it.arrival + AT_ONCE).contains(&arrival)
                && !cut_off.contains(&listener);
            is_still_heard || is_in_reach
        };
        overlaps.extract_if(.., is_proven).for_each(|_| tally.fault(Fault::TwoTalkers));
    }
}
