//! What the workers and the trunk report: into this node's log, to the other nodes, and what must last into the store.
//!
//! That a call or a participant has come or gone is no part of this. Each node has those events from the store.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mcptt_media::{Event, EventKind, Report, Settings};
use mcptt_trunk::NodeId;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::Post;
use crate::cluster::Cluster;
use crate::cluster::state::Unsaved;
use crate::events::describe;
use crate::model::Id;

/// The reports that are taken at once, and so the events of one post.
const AT_ONCE: usize = 256;

/// How long events wait for this node to have followed the changes that came before them.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Batch {
    /// That of its node, which is new at each start.
    ssrc: u32,
    /// Counts that node's batches.
    number: u64,
    revision: i64,
    /// Each with its call and its data.
    events: Vec<(EventKind, Arc<str>, Arc<str>)>,
}

impl Cluster {
    pub(crate) async fn follow_reports(self, mut reports: mpsc::Receiver<Report>) {
        let (mut taken, mut number) = (Vec::new(), 0);
        while reports.recv_many(&mut taken, AT_ONCE).await > 0 {
            let mut events = Vec::new();
            for report in taken.drain(..) {
                match report {
                    Report::Event(event) => events.extend(self.take_event(event).await),
                    Report::Learnt(call) => drop(tokio::spawn(self.clone().store_learnt(call))),
                    Report::Numbered(call, number) => self.leave_chore(&call, |unsaved| {
                        unsaved.next_sequence_number = Some(number.wrapping_add(Settings::RESERVED_NUMBERS));
                    }),
                    Report::Failed(call) => self.leave_chore(&call, |unsaved| unsaved.has_ended = true),
                    _ => {
                        self.node().events.publish_gap();
                        number += 1;
                    }
                }
            }
            if !events.is_empty() {
                number += 1;
                let revision = self.peers.revision.load(Ordering::Relaxed);
                let post = Post::Events(Batch { ssrc: self.own.ssrc, number, revision, events });
                let Ok(octets) = serde_json::to_vec(&post) else { continue };
                let broadcast = move |trunk: &mut mcptt_trunk::Trunk| {
                    trunk
                        .links()
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|(node, _)| _ = trunk.post(node, &octets));
                };
                self.trunk.tell(broadcast).await;
            }
        }
    }

    pub(in crate::cluster) fn leave_chore(&self, call: &str, chore: impl FnOnce(&mut Unsaved)) {
        self.state().unsaved(call).map(chore);
        self.has_chores.notify_one();
    }

    /// Returns it if the other nodes are to have it.
    async fn take_event(&self, event: Event) -> Option<(EventKind, Arc<str>, Arc<str>)> {
        let (is_known, ends_at_t4) = self.state().calls.get(&*event.call).map_or((true, false), |call| {
            let is_known =
                event.party.as_ref().is_none_or(|party| call.participants.contains_key(&*party.id));
            (is_known, call.doc.key.0 == event.serial && call.doc.settings.ends_at_t4(self.node().defaults))
        });
        let is_ending = || self.state().calls.get(&*event.call).is_none_or(|call| call.unsaved.is_inactive);
        match event.kind {
            // Its controller goes on until the store has its end.
            EventKind::CallInactive if is_ending() => return None,
            EventKind::FloorIdle if self.has_ended(&event.call) => return None,
            EventKind::CallReleased if event.reason.is_some() => {
                self.leave_chore(&event.call, |unsaved| unsaved.has_ended = true);
                return None;
            }
            EventKind::CallCreated
            | EventKind::CallReleased
            | EventKind::ParticipantJoined
            | EventKind::ParticipantLeft => {
                return None;
            }
            // Its own node has heard of its joining first.
            EventKind::FloorGranted | EventKind::FloorQueued if !is_known => drop(self.etcd.catch_up().await),
            _ => {}
        }
        let data = describe(&event);
        self.registry.note_unmapping(&event);
        self.node().events.publish_described(event.kind, &event.call, Arc::clone(&data));
        if event.kind == EventKind::CallInactive && ends_at_t4 {
            self.leave_chore(&event.call, |unsaved| unsaved.is_inactive = true);
        }
        Some((event.kind, event.call, data))
    }

    async fn store_learnt(self, call: Arc<str>) {
        let _still = self.following.read().await;
        let found = self
            .state()
            .calls
            .get_key_value(&*call)
            .and_then(|(id, it)| Some((id.clone(), it.handle.clone()?)));
        let Some((call, handle)) = found else { return };
        for (id, placement) in handle.take_learnt().await.map(|learnt| learnt.placements).unwrap_or_default()
        {
            self.note_placement(&call, &Id::trusted(id.to_string()), placement);
        }
    }

    pub(super) async fn publish_batches(self, mut batches: mpsc::Receiver<(NodeId, Instant, Batch)>) {
        let mut latest = HashMap::new();
        while let Some((from, came, Batch { ssrc, number, revision, events })) = batches.recv().await {
            if self.etcd.is_up() {
                self.etcd.reach(revision, PATIENCE.saturating_sub(came.elapsed())).await;
            }
            if latest
                .insert(from, (ssrc, number))
                .is_some_and(|before| before.0 == ssrc && before.1 + 1 != number)
            {
                self.node().events.publish_gap();
            }
            for (kind, call, data) in events {
                if kind != EventKind::FloorIdle || !self.has_ended(&call) {
                    self.node().events.publish_described(kind, &call, data);
                }
            }
        }
    }

    /// A talker's node may let go of a call before its controller does, which leaves the floor idle after the call's end.
    fn has_ended(&self, call: &str) -> bool {
        !self.state().calls.contains_key(call)
    }
}
