//! Beside a controlling function in the same process: there are no copies to merge, only copies to save.

use std::time::Instant;

use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Kind, Profile};

use super::{Call, LegId, Pool};
use crate::bearer::Bearer;

/// The listeners that one packet or announcement has reached on a subchannel. They need no copy of their own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Coverage {
    /// By [`Profile`], one bit per slot.
    slots: [u64; Profile::ALL.len()],
    /// The slots whose voice has each form of AMR-WB. Such a slot serves only the listeners that have stated that form.
    forms: [u64; 2],
    saved: usize,
}

impl Coverage {
    /// How many fewer datagrams it takes than unicast would.
    pub fn saved(self) -> usize {
        self.saved
    }

    /// Adds the listeners of `other`.
    pub fn extend(&mut self, other: Self) {
        self.slots.iter_mut().zip(other.slots).for_each(|(own, other)| *own |= other);
    }

    fn has(self, slot: usize, profile: Profile) -> bool {
        self.slots[profile as usize] >> slot & 1 == 1
    }

    fn has_bearer(self, slot: usize) -> bool {
        Profile::ALL.into_iter().any(|profile| self.has(slot, profile))
    }
}

impl Call {
    /// Notes a client's Floor Request, which maps the group on each bearer that has listeners or may get some.
    pub fn handle_request(&mut self, now: Instant, pool: &mut impl Pool) {
        self.start_conversations(now, Bearer::is_wanted, pool);
    }

    /// Puts a Floor Taken, Floor Idle or Floor Release Multi Talker for everyone but `except` on the subchannels.
    pub fn handle_announcement(
        &mut self,
        now: Instant,
        datagram: &[u8],
        except: Option<LegId>,
        pool: &mut impl Pool,
    ) -> Coverage {
        let packet = mcptt_wire::packets(datagram).flatten().next();
        let Some((packet, kind @ (Kind::Taken | Kind::Idle | Kind::ReleaseMultiTalker))) =
            packet.and_then(|it| Some((it, it.floor_kind()?)))
        else {
            return Coverage::default();
        };
        let datagram = packet.for_subchannel(self.out.ssrc);
        self.announcement.note(kind, &datagram, except);
        self.note_event(now, kind, pool);
        let coverage = self.cover(now, except, false);
        for (slot, bearer) in self.bearers.iter().enumerate() {
            if let Some(bearer) = bearer.as_ref().filter(|_| coverage.has_bearer(slot)) {
                bearer.announce(&datagram, &mut self.out);
            }
        }
        coverage
    }

    /// Notes a voice packet for everyone but `except`. The owner sends the packet to the [`bearers`](Self::bearers) of
    /// the result. Within a conversation this does not allocate.
    #[must_use = "the caller sends the packet"]
    pub fn handle_voice(&mut self, now: Instant, except: Option<LegId>) -> Coverage {
        self.cover(now, except, true)
    }

    /// The bearers of a coverage.
    pub fn bearers(&self, coverage: Coverage) -> impl Iterator<Item = Tmgi> {
        let covered = self.bearers.iter().enumerate().filter(move |(slot, _)| coverage.has_bearer(*slot));
        covered.filter_map(|(_, bearer)| Some(bearer.as_ref()?.tmgi))
    }

    /// The form of AMR-WB that the listeners of a bearer need, if any has stated one.
    pub fn form_on(&self, tmgi: Tmgi) -> Option<Form> {
        self.bearers[self.slot_of(tmgi)?].as_ref()?.form()
    }

    /// Whether a client is among the listeners of a coverage.
    pub fn covers(&self, coverage: Coverage, leg: LegId) -> bool {
        let entry = self.entry(leg);
        entry.slot().is_some_and(|slot| {
            let suits =
                |form| coverage.forms[form as usize] >> slot & 1 == 0 || entry.client.amr_wb == Some(form);
            coverage.has(slot, entry.client.profile)
                && suits(Form::BandwidthEfficient)
                && suits(Form::OctetAligned)
        })
    }

    /// Finds and prolongs the conversations that have a recipient. Voice suits every profile, and stops an unmapping.
    fn cover(&mut self, now: Instant, except: Option<LegId>, is_voice: bool) -> Coverage {
        let mut coverage = Coverage::default();
        let talker = except.map(|leg| self.entry(leg));
        for (slot, bearer) in self.bearers.iter_mut().enumerate() {
            let Some(bearer) = bearer.as_mut().filter(|bearer| is_voice || bearer.is_active()) else {
                continue;
            };
            let own = bearer.profile();
            let served = Profile::ALL.into_iter().filter(|profile| is_voice || Some(*profile) == own);
            let form = bearer.form().filter(|_| is_voice);
            let has_talker = talker.filter(|entry| entry.slot() == Some(slot)).is_some_and(|entry| {
                if is_voice { bearer.suits_voice(entry.client) } else { own == Some(entry.client.profile) }
            });
            let listeners: usize = served.clone().map(|profile| bearer.listeners[profile as usize]).sum();
            let recipients =
                form.map_or(listeners, |form| bearer.forms[form as usize]) - usize::from(has_talker);
            if let Some(conversation) = bearer.conversation.as_mut().filter(|_| recipients > 0) {
                conversation.prolong(now, &self.timers, &mut self.out);
                served.for_each(|profile| coverage.slots[profile as usize] |= 1 << slot);
                if let Some(form) = form {
                    coverage.forms[form as usize] |= 1 << slot;
                }
                coverage.saved += recipients - 1;
            }
        }
        coverage
    }
}
