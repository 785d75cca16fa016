//! What call control keeps in the store: its own documents, and its reserved ports.
//!
//! A note states what has already happened, so taking one never waits and never fails. It is stored within a moment,
//! and in any case no later than the next call or participant that call control adds.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use mcptt_media::{Addresses, Ports, Reservation};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

use crate::registry::Inner;
use crate::store::format::{Key, StoredNotes, StoredPorts, document};
use crate::store::{Attempt, Batch};
use crate::{Error, Registry};

/// So that the notes of a call's start share a commit.
const DELAY: Duration = Duration::from_millis(100);

/// Whether a change needs the store.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Durability {
    /// It is refused unless it is stored.
    First,
    /// It is stored together with the notes, and takes effect even if that has to wait for room. A full disk must
    /// neither refuse an emergency nor keep someone in a call.
    Eventual,
}

/// Documents of call control, by their kinds and names. Neither may have a `/`.
#[derive(Debug, Default)]
pub struct Notes {
    /// It holds a key once, so it is no larger than the store.
    unwritten: Mutex<Batch>,
    any: Arc<Notify>,
    /// Held while they go to the journal, so that they keep their order.
    turn: tokio::sync::Mutex<()>,
    stored: Mutex<StoredNotes>,
    reserved: Mutex<BTreeMap<String, Reservation>>,
}

impl Notes {
    /// Adds or replaces one.
    pub fn put(&self, kind: &str, name: &str, document: &impl Serialize) {
        self.append(Batch::putting(Key::Note(kind, name), document));
    }

    /// Removes one.
    pub fn delete(&self, kind: &str, name: &str) {
        self.append(Batch::deleting([Key::Note(kind, name)]));
    }

    /// Those of one kind that the store had at the start. They are given out once.
    pub fn take_stored<T: DeserializeOwned>(&self, kind: &str) -> io::Result<Vec<T>> {
        let notes = lock(&self.stored).remove(kind).unwrap_or_default();
        let read = notes.iter().map(|(key, value)| document(key, value)).collect::<io::Result<_>>();
        read.map_err(|error| {
            io::Error::new(error.kind(), format!("data_dir: cannot open the store: {error}"))
        })
    }

    pub(crate) fn restore(&self, stored: StoredNotes, reserved: BTreeMap<String, Reservation>) {
        (*lock(&self.stored), *lock(&self.reserved)) = (stored, reserved);
    }

    pub(crate) fn reservation(&self, ports: Ports) -> Option<Reservation> {
        lock(&self.reserved).values().find(|reservation| reservation.ports() == ports).cloned()
    }

    fn append(&self, batch: Batch) {
        lock(&self.unwritten).append(batch);
        self.any.notify_one();
    }
}

pub(crate) async fn follow(registry: Weak<Inner>) -> Option<()> {
    let any = Arc::clone(&registry.upgrade()?.notes.any);
    loop {
        any.notified().await;
        tokio::time::sleep(DELAY).await;
        Registry(registry.upgrade()?).send_notes().await;
    }
}

impl Registry {
    /// The documents of call control.
    pub fn notes(&self) -> &Notes {
        &self.0.notes
    }

    /// Returns once the notes taken so far are stored, or the store has refused them for now.
    pub async fn store_notes(&self) {
        // Even with none left to send, another caller's commit may still have them under way.
        let attempt = match self.send_notes().await {
            Some(attempt) => attempt,
            None => self.0.journal.record(Batch::default()).await,
        };
        drop(attempt.await);
    }

    /// Opens a pair of ports for the client at these addresses, which stay open under this name across restarts.
    pub fn reserve_ports(&self, name: &str, client: Addresses) -> Result<Reservation, Error> {
        let (notes, reservation) = (&self.0.notes, self.0.plane.reserve(client)?);
        notes.append(Batch::putting(Key::Reserved(name), &StoredPorts::from(reservation.ports())));
        lock(&notes.reserved).insert(name.into(), reservation.clone());
        Ok(reservation)
    }

    /// All of them, by their names.
    pub fn reserved_ports(&self) -> BTreeMap<String, Reservation> {
        lock(&self.0.notes.reserved).clone()
    }

    /// They close once nothing else holds them.
    pub fn free_ports(&self, name: &str) {
        self.0.notes.append(Batch::deleting([Key::Reserved(name)]));
        lock(&self.0.notes.reserved).remove(name);
    }

    /// Stores a change that a note may be about.
    pub(crate) async fn commit_after_notes(&self, batch: Batch) -> Result<(), Error> {
        self.send_notes().await;
        self.0.journal.commit(batch).await
    }

    pub(crate) async fn store(&self, batch: Batch, durability: Durability) -> Result<(), Error> {
        match durability {
            Durability::First => self.0.journal.commit(batch).await,
            Durability::Eventual => {
                self.0.notes.append(batch);
                self.store_notes().await;
                Ok(())
            }
        }
    }

    async fn send_notes(&self) -> Option<Attempt> {
        let _turn = self.0.notes.turn.lock().await;
        let batch = std::mem::take(&mut *lock(&self.0.notes.unwritten));
        if batch.is_empty() { None } else { Some(self.0.journal.record(batch).await) }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
