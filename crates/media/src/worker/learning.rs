//! Reports what must outlast a restart: how a call's legs are recognised, and its Message Sequence Number.

use std::sync::Arc;

use super::call::{CallKey, Learning};
use super::network::Pair;
use super::routes::Source;
use super::state::Worker;
use crate::{Channel, Error, Learnt, Report, Settings};

impl Worker {
    /// Asks for more numbers when half of the reserve is used, which leaves the store the other half to answer in.
    pub(super) fn note_number(&mut self, index: usize, number: u16) {
        let learning = &mut self.calls[index].learning;
        learning.number = number;
        if number.wrapping_sub(learning.told) >= Settings::RESERVED_NUMBERS / 2 {
            self.report_learning(index);
        }
    }

    pub(super) fn note_placement(&mut self, index: usize, leg: usize) {
        self.calls[index].learning.changed.insert(leg);
        self.report_learning(index);
    }

    /// Notes that a leg has left its addresses, which may leave another leg alone at them.
    pub(super) fn note_vacated(&mut self, pair: Pair, source: Source) {
        for channel in Channel::BOTH {
            if let Some(last) = self.routes.last_at(pair, channel, source) {
                self.note_placement(last.call, last.leg);
            }
        }
    }

    fn report_learning(&mut self, index: usize) {
        let call = &mut self.calls[index];
        if !std::mem::replace(&mut call.learning.is_reported, true) {
            self.reporter.report_reliably(Report::Learnt(Arc::clone(&call.id)));
        }
    }

    pub(crate) fn take_learnt(&mut self, key: CallKey) -> Result<Learnt, Error> {
        let learning = &mut self.call_mut(key)?.learning;
        let Learning { number, changed, .. } =
            std::mem::replace(learning, Learning::starting_at(learning.number));
        let legs = changed.into_iter().filter_map(|leg| self.calls[key.index].legs.get(leg));
        Ok(Learnt {
            next_sequence_number: number.wrapping_add(Settings::RESERVED_NUMBERS),
            placements: legs.map(|leg| (Arc::clone(&leg.options.party.id), self.placement_of(leg))).collect(),
        })
    }
}
