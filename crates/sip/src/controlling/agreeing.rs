//! Keeps a room's alarm in step with those on the other nodes of a cluster, and the call's urgency with that.

use std::time::Duration;

use mcptt_registry::control::Roster;
use mcptt_registry::model::{Id, Urgency};
use tokio::time::Instant;

use super::Declaration;
use super::alarm::Alarm;
use super::ledger::Ledger;
use super::task::{CallTask, PEER_CHECK_INTERVAL};
use crate::unix_micros;

/// A call's urgency that no alarm here accounts for is left for so long. By then a node that knows of one has told.
const UNACCOUNTED: Duration = Duration::from_secs(3);

impl CallTask {
    /// Another room's ledger, and the declaration that has just changed it.
    pub(super) async fn hear(&mut self, theirs: &Ledger, cause: Option<&Declaration>) {
        self.has_peer_agreed |= *theirs == self.record.ledger;
        if *theirs == self.record.ledger && cause.is_none() {
            return;
        }
        // Its call may have ended, and the alarm be for the next.
        self.running.needs_review = true;
        self.review().await;
        let before = self.merge(theirs);
        if *theirs != self.record.ledger {
            self.repeat_ledger();
        }
        self.follow_group().await;
        self.notify_members(&before, cause, false);
        self.follow_alarm(&before).await;
    }

    /// Returns the alarm before.
    pub(super) fn merge(&mut self, theirs: &Ledger) -> Alarm {
        self.change_ledger(|ledger| ledger.merge(theirs))
    }

    pub(super) fn change_ledger(&mut self, change: impl FnOnce(&mut Ledger)) -> Alarm {
        let known = self.record.ledger.clone();
        change(&mut self.record.ledger);
        let before = std::mem::replace(&mut self.record.alarm, self.record.ledger.alarm());
        if self.record.ledger != known {
            self.running.needs_review = true;
            self.store();
        }
        before
    }

    /// Takes the operator's word, and mends an urgency that a node has left behind.
    pub(super) async fn reconcile(&mut self, call: &Id, roster: &Roster) {
        if let Some(order) = roster.order {
            let before = self.change_ledger(|ledger| ledger.handle(call, order));
            self.notify_members(&before, None, false);
        }
        let urgency = self.record.alarm.urgency();
        // A node that is down may know of an emergency that this one has missed.
        if roster.urgency == urgency || roster.urgency > urgency && roster.has_lapsed_node {
            self.running.differs_since = None;
            return;
        }
        let patience = if roster.urgency < urgency { PEER_CHECK_INTERVAL } else { UNACCOUNTED };
        if self.running.differs_since.get_or_insert_with(Instant::now).elapsed() >= patience {
            self.shared.registry.set_urgency(call, urgency).await;
        }
    }

    /// One room's word is enough for all that agree with it. The others answer with what they know.
    pub(super) fn remind_peers(&mut self) {
        self.change_ledger(|ledger| ledger.forget_old(unix_micros()));
        if !std::mem::take(&mut self.has_peer_agreed) && self.record.alarm.urgency() > Urgency::Normal {
            self.repeat_ledger();
        }
    }
}
