//! What the control plane reads from a worker.

use std::collections::HashMap;
use std::time::SystemTime;

use mcptt_participating::{LegId, Standing};

use super::Worker;
use super::call::{CallKey, OwnedCall};
use crate::{Channel, Error, FloorState, LegKey, Place, Status, Talker};

impl Worker {
    pub(crate) fn floor_state(&mut self, key: CallKey) -> Result<FloorState, Error> {
        let call = &*self.call_mut(key)?;
        let core = call.controlling.as_ref().ok_or(Error::Remote)?;
        let place = |it: mcptt_controlling::Standing| {
            Some(Place { party: call.party_of(it.who)?, priority: it.priority })
        };
        let talker = |mcptt_controlling::Talker { standing, since, overriding, revoking, .. }| {
            Some(Talker {
                place: place(standing)?,
                since: SystemTime::now() - since.elapsed(),
                overriding,
                revoking,
            })
        };
        Ok(FloorState {
            talkers: core.talkers().filter_map(talker).collect(),
            queue: core.queue().filter_map(place).collect(),
        })
    }

    pub(crate) fn statuses(&mut self, key: CallKey, legs: &[LegKey]) -> Result<Vec<Status>, Error> {
        let call = &*self.call_mut(key)?;
        let standings = call.standings();
        let status = |LegKey(index): &LegKey| {
            let leg = call.legs.get(*index)?;
            let latched = |channel: Channel| {
                Some(leg.source.client[channel])
                    .filter(|_| leg.latch.is_some() && !leg.source.unlatched[channel as usize])
            };
            let (latched_floor, latched_media) = (latched(Channel::Floor), latched(Channel::Media));
            Some(Status {
                standing: standings.get(index).copied(),
                is_paused: leg.is_paused,
                latched_floor,
                latched_media,
            })
        };
        Ok(legs.iter().map(|leg| status(leg).unwrap_or_default()).collect())
    }
}

impl OwnedCall {
    /// A leg with several users has the standing of a talker among them.
    fn standings(&self) -> HashMap<usize, Standing> {
        let Some(core) = &self.controlling else {
            return self.participating.standings().map(|(LegId(leg), standing)| (leg, standing)).collect();
        };
        let talkers = core
            .talkers()
            .map(|it| (it.standing.who, if it.revoking { Standing::Revoking } else { Standing::Talking }));
        let queue = core.queue().map(|queued| (queued.who, Standing::Queued));
        queue.chain(talkers).map(|(who, standing)| (who.participant.0, standing)).collect()
    }
}
