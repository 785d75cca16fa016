//! What a call comes to know that must outlast a restart: how its legs are recognised, and how far it has counted.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Worker;
use super::call::CallKey;
use super::network::Pair;
use super::routes::Source;
use crate::{Channel, Error, Learnt, Report, Settings};

#[derive(Debug, Default)]
pub(super) struct Learning {
    /// The latest Message Sequence Number that has been sent.
    number: u16,
    /// The same when the control plane last asked.
    told: u16,
    /// The legs whose placement has changed.
    changed: BTreeSet<usize>,
    /// A report is on its way. There is one at most, so none need ever be dropped.
    is_reported: bool,
}

impl Learning {
    pub(super) fn starting_at(number: u16) -> Self {
        Self { number, told: number, ..Self::default() }
    }
}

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

    /// A leg has gone from these addresses, and another may be left alone at them.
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
            self.reporter.insist(Report::Learnt(Arc::clone(&call.id)));
        }
    }

    pub(crate) fn take_learnt(&mut self, key: CallKey) -> Result<Learnt, Error> {
        let learning = &mut self.call_mut(key)?.learning;
        let Learning { number, changed, .. } =
            std::mem::replace(learning, Learning::starting_at(learning.number));
        let legs = changed.into_iter().filter_map(|leg| self.calls[key.index].legs.get(leg));
        Ok(Learnt {
            next_sequence_number: number.wrapping_add(Settings::RESERVED_NUMBERS),
            placements: legs.map(|leg| (Arc::clone(&leg.party.id), self.placement_of(leg))).collect(),
        })
    }
}
