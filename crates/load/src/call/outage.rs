//! What the checks allow for when the radios of a call are spread over nodes that may fail.
//!
//! A talker whose node has died is told nothing and talks on, while the others rightly get the floor. So in a cluster a
//! second grant is a fault only once it shows that the first talker could still be heard, or could have been told.

use std::time::{Duration, Instant};

use super::Call;
use super::requester::Requester;
use crate::Fault;
use crate::frame::{FRAME, Frame};
use crate::tally::Tally;

/// If no radio has heard this many frames in a row, which is half a second, a node has failed.
const UNHEARD: u32 = 25;

/// A jump of the sequence numbers by this much shows a takeover: the new controlling node skips about twice as many.
const TAKEOVER_JUMP: i16 = 1024;

/// A radio that hears a talker this soon after the grant was reachable at the grant, since no node restarts so fast.
const AT_ONCE: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub(super) struct OutageDetector {
    has_had_outage: bool,
    /// The frames sent since any radio last heard one.
    unheard: u32,
    /// By radio, when it last heard a frame.
    last_heard: Vec<Instant>,
    overlaps: Vec<Overlap>,
    /// The radios whose latest burst has ended with Floor Revoke 6, after which nobody waits for a Floor Release.
    cut_off: Vec<u16>,
}

/// A Floor Granted for `second` arrived while `first` had not released the floor.
#[derive(Debug)]
struct Overlap {
    first: u16,
    second: u16,
    arrival: Instant,
}

impl Call {
    /// Turns the detector on if the call's radios are spread over several nodes.
    pub(crate) fn spread(self, is_spread: bool) -> Self {
        let last_heard = vec![self.start; self.receivers.len()];
        Self { detector: is_spread.then(|| OutageDetector { last_heard, ..Default::default() }), ..self }
    }

    pub(super) fn has_had_outage(&self) -> bool {
        self.detector.as_ref().is_some_and(|detector| detector.has_had_outage)
    }

    /// After an outage the radios cannot tell which of their requests and releases the server knows of.
    pub(super) fn note_outage(&mut self) {
        if let Some(detector) = &mut self.detector {
            detector.has_had_outage = true;
            self.is_unsure = true;
        }
    }

    pub(super) fn note_cut_off(&mut self, radio: u16) {
        self.note_outage();
        if let Some(detector) = self.detector.as_mut().filter(|detector| !detector.cut_off.contains(&radio)) {
            detector.cut_off.push(radio);
        }
    }

    /// Whether a grant has certainly made a second talker. In a cluster the overlap is only recorded, for `note_heard` to
    /// judge.
    pub(super) fn is_second_talker(&mut self, second: u16, arrival: Instant) -> bool {
        let late = self.released.filter(|(_, released)| arrival < *released).map(|(radio, _)| radio);
        let mut holders = self.voices.iter().map(|voice| voice.radio).chain(late);
        let Some(detector) = &mut self.detector else { return holders.next().is_some() };
        detector.cut_off.retain(|radio| *radio != second);
        detector.overlaps.retain(|overlap| overlap.first != second);
        let others = holders.filter(|first| *first != second);
        detector.overlaps.extend(others.map(|first| Overlap { first, second, arrival }));
        false
    }

    pub(super) fn note_sent(&mut self) {
        let Some(detector) = &mut self.detector else { return };
        detector.unheard = detector.unheard.saturating_add(1);
        if detector.unheard > UNHEARD {
            self.note_outage();
        }
    }

    /// Someone talks for as long as a radio is queued. So a queued radio that hears nothing is on a failed node, and may
    /// have lost its place.
    pub(super) fn check_queued(&mut self, radio: u16, now: Instant) {
        if let Some(detector) = &self.detector
            && let Some(since) = self.requesters.get(&radio).and_then(Requester::waiting_since)
            && since.max(detector.last_heard[usize::from(radio)]) + FRAME * UNHEARD < now
        {
            self.note_outage();
        }
    }

    pub(super) fn check_queue(&mut self, now: Instant) {
        for radio in self.detector.is_some().then(|| self.busy.clone()).into_iter().flatten() {
            self.check_queued(radio, now);
        }
    }

    pub(super) fn check_number(&mut self, number: u16) {
        if self.latest.is_some_and(|latest| number.wrapping_sub(latest).cast_signed() >= TAKEOVER_JUMP) {
            self.note_outage();
        }
    }

    /// Notes a frame that a listener has heard, and counts each overlap that the frame proves to be two talkers.
    pub(super) fn note_heard(&mut self, listener: u16, frame: &Frame, arrival: Instant, tally: &mut Tally) {
        self.check_queued(listener, arrival);
        let Some(OutageDetector { unheard, last_heard, overlaps, cut_off, .. }) = &mut self.detector else {
            return;
        };
        *unheard = 0;
        last_heard[usize::from(listener)] = arrival;
        let talker = frame.talker.radio;
        let sent = self.start + Duration::from_nanos(frame.sent);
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
