//! Brings back, at the start, the clients, the calls and the dialogs that the registry has kept.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use mcptt_registry::Registry;

use super::Shared;
use crate::call::{self, Room};
use crate::clients::{self, Client};
use crate::procedures::subscription::{self, Subscription};
use crate::session::{self, Session};

pub(super) struct Stored {
    pub(super) clients: Vec<Client>,
    rooms: Vec<call::Record>,
    sessions: Vec<session::Record>,
    subscriptions: Vec<Subscription>,
}

impl Stored {
    pub(super) fn take(registry: &Registry) -> io::Result<Self> {
        let notes = registry.notes();
        Ok(Self {
            clients: notes.take_stored(clients::NOTES)?,
            rooms: notes.take_stored(call::NOTES)?,
            sessions: notes.take_stored(session::NOTES)?,
            subscriptions: notes.take_stored(subscription::NOTES)?,
        })
    }

    /// Each room then compares its seats with the registry, which settles whatever a crash has cut in two.
    pub(super) async fn resume(self, shared: &Arc<Shared>) {
        let mut rooms = HashMap::new();
        for record in self.rooms {
            rooms.insert(record.key.clone(), Room::resume(shared, record).await);
        }
        let mut reserved = shared.registry.reserved_ports();
        for record in self.sessions {
            let seat =
                record.seat.as_ref().and_then(|(room, id)| rooms.get_mut(room)?.reseat(id, &record.party));
            let ports = reserved.remove(&record.dialog.tag);
            Session::resume(shared, record, seat, ports).await;
        }
        for name in reserved.keys() {
            shared.registry.free_ports(name);
        }
        rooms.into_values().for_each(Room::spawn);
        self.subscriptions.into_iter().for_each(|subscription| subscription.resume(shared));
    }
}
