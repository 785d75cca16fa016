//! Call control's stored state, and its news of changes.

use std::collections::BTreeMap;

use mcptt_media::{Addresses, Reservation};

use crate::common::{Changes, SipState, lock};
use crate::{Error, Registry};

impl Registry {
    /// The changes from now on.
    pub fn changes(&self) -> Changes {
        self.common.watchers.subscribe()
    }

    /// The documents of call control.
    pub fn sip_state(&self) -> &SipState {
        &self.common.sip_state
    }

    /// Returns once the documents put so far are stored, or the store has refused them for now.
    pub async fn store_sip_state(&self) {
        self.common.store_sip_state().await;
    }

    /// Opens a pair of ports for the client at these addresses. They stay open under this name across restarts.
    pub fn reserve_ports(&self, name: &str, client: Addresses) -> Result<Reservation, Error> {
        let reservation = self.common.plane.reserve(client)?;
        self.common.sip_state.set_reservation(name, Some(reservation.clone()));
        Ok(reservation)
    }

    /// All reserved ports, by their names.
    pub fn reserved_ports(&self) -> BTreeMap<String, Reservation> {
        lock(&self.common.sip_state.reserved).clone()
    }

    /// Gives up a reservation. The ports close once nothing else holds them.
    pub fn free_ports(&self, name: &str) {
        self.common.sip_state.set_reservation(name, None);
    }
}
