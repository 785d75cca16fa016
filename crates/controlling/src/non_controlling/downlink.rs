//! From the controlling function to the clients (6.5.4, 6.5.5).

use std::time::Instant;

use mcptt_wire::mcpt::{
    DenyCause, Field, FloorIndicator, Kind, Location, Message, Purpose, QueueInfo, RevokeCause, Source,
};

use super::{CAPACITY, Ending, NonControlling, Permission, Talker, Waiting};
use crate::request::{Identity, Requester};
use crate::timer::{TAIL, after};
use crate::{Audience, Event, Refused};

/// A Message Sequence Number that is at most this far behind is a late message's. Any other is from a new count.
const LATE_NUMBERS: u16 = 64;

impl NonControlling {
    /// Acts on a floor message from the controlling function.
    pub fn handle_downlink(&mut self, now: Instant, message: &Message) -> Result<(), Refused> {
        if let Some(indicator) = message.indicator() {
            self.out.indicator = indicator.difference(FloorIndicator::DUAL_FLOOR);
        }
        let outcome = match message.track_info() {
            Some(_) => self.on_message_for_one(now, message),
            None => self.on_message_for_all(now, message),
        };
        self.settle(now);
        outcome
    }

    fn on_message_for_one(&mut self, now: Instant, message: &Message) -> Result<(), Refused> {
        let Some(user) = self.clients.addressee(message) else {
            // The client has left, and its release was lost or has crossed this grant.
            if message.kind == Kind::Granted {
                self.decline(message);
            }
            return Err(Refused::NoSuchParticipant);
        };
        let is_user = |talker: &Talker| talker.user().is_some_and(|it| it.is(&user));
        let is_unconfirmed = self.talkers.iter().any(|talker| is_user(talker) && talker.is_unconfirmed());
        match message.kind {
            Kind::Granted => self.on_granted(now, &user, message),
            // The talker's request was taken for an ordinary one, or its Floor Revoke was lost.
            Kind::Deny | Kind::QueuePositionInfo if is_unconfirmed => self.end_talkers(now, is_user),
            // Neither is for a holder, so any permission that the user has is from a late or repeated Floor Granted.
            Kind::QueuePositionInfo => {
                self.end_talkers(now, is_user);
                self.on_position(&user, message);
            }
            Kind::Deny => {
                self.end_talkers(now, is_user);
                self.on_refusal(&user, message);
            }
            Kind::QueuedFloorRequests if message.purpose() == Some(Purpose::CANCEL_NOTIFICATION) => {
                self.on_refusal(&user, message);
            }
            Kind::Revoke => self.on_revoke(now, &user, message),
            Kind::Taken | Kind::Idle => {
                // Where several may talk, a Floor Taken for another does not say that this user has stopped.
                let is_shared = message.indicates(FloorIndicator::DUAL_FLOOR | FloorIndicator::MULTI_TALKER);
                let is_over = |talker: &Talker| !is_shared && !talker.is_override && !talker.is_unconfirmed();
                self.end_talkers(now, |talker| {
                    is_user(talker) && (talker.ending().is_some() || is_over(talker))
                });
                self.pass_down(&user, message);
            }
            Kind::Ack | Kind::QueuedFloorRequests => self.pass_down(&user, message),
            _ => return Err(Refused::NoProcedure),
        }
        Ok(())
    }

    fn on_message_for_all(&mut self, now: Instant, message: &Message) -> Result<(), Refused> {
        self.uplink.extend(message.ack(Source::NON_CONTROLLING, self.out.ssrc, false));
        if let Some(number) = message.sequence_number() {
            let is_late =
                |(ssrc, last): (u32, u16)| ssrc == message.ssrc && last.wrapping_sub(number) <= LATE_NUMBERS;
            if self.last_number.is_some_and(is_late) {
                return Ok(());
            }
            self.last_number = Some((message.ssrc, number));
        }
        let is_dual = message.indicates(FloorIndicator::DUAL_FLOOR);
        let mut to = Audience::All;
        match message.kind {
            Kind::Taken => to = self.on_taken(now, message),
            Kind::Idle if is_dual => self.on_override_over(now),
            Kind::Idle => {
                self.end_talkers(now, |talker| !talker.is_unconfirmed());
                // A request that has had no answer has crossed this message, and is still to be decided.
                self.passive_queue.retain(|waiting| waiting.is_repeated || !waiting.is_queued);
            }
            Kind::ReleaseMultiTalker => {
                let is_named = |talker: &Talker| match message.audio_ssrc() {
                    Some(ssrc) => ssrc == talker.ssrc,
                    None => message.user_id() == Some(talker.identity.public_name()),
                };
                self.end_talkers(now, |talker| is_named(talker) && !talker.is_unconfirmed());
            }
            // The leg sends voice, and none of its users has the floor: a message that said so was lost.
            Kind::Revoke => {
                let confirmed = self.talkers.iter().filter(|talker| !talker.is_unconfirmed());
                for user in confirmed.filter_map(Talker::user).cloned().collect::<Vec<_>>() {
                    self.on_revoke(now, &user, message);
                }
                return Ok(());
            }
            _ => return Err(Refused::NoProcedure),
        }
        let is_idle = message.kind == Kind::Idle && !is_dual;
        // A leg is told the state of the floor as it joins, before the merged talkers and requests have had their turn.
        if self.has_unconfirmed_talker()
            || is_idle && self.passive_queue.iter().any(|it| it.is_repeated && it.is_queued)
        {
            self.owes_announcement = true;
            return Ok(());
        }
        self.owes_announcement &= !is_idle;
        if is_idle {
            self.out.event(Event::Idle);
        }
        let mut message = self.for_clients(message);
        message.ack_required = false;
        self.out.send(to, message);
        Ok(())
    }

    /// 6.5.4.5. The controlling function tells only its other legs of the talker, so this function tells its own clients.
    fn on_granted(&mut self, now: Instant, user: &Requester, granted: &Message) {
        let waiting = self.take_waiting(user);
        if waiting.is_none() && self.talker_of(user).is_none() {
            return self.decline(granted);
        }
        self.pass_down(user, granted);
        let is_override = granted.indicates(FloorIndicator::DUAL_FLOOR);
        let held =
            self.talker_of(user).filter(|index| waiting.is_none() || self.talkers[*index].ending().is_none());
        let talker = if let Some(index) = held {
            let mut talker = self.talkers.remove(index);
            let Some(permission) = &mut talker.permission else { return };
            if let Some(waiting) = waiting {
                permission.request.claim = permission.request.claim.or_higher(waiting.request.claim);
            }
            if !std::mem::take(&mut permission.is_unconfirmed) {
                return self.talkers.insert(index, talker);
            }
            permission.tail_until = after(now, TAIL);
            Talker { is_override, ..talker }
        } else {
            let Some(client) = self.clients.get_mut(user.participant) else { return };
            client.member.has_talked = true;
            client.revoked_until = None;
            let Some(Waiting { request, since, is_queued, .. }) = waiting else { return };
            let waited = is_queued.then(|| now.saturating_duration_since(since));
            let priority = granted.priority().unwrap_or(request.claim.rank.priority);
            self.out.event(Event::Granted { who: (&request).into(), priority, waited });
            Talker {
                identity: request.identity.clone(),
                ssrc: granted.audio_ssrc().unwrap_or_else(|| self.ssrc_of(&request)),
                is_override,
                permission: Some(Permission {
                    request,
                    since: now,
                    tail_until: after(now, TAIL),
                    last_voice: None,
                    t2: None,
                    is_unconfirmed: false,
                    ending: None,
                }),
            }
        };
        let is_multi = self.out.indicator.contains(FloorIndicator::MULTI_TALKER);
        // An override needs a holder that is confirmed. An overrider from before the merge has its own answer coming.
        let is_replaced = |other: &Talker| {
            let shares =
                is_multi || is_override != other.is_override && other.is_unconfirmed() == other.is_override;
            !shares || other.user().is_some_and(|it| it.is(user))
        };
        self.end_talkers(now, is_replaced);
        self.add_talker(talker);
        self.owes_announcement = true;
    }

    /// Nobody here wants this grant: the request was withdrawn, or the message is a late copy.
    fn decline(&mut self, granted: &Message) {
        let mut release = Message::new(Kind::Release, self.out.ssrc);
        release.fields.extend(granted.track_info().cloned().map(Field::TrackInfo));
        self.uplink.push_back(release);
    }

    fn on_position(&mut self, user: &Requester, message: &Message) {
        let info = message.queue_info().filter(|info| info.position != QueueInfo::NOT_QUEUED);
        let index = self.passive_queue.iter().position(|waiting| waiting.request.from.is(user));
        match (index.map(|index| &mut self.passive_queue[index]), info) {
            (Some(waiting), Some(QueueInfo { position, priority })) => {
                waiting.is_repeated = false;
                if !std::mem::replace(&mut waiting.is_queued, true) {
                    self.out.event(Event::Queued {
                        who: (&waiting.request).into(),
                        priority,
                        position: position.into(),
                    });
                }
            }
            // The request from before the merge has not arrived yet, and is being repeated.
            (Some(waiting), None) if waiting.is_repeated => return,
            (Some(waiting), None) if waiting.is_queued => _ = self.take_waiting(user),
            _ => {}
        }
        self.pass_down(user, message);
    }

    /// Floor Deny, or a dispatcher has cancelled the request.
    fn on_refusal(&mut self, user: &Requester, message: &Message) {
        let waiting = self.take_waiting(user);
        let cause = message.cause().map_or(DenyCause::OTHER, DenyCause);
        let is_early =
            self.clients.get(user.participant).is_some_and(|client| client.member.settings.is_early());
        match waiting {
            // An early client has no Queued Floor Requests.
            Some(waiting) if is_early && message.kind != Kind::Deny => {
                return self.out.deny(&waiting.request, cause);
            }
            Some(waiting) => self.out.event(Event::Denied { who: (&waiting.request).into(), cause }),
            None => {}
        }
        self.pass_down(user, message);
    }

    fn on_revoke(&mut self, now: Instant, user: &Requester, message: &Message) {
        self.pass_down(user, message);
        // A revoked talker that asks again gets Floor Revoke for an answer.
        self.passive_queue.retain(|it| !it.request.from.is(user) || it.is_queued || it.is_repeated);
        let cause = message.cause().map_or(RevokeCause::OTHER, RevokeCause);
        let Some(permission) = self.talker_of(user).and_then(|index| self.talkers[index].permission.as_mut())
        else {
            return;
        };
        if permission.ending.is_none() {
            permission.ending = Some(Ending {
                revoke: Some(cause),
                at: after(now, self.policy.timers.t3.saturating_add(TAIL)),
            });
            self.out.event(Event::Revoked { who: (&permission.request).into(), cause });
        }
        // These have no grace, since the controlling function has given them no floor.
        let was_unconfirmed = std::mem::take(&mut permission.is_unconfirmed);
        if was_unconfirmed || message.track_info().is_none() {
            if self.talker_of(user).is_some_and(|index| self.talkers[index].is_override) {
                self.out.override_over();
            }
            self.end_talkers(now, |talker| talker.user().is_some_and(|it| it.is(user)));
            self.owes_announcement |= was_unconfirmed;
        }
    }

    /// Returns who is to be told: not the client that it names.
    fn on_taken(&mut self, now: Instant, taken: &Message) -> Audience {
        let named = talkers_in(taken);
        let is_local = |talker: &Talker| talker.permission.is_some();
        let is_named = |talker: &Talker| named.iter().any(|it| it.is(talker));
        // A list may be cut short, so in a multi-talker call only Floor Release Multi Talker ends a client's burst.
        let is_multi = taken.indicates(FloorIndicator::MULTI_TALKER);
        let is_override = taken.indicates(FloorIndicator::DUAL_FLOOR);
        self.end_talkers(now, |talker| {
            let stays = is_local(talker) && (is_multi || is_named(talker) || talker.is_unconfirmed());
            !stays && (is_multi || is_named(talker) || talker.is_override == is_override)
        });
        // The overrider's voice may have another SSRC, and come before the Floor Taken that corrects it.
        for permission in self.talkers.iter_mut().filter_map(|talker| talker.permission.as_mut()) {
            permission.tail_until = after(now, TAIL);
        }
        let mut to = Audience::All;
        for talker in named {
            let own = self.talkers.iter().find(|it| it.is(&talker) && is_local(it));
            to = Talker::listeners(own);
            if own.is_none() {
                self.add_talker(talker);
            }
        }
        to
    }

    /// Floor Idle with bit G does not say which of the two has stopped. A Floor Taken follows if the other is remote.
    fn on_override_over(&mut self, now: Instant) {
        let last_heard = |talker: &Talker| {
            let permission = talker.permission.as_ref().filter(|it| it.ending.is_none())?;
            Some((permission.last_voice, talker.ssrc))
        };
        let latest = self.talkers.iter().filter_map(last_heard).max();
        self.end_talkers(now, |talker| {
            !talker.is_unconfirmed() && (latest.is_none() || last_heard(talker) != latest)
        });
        self.talkers.iter_mut().for_each(|talker| talker.is_override = false);
        self.owes_announcement |= !self.talkers.is_empty();
    }

    /// An overrider stays last, since its Floor Taken must come last.
    fn add_talker(&mut self, talker: Talker) {
        if self.talkers.len() < CAPACITY {
            self.talkers.push(talker);
            self.talkers.sort_by_key(|talker| talker.is_override);
        }
    }

    /// Takes the last reference off Track Info, and the field with it if that was the only one.
    fn pass_down(&mut self, user: &Requester, message: &Message) {
        let mut message = self.for_clients(message);
        let place = message.fields.iter().position(|field| matches!(field, Field::TrackInfo(_)));
        let place = place.map_or(message.fields.len()..message.fields.len(), |index| index..index + 1);
        message.fields.splice(place, user.track.as_deref().cloned().map(Field::TrackInfo));
        if let Some(client) = self.clients.get_mut(user.participant) {
            client.awaited_acks |= u16::from(message.ack_required) << message.kind.subtype();
            for field in &mut message.fields {
                if let Field::MessageType { ack_bit, .. } = field {
                    *ack_bit = client.member.settings.ack_bit;
                }
            }
        }
        self.out.send(Audience::One(user.participant), message);
    }

    /// The clients see one server before, during and after a merge: one SSRC, and one count.
    fn for_clients(&mut self, message: &Message) -> Message {
        let mut message = message.clone();
        message.ssrc = self.out.ssrc;
        message.early_ids = false;
        if let Some(number) =
            message.fields.iter_mut().find(|it| matches!(it, Field::MessageSequenceNumber(_)))
        {
            *number = self.out.sequence_number();
        }
        message
    }
}

/// The talkers that a Floor Taken names, the latest last.
fn talkers_in(taken: &Message) -> Vec<Talker> {
    let talker = |user: Option<&str>, ssrc, alias: Option<&str>, location: Option<Location>| Talker {
        identity: Identity {
            user: user.unwrap_or_default().into(),
            is_anonymous: user.is_none(),
            alias: alias.filter(|alias| !alias.is_empty()).map(Into::into),
            location: location.unwrap_or(Location::NotProvided),
        },
        ssrc,
        is_override: taken.indicates(FloorIndicator::DUAL_FLOOR),
        permission: None,
    };
    let Some((users, ssrcs)) = taken.granted_users().zip(taken.ssrc_list()) else {
        let ssrc = taken.audio_ssrc().unwrap_or(taken.ssrc);
        return vec![talker(taken.granted_party(), ssrc, taken.functional_alias(), taken.location())];
    };
    let mut aliases: &[String] = &[];
    let mut locations: &[Location] = &[];
    for field in &taken.fields {
        match field {
            Field::FunctionalAliases(list) => aliases = list,
            Field::Locations(list) => locations = list,
            _ => {}
        }
    }
    let listed = users.iter().zip(ssrcs).enumerate();
    listed
        .map(|(index, (user, ssrc))| {
            talker(Some(user), *ssrc, aliases.get(index).map(String::as_str), locations.get(index).copied())
        })
        .collect()
}
