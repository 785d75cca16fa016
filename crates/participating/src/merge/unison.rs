//! Notices that legs which were thought to have a count each have one count after all.
//!
//! Reordered greetings can pass for counts per participant. But such a count leaves out a talker's own Floor
//! Taken, so that each burst puts its leg behind the others.

use super::history::is_higher;
use super::leg::{Leg, Received, Step};

/// How many talkers in a row must come back in step.
const TALKERS: u8 = 3;

#[derive(Debug, Clone, Default)]
pub(super) struct Unison {
    /// The copy before, on whichever leg.
    previous: Option<Received>,
    /// The talkers that have come back in step since a number was last out of order.
    talkers: u8,
}

impl Unison {
    /// Whether this copy completes the proof.
    pub(super) fn is_proved_by(&mut self, leg: &Leg, copy: Received) -> bool {
        let Some(previous) = self.previous.replace(copy) else { return false };
        if (previous.number, previous.content) == (copy.number, copy.content) {
            self.talkers += u8::from(leg.granted && matches!(leg.step(&copy), Step::Forward(2..)));
        } else if !copy.number.zip(previous.number).is_some_and(|(number, before)| is_higher(number, before))
        {
            self.talkers = 0;
        }
        let is_proved = self.talkers == TALKERS;
        self.talkers %= TALKERS;
        is_proved
    }
}
