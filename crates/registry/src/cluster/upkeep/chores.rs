//! Stores what has happened on this node, and tries until it can.

use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use tokio::time::sleep;

use crate::Error;
use crate::cluster::Cluster;
use crate::cluster::state::Record;
use crate::cluster::store::layout::{self, OwnerDoc};
use crate::cluster::store::{Change, Scope};
use crate::model::{CallPatch, Id};

const AT_ONCE: usize = 16;
const RETRY: Duration = Duration::from_millis(500);

impl Cluster {
    pub(super) async fn do_chores(self) {
        loop {
            let calls = std::mem::take(&mut self.state().chores);
            if calls.is_empty() {
                self.has_chores.notified().await;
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
            // By the time that it could end, someone may be talking. If not, T4 expires again.
            unsaved.is_inactive = false;
        }
        is_saved
    }

    /// Returns once the store has all that was unsaved of a call.
    pub(crate) fn save<'f>(&'f self, id: &'f Id) -> BoxFuture<'f, Result<(), Error>> {
        Box::pin(async move {
            let mut turn = self.turn(Scope::Call(id)).await?;
            loop {
                let still = turn.begin().await?;
                let planned = self.state().calls.get(id).map(|call| plan(id, call)).transpose()?.flatten();
                let (change, number) = planned.unzip();
                drop(still);
                if let Some(change) = change
                    && turn.commit(change).await?.is_none()
                {
                    continue;
                }
                if let Some(Record { unsaved, doc, .. }) = self.state().calls.get_mut(id) {
                    unsaved.next_sequence_number.take_if(|latest| Some(*latest) == number.flatten());
                    unsaved.urgency.take_if(|urgency| *urgency == doc.settings.urgency());
                }
                return Ok(());
            }
        })
    }

    /// Finishes the bulks whose nodes have not.
    pub(super) async fn tidy(self) {
        loop {
            sleep(RETRY).await;
            if self.etcd.is_up() {
                self.etcd.tidy(|node| !self.state().live.contains_key(node)).await;
            }
        }
    }
}

/// Also returns the number that it reserves. Following the change clears the rest of what is unsaved.
fn plan(id: &Id, call: &Record) -> Result<Option<(Change, Option<u16>)>, Error> {
    let (unsaved, mut doc) = (&call.unsaved, call.doc.clone());
    if unsaved.has_ended || unsaved.is_inactive {
        return Ok(Some((Change::ending(id), None)));
    }
    let urgency = unsaved.urgency.filter(|urgency| *urgency != doc.settings.urgency());
    if let Some(urgency) = urgency {
        (doc.settings, doc.order) = (doc.settings.patched(&CallPatch::of_urgency(urgency))?, None);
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
