//! The clients of a call, and the bearers that they listen to.

use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Kind, Profile};

use super::Call;
use crate::{Destination, Standing};

/// Names a client within its call. The owner of the call chooses the ID, and keeps it small, since it indexes a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub usize);

/// What a leg's client can be sent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Client {
    /// The client's release. The owner of the call must [adapt](Profile::adapt_datagram) what goes by unicast.
    pub profile: Profile,
    /// The Floor Acks that are sent on the client's behalf repeat the ack bit in Message Type.
    pub ack_bit: bool,
    /// The form of the client's AMR-WB, if stated. Beside a subchannel with the other form, its voice goes by unicast.
    pub amr_wb: Option<Form>,
}

/// A fan-out reads this for every client, so it is kept small.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ClientEntry {
    pub(super) client: Client,
    /// The bearer that the client has reported listening to, even if the call does not have that bearer.
    report: Option<Tmgi>,
    /// The reported bearer's slot in the call.
    slot: Option<u8>,
}

impl ClientEntry {
    pub(super) fn slot(self) -> Option<usize> {
        self.slot.map(usize::from)
    }

    /// Whether the client's leg brings such messages for a slot. Early releases have no Floor Release Multi Talker.
    pub(super) fn brings(self, slot: Option<usize>, kind: Kind) -> bool {
        self.slot() == slot && (kind != Kind::ReleaseMultiTalker || self.client.profile == Profile::Rel19)
    }
}

impl Call {
    /// Adds a client, or replaces its settings.
    pub fn join(&mut self, leg: LegId, client: Client) {
        self.clients.resize(self.clients.len().max(leg.0 + 1), ClientEntry::default());
        self.set_entry(leg, ClientEntry { client, ..self.entry(leg) });
    }

    /// Sets the bearer that a client hears whenever the call is mapped to it.
    ///
    /// A client that leaves a conversation gets unicast from the next packet, and the state of the floor at once.
    pub fn listen(&mut self, leg: LegId, report: Option<Tmgi>) {
        if self.entry(leg).report != report {
            self.leave_subchannel(leg);
            self.set_entry(leg, ClientEntry { report, ..self.entry(leg) });
            self.enter_subchannel(leg);
        }
    }

    /// Sets the bearers whose general purpose subchannel a client hears. The call is then mapped to them, but unicast
    /// goes on: a client that follows TS 24.379 14.3 [listens](Self::listen) only once it has had the Map.
    pub fn set_coverage(&mut self, leg: LegId, bearers: &[Tmgi]) {
        let before = if bearers.is_empty() {
            self.covered.remove(&leg)
        } else {
            self.covered.insert(leg, bearers.into())
        };
        for bearer in self.bearers.iter_mut().flatten() {
            let was_covered = before.as_ref().is_some_and(|before| before.contains(&bearer.tmgi));
            bearer.covered =
                bearer.covered + usize::from(bearers.contains(&bearer.tmgi)) - usize::from(was_covered);
            bearer.end_if_unwanted(&mut self.out);
        }
    }

    /// Removes a client.
    pub fn leave(&mut self, leg: LegId) {
        self.set_coverage(leg, &[]);
        self.set_entry(leg, ClientEntry::default());
        self.merge.leave(leg);
        self.told.remove(&leg);
        self.standings.remove(&leg);
    }

    pub(super) fn entry(&self, leg: LegId) -> ClientEntry {
        self.clients.get(leg.0).copied().unwrap_or_default()
    }

    /// Repeats the latest state of the floor to a client, by unicast. A talker is sent nothing.
    pub fn remind(&mut self, leg: LegId) {
        if self.standings.get(&leg).is_none_or(|standing| *standing == Standing::Queued) {
            let relayed = self.told.get(&leg).map(|told| told.announcement.for_leg(leg)).unwrap_or_default();
            for datagram in self.announcement.for_leg(leg).iter().chain(relayed) {
                self.out.send(Destination::Client(leg), datagram.clone());
            }
        }
    }

    /// Reminds a listener that may have missed the latest state on its subchannel, unless its own leg will bring that.
    pub(super) fn leave_subchannel(&mut self, leg: LegId) {
        let heard = self.heard_by(leg);
        self.told.entry(leg).and_modify(|told| told.heard = heard);
        if self.bearer_of(leg).is_some_and(super::Bearer::is_active) && !self.merge.is_behind(leg, heard) {
            self.remind(leg);
        }
    }

    /// Finds each client's slot anew, after the bearers have changed.
    pub(super) fn recount(&mut self) {
        for bearer in self.bearers.iter_mut().flatten() {
            (bearer.listeners, bearer.forms) = Default::default();
            bearer.covered = self.covered.values().filter(|bearers| bearers.contains(&bearer.tmgi)).count();
        }
        for leg in (0..self.clients.len()).map(LegId) {
            self.clients[leg.0].slot = None;
            self.set_entry(leg, self.entry(leg));
        }
    }

    fn set_entry(&mut self, leg: LegId, mut entry: ClientEntry) {
        entry.slot = entry.report.and_then(|tmgi| self.slot_of(tmgi)?.try_into().ok());
        let Some(before) = self.clients.get_mut(leg.0).map(|place| std::mem::replace(place, entry)) else {
            return;
        };
        if let Some(bearer) = entry.slot().and_then(|slot| self.bearers[slot].as_mut()) {
            bearer.count(entry.client, |count| *count += 1);
        }
        let Some(bearer) = before.slot().and_then(|slot| self.bearers[slot].as_mut()) else { return };
        bearer.count(before.client, |count| *count -= 1);
        bearer.end_if_unwanted(&mut self.out);
    }
}
