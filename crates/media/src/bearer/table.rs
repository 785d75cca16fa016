//! The bearers of the node, and which call holds each subchannel.
//!
//! All workers share this table, and lock it only at the start and the end of a conversation.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mcptt_participating::Reason;
use mcptt_wire::mcmc::{Subchannel, Tmgi};

use super::Bearer;
use super::egress::{BearerProtection, Egress};
use crate::metrics::Carried;
use crate::ports::PortPool;
use crate::{Channel, Error};

/// The tunnel, and the multicast group and port. The interface is left out, since two interfaces may be on one link.
type Key = (Option<SocketAddr>, SocketAddr);

#[derive(Debug, Default)]
pub(crate) struct Bearers(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    bearers: HashMap<Tmgi, Entry>,
    /// By address rather than by bearer, so that overlapping or replaced bearers cannot lease a subchannel twice.
    holders: HashMap<Key, Holder>,
}

#[derive(Debug)]
struct Entry {
    bearer: Bearer,
    egress: Arc<Egress>,
    /// The search goes on from the last subchannel taken, so that radios have time to leave a freed subchannel.
    next: usize,
}

/// A bearer that has been checked, with its sockets. No call uses it yet.
#[derive(Debug)]
pub struct OpenBearer {
    pub(crate) tmgi: Tmgi,
    entry: Entry,
    protection: BearerProtection,
}

#[derive(Debug, Clone)]
struct Holder {
    call: Arc<str>,
    tmgi: Tmgi,
}

/// A call's hold on a subchannel, which ends when this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    pub(crate) tmgi: Tmgi,
    pub(crate) subchannel: Subchannel,
    pub(crate) payload_type: Option<u8>,
    pub(crate) general_purpose: SocketAddr,
    egress: Arc<Egress>,
    table: Arc<Bearers>,
}

impl Bearers {
    /// A bearer that is reached as before keeps its sockets.
    pub(crate) fn open(
        &self,
        tmgi: Tmgi,
        bearer: Bearer,
        protection: BearerProtection,
        ports: &Arc<PortPool>,
    ) -> Result<OpenBearer, Error> {
        let way = |it: &Bearer| (it.general_purpose, it.interface, it.ttl, it.tunnel, it.payload_type);
        let kept = self
            .state()
            .bearers
            .get(&tmgi)
            .filter(|old| way(&old.bearer) == way(&bearer))
            .map(|old| (Arc::clone(&old.egress), old.next));
        let (egress, next) = match kept {
            Some(kept) => kept,
            None => (Arc::new(Egress::open(&bearer, ports)?), 0),
        };
        Ok(OpenBearer { tmgi, entry: Entry { bearer, egress, next }, protection })
    }

    pub(crate) fn put(&self, OpenBearer { tmgi, entry, protection }: OpenBearer) {
        entry.egress.protect(protection);
        self.state().bearers.insert(tmgi, entry);
    }

    pub(crate) fn remove(&self, tmgi: Tmgi) {
        self.state().bearers.remove(&tmgi);
    }

    pub(crate) fn exists(&self, tmgi: Tmgi) -> bool {
        self.state().bearers.contains_key(&tmgi)
    }

    /// The bearer's subchannels that are in use, each with the ID of its call.
    pub(crate) fn conversations(&self, tmgi: Tmgi) -> Vec<(Subchannel, Arc<str>)> {
        let state = self.state();
        let Some(entry) = state.bearers.get(&tmgi) else { return Vec::new() };
        let holder = |subchannel: &Subchannel| {
            let holder = state.holders.get(&(entry.egress.tunnel, subchannel.media_address()))?;
            (holder.tmgi == tmgi).then(|| (*subchannel, Arc::clone(&holder.call)))
        };
        entry.bearer.subchannels.iter().filter_map(holder).collect()
    }

    pub(crate) fn lease(self: &Arc<Self>, tmgi: Tmgi, call: &Arc<str>) -> Option<Lease> {
        let State { bearers, holders } = &mut *self.state();
        let Entry { bearer, egress, next } = bearers.get_mut(&tmgi)?;
        let in_turn =
            bearer.subchannels.iter().enumerate().cycle().skip(*next).take(bearer.subchannels.len());
        let (index, subchannel) = { in_turn }
            .find(|(_, it)| keys(egress.tunnel, it).iter().all(|key| !holders.contains_key(key)))?;
        *next = index + 1;
        holders.extend(
            keys(egress.tunnel, subchannel).map(|key| (key, Holder { call: Arc::clone(call), tmgi })),
        );
        Some(Lease {
            tmgi,
            subchannel: *subchannel,
            payload_type: bearer.payload_type,
            general_purpose: bearer.general_purpose,
            egress: Arc::clone(egress),
            table: Arc::clone(self),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn keys(tunnel: Option<SocketAddr>, subchannel: &Subchannel) -> [Key; 2] {
    [(tunnel, subchannel.floor_address()), (tunnel, subchannel.media_address())]
}

impl Lease {
    pub(crate) fn send(&self, carried: Carried, payload: &[u8]) -> io::Result<()> {
        let to = match carried {
            Carried::Floor | Carried::Control => self.subchannel.floor_address(),
            Carried::Media => self.subchannel.media_address(),
        };
        self.egress.send(carried, to, payload)
    }

    /// The source address of the subchannel's floor messages.
    pub(crate) fn source(&self) -> SocketAddr {
        self.egress.source(Channel::Floor)
    }

    pub(crate) fn send_general_purpose(&self, payload: &[u8]) -> io::Result<()> {
        self.egress.send(Carried::Control, self.general_purpose, payload)
    }

    /// Why the lease no longer holds, if its bearer has been changed or deleted.
    pub(crate) fn why_invalid(&self) -> Option<Reason> {
        let state = self.table.state();
        let Some(entry) = state.bearers.get(&self.tmgi) else { return Some(Reason::BearerDeleted) };
        let stands =
            Arc::ptr_eq(&entry.egress, &self.egress) && entry.bearer.subchannels.contains(&self.subchannel);
        (!stands).then_some(Reason::BearerChanged)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut state = self.table.state();
        for key in keys(self.egress.tunnel, &self.subchannel) {
            state.holders.remove(&key);
        }
    }
}
