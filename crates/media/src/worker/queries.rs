//! What the control plane reads from a worker.

use std::collections::HashMap;

use mcptt_controlling::ParticipantId;
use mcptt_participating::{LegId, Standing};

use super::call::{CallKey, OwnedCall};
use super::state::Worker;
use crate::{Error, FloorState, LegKey, Placement, Status, Traced};

impl Worker {
    pub(crate) fn floor_state(&mut self, key: CallKey) -> Result<FloorState, Error> {
        let call = &*self.call_mut(key)?;
        let core = call.control.local().ok_or(Error::Remote)?;
        Ok(FloorState::of(core, |ParticipantId(leg)| {
            call.legs.get(leg).map(|leg| leg.options.party.id.clone())
        }))
    }

    pub(crate) fn statuses(&mut self, key: CallKey, legs: &[LegKey]) -> Result<Vec<Status>, Error> {
        self.call_mut(key)?;
        let call = &self.calls[key.index];
        let standings = call.standings();
        let status = |LegKey(index): &LegKey| {
            let leg = call.legs.get(*index)?;
            let Placement { latched_floor, latched_media, .. } = self.placement_of(leg);
            Some(Status {
                standing: standings.get(index).copied(),
                is_paused: leg.is_paused,
                latched_floor,
                latched_media,
            })
        };
        Ok(legs.iter().map(|leg| status(leg).unwrap_or_default()).collect())
    }

    pub(crate) fn trace(&mut self, key: CallKey, after: u64) -> Result<Vec<Traced>, Error> {
        let mut entries: Vec<_> = self.call_mut(key)?.trace.after(after).cloned().collect();
        for Traced { addresses: (own, peer), .. } in &mut entries {
            if own.ip().is_unspecified() {
                own.set_ip(self.shared.config.source_for(*peer));
            }
        }
        Ok(entries)
    }
}

impl OwnedCall {
    /// A leg with several users has the standing of a talker among them.
    fn standings(&self) -> HashMap<usize, Standing> {
        let Some(core) = self.control.local() else {
            return self.participating.standings().map(|(LegId(leg), standing)| (leg, standing)).collect();
        };
        let talkers = core
            .talkers()
            .map(|it| (it.standing.who, if it.revoking { Standing::Revoking } else { Standing::Talking }));
        let queue = core.queue().map(|queued| (queued.who, Standing::Queued));
        queue.chain(talkers).map(|(who, standing)| (who.participant.0, standing)).collect()
    }
}
