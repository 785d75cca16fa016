//! Compares a room with its call in the registry, and ends the call when that is due (TS 24.379 6.3.8.1).

use std::collections::BTreeSet;

use mcptt_registry::ErrorKind;
use mcptt_registry::control::Roster;

use super::alarm::Alarm;
use super::room::Room;
use super::ticket::Progress;
use super::{Call, Kind};
use crate::message::Reply;
use crate::{lock, unix_time};

impl Room {
    pub(super) async fn review(&mut self) {
        let running = &mut self.running;
        let is_due =
            std::mem::take(&mut running.needs_review) || running.is_ending || !running.leaving.is_empty();
        // An adopted call may be left with no seat by a request that was refused.
        let Some(call) = self.record.call.clone().filter(|_| is_due || self.running.seats.is_empty()) else {
            return;
        };
        let Some(roster) = self.shared.registry.roster(&call.id).await else { return self.detach() };
        let running = &mut self.running;
        running.has_had_company |= roster.participants.len() > 1;
        running.seats.retain(|id, seat| !seat.has_entered || roster.participants.contains(id));
        running.leaving.retain(|id, _| roster.participants.contains(id));
        if self.is_over(&call, &roster) {
            return self.end(&call).await;
        }
        self.remove_leavers().await;
        if call.is_adopted && self.running.seats.is_empty() && self.running.leaving.is_empty() {
            return self.detach();
        }

        if roster.urgency != self.record.alarm.urgency() {
            let before =
                std::mem::replace(&mut self.record.alarm, Alarm::by_operator(roster.urgency, unix_time()));
            self.spread(&before, None, false);
        }
        self.running.has_queue = roster.has_queue;
        if *self.running.bearers != roster.bearers {
            self.running.bearers = roster.bearers.into();
            self.running
                .seats
                .values()
                .filter(|seat| seat.has_entered)
                .for_each(|seat| self.announce(seat.party.client.clone()));
        }
        let unmapped = std::mem::take(&mut *lock(&self.bell.unmapped));
        if !unmapped.is_empty() {
            self.stop_listening(Some(unmapped)).await;
        }
    }

    /// Those who have joined through the API count too. A chat's first joiner may wait alone.
    fn is_over(&self, call: &Call, roster: &Roster) -> bool {
        let running = &self.running;
        let expected = running.seats.values().filter(|seat| !seat.has_entered).count();
        let count = roster.participants.len() - running.leaving.len() + expected;
        let needs_caller = running.is_inviting || call.kind == Kind::Broadcast;
        let is_too_few = count == 0 || count == 1 && (running.has_had_company || call.kind != Kind::Chat);
        running.is_ending
            || !call.is_adopted
                && (is_too_few || needs_caller && !running.seats.contains_key(&call.initiator))
    }

    async fn end(&mut self, call: &Call) {
        if let Some(caller) = self.running.seats.get(&call.initiator).filter(|_| self.running.is_inviting) {
            let refusal = self.running.refusal.take().filter(|_| call.kind.is_private());
            let refusal = refusal.unwrap_or_else(|| Reply::because(480, "nobody has accepted the call"));
            caller.news.send_modify(|news| news.progress = Progress::Refused(refusal));
        }
        match self.shared.registry.release_call(call.id.as_str()).await {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                (self.running.is_ending, self.running.entrants) = (true, Vec::new());
                self.running.seats.clear();
                self.running.leaving.clear();
            }
            _ => self.detach(),
        }
    }

    /// Those whom the store does not let go are tried again, but their sessions need not wait for that.
    pub(super) async fn remove_leavers(&mut self) {
        let Some(call) = self.record.call.as_ref().filter(|_| !self.running.leaving.is_empty()) else {
            return;
        };
        let ids = self.running.leaving.keys().cloned().collect();
        if self.shared.registry.remove_all(&call.id, ids).await.is_ok() {
            self.running.leaving.clear();
        }
        self.running.leaving.values_mut().for_each(|seat| *seat = None);
    }

    /// A report lasts until Unmap. `None` stands for every bearer.
    pub(super) async fn stop_listening(&self, bearers: Option<BTreeSet<String>>) {
        if let Some(call) = &self.record.call {
            let ids = self.running.seats.keys().cloned().collect();
            self.shared.registry.stop_listening(&call.id, ids, bearers).await;
        }
    }
}
