//! Compares a room with its call in the registry, and ends the call when that is due (TS 24.379 6.3.8.1).

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_registry::control::Roster;
use mcptt_registry::model::Urgency;
use tokio::time::Instant;

use super::peers::Waiting;
use super::room::Room;
use super::ticket::Progress;
use super::{Call, Kind};
use crate::message::Reply;
use crate::{lock, unix_time};

/// A broadcast in which nobody may talk keeps its whole group mute. It waits so long for a caller that is coming back,
/// or for the upgrade of someone in need.
const MUTE: Duration = Duration::from_secs(3);

impl Room {
    pub(super) async fn review(&mut self) {
        let running = &mut self.running;
        let is_due = std::mem::take(&mut running.needs_review) || !running.leaving.is_empty();
        // An adopted call may be left with no seat by a request that was refused.
        let Some(call) = self.record.call.clone().filter(|_| is_due || self.running.seats.is_empty()) else {
            return;
        };
        let Some(roster) = self.shared.registry.roster(&call.id).await else { return self.let_go().await };
        if self.shared.has_peers {
            self.follow_roster(call.kind, &roster);
        }
        let running = &mut self.running;
        running.has_had_company |= roster.participants.len() > 1;
        running.seats.retain(|id, seat| !seat.has_entered || roster.participants.contains(id));
        running.leaving.retain(|id, _| roster.participants.contains(id));
        let is_mute = call.kind == Kind::Broadcast
            && !running.is_inviting
            && roster.broadcasters.iter().all(|id| running.leaving.contains_key(id));
        running.mute_until = is_mute.then(|| running.mute_until.unwrap_or(Instant::now() + MUTE));
        running.outdated.take_if(|outdated| *outdated != roster.urgency);
        if roster.urgency != self.record.alarm.urgency() && running.outdated.is_none() {
            let next = self.record.alarm.set_by_operator(roster.urgency, unix_time());
            let before = std::mem::replace(&mut self.record.alarm, next);
            self.store();
            self.spread(&before, None, false);
        }
        if self.is_over(&call, &roster).await {
            return self.end(&call).await;
        }
        self.remove_leavers().await;
        // While there is an alarm, the members are to hear of its end.
        if call.is_adopted && self.running.seats.is_empty() && roster.urgency == Urgency::Normal {
            return self.detach();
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

    /// The other nodes are asked only if this one's seats would not keep it.
    async fn is_over(&self, call: &Call, roster: &Roster) -> bool {
        let own = self.publish_waiting();
        let is_over = self.is_over_with(call, roster, own);
        if !is_over || !self.shared.has_peers {
            return is_over;
        }
        let all = own.and(self.waiting_elsewhere(&call.id).await);
        self.shared.registry.roster(&call.id).await.is_none_or(|roster| self.is_over_with(call, &roster, all))
    }

    /// Those who have joined through the API count too. A chat's first joiner may wait alone.
    fn is_over_with(&self, call: &Call, roster: &Roster, waiting: Waiting) -> bool {
        let running = &self.running;
        let staying = roster.participants.iter().filter(|id| !running.leaving.contains_key(*id));
        let count = staying.count() + waiting.expected;
        let is_too_few = count == 0 || count == 1 && (running.has_had_company || call.kind != Kind::Chat);
        let lacks_caller = match running.mute_until {
            _ if running.is_inviting => !waiting.has_caller,
            Some(deadline) => deadline <= Instant::now() || !waiting.has_talker,
            None => false,
        };
        !call.is_adopted && (is_too_few || lacks_caller)
    }

    async fn end(&mut self, call: &Call) {
        self.shared.registry.end_call(&call.id).await;
        self.let_go().await;
    }

    /// After the call's end. An alarm that outlasts it passes to the group's next call, if the API has made one.
    async fn let_go(&mut self) {
        let refusal = self.running.refusal.take().filter(|_| self.record.group.is_none());
        let refusal = refusal.unwrap_or_else(|| Reply::because(480, "nobody has accepted the call"));
        for caller in self.running.seats.values().filter(|seat| self.running.is_inviting && seat.has_asked) {
            caller.news.send_modify(|news| news.progress = Progress::Refused(refusal.clone()));
        }
        let rest = self.record.alarm.without_operator();
        let before = std::mem::replace(&mut self.record.alarm, rest);
        self.detach();
        self.spread(&before, None, false);
        if self.record.alarm.urgency() > Urgency::Normal {
            drop(self.adopt(None).await);
        }
    }

    pub(super) async fn remove_leavers(&mut self) {
        if let Some(call) = self.record.call.as_ref().filter(|_| !self.running.leaving.is_empty()) {
            self.shared.registry.remove_all(&call.id, self.running.leaving.keys().cloned().collect()).await;
            self.running.leaving.clear();
        }
    }

    /// A report lasts until Unmap. `None` stands for every bearer.
    pub(super) async fn stop_listening(&self, bearers: Option<BTreeSet<String>>) {
        if let Some(call) = &self.record.call {
            let ids = self.running.seats.keys().cloned().collect();
            self.shared.registry.stop_listening(&call.id, ids, bearers).await;
        }
    }
}
