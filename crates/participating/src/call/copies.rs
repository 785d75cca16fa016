//! What becomes of each copy that a controlling function elsewhere sends for a listener (10.2.3.2 to 10.2.3.5).

use std::time::{Duration, Instant};

use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use mcptt_wire::rtp::Header;

use super::{Call, LegId, Pool};
use crate::bearer::Bearer;
use crate::conversation::Conversation;
use crate::merge::{Position, Verdict};
use crate::recap::MAX_TALKERS;

/// Voice that goes on for this long after a Floor Taken was not delayed along with it.
const PROOF: Duration = Duration::from_millis(300);

/// Where one copy of a packet goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// To the client that it is for.
    Unicast,
    /// To the call's subchannel on this bearer, for all who listen.
    Subchannel(Tmgi),
    /// Nowhere: the subchannel has had it, or something newer.
    Merged,
}

/// What the relayed events say about the talker.
#[derive(Debug, Clone, Default)]
pub(super) struct Burst {
    /// The latest event that has been acted on.
    position: Position,
    /// The latest Floor Taken.
    taken: Option<Message>,
    /// When Floor Idle first followed it.
    idle_since: Option<Instant>,
    /// A Floor Taken that has been dropped as stale since then, which voice may yet prove true.
    doubted: Option<(Instant, Message, Vec<u8>)>,
}

impl Call {
    /// Says where a client's copy of a voice packet goes (10.2.3.5). Within a burst it does not allocate.
    #[must_use = "the caller sends the packet"]
    pub fn handle_voice_copy(&mut self, arrival: Instant, leg: LegId, header: &Header) -> Route {
        self.hear_proof(arrival, header.ssrc);
        let bearer = self.seat(leg).slot().and_then(|slot| self.bearers[slot].as_mut());
        let Some(Bearer { tmgi, conversation: Some(conversation), .. }) = bearer else {
            return Route::Unicast;
        };
        conversation.prolong(arrival, &self.timers, &mut self.out);
        if conversation.window.admit(arrival, header) { Route::Subchannel(*tmgi) } else { Route::Merged }
    }

    /// A Floor Taken or Floor Idle. `datagram` is its form on a subchannel.
    pub(super) fn on_announcement(
        &mut self,
        arrival: Instant,
        leg: LegId,
        message: &Message,
        datagram: &[u8],
        pool: &mut impl Pool,
    ) -> Route {
        let position = match self.merge.place(arrival, leg, message) {
            Verdict::Answer => return Route::Unicast,
            Verdict::Event(position) => Some(position),
            Verdict::Stale => None,
        };
        match position {
            Some(position) if position > self.burst.position => {
                self.note_event(arrival, message.kind, datagram, None, pool);
                self.follow_burst(arrival, position, message);
            }
            _ if message.kind == Kind::Taken && position != Some(self.burst.position) => {
                self.burst.doubted = Some((arrival, message.clone(), datagram.into()));
            }
            _ => {}
        }
        self.put_on_subchannel(arrival, leg, message, datagram, |conversation| {
            let position = position.filter(|position| *position >= conversation.next_event);
            position.inspect(|position| conversation.next_event = position.next()).is_some()
        })
    }

    /// 10.2.3.3a. It has no number, so it counts as a copy until its leg has had a later event.
    pub(super) fn on_release_multi_talker(
        &mut self,
        arrival: Instant,
        leg: LegId,
        message: &Message,
        datagram: &[u8],
    ) -> Route {
        let (reached, latest) = (self.merge.position_of(leg), self.merge.latest());
        if reached == latest {
            self.recap.note(message.kind, datagram, None);
        }
        let talker = (message.user_id().unwrap_or_default().to_owned(), message.audio_ssrc());
        self.put_on_subchannel(arrival, leg, message, datagram, |Conversation { released, .. }| {
            let is_new = !released.iter().any(|(after, known)| *known == talker && *after >= reached);
            if is_new {
                released.push_front((latest, talker));
                released.truncate(MAX_TALKERS);
            }
            is_new
        })
    }

    /// Sends a listener's copy if `is_new` says so.
    fn put_on_subchannel(
        &mut self,
        arrival: Instant,
        leg: LegId,
        message: &Message,
        datagram: &[u8],
        is_new: impl FnOnce(&mut Conversation) -> bool,
    ) -> Route {
        let seat = self.seat(leg);
        let bearer = seat.slot().and_then(|slot| self.bearers[slot].as_mut());
        let bearer = bearer
            .filter(|it| it.is_active() && it.profile() == Some(seat.client.profile) && suits_all(message));
        let Some(bearer) = bearer else { return Route::Unicast };
        let is_new = bearer.conversation.as_mut().is_some_and(|conversation| {
            conversation.prolong(arrival, &self.timers, &mut self.out);
            is_new(conversation)
        });
        if !is_new {
            return Route::Merged;
        }
        bearer.announce(datagram, &mut self.out);
        Route::Subchannel(bearer.tmgi)
    }

    fn follow_burst(&mut self, arrival: Instant, position: Position, message: &Message) {
        let burst = &mut self.burst;
        (burst.position, burst.doubted) = (position, None);
        if message.kind == Kind::Idle {
            burst.idle_since.get_or_insert(arrival);
            return;
        }
        let before = burst.taken.replace(message.clone());
        let is_same_talker = before.is_some_and(|it| {
            (it.granted_party(), it.audio_ssrc()) == (message.granted_party(), message.audio_ssrc())
        });
        if let Some(idle_since) =
            burst.idle_since.take().filter(|_| is_same_talker || message.audio_ssrc().is_some())
        {
            for conversation in self.bearers.iter_mut().flatten().filter_map(|it| it.conversation.as_mut()) {
                conversation.window.expect_burst(arrival, message.audio_ssrc(), idle_since);
            }
        }
    }

    /// Numbers can mislead, as after a restart. Voice that only the doubted Floor Taken accounts for cannot.
    fn hear_proof(&mut self, arrival: Instant, ssrc: u32) {
        let Burst { taken, idle_since, doubted, .. } = &mut self.burst;
        let is_proved = |(since, message, _): &mut (Instant, Message, Vec<u8>)| {
            let is_unexplained = idle_since.is_some()
                || taken.as_ref().is_none_or(|it| it.audio_ssrc().is_some_and(|it| it != ssrc));
            let explains = message.audio_ssrc().map_or(idle_since.is_some(), |named| named == ssrc);
            arrival.saturating_duration_since(*since) >= PROOF && is_unexplained && explains
        };
        let Some((_, message, datagram)) = doubted.take_if(is_proved) else { return };
        let position = self.merge.start_over(arrival, &message);
        self.recap.note(Kind::Taken, &datagram, None);
        self.follow_burst(arrival, position, &message);
        for bearer in
            self.bearers.iter_mut().flatten().filter(|bearer| bearer.is_active() && suits_all(&message))
        {
            bearer.announce(&datagram, &mut self.out);
            bearer.conversation.iter_mut().for_each(|conversation| conversation.next_event = position.next());
        }
    }
}

/// One user's Track Info, or its want of permission to request, is nothing to tell the others.
fn suits_all(message: &Message) -> bool {
    let is_barred = message.fields.contains(&Field::PermissionToRequest(false))
        && !message.indicates(FloorIndicator::BROADCAST);
    !is_barred && message.track_info().is_none()
}
