//! Whose voice the clients of a non-controlling function hear (6.5.4, 6.5.5).

use std::time::Instant;

use mcptt_wire::mcpt::{FloorIndicator, RevokeCause};

use super::{NonControlling, Talker};
use crate::timer::after;
use crate::{Audience, Event, ParticipantId, Who};

impl NonControlling {
    /// Acts on a client's RTP packet. If there is an audience, the packet goes to it and to the controlling function.
    ///
    /// The clients hear their neighbour directly, so a burst loses no packet in a merge or a split.
    #[must_use = "the caller forwards the packet"]
    pub fn handle_media(&mut self, now: Instant, from: ParticipantId, ssrc: u32) -> Option<Audience> {
        let is_clients = |talker: &Talker| talker.user().is_some_and(|user| user.participant == from);
        // Of several users on one leg, each has the SSRC that is announced, or else the first that comes.
        let may_change = |talker: &Talker| {
            talker
                .permission
                .as_ref()
                .is_some_and(|it| it.request.from.track.is_none() || it.last_voice.is_none())
        };
        let find = |is_meant: &dyn Fn(&Talker) -> bool| {
            self.talkers.iter().position(|it| is_clients(it) && is_meant(it))
        };
        let Some(index) = find(&|talker| talker.ssrc == ssrc).or_else(|| find(&may_change)) else {
            // Among the users of one leg, their own non-controlling function does the revoking.
            if !self.talkers.iter().any(is_clients) {
                self.media_without_permission(now, from);
            }
            return None;
        };
        let talker = &mut self.talkers[index];
        let permission = talker.permission.as_mut()?;
        if permission.last_voice.replace(now).is_none() {
            permission.t2 = after(now, self.policy.timers.t2);
            self.clients.get_mut(from)?.member.voice_ssrc = Some(ssrc);
            // Rewriting the SSRC would break SRTP, so the announcement is corrected instead.
            if std::mem::replace(&mut talker.ssrc, ssrc) != ssrc {
                self.owes_announcement = true;
                self.settle(now);
            }
        }
        Some(Audience::AllBut(from))
    }

    /// Acts on an RTP packet from the controlling function, and says who is to hear it.
    #[must_use = "the caller forwards the packet"]
    pub fn handle_downlink_media(&mut self, now: Instant, ssrc: u32) -> Option<Audience> {
        let is_local = |talker: &&Talker| talker.permission.is_some();
        // A controlling function may send a client's voice back.
        if self.has_unconfirmed_talker()
            || self.talkers.iter().filter(is_local).any(|talker| talker.ssrc == ssrc)
        {
            return None;
        }
        // In dual floor a client shares the floor with one announced talker, and a further voice would be a third.
        let is_shared = self.out.indicator.contains(FloorIndicator::MULTI_TALKER)
            || self.talkers.iter().any(|talker| talker.is_override)
                && self.talkers.iter().any(|it| it.ssrc == ssrc);
        let Some(permission) =
            self.talkers.iter().find_map(|it| it.permission.as_ref()).filter(|_| !is_shared)
        else {
            return Some(Audience::All);
        };
        // The last words of the burst before are heard only until the client has begun.
        if permission.ending.is_none() && permission.tail_until.is_none_or(|end| now < end) {
            return permission.last_voice.is_none().then_some(Audience::All);
        }
        // The floor has moved on, and the Floor Taken was lost. The clients must not hear both.
        self.end_talkers(now, |talker| talker.permission.is_some());
        Some(Audience::All)
    }

    /// 6.5.5.3.5, once per T8 at most.
    fn media_without_permission(&mut self, now: Instant, from: ParticipantId) {
        let Some(client) = self.clients.get_mut(from) else { return };
        let may_believe = client.member.has_talked || !self.talkers.is_empty();
        if may_believe
            && !client.member.is_in_tail(now)
            && client.revoked_until.is_none_or(|until| until <= now)
        {
            client.revoked_until = after(now, self.policy.timers.t8);
            let who = Who { participant: from, user: client.member.settings.user.clone() };
            let cause = RevokeCause::NO_PERMISSION;
            self.out.revoke(&from.into(), cause, false);
            self.out.event(Event::Revoked { who, cause });
        }
    }
}
