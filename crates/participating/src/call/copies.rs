//! What becomes of each copy that a controlling function elsewhere sends for a client (10.2.3.2 to 10.2.3.5).
//!
//! A subchannel carries each floor event once and in order, from the first copy for any of its listeners. A radio gets
//! its own copy of what went out before it listened, and nothing that is older than what it has heard.

use std::time::Instant;

use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Field, FloorIndicator, Message};
use mcptt_wire::rtp::Header;

use super::{Call, LegId, Pool};
use crate::last_announcement::LastAnnouncement;
use crate::merge::{Position, Verdict};

/// Where one copy of a packet goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// To the client that the copy is for.
    Unicast,
    /// To the call's subchannel on this bearer, for all who listen.
    Subchannel(Tmgi),
    /// Nowhere: the subchannel has had the packet, or something newer.
    Merged,
}

/// What a relayed client has been told.
#[derive(Debug, Clone, Default)]
pub(super) struct Told {
    /// The last announcement on the client's own leg.
    pub(super) announcement: LastAnnouncement,
    /// The call's serial number when the client began to listen. The client has heard all with a higher number.
    since: u64,
    /// The latest event that the client has heard on a subchannel that it has left.
    pub(super) heard: Position,
    /// The client's Floor Granted came after newer events on the subchannel, so it needs its own copy of the latest.
    is_granted_late: bool,
    /// The client's last copy of an event, if that copy suits a subchannel.
    last: Option<(Instant, Position, Vec<u8>)>,
}

impl Call {
    /// Says where a client's copy of a voice packet goes (10.2.3.5). Only the first packet on a subchannel allocates.
    #[must_use = "the caller sends the packet"]
    pub fn handle_voice_copy(&mut self, arrival: Instant, leg: LegId, header: &Header) -> Route {
        let entry = self.entry(leg);
        let bearer = entry.slot().and_then(|slot| self.bearers[slot].as_mut());
        let Some(bearer) = bearer.filter(|bearer| bearer.suits_voice(entry.client)) else {
            return Route::Unicast;
        };
        let Some(conversation) = &mut bearer.conversation else { return Route::Unicast };
        conversation.prolong(arrival, &self.timers, &mut self.out);
        let serial = conversation.window.admit(arrival, header, self.serial + 1);
        if serial > self.serial {
            self.serial = serial;
            Route::Subchannel(bearer.tmgi)
        } else if self.told.get(&leg).is_some_and(|told| serial <= told.since) {
            Route::Unicast
        } else {
            Route::Merged
        }
    }

    pub(super) fn on_granted(&mut self, arrival: Instant, leg: LegId, message: &Message) {
        let verdict = self.merge.place(arrival, leg, message);
        let heard = self.heard_by(leg);
        let is_late = matches!(verdict, Verdict::Event(position) if self.merge.has_changed(position, heard));
        if let Some(told) = self.told.get_mut(&leg) {
            told.announcement = LastAnnouncement::default();
            told.is_granted_late = is_late;
        }
    }

    /// A Floor Taken, Floor Idle or Floor Release Multi Talker. `datagram` is its form on a subchannel.
    pub(super) fn on_announcement(
        &mut self,
        arrival: Instant,
        leg: LegId,
        message: &Message,
        datagram: Vec<u8>,
        pool: &mut impl Pool,
    ) -> Route {
        let verdict = self.merge.place(arrival, leg, message);
        if let Some(told) = self.told.get_mut(&leg).filter(|_| verdict != Verdict::Late) {
            told.announcement.note(message.kind, &datagram, None);
            if let Verdict::Event(position) = verdict {
                told.last = suits_all(message).then(|| (arrival, position, datagram.clone()));
            }
        }
        if let Verdict::Event(position) = verdict
            && position > self.announced
        {
            self.announced = position;
            self.note_event(arrival, message.kind, pool);
        }
        let entry = self.entry(leg);
        let heard = self.heard_by(leg);
        let bearer = entry.slot().and_then(|slot| self.bearers[slot].as_mut());
        let bearer = bearer.filter(|it| it.is_active() && it.profile() == Some(entry.client.profile));
        let mut subchannel = bearer.and_then(|it| Some((it.tmgi, it.conversation.as_mut()?)));
        if let Some((_, conversation)) = &mut subchannel {
            conversation.prolong(arrival, &self.timers, &mut self.out);
        }
        let route = match (verdict, subchannel) {
            (Verdict::Late, Some(_)) => Route::Merged,
            (Verdict::Event(position) | Verdict::Answer(position), _)
                if self.merge.has_changed(position, heard) =>
            {
                Route::Merged
            }
            (Verdict::Event(position), Some((tmgi, conversation))) if suits_all(message) => {
                let is_owed =
                    self.told.get_mut(&leg).is_some_and(|it| std::mem::take(&mut it.is_granted_late));
                match conversation.events.offer(position, datagram) {
                    Some(true) => Route::Subchannel(tmgi),
                    _ if is_owed && position <= heard => Route::Unicast,
                    None if position > heard => Route::Unicast,
                    _ => Route::Merged,
                }
            }
            _ => Route::Unicast,
        };
        if let Some(slot) = entry.slot() {
            self.send_due_events(arrival, slot);
        }
        route
    }

    /// Sends a subchannel's events in order. An event waits while a listener's leg has yet to bring an earlier event: a
    /// talker's leg lacks its own Floor Taken, and may bring the end of a short burst before another leg brings the
    /// start.
    pub(super) fn send_due_events(&mut self, now: Instant, slot: usize) {
        let Some(bearer) = &mut self.bearers[slot] else { return };
        let brings = |LegId(leg), kind| self.clients.get(leg).is_some_and(|it| it.brings(Some(slot), kind));
        while let Some(conversation) = &mut bearer.conversation
            && let Some(datagram) = conversation
                .events
                .take_due(self.serial + 1, |span| self.merge.expected_until(now, span, false, brings))
        {
            self.serial += 1;
            bearer.announce(&datagram, &mut self.out);
        }
    }

    /// For a client that begins to listen. If its leg is ahead of the subchannel, the client is about to hear older
    /// events there, so its own latest event must follow them.
    pub(super) fn enter_subchannel(&mut self, leg: LegId) {
        let slot = self.entry(leg).slot();
        let Some(told) = self.told.get_mut(&leg) else { return };
        told.since = self.serial;
        let conversation = slot.and_then(|slot| self.bearers[slot].as_mut()?.conversation.as_mut());
        let Some(((arrival, position, datagram), conversation)) = told.last.clone().zip(conversation) else {
            return;
        };
        let brings = |LegId(leg), kind| self.clients.get(leg).is_some_and(|it| it.brings(slot, kind));
        conversation.events.offer_if_early(position, datagram, |span| {
            self.merge.expected_until(arrival, span, true, brings)
        });
    }

    /// The latest event that a relayed client has heard on a subchannel.
    pub(super) fn heard_by(&self, leg: LegId) -> Position {
        let Some(told) = self.told.get(&leg) else { return Position::default() };
        let bearer = self.bearer_of(leg).filter(|it| it.profile() == Some(self.entry(leg).client.profile));
        let latest = bearer.and_then(|it| it.conversation.as_ref()?.events.latest_since(told.since));
        told.heard.max(latest.unwrap_or_default())
    }
}

/// One user's Track Info, or its lack of permission to request the floor, must not reach the other listeners.
fn suits_all(message: &Message) -> bool {
    let is_barred = message.fields.contains(&Field::PermissionToRequest(false))
        && !message.indicates(FloorIndicator::BROADCAST);
    !is_barred && message.track_info().is_none()
}
