//! One call: its bearers, and the start and end of their conversations.

mod clients;
mod copies;
mod local;
mod relay;

use std::collections::BTreeMap;
use std::time::Instant;

use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::Kind;

use self::clients::ClientEntry;
pub use self::clients::{Client, LegId};
pub use self::copies::Route;
use self::copies::Told;
pub use self::local::Coverage;
use crate::bearer::Bearer;
use crate::conversation::Conversation;
use crate::last_announcement::LastAnnouncement;
use crate::merge::{Merge, Position};
use crate::output::Output;
use crate::{Config, Event, MAX_BEARERS, Reason, Standing, Timers, Transmit};

/// Gives out a free subchannel of a bearer, which is the call's until [`Event::Unmapped`].
pub trait Pool: FnMut(Tmgi) -> Option<Subchannel> {}

impl<F: FnMut(Tmgi) -> Option<Subchannel>> Pool for F {}

/// The participating function of one call. The [crate] documentation shows how to drive it.
#[derive(Debug, Clone, Default)]
pub struct Call {
    timers: Timers,
    /// A bearer keeps its slot, so that a [`Coverage`] outlasts a change to the others.
    bearers: Vec<Option<Bearer>>,
    /// By [`LegId`].
    clients: Vec<ClientEntry>,
    covered: BTreeMap<LegId, Box<[Tmgi]>>,
    /// What a controlling function in the same process has last told everyone.
    announcement: LastAnnouncement,
    /// From here to `standings`, the fields serve a controlling function elsewhere.
    merge: Merge,
    /// The latest event that has been acted on.
    announced: Position,
    /// Counts the packets and floor messages that have gone out on subchannels.
    serial: u64,
    told: BTreeMap<LegId, Told>,
    standings: BTreeMap<LegId, Standing>,
    out: Output,
}

impl Call {
    /// A call without clients. `ssrc` is that of the participating function's own messages.
    pub fn new(ssrc: u32, config: Config) -> Self {
        let mut call = Self { out: Output { ssrc, ..Output::default() }, ..Self::default() };
        call.reconfigure(config);
        call
    }

    /// Changes the settings. A conversation that is no longer allowed ends, and a running timer keeps its deadline.
    pub fn reconfigure(&mut self, config: Config) {
        let Config { group, bearers, timers, numbering } = config;
        self.merge.set_numbering(numbering);
        let wanted =
            if (1..=255).contains(&group.len()) { &bearers[..bearers.len().min(MAX_BEARERS)] } else { &[] };
        for slot in 0..self.bearers.len() {
            let is_removed = |bearer: &Bearer| group != self.out.group || !wanted.contains(&bearer.tmgi);
            if self.bearers[slot].as_ref().is_some_and(is_removed) {
                self.move_to_unicast(slot, Reason::BearerRemoved);
                self.bearers[slot] = None;
            }
        }
        self.out.group = group;
        self.timers = timers;
        for &tmgi in wanted {
            if self.slot_of(tmgi).is_none() {
                let bearer = Some(Bearer::new(tmgi));
                match self.bearers.iter_mut().find(|slot| slot.is_none()) {
                    Some(free) => *free = bearer,
                    None => self.bearers.push(bearer),
                }
            }
        }
        self.recount();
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
        self.handle_timeout_until(now, now);
    }

    /// Acts only on the timers that had expired by `until`, for an owner that has not yet read the voice that came
    /// later. Timers that restart run from `now`.
    #[doc(hidden)]
    pub fn handle_timeout_until(&mut self, now: Instant, until: Instant) {
        (0..self.bearers.len()).for_each(|slot| self.send_due_events(until, slot));
        for bearer in self.bearers.iter_mut().flatten() {
            let ended =
                bearer.conversation.take_if(|it| !it.handle_timeout(now, until, &self.timers, &mut self.out));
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

    /// Notes that someone talks, for a client that has come into [coverage](Self::set_coverage) since the burst's Floor
    /// Taken. Returns whether there is new output.
    pub fn handle_burst(&mut self, now: Instant, pool: &mut impl Pool) -> bool {
        let is_due =
            |bearer: &Bearer| bearer.covered > 0 && bearer.conversation.is_none() && !bearer.lacks_subchannel;
        self.start_conversations(now, is_due, pool);
        !self.out.events.is_empty()
    }

    /// Maps the group on each bearer that `is_due` (10.2.2.2).
    fn start_conversations(&mut self, now: Instant, is_due: impl Fn(&Bearer) -> bool, pool: &mut impl Pool) {
        for bearer in self.bearers.iter_mut().flatten().filter(|bearer| is_due(bearer)) {
            let conversation = match &mut bearer.conversation {
                Some(conversation) if conversation.is_active() => continue,
                Some(conversation) => {
                    conversation.prolong(now, &self.timers, &mut self.out);
                    conversation
                }
                none => {
                    let Some(subchannel) = pool(bearer.tmgi) else {
                        if !std::mem::replace(&mut bearer.lacks_subchannel, true) {
                            self.out.event(Event::NoSubchannel(bearer.tmgi));
                        }
                        continue;
                    };
                    let started =
                        Conversation::start(now, bearer.tmgi, subchannel, &self.timers, &mut self.out);
                    none.insert(started)
                }
            };
            // Some listeners have had the later events by unicast, so an earlier event would be stale to them.
            conversation.events.skip_to(self.merge.latest());
        }
    }

    /// Acts on a floor event, once.
    fn note_event(&mut self, now: Instant, kind: Kind, pool: &mut impl Pool) {
        match kind {
            Kind::Taken => self.handle_request(now, pool),
            Kind::Idle => {
                self.bearers.iter_mut().flatten().for_each(|bearer| bearer.lacks_subchannel = false);
            }
            _ => {}
        }
    }

    fn move_to_unicast(&mut self, slot: usize, reason: Reason) {
        for leg in (0..self.clients.len()).map(LegId) {
            if self.entry(leg).slot() == Some(slot) {
                self.leave_subchannel(leg);
            }
        }
        if let Some(bearer) = &mut self.bearers[slot]
            && bearer.conversation.take().is_some()
        {
            // The event below reports the loss, so the next request need not report it again.
            bearer.lacks_subchannel = true;
            self.out.unmap(bearer.tmgi);
            self.out.event(Event::Unmapped(bearer.tmgi, reason));
        }
    }

    fn slot_of(&self, tmgi: Tmgi) -> Option<usize> {
        self.bearers.iter().position(|slot| slot.as_ref().is_some_and(|bearer| bearer.tmgi == tmgi))
    }

    fn bearer_of(&self, leg: LegId) -> Option<&Bearer> {
        self.bearers[self.entry(leg).slot()?].as_ref()
    }
}
