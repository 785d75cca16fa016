//! One call: its bearers, who listens to them, and the start and end of their conversations.

mod local;
mod relay;

use std::collections::BTreeMap;
use std::time::Instant;

use mcptt_wire::mcmc::{Subchannel, Tmgi};

pub use self::local::Coverage;
pub use self::relay::Route;
use crate::conversation::Conversation;
use crate::merge::{Merge, Position};
use crate::output::Output;
use crate::{Config, Destination, Event, MAX_BEARERS, Reason, Standing, Timers, Transmit};

/// Names a client within its call. The owner chooses it, and keeps it small: it indexes a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub usize);

/// Gives out a free subchannel of a bearer, which is the call's until [`Event::Unmapped`].
pub trait Pool: FnMut(Tmgi) -> Option<Subchannel> {}

impl<F: FnMut(Tmgi) -> Option<Subchannel>> Pool for F {}

/// One of the call's bearers.
#[derive(Debug, Clone)]
struct Bearer {
    tmgi: Tmgi,
    listeners: usize,
    /// `None` is the state "Start-stop".
    conversation: Option<Conversation>,
    /// The pool has had no subchannel since the floor was last idle.
    is_starved: bool,
}

/// The participating function of one call. The [crate] documentation shows how to drive it.
#[derive(Debug, Clone, Default)]
pub struct Call {
    timers: Timers,
    /// A bearer keeps its slot, so that a [`Coverage`] outlasts a change to the others.
    bearers: Vec<Option<Bearer>>,
    /// What each client has reported, also for a bearer that the call does not have.
    reports: BTreeMap<LegId, Tmgi>,
    /// By leg, the slot of the bearer that it listens to. A fan-out reads this for every client.
    slots: Vec<Option<u8>>,
    merge: Merge,
    standings: BTreeMap<LegId, Standing>,
    /// The latest relayed floor event that has been acted on.
    latest: Position,
    /// When the relayed events last turned from Floor Taken to Floor Idle, unless they have turned back.
    idle_since: Option<Instant>,
    out: Output,
}

impl Call {
    /// A call without clients. `ssrc` is that of the participating function's own messages.
    pub fn new(ssrc: u32, config: Config) -> Self {
        let mut call = Self { out: Output { ssrc, ..Output::default() }, ..Self::default() };
        call.reconfigure(config);
        call
    }

    /// Changes the settings. A conversation that they no longer allow ends, and a running timer keeps its deadline.
    pub fn reconfigure(&mut self, config: Config) {
        let Config { group, bearers, timers } = config;
        let wanted =
            if (1..=255).contains(&group.len()) { &bearers[..bearers.len().min(MAX_BEARERS)] } else { &[] };
        for slot in 0..self.bearers.len() {
            if self.bearers[slot]
                .as_ref()
                .is_some_and(|it| group != self.out.group || !wanted.contains(&it.tmgi))
            {
                self.move_to_unicast(slot, Reason::BearerRemoved);
                self.bearers[slot] = None;
            }
        }
        (self.out.group, self.timers) = (group, timers);
        for &tmgi in wanted {
            if self.slot_of(tmgi).is_none() {
                let bearer = Some(Bearer { tmgi, listeners: 0, conversation: None, is_starved: false });
                match self.bearers.iter_mut().find(|slot| slot.is_none()) {
                    Some(free) => *free = bearer,
                    None => self.bearers.push(bearer),
                }
            }
        }
        self.slots.clear();
        self.bearers.iter_mut().flatten().for_each(|bearer| bearer.listeners = 0);
        for (leg, tmgi) in std::mem::take(&mut self.reports) {
            self.start_listening(leg, tmgi);
        }
    }

    /// Sets the bearer that a client hears whenever the call is mapped to it.
    ///
    /// A client that leaves a conversation gets unicast from the next packet, and the state of the floor at once.
    pub fn listen(&mut self, leg: LegId, tmgi: Option<Tmgi>) {
        if self.reports.get(&leg).copied() == tmgi {
            return;
        }
        self.tell_state(leg);
        self.stop_listening(leg);
        if let Some(tmgi) = tmgi {
            self.start_listening(leg, tmgi);
        }
    }

    /// Removes a client.
    pub fn leave(&mut self, leg: LegId) {
        self.stop_listening(leg);
        self.merge.leave(leg);
        self.standings.remove(&leg);
    }

    /// Moves the conversation on a bearer to unicast (10.2.3.12). The next Floor Request or Floor Taken may start another.
    pub fn withdraw(&mut self, tmgi: Tmgi, reason: Reason) {
        if let Some(slot) = self.slot_of(tmgi) {
            self.move_to_unicast(slot, reason);
        }
    }

    /// Ends every conversation, because the call ends (10.2.3.11).
    pub fn release(&mut self) {
        for bearer in self.bearers.iter_mut().flatten() {
            if bearer.conversation.take().is_some() {
                self.out.unmap(bearer.tmgi);
                self.out.event(Event::Unmapped(bearer.tmgi, Reason::CallReleased));
            }
        }
    }

    /// Acts on every timer that has expired by `now`. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        for bearer in self.bearers.iter_mut().flatten() {
            let ended =
                bearer.conversation.take_if(|it| !it.handle_timeout(now, &self.timers, &mut self.out));
            if ended.is_some() {
                self.out.event(Event::Unmapped(bearer.tmgi, Reason::Inactivity));
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.bearers.iter().flatten().filter_map(|bearer| bearer.conversation.as_ref()?.poll_timeout()).min()
    }

    /// The next datagram to send. Send them in this order, and before the voice packet in hand.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.out.transmits.pop_front()
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.out.events.pop_front()
    }

    /// For a Floor Request or Floor Taken: maps the group on each bearer that has listeners (10.2.2.2).
    fn start_conversations(&mut self, now: Instant, pool: &mut impl Pool) {
        for bearer in self.bearers.iter_mut().flatten().filter(|bearer| bearer.listeners > 0) {
            let conversation = match &mut bearer.conversation {
                Some(conversation) if conversation.is_active() => continue,
                Some(conversation) => {
                    conversation.prolong(now, &self.timers, &mut self.out);
                    conversation
                }
                none => {
                    let Some(subchannel) = pool(bearer.tmgi) else {
                        if !std::mem::replace(&mut bearer.is_starved, true) {
                            self.out.event(Event::NoSubchannel(bearer.tmgi));
                        }
                        continue;
                    };
                    none.insert(Conversation::start(
                        now,
                        bearer.tmgi,
                        subchannel,
                        &self.timers,
                        &mut self.out,
                    ))
                }
            };
            // Some listeners have had the later events by unicast, so an earlier one would be stale to them.
            conversation.next_event = conversation.next_event.max(self.merge.latest());
        }
    }

    fn note_idle(&mut self) {
        self.bearers.iter_mut().flatten().for_each(|bearer| bearer.is_starved = false);
    }

    fn move_to_unicast(&mut self, slot: usize, reason: Reason) {
        for leg in (0..self.slots.len()).map(LegId) {
            if self.listened_slot(leg) == Some(slot) {
                self.tell_state(leg);
            }
        }
        if let Some(bearer) = &mut self.bearers[slot]
            && bearer.conversation.take().is_some()
        {
            // The loss is reported by this event, and need not be again at the next request.
            bearer.is_starved = true;
            self.out.unmap(bearer.tmgi);
            self.out.event(Event::Unmapped(bearer.tmgi, reason));
        }
    }

    /// Repeats by unicast what a listener should last have heard on its subchannel. A talker knows better.
    fn tell_state(&mut self, leg: LegId) {
        let bearer = self.listened_slot(leg).and_then(|slot| self.bearers[slot].as_ref());
        let announced = bearer.and_then(|bearer| bearer.conversation.as_ref()?.announced.as_ref());
        let talks = self.standings.get(&leg).is_some_and(|standing| *standing != Standing::Queued);
        if let Some(announcement) = announced.filter(|it| it.except != Some(leg) && !talks) {
            self.out.send(Destination::Client(leg), announcement.datagram.clone());
        }
    }

    fn start_listening(&mut self, leg: LegId, tmgi: Tmgi) {
        self.reports.insert(leg, tmgi);
        let slots = (0..=u8::MAX).zip(&mut self.bearers).filter_map(|(slot, it)| Some((slot, it.as_mut()?)));
        if let Some((slot, bearer)) = { slots }.find(|(_, bearer)| bearer.tmgi == tmgi) {
            bearer.listeners += 1;
            self.slots.resize(self.slots.len().max(leg.0 + 1), None);
            self.slots[leg.0] = Some(slot);
        }
    }

    fn stop_listening(&mut self, leg: LegId) {
        self.reports.remove(&leg);
        let slot = self.slots.get_mut(leg.0).and_then(Option::take);
        let Some(bearer) = slot.and_then(|slot| self.bearers[usize::from(slot)].as_mut()) else { return };
        bearer.listeners -= 1;
        // 10.2.3.10: nobody is left to hear an Unmap.
        if bearer.listeners == 0 && bearer.conversation.take().is_some() {
            self.out.event(Event::Unmapped(bearer.tmgi, Reason::NoListeners));
        }
    }

    fn slot_of(&self, tmgi: Tmgi) -> Option<usize> {
        self.bearers.iter().position(|slot| slot.as_ref().is_some_and(|bearer| bearer.tmgi == tmgi))
    }

    fn listened_slot(&self, leg: LegId) -> Option<usize> {
        self.slots.get(leg.0).copied().flatten().map(usize::from)
    }
}
