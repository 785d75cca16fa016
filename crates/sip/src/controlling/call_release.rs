//! Compares a task's members with its call in the registry, and releases the call when that is due (TS 24.379 6.3.8.1).

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_registry::control::Roster;
use mcptt_registry::model::{Id, Urgency};
use tokio::time::Instant;

use super::membership::Progress;
use super::peers::{MemberCounts, PeerMessage};
use super::task::{CallTask, Running};
use super::{Call, Kind};
use crate::message::Reply;
use crate::{lock, unix_micros};

/// A broadcast in which nobody may talk silences its whole group. It lasts this long, in case the caller comes back or a
/// member upgrades the call to an emergency.
const NO_TALKER_TIMEOUT: Duration = Duration::from_secs(3);

/// How long the participants of a node that is down still keep a call from ending, since the node may be restarting.
const NODE_RESTART_TIMEOUT: Duration = Duration::from_secs(30);

impl CallTask {
    pub(super) async fn review(&mut self) {
        let running = &mut self.running;
        // A refused request may have left an adopted call with no member.
        let is_empty = running.members.is_empty();
        let is_due = std::mem::take(&mut running.needs_review) || !running.leaving.is_empty() || is_empty;
        let Some(call) = self.record.call.clone().filter(|_| is_due) else { return };
        let Some(roster) = self.shared.registry.roster(&call.id).await else {
            return self.clear(&call).await;
        };
        if self.shared.has_peers {
            self.follow_roster(call.kind, &roster);
        }
        let running = &mut self.running;
        running.has_had_several |= roster.participants.len() > 1;
        running.members.retain(|id, member| !member.has_joined || roster.participants.contains(id));
        running.leaving.retain(|id, _| roster.participants.contains(id));
        let has_no_talker = call.kind == Kind::Broadcast
            && !running.is_inviting
            && roster.broadcasters.iter().all(|id| self.has_left(id) || roster.absent.contains(id));
        self.running.no_talker_deadline = has_no_talker
            .then(|| self.running.no_talker_deadline.unwrap_or(Instant::now() + NO_TALKER_TIMEOUT));
        self.reconcile_urgency(&call.id, &roster).await;
        if self.is_over(&call, &roster).await {
            return self.end(&call).await;
        }
        self.remove_leavers().await;
        // During an emergency the task keeps an adopted call, so that the group hears of the emergency's end.
        let urgency = roster.urgency.max(self.record.emergency.urgency());
        if call.is_adopted && self.running.members.is_empty() && urgency == Urgency::Normal {
            return self.detach();
        }

        self.running.has_queue = roster.has_queue;
        if *self.running.bearers != roster.bearers {
            self.running.bearers = roster.bearers.into();
            for member in self.running.members.values().filter(|it| it.has_joined) {
                self.announce(member.party.client.clone());
            }
        }
        let unmapped = std::mem::take(&mut *lock(&self.signals.unmapped));
        if !unmapped.is_empty() {
            self.stop_listening(Some(unmapped)).await;
        }
    }

    /// The other nodes are asked only if this node's members would not keep the call going.
    async fn is_over(&self, call: &Call, roster: &Roster) -> bool {
        let own = self.publish_counts();
        let is_over = self.is_over_with(call, roster, own);
        if !is_over || !self.shared.has_peers {
            return is_over;
        }
        let is_enough = |all| !self.is_over_with(call, roster, all);
        let Some(all) = self.add_peer_counts(&call.id, own, is_enough).await else { return false };
        self.shared.registry.roster(&call.id).await.is_none_or(|roster| self.is_over_with(call, &roster, all))
    }

    /// Participants that have joined through the API count too. The first to join a chat group call may wait alone.
    fn is_over_with(&self, call: &Call, roster: &Roster, counts: MemberCounts) -> bool {
        let running = &self.running;
        let is_given_up =
            |id| running.absent_since.get(id).is_some_and(|it| it.elapsed() >= NODE_RESTART_TIMEOUT);
        let staying = roster.participants.iter().filter(|id| !self.has_left(id) && !is_given_up(*id));
        let count = staying.count().max(counts.joined).saturating_add(counts.expected);
        let has_talker = counts.has_talker || roster.broadcasters.iter().any(|id| roster.absent.contains(id));
        let is_too_few = count == 0 || count == 1 && (running.has_had_several || call.kind != Kind::Chat);
        let lacks_caller = match running.no_talker_deadline {
            _ if running.is_inviting => !counts.has_caller,
            Some(deadline) => deadline <= Instant::now() || !has_talker,
            None => false,
        };
        !call.is_adopted && (is_too_few || lacks_caller)
    }

    fn has_left(&self, id: &Id) -> bool {
        self.running.leaving.contains_key(id) || lock(&self.signals.left).contains(id)
    }

    async fn end(&mut self, call: &Call) {
        self.shared.registry.end_call(&call.id).await;
        if self.shared.has_peers {
            // The call is still there if etcd is down, or if someone has just joined through another node.
            let Running { members, leaving, .. } = &mut self.running;
            leaving.extend(members.extract_if(.., |_, member| member.has_joined));
            self.remove_leavers().await;
        }
        self.clear(call).await;
    }

    /// Clears up after the call's end. An emergency that outlasts the call passes to the group's next call, if the API has
    /// made one.
    async fn clear(&mut self, call: &Call) {
        let refusal = self.running.refusal.take().filter(|_| self.record.group.is_none());
        let refusal = refusal.unwrap_or_else(|| Reply::because(480, "nobody has accepted the call"));
        if self.running.is_inviting {
            self.tell_callers(&Progress::Refused(refusal));
        }
        let before = self.change_emergency(|emergency| emergency.end_override(&call.id, unix_micros()));
        self.detach();
        self.notify_members(&before, None, false);
        self.follow_group().await;
    }

    pub(super) async fn remove_leavers(&mut self) {
        if let Some(call) = self.record.call.as_ref().filter(|_| !self.running.leaving.is_empty()) {
            let ids: Vec<_> = self.running.leaving.keys().cloned().collect();
            if !self.shared.registry.remove_all(&call.id, ids.clone()).await {
                self.tell_peers(&PeerMessage::Left(call.id.clone(), ids)).await;
            }
            self.running.leaving.clear();
        }
    }

    /// Puts the members that listen to `bearers`, or with `None` to any bearer, back on unicast. A listening report lasts
    /// only until Unmap Group To Bearer.
    pub(super) async fn stop_listening(&self, bearers: Option<BTreeSet<String>>) {
        if let Some(call) = &self.record.call {
            let ids = self.running.members.keys().cloned().collect();
            self.shared.registry.stop_listening(&call.id, ids, bearers).await;
        }
    }
}
