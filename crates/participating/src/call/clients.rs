//! The clients of a call, and the bearers that they listen to.

use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::Profile;

use super::Call;
use crate::{Destination, Standing};

/// Names a client within its call. The owner chooses it, and keeps it small: it indexes a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub usize);

/// How a leg is spoken to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Client {
    /// What the client can be sent. It is for the owner to [adapt](Profile::adapt_datagram) what goes by unicast.
    pub profile: Profile,
    /// The Floor Acks that are sent in its place repeat the ack bit in Message Type.
    pub ack_bit: bool,
    /// The form of its AMR-WB, if it has stated one. It keeps its unicast voice beside a subchannel with the other.
    pub amr_wb: Option<Form>,
}

/// A fan-out reads this for every client, so it is small.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Seat {
    pub(super) client: Client,
    /// What it has reported, also for a bearer that the call does not have.
    report: Option<Tmgi>,
    /// That bearer's slot.
    slot: Option<u8>,
}

impl Seat {
    pub(super) fn slot(self) -> Option<usize> {
        self.slot.map(usize::from)
    }
}

impl Call {
    /// Adds a client, or replaces its settings.
    pub fn join(&mut self, leg: LegId, client: Client) {
        self.seats.resize(self.seats.len().max(leg.0 + 1), Seat::default());
        self.reseat(leg, Seat { client, ..self.seat(leg) });
    }

    /// Sets the bearer that a client hears whenever the call is mapped to it.
    ///
    /// A client that leaves a conversation gets unicast from the next packet, and the state of the floor at once.
    pub fn listen(&mut self, leg: LegId, report: Option<Tmgi>) {
        if self.seat(leg).report != report {
            self.leave_subchannel(leg);
            self.reseat(leg, Seat { report, ..self.seat(leg) });
            self.enter_subchannel(leg);
        }
    }

    /// Sets the bearers whose general purpose subchannel a client hears. That has the call mapped to them, and stops
    /// no unicast: a client that follows TS 24.379 14.3 [listens](Self::listen) only once it has had the Map.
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
        self.reseat(leg, Seat::default());
        self.merge.leave(leg);
        self.told.remove(&leg);
        self.standings.remove(&leg);
    }

    pub(super) fn seat(&self, leg: LegId) -> Seat {
        self.seats.get(leg.0).copied().unwrap_or_default()
    }

    /// Repeats to a client, by unicast, the latest state of the floor. A talker knows better.
    pub fn remind(&mut self, leg: LegId) {
        if self.standings.get(&leg).is_none_or(|standing| *standing == Standing::Queued) {
            let relayed = self.told.get(&leg).map(|told| told.recap.for_leg(leg)).unwrap_or_default();
            for datagram in self.recap.for_leg(leg).iter().chain(relayed) {
                self.out.send(Destination::Client(leg), datagram.clone());
            }
        }
    }

    /// The same for a listener that may have missed it on its subchannel. If its leg is behind that, the leg will tell it.
    pub(super) fn leave_subchannel(&mut self, leg: LegId) {
        let heard = self.heard_by(leg);
        self.told.entry(leg).and_modify(|told| told.heard = heard);
        if self.bearer_of(leg).is_some_and(super::Bearer::is_active) && !self.merge.is_behind(leg, heard) {
            self.remind(leg);
        }
    }

    /// Finds the seats their slots anew, after the bearers have changed.
    pub(super) fn recount(&mut self) {
        for bearer in self.bearers.iter_mut().flatten() {
            (bearer.listeners, bearer.forms) = Default::default();
            bearer.covered = self.covered.values().filter(|bearers| bearers.contains(&bearer.tmgi)).count();
        }
        for leg in (0..self.seats.len()).map(LegId) {
            self.seats[leg.0].slot = None;
            self.reseat(leg, self.seat(leg));
        }
    }

    fn reseat(&mut self, leg: LegId, mut seat: Seat) {
        seat.slot = seat.report.and_then(|tmgi| self.slot_of(tmgi)?.try_into().ok());
        let Some(before) = self.seats.get_mut(leg.0).map(|place| std::mem::replace(place, seat)) else {
            return;
        };
        if let Some(bearer) = seat.slot().and_then(|slot| self.bearers[slot].as_mut()) {
            bearer.count(seat.client, |count| *count += 1);
        }
        let Some(bearer) = before.slot().and_then(|slot| self.bearers[slot].as_mut()) else { return };
        bearer.count(before.client, |count| *count -= 1);
        bearer.end_if_unwanted(&mut self.out);
    }
}
