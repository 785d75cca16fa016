//! Follows what the workers report: into the event log, and what must last into the store.

use std::sync::{Arc, Weak};

use mcptt_media::{Event, EventKind, Report};
use tokio::sync::mpsc;

use crate::Registry;
use crate::model::Id;
use crate::registry::Inner;
use crate::store::Batch;
use crate::store::format::Key;

pub(crate) async fn follow(registry: Weak<Inner>, mut reports: mpsc::Receiver<Report>) {
    while let Some(report) = reports.recv().await
        && let Some(registry) = registry.upgrade().map(Registry)
    {
        match report {
            Report::Event(event) => {
                // A released call is forgotten first, so whoever hears of it can reuse its ID.
                if event.kind == EventKind::CallReleased {
                    registry.forget(&event.call, event.serial).await;
                }
                registry.note_unmapping(&event);
                registry.0.events.publish(&event);
            }
            // The call may be busy, and events must not wait for it. There is one such task per call at most.
            Report::Learnt(call) => drop(tokio::spawn(registry.store_learnt(call))),
            _ => registry.0.events.publish_gap(),
        }
    }
}

impl Registry {
    pub(crate) fn note_unmapping(&self, event: &Event) {
        if let (EventKind::MbmsUnmapped, Some((tmgi, _)), Ok(call)) =
            (event.kind, event.subchannel, event.call.parse::<Id>())
        {
            self.0.watchers.tell(|it| _ = it.calls.entry(call.clone()).or_default().insert(tmgi.to_string()));
        }
    }

    /// Drops a call that T4 has released, unless a newer call has its ID.
    async fn forget(&self, call: &str, serial: u64) {
        if let Ok(mut slot) = self.lock_slot(call).await
            && let Some(record) = slot.take_if(|record| record.handle.serial() == serial)
        {
            self.0.journal.record(record.erasure()).await;
            self.table().remove(call);
            self.0.watchers.tell_of_call(&record.id);
        }
    }

    async fn store_learnt(self, call: Arc<str>) {
        let Ok(mut call) = self.lock(&call).await else { return };
        let (Ok(learnt), call) = (call.handle.take_learnt().await, &mut *call) else { return };
        call.stored.next_sequence_number = learnt.next_sequence_number;
        let mut batch = Batch::putting(Key::Call(&call.id), &call.stored);
        for (id, placement) in learnt.placements {
            if let (Ok(id), Some(record)) = (id.parse(), call.participants.get_mut(&*id)) {
                record.stored.placement = placement.into();
                batch.put(Key::Participant(&call.id, &id), &record.stored);
            }
        }
        self.0.journal.record(batch).await;
    }
}
