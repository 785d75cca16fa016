//! Passes what the workers and the trunk report to this node's event log, to the other nodes, and to the store.
//!
//! The coming and going of calls and participants is not passed on. Each node derives those events from the store.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mcptt_media::{Event, EventKind, Report, Settings};
use mcptt_trunk::{NodeId, Trunk};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::cluster::handle::Cluster;
use crate::cluster::messages::{EventBatch, Message};
use crate::common::spawn;
use crate::model::Id;

/// How many reports are taken at once, and so the most events in one message.
const AT_ONCE: usize = 256;

/// How long events wait for this node to have followed the changes that came before them.
const MAX_DELAY: Duration = Duration::from_secs(1);

impl Cluster {
    pub(in crate::cluster) async fn follow_reports(self, mut reports: mpsc::Receiver<Report>) {
        let mut taken = Vec::new();
        let mut number = 0;
        while reports.recv_many(&mut taken, AT_ONCE).await > 0 {
            let mut events = Vec::new();
            for report in taken.drain(..) {
                match report {
                    Report::Event(event) => events.extend(self.take_event(event).await),
                    Report::Learnt(call) => spawn(self.clone().store_learnt(call)),
                    Report::Numbered(call, number) => self.store_later(&call, |unsaved| {
                        unsaved.next_sequence_number = Some(number.wrapping_add(Settings::RESERVED_NUMBERS));
                    }),
                    Report::Failed(call) => self.store_later(&call, |unsaved| unsaved.has_ended = true),
                    _ => {
                        self.common.events.publish_gap();
                        number += 1;
                    }
                }
            }
            if !events.is_empty() {
                number += 1;
                let revision = self.peers.revision.load(Ordering::Relaxed);
                let message = Message::Events(EventBatch { ssrc: self.own.ssrc, number, revision, events });
                let Ok(octets) = serde_json::to_vec(&message) else { continue };
                let broadcast = move |trunk: &mut Trunk| {
                    for (node, _) in trunk.links().collect::<Vec<_>>() {
                        trunk.send_to_node(node, &octets);
                    }
                };
                self.trunk.tell(broadcast).await;
            }
        }
    }

    /// Publishes an event, and returns it if the other nodes are to publish it too.
    async fn take_event(&self, event: Event) -> Option<(EventKind, Arc<str>, Arc<str>)> {
        use EventKind::{CallCreated, CallReleased, ParticipantJoined, ParticipantLeft};
        let (is_known, ends_at_t4) = self.state().calls.get(&*event.call).map_or((true, false), |call| {
            let is_known =
                event.party.as_ref().is_none_or(|party| call.participants.contains_key(&*party.id));
            (is_known, call.doc.key.0 == event.serial && call.doc.settings.ends_at_t4(self.common.defaults))
        });
        let is_ending = || self.state().calls.get(&*event.call).is_none_or(|call| call.unsaved.is_inactive);
        match event.kind {
            // T4 may expire again before the store has the call's end.
            EventKind::CallInactive if is_ending() => return None,
            EventKind::FloorIdle if self.has_ended(&event.call) => return None,
            CallReleased if event.reason.is_some() => {
                self.store_later(&event.call, |unsaved| unsaved.has_ended = true);
                return None;
            }
            CallCreated | CallReleased | ParticipantJoined | ParticipantLeft => return None,
            // The participant's node has followed its join before this node. Readers must see the join first.
            EventKind::FloorGranted | EventKind::FloorQueued if !is_known => drop(self.etcd.catch_up().await),
            _ => {}
        }
        let data = self.common.publish(&event);
        if event.kind == EventKind::CallInactive && ends_at_t4 {
            self.store_later(&event.call, |unsaved| unsaved.is_inactive = true);
        }
        Some((event.kind, event.call, data))
    }

    async fn store_learnt(self, call: Arc<str>) {
        let _planning = self.following.read().await;
        let call = Id::trusted(call.to_string());
        let Some(handle) = self.state().calls.get(&call).and_then(|it| it.handle.clone()) else { return };
        let Ok(learnt) = handle.take_learnt().await else { return };
        for (id, placement) in learnt.placements {
            self.note_placement(&call, &Id::trusted(id.to_string()), placement);
        }
    }

    pub(super) async fn publish_batches(self, mut batches: mpsc::Receiver<(NodeId, Instant, EventBatch)>) {
        let mut latest = HashMap::new();
        while let Some((from, came, EventBatch { ssrc, number, revision, events })) = batches.recv().await {
            if self.etcd.is_up() {
                self.etcd.reach(revision, MAX_DELAY.saturating_sub(came.elapsed())).await;
            }
            let before = latest.insert(from, (ssrc, number));
            if before.is_some_and(|before| before.0 == ssrc && before.1 + 1 != number) {
                self.common.events.publish_gap();
            }
            for (kind, call, data) in events {
                if kind != EventKind::FloorIdle || !self.has_ended(&call) {
                    self.common.events.publish(kind, &call, data);
                }
            }
        }
    }

    /// A talker's node may let go of a call before its controller does, which leaves the floor idle after the call's end.
    fn has_ended(&self, call: &str) -> bool {
        !self.state().calls.contains_key(call)
    }
}
