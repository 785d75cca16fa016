//! Takes what the workers report into the event log, and what must outlast a restart into the store.

use std::sync::{Arc, Weak};

use mcptt_media::{EventKind, Report};
use tokio::sync::mpsc;

use super::table::Local;
use crate::common::spawn;
use crate::store::Batch;
use crate::store::format::Key;

pub(super) async fn follow(local: Weak<Local>, mut reports: mpsc::Receiver<Report>) {
    while let Some(report) = reports.recv().await
        && let Some(local) = local.upgrade()
    {
        match report {
            Report::Event(event) => {
                // A released call is forgotten first, so whoever hears of its end can reuse its ID.
                if event.kind == EventKind::CallReleased {
                    forget_released(&local, &event.call, event.serial).await;
                }
                local.common.publish(&event);
            }
            // The call may be busy, and events must not wait for it. There is one such task per call at most.
            Report::Learnt(call) => spawn(store_learnt(local, call)),
            _ => local.common.events.publish_gap(),
        }
    }
}

/// Drops a call that T4 has released, unless a newer call has its ID.
async fn forget_released(local: &Local, call: &str, serial: u64) {
    if let Ok(mut slot) = local.lock_slot(call).await
        && let Some(record) = slot.take_if(|record| record.handle.serial() == serial)
    {
        local.common.journal.record(record.erasure()).await;
        local.forget(&record);
    }
}

async fn store_learnt(local: Arc<Local>, call: Arc<str>) {
    let Ok(mut call) = local.lock(&call).await else { return };
    let Ok(learnt) = call.handle.take_learnt().await else { return };
    let call = &mut *call;
    call.stored.next_sequence_number = learnt.next_sequence_number;
    let mut batch = Batch::putting(Key::Call(&call.id), &call.stored);
    for (id, placement) in learnt.placements {
        if let (Ok(id), Some(record)) = (id.parse(), call.participants.get_mut(&*id)) {
            record.stored.placement = placement.into();
            batch.put(Key::Participant(&call.id, &id), &record.stored);
        }
    }
    local.common.journal.record(batch).await;
}
