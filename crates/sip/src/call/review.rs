//! Compares a room with its call in the registry, and ends the call when that is due (TS 24.379 6.3.8.1).

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_registry::control::Roster;
use mcptt_registry::model::{Id, Urgency};
use tokio::time::Instant;

use super::peers::Waiting;
use super::room::{Room, Running};
use super::ticket::Progress;
use super::{Call, Kind};
use crate::message::Reply;
use crate::{lock, unix_micros, unix_time};

/// A broadcast in which nobody may talk keeps its whole group mute. It waits so long for a caller that is coming back,
/// or for the upgrade of someone in need.
const MUTE: Duration = Duration::from_secs(3);

/// So long the participants of a node that is down still keep a call from ending, since it may be restarting.
const RESTART: Duration = Duration::from_secs(30);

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
            && roster.broadcasters.iter().all(|id| self.has_left(id) || roster.absent.contains(id));
        self.running.mute_until = is_mute.then(|| self.running.mute_until.unwrap_or(Instant::now() + MUTE));
        if self.shared.has_peers {
            self.reconcile(&call.id, &roster).await;
        } else if roster.urgency != self.record.alarm.urgency() {
            let before = self.keep_alarm(self.record.alarm.set_by_operator(roster.urgency, unix_time()));
            self.spread(&before, None, false);
        }
        if self.is_over(&call, &roster).await {
            return self.end(&call).await;
        }
        self.remove_leavers().await;
        // While there is an alarm, the members are to hear of its end.
        let urgency = roster.urgency.max(self.record.alarm.urgency());
        if call.is_adopted && self.running.seats.is_empty() && urgency == Urgency::Normal {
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
        let is_enough = |all| !self.is_over_with(call, roster, all);
        let Some(all) = self.add_waiting(&call.id, own, is_enough).await else { return false };
        self.shared.registry.roster(&call.id).await.is_none_or(|roster| self.is_over_with(call, &roster, all))
    }

    /// Those who have joined through the API count too. A chat's first joiner may wait alone.
    fn is_over_with(&self, call: &Call, roster: &Roster, waiting: Waiting) -> bool {
        let running = &self.running;
        let is_given_up = |id| running.absent_since.get(id).is_some_and(|since| since.elapsed() >= RESTART);
        let is_gone = |id| self.has_left(id) || is_given_up(id);
        let staying = roster.participants.iter().filter(|id| !is_gone(id));
        let count = staying.count().max(waiting.seated).saturating_add(waiting.expected);
        let has_talker =
            waiting.has_talker || roster.broadcasters.iter().any(|id| roster.absent.contains(id));
        let is_too_few = count == 0 || count == 1 && (running.has_had_company || call.kind != Kind::Chat);
        let lacks_caller = match running.mute_until {
            _ if running.is_inviting => !waiting.has_caller,
            Some(deadline) => deadline <= Instant::now() || !has_talker,
            None => false,
        };
        !call.is_adopted && (is_too_few || lacks_caller)
    }

    fn has_left(&self, id: &Id) -> bool {
        self.running.leaving.contains_key(id) || lock(&self.bell.left).contains(id)
    }

    async fn end(&mut self, call: &Call) {
        self.shared.registry.end_call(&call.id).await;
        if self.shared.has_peers {
            // The call is still there if etcd is down, or if someone has just joined through another node.
            let Running { seats, leaving, .. } = &mut self.running;
            leaving.extend(seats.extract_if(.., |_, seat| seat.has_entered));
            self.remove_leavers().await;
        }
        self.let_go().await;
    }

    /// After the call's end. An alarm that outlasts it passes to the group's next call, if the API has made one.
    async fn let_go(&mut self) {
        let refusal = self.running.refusal.take().filter(|_| self.record.group.is_none());
        let refusal = refusal.unwrap_or_else(|| Reply::because(480, "nobody has accepted the call"));
        for caller in self.running.seats.values().filter(|seat| self.running.is_inviting && seat.has_asked) {
            caller.news.send_modify(|news| news.progress = Progress::Refused(refusal.clone()));
        }
        let before = match self.record.call.clone().filter(|_| self.shared.has_peers) {
            Some(call) => self.change_ledger(|ledger| ledger.end_order(&call.id, unix_micros())),
            None => self.keep_alarm(self.record.alarm.without_operator()),
        };
        self.detach();
        self.spread(&before, None, false);
        self.follow_group().await;
    }

    pub(super) async fn remove_leavers(&mut self) {
        if let Some(call) = self.record.call.as_ref().filter(|_| !self.running.leaving.is_empty()) {
            let ids: Vec<_> = self.running.leaving.keys().cloned().collect();
            if !self.shared.registry.remove_all(&call.id, ids.clone()).await {
                self.share_departures(&call.id, ids).await;
            }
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
