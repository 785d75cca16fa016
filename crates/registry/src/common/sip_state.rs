//! What call control keeps in the store: its own documents, and the ports that it has reserved.
//!
//! Each document states what has already happened, so putting one never waits and never fails. It is stored within a
//! moment, and in any case no later than the next call or participant that call control adds.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use mcptt_media::{Ports, Reservation};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

use super::{lock, set};
use crate::store::format::{Key, StoredPorts, StoredSipState, document};
use crate::store::{Attempt, Batch, Journal};

/// The documents of call control, by their kinds and names. Neither a kind nor a name may contain a `/`.
#[derive(Debug, Default)]
pub struct SipState {
    /// A batch holds each key once, so this is no larger than the store.
    unwritten: Mutex<Batch>,
    has_unwritten: Arc<Notify>,
    /// Held while a batch goes to the journal, so that the batches keep their order.
    sending: tokio::sync::Mutex<()>,
    pub(super) stored: Mutex<StoredSipState>,
    pub(crate) reserved: Mutex<BTreeMap<String, Reservation>>,
}

impl SipState {
    /// Adds or replaces a document.
    pub fn put(&self, kind: &str, name: &str, document: &impl Serialize) {
        self.append(Batch::putting(Key::Sip(kind, name), document));
    }

    /// Removes a document.
    pub fn delete(&self, kind: &str, name: &str) {
        self.append(Batch::deleting([Key::Sip(kind, name)]));
    }

    /// The documents of one kind that the store had at the start. They are given out once.
    pub fn take_stored<T: DeserializeOwned>(&self, kind: &str) -> io::Result<Vec<T>> {
        let stored = lock(&self.stored).remove(kind).unwrap_or_default();
        let read = stored.iter().map(|(key, value)| document(key, value)).collect::<io::Result<_>>();
        read.map_err(|error| {
            io::Error::new(error.kind(), format!("data_dir: cannot open the store: {error}"))
        })
    }

    /// Keeps reserved ports under a name, or with `None` lets them go.
    pub(crate) fn set_reservation(&self, name: &str, reservation: Option<Reservation>) {
        let mut batch = Batch::default();
        batch.set(Key::Reserved(name), reservation.as_ref().map(|it| StoredPorts::from(it.ports())).as_ref());
        self.append(batch);
        set(&mut lock(&self.reserved), name.into(), reservation);
    }

    pub(crate) fn reservation(&self, ports: Ports) -> Option<Reservation> {
        lock(&self.reserved).values().find(|reservation| reservation.ports() == ports).cloned()
    }

    pub(crate) fn append(&self, batch: Batch) {
        lock(&self.unwritten).append(batch);
        self.has_unwritten.notify_one();
    }

    /// Completes once there is something to send.
    pub(super) fn changed(&self) -> impl Future<Output = ()> + use<> {
        Arc::clone(&self.has_unwritten).notified_owned()
    }

    /// Hands what is unwritten to the journal, if there is anything.
    pub(super) async fn send(&self, journal: &Journal) -> Option<Attempt> {
        let _sending = self.sending.lock().await;
        let batch = std::mem::take(&mut *lock(&self.unwritten));
        if batch.is_empty() { None } else { Some(journal.record(batch).await) }
    }
}
