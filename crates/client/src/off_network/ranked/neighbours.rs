//! Who is within two hops, and whose packets this radio must pass on.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Instant;

use mcptt_wire::mcrk::{MAX_NEIGHBOURS, Radio};

use super::MEMORY;

/// How many radios pass a packet on to one that is out of its sender's reach. If all did that could, a crowd would
/// multiply each packet by its size.
const RELAYS: usize = 3;

/// The best of the radios that are heard directly.
#[derive(Debug, Clone, Default, Hash)]
pub(super) struct Neighbours(BTreeMap<u32, Neighbour>);

#[derive(Debug, Clone, Hash)]
struct Neighbour {
    radio: Radio,
    /// Where its beacons come from.
    address: SocketAddr,
    /// The radios in its latest beacon, in ascending order.
    hears: Vec<Radio>,
    forget_at: Instant,
    /// Whether its packets are to be passed on. `None` until that is next needed.
    is_relayed: Option<bool>,
}

impl Neighbours {
    /// Takes a beacon. Returns whether its sender is a new neighbour.
    pub(super) fn on_beacon(
        &mut self,
        now: Instant,
        radio: Radio,
        address: SocketAddr,
        hears: &[Radio],
    ) -> bool {
        let mut hears = hears.to_vec();
        hears.sort_unstable();
        if let Some(known) =
            self.0.get_mut(&radio.id).filter(|known| known.radio == radio && known.hears == hears)
        {
            known.address = address;
            known.forget_at = now + MEMORY;
            return false;
        }
        let neighbour = Neighbour { radio, address, hears, forget_at: now + MEMORY, is_relayed: None };
        let is_new = self.0.insert(radio.id, neighbour).is_none();
        if self.0.len() > MAX_NEIGHBOURS
            && let Some(worst) = self.radios().min()
        {
            self.0.remove(&worst.id);
        }
        self.forget_relaying();
        is_new && self.0.contains_key(&radio.id)
    }

    pub(super) fn forget_silent(&mut self, now: Instant) {
        let before = self.0.len();
        self.0.retain(|_, neighbour| neighbour.forget_at > now);
        if self.0.len() != before {
            self.forget_relaying();
        }
    }

    pub(super) fn radios(&self) -> impl Iterator<Item = Radio> {
        self.0.values().map(|neighbour| neighbour.radio)
    }

    /// The radios at hops 1 and 2, this one perhaps among them.
    pub(super) fn in_view(&self) -> BTreeSet<Radio> {
        self.radios().chain(self.0.values().flat_map(|neighbour| neighbour.hears.iter().copied())).collect()
    }

    /// Takes a packet that the radio `id` has made and that came from `address`. Returns whether `own` is to pass it on.
    /// Only what comes straight from its maker is, so nothing goes further than two hops.
    pub(super) fn on_packet(&mut self, now: Instant, own: Radio, id: u32, address: SocketAddr) -> bool {
        let Some(origin) = self.0.get(&id).filter(|origin| origin.address == address) else { return false };
        let is_relayed = origin
            .is_relayed
            .unwrap_or_else(|| self.0.values().any(|target| Self::is_relay_between(own, origin, target)));
        if let Some(origin) = self.0.get_mut(&id) {
            origin.is_relayed = Some(is_relayed);
            origin.forget_at = now + MEMORY;
        }
        is_relayed
    }

    fn is_relay_between(own: Radio, origin: &Neighbour, target: &Neighbour) -> bool {
        let hears = |neighbour: &Neighbour, radio: &Radio| neighbour.hears.binary_search(radio).is_ok();
        if origin.radio == target.radio || hears(origin, &target.radio) && hears(target, &origin.radio) {
            return false;
        }
        let better = target.hears.iter().rev().take_while(|relay| **relay > own);
        better.filter(|relay| hears(origin, relay)).nth(RELAYS - 1).is_none()
    }

    fn forget_relaying(&mut self) {
        self.0.values_mut().for_each(|neighbour| neighbour.is_relayed = None);
    }
}
