//! Beside a controlling function in the same process: there are no copies to merge, only copies to save.

use std::time::Instant;

use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::Kind;

use super::{Call, LegId, Pool};
use crate::Destination;
use crate::conversation::Announcement;

/// The bearers that carry one packet or announcement. Their listeners need no copy of their own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Coverage {
    /// One bit per slot.
    slots: u64,
    saved: usize,
}

impl Coverage {
    /// How many fewer datagrams it takes than unicast would.
    pub fn saved(self) -> usize {
        self.saved
    }

    /// Adds the bearers of `other`.
    pub fn extend(&mut self, other: Self) {
        self.slots |= other.slots;
    }

    fn has(self, slot: usize) -> bool {
        self.slots >> slot & 1 == 1
    }
}

impl Call {
    /// Notes a client's Floor Request, before the controlling function acts on it.
    pub fn handle_request(&mut self, now: Instant, pool: &mut impl Pool) {
        self.start_conversations(now, pool);
    }

    /// Puts a Floor Taken or Floor Idle for everyone but `except` on the subchannels.
    pub fn handle_announcement(
        &mut self,
        now: Instant,
        datagram: &[u8],
        except: Option<LegId>,
        pool: &mut impl Pool,
    ) -> Coverage {
        let Some(Ok(packet)) = mcptt_wire::packets(datagram).next() else { return Coverage::default() };
        match packet.floor_kind() {
            Some(Kind::Taken) => self.start_conversations(now, pool),
            Some(Kind::Idle) => self.note_idle(),
            _ => return Coverage::default(),
        }
        let coverage = self.cover(now, except, false);
        for (slot, bearer) in self.bearers.iter_mut().enumerate() {
            let Some(bearer) = bearer else { continue };
            let Some(conversation) = bearer.conversation.as_mut().filter(|it| it.is_active()) else {
                continue;
            };
            let datagram = packet.for_subchannel(self.out.ssrc);
            if coverage.has(slot) {
                self.out.send(Destination::Subchannel(bearer.tmgi), datagram.clone());
            }
            conversation.announced = Some(Announcement { datagram, except });
        }
        coverage
    }

    /// Notes a voice packet for everyone but `except`. The owner sends it to the [`bearers`](Self::bearers)
    /// of the result. Within a conversation it does not allocate.
    #[must_use = "the caller sends the packet"]
    pub fn handle_voice(&mut self, now: Instant, except: Option<LegId>) -> Coverage {
        self.cover(now, except, true)
    }

    /// The bearers of a coverage.
    pub fn bearers(&self, coverage: Coverage) -> impl Iterator<Item = Tmgi> {
        let covered = self.bearers.iter().enumerate().filter(move |(slot, _)| coverage.has(*slot));
        covered.filter_map(|(_, bearer)| Some(bearer.as_ref()?.tmgi))
    }

    /// Whether a client listens to one of the bearers of a coverage.
    pub fn covers(&self, coverage: Coverage, leg: LegId) -> bool {
        self.listened_slot(leg).is_some_and(|slot| coverage.has(slot))
    }

    /// Finds the conversations that have a recipient, and prolongs them.
    fn cover(&mut self, now: Instant, except: Option<LegId>, maps_again: bool) -> Coverage {
        let (mut coverage, talkers_slot) =
            (Coverage::default(), except.and_then(|leg| self.listened_slot(leg)));
        for (slot, bearer) in self.bearers.iter_mut().enumerate() {
            let Some(bearer) = bearer else { continue };
            let recipients = bearer.listeners - usize::from(talkers_slot == Some(slot));
            if let Some(conversation) = &mut bearer.conversation
                && recipients > 0
                && (maps_again || conversation.is_active())
            {
                conversation.prolong(now, &self.timers, &mut self.out);
                coverage.slots |= 1 << slot;
                coverage.saved += recipients - 1;
            }
        }
        coverage
    }
}
