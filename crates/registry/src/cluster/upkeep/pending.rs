//! Stores what has happened on this node, and tries until it can.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::sleep;

use crate::Error;
use crate::backend::to_completion;
use crate::cluster::handle::Cluster;
use crate::cluster::state::Record;
use crate::cluster::store::layout::{self, OwnerDoc, ParticipantUpdates};
use crate::cluster::transaction::Change;
use crate::model::{CallPatch, Id};

const AT_ONCE: usize = 16;
const RETRY: Duration = Duration::from_millis(500);

type Planner = Box<dyn FnOnce(&Record) -> ParticipantUpdates + Send>;

impl Cluster {
    pub(in crate::cluster) async fn save_pending(self) {
        loop {
            let calls = std::mem::take(&mut self.state().pending);
            if calls.is_empty() {
                self.has_unsaved.notified().await;
                continue;
            }
            let saves: Vec<_> = calls.into_iter().map(|id| self.save_or_keep(id)).collect();
            let outcomes: Vec<_> = stream::iter(saves).buffer_unordered(AT_ONCE).collect().await;
            if outcomes.contains(&false) {
                sleep(RETRY).await;
            }
        }
    }

    async fn save_or_keep(&self, id: Id) -> bool {
        let is_saved = self.save(&id).await.is_ok();
        if !is_saved && let Some(unsaved) = self.state().unsaved(id.as_str()) {
            // By the time that the call could end, someone may be talking. If nobody is, T4 expires again.
            unsaved.is_inactive = false;
        }
        is_saved
    }

    /// Returns once the store has all that was unsaved of a call.
    pub(in crate::cluster) async fn save(&self, id: &Id) -> Result<(), Error> {
        let mut reserved = None;
        self.change_call(id, &mut |_| {
            let planned = self.state().calls.get(id).map(|call| plan(id, call)).transpose()?.flatten();
            reserved = planned.as_ref().and_then(|(_, number)| *number);
            Ok(planned.map(|(change, _)| change))
        })
        .await?;
        if let Some(Record { unsaved, doc, .. }) = self.state().calls.get_mut(id) {
            unsaved.next_sequence_number.take_if(|latest| Some(*latest) == reserved);
            unsaved.urgency.take_if(|urgency| *urgency == doc.settings.urgency());
        }
        Ok(())
    }

    /// Changes participants on this node at once. Returns whether the change is stored; if not, it is stored later.
    pub(in crate::cluster) async fn change_here(&self, call: &Id, plan: Planner) -> bool {
        let (this, call) = (self.clone(), call.clone());
        let changing = to_completion(async move {
            let following = this.following.write().await;
            let participants = this.state().calls.get(&call).map(plan).filter(|all| !all.is_empty());
            let Some(participants) = participants else { return Ok(()) };
            this.follow_here(&call, participants).await;
            drop(following);
            this.save(&call).await
        });
        changing.await.is_ok()
    }

    pub(in crate::cluster) async fn finish_abandoned_bulks(self) {
        loop {
            sleep(RETRY).await;
            if self.etcd.is_up() {
                self.etcd.finish_abandoned(|node| !self.state().live.contains_key(node)).await;
            }
        }
    }
}

/// The change that stores what is unsaved, with the sequence number that it reserves. Following the change clears the
/// rest of what is unsaved.
fn plan(id: &Id, call: &Record) -> Result<Option<(Change, Option<u16>)>, Error> {
    let unsaved = &call.unsaved;
    let mut doc = call.doc.clone();
    if unsaved.has_ended || unsaved.is_inactive {
        return Ok(Some((Change::ending(id), None)));
    }
    let urgency = unsaved.urgency.filter(|urgency| *urgency != doc.settings.urgency());
    if let Some(urgency) = urgency {
        doc.settings = doc.settings.patched(&CallPatch::of_urgency(urgency))?;
        doc.order = None;
    }
    let has_settings = unsaved.has_settings || urgency.is_some();
    doc.edition += u64::from(has_settings);
    let mut change = Change::of_call(id, &doc);
    for name in unsaved.participants.keys().chain(unsaved.placements.keys()) {
        change.put(layout::participant(id, name), call.actual(name).as_ref());
    }
    let number = unsaved.next_sequence_number.filter(|_| call.is_controlled_here);
    if let (Some(owner), Some(next_sequence_number)) = (&call.owner, number) {
        change.unchanged.push(layout::owner(id));
        change.put_first(layout::owner(id), &OwnerDoc { next_sequence_number, ..owner.clone() });
    }
    Ok((has_settings || number.is_some() || !change.rest.is_empty()).then_some((change, number)))
}
