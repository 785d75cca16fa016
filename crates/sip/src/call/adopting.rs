//! Takes up a call that the API, or another node, has made for a room's group.

use mcptt_registry::model::Urgency;

use super::room::Room;
use super::{Call, Kind};
use crate::body::sdp::Codec;
use crate::message::{Reply, Warning};
use crate::{random, unix_time};

impl Room {
    /// A group has one call, or two of its members could talk at once. So one that the API has made is joined. Its codec
    /// is that of the first to do so.
    pub(super) async fn adopt(&mut self, first: Option<(&str, &Codec)>) -> Result<(), Reply> {
        let (caller, codec) = first.map_or_else(
            || (self.shared.config.identity(), Codec::amr_wb(104)),
            |(user, codec)| (user.into(), codec.clone()),
        );
        if let Some(call) = &mut self.record.call {
            if first.is_some() && call.is_adopted && self.running.seats.is_empty() {
                *call = Call { caller, codec, ..Call::clone(call) }.into();
                self.store();
            }
            return Ok(());
        }
        let (Some(group), registry) = (&self.group, &self.shared.registry) else { return Ok(()) };
        let Some(id) = registry.call_of(group.id()).await else { return Ok(()) };
        let Some(roster) = registry.roster(&id).await else { return Ok(()) };
        let before = self.record.alarm.clone();
        if roster.is_remote {
            return Err(Warning::GROUP_UNKNOWN.into());
        } else if roster.urgency > self.record.alarm.urgency() {
            self.record.alarm = before.set_by_operator(roster.urgency, unix_time());
        } else if roster.urgency < self.record.alarm.urgency() {
            registry.set_urgency(&id, self.record.alarm.urgency()).await;
        }
        if let Some(call) = registry.note_of(&id) {
            self.attach_noted(call).await;
        } else {
            let kind = if group.is_chat() { Kind::Chat } else { Kind::Prearranged };
            let call = Call {
                id,
                token: random(),
                kind,
                caller,
                called: group.uri().into(),
                codec,
                is_adopted: true,
            };
            self.attach(call.into()).await;
            self.store();
        }
        // The members know of the former state, which this call has outranked.
        if before.urgency() > Urgency::Normal {
            self.spread(&before, None, false);
        }
        Ok(())
    }
}
