//! A call on a participating node: its members there, the controller that it follows, and a copy of the floor.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_controlling::{Audience, ParticipantId};
use mcptt_wire::mcpt::{DenyCause, Field, Kind, Message, RevokeCause};

use crate::link::Links;
use crate::message::{Attachment, Body, Copy, Up, Update};
use crate::names::{participant, seat_of};
use crate::{Announcement, Asks, CallKey, Member, Owner, Seat};

/// A Floor Request is passed on for so long. After that its client has repeated it, or has given up.
const REQUEST_LIFE: Duration = Duration::from_secs(1);

/// A member's latest Floor Request or Floor Release, until a controller is known to have had it.
#[derive(Debug)]
struct Unanswered {
    is_request: bool,
    arrival: Instant,
    datagram: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct Follower {
    call: CallKey,
    pub(crate) owner: Owner,
    members: BTreeMap<Seat, Member>,
    /// Those whose joining has not been answered.
    new: BTreeSet<Seat>,
    unanswered: BTreeMap<Seat, Unanswered>,
    /// With the time when it came.
    copy: Option<(Copy, Instant)>,
    /// It has attached, and had no update since.
    awaits_update: bool,
}

impl Follower {
    pub(crate) fn start(call: CallKey, owner: Owner, members: Vec<Member>, links: &mut Links) -> Self {
        let new =
            members.iter().filter(|member| member.asks == Asks::Once).map(|member| member.seat).collect();
        let members = members.into_iter().map(|member| (member.seat, member)).collect();
        let follower =
            Self { call, owner, members, new, unanswered: BTreeMap::new(), copy: None, awaits_update: false };
        follower.send(Up::Hello, links);
        follower
    }

    /// Returns whether the link was up. If not, the controller will claim the call again.
    pub(crate) fn send(&self, message: Up, links: &mut Links) -> bool {
        links.send(self.owner.node, (self.call, self.owner.epoch), Body::Up(message))
    }

    pub(crate) fn put(&mut self, mut member: Member, links: &mut Links) {
        match self.members.get(&member.seat) {
            Some(before) => {
                member.is_paused = before.is_paused;
                // A first request that no controller has had yet still stands.
                if member.asks != Asks::Always {
                    member.asks = if self.new.contains(&member.seat) { Asks::Once } else { Asks::Never };
                }
            }
            None => self.new.extend((member.asks == Asks::Once).then_some(member.seat)),
        }
        self.members.insert(member.seat, member.clone());
        self.send(Up::Join(member.into()), links);
    }

    pub(crate) fn remove(&mut self, seat: Seat, links: &mut Links) {
        self.members.remove(&seat);
        self.new.remove(&seat);
        self.unanswered.remove(&seat);
        self.send(Up::Leave(seat), links);
    }

    /// Returns the denial of a Floor Request that no controller will hear.
    pub(crate) fn handle_floor(
        &mut self,
        (seat, arrival): (Seat, Instant),
        datagram: Vec<u8>,
        is_adrift: bool,
        links: &mut Links,
    ) -> Option<Announcement> {
        self.members.get(&seat)?;
        let kind = mcptt_wire::packets(&datagram).flatten().filter_map(mcptt_wire::Packet::floor_kind);
        let Some(kind) = kind.filter(|kind| matches!(kind, Kind::Request | Kind::Release)).last() else {
            self.send(Up::Floor(seat, datagram), links);
            return None;
        };
        let is_request = kind == Kind::Request;
        if is_request && is_adrift {
            return Some(Announcement {
                messages: refusal(seat, Kind::Deny).into_iter().collect(),
                ..Default::default()
            });
        }
        if !is_request || links.now < arrival + REQUEST_LIFE {
            self.unanswered.insert(seat, Unanswered { is_request, arrival, datagram: datagram.clone() });
            self.send(Up::Floor(seat, datagram), links);
        }
        None
    }

    /// In a handover it changes over at the claim, as the others do. But a claim may have come before it started.
    pub(crate) fn redirect(&mut self, owner: Owner, hands_over: bool, links: &mut Links) {
        let was_claimed = self.awaits_update || self.copy.is_some();
        if !was_claimed || !hands_over {
            self.owner = owner;
        }
        if !was_claimed {
            self.send(Up::Hello, links);
        }
    }

    /// From now on it listens to this controller alone.
    pub(crate) fn attach(&mut self, owner: Owner, links: &mut Links) {
        let now = links.now;
        (self.owner, self.awaits_update) = (owner, true);
        self.unanswered.retain(|_, it| !it.is_request || now < it.arrival + REQUEST_LIFE);
        let member = |member: &Member| match member.asks {
            Asks::Once if !self.new.contains(&member.seat) => Member { asks: Asks::Never, ..member.clone() },
            _ => member.clone(),
        };
        let mut unanswered: Vec<_> = self.unanswered.iter().collect();
        unanswered.sort_by_key(|(_, it)| it.arrival);
        let attachment = Attachment {
            members: self.members.values().map(member).collect(),
            copy: self.copy.clone().map(|(copy, came)| (copy, now.saturating_duration_since(came))),
            unanswered: unanswered.into_iter().map(|(seat, it)| (*seat, it.datagram.clone())).collect(),
        };
        self.send(Up::Attach(attachment.into()), links);
    }

    pub(crate) fn handle_update(
        &mut self,
        now: Instant,
        Update { copy, messages, pauses }: Update,
    ) -> Announcement {
        let standing: BTreeSet<_> =
            copy.memento.talkers().chain(copy.memento.queued()).map(seat_of).collect();
        let mut announcement = Announcement { urgency: copy.memento.urgency(), ..Announcement::default() };
        // The controller may have dropped them while it could not tell them.
        if std::mem::take(&mut self.awaits_update) {
            announcement.messages = self.dismiss(now, |seat| !standing.contains(&seat));
        }
        for (audience, datagram) in &messages {
            let Audience::One(to) = *audience else {
                self.new.retain(|seat| !audience.includes(participant(*seat)));
                continue;
            };
            self.new.remove(&seat_of(to));
            if let Some(request) =
                self.unanswered.extract_if(seat_of(to)..=seat_of(to), |_, it| it.is_request).next()
            {
                let kind = mcptt_wire::packets(datagram).flatten().find_map(mcptt_wire::Packet::floor_kind);
                announcement.requested.extend((kind == Some(Kind::Granted)).then_some(request.1.arrival));
            }
        }
        let queued: BTreeSet<_> = copy.memento.queued().map(seat_of).collect();
        self.unanswered
            .retain(|seat, it| if it.is_request { !queued.contains(seat) } else { standing.contains(seat) });
        for (seat, is_paused) in &pauses {
            self.members.entry(*seat).and_modify(|member| member.is_paused = *is_paused);
        }
        self.copy = Some((copy, now));
        announcement.messages.extend(messages);
        Announcement { pauses, ..announcement }
    }

    /// Nobody can hear its talkers any more, or will grant what waits.
    pub(crate) fn cast_off(&mut self, links: &mut Links) -> Announcement {
        let messages = self.dismiss(links.now, |_| true);
        // If the link lasts after all, no claim will ask for these.
        for (seat, release) in self.unanswered.iter().filter(|(_, it)| !it.is_request) {
            self.send(Up::Floor(*seat, release.datagram.clone()), links);
        }
        Announcement { messages, ..Announcement::default() }
    }

    /// Tells these members to stop talking or waiting, and releases in their name whatever a controller still holds.
    fn dismiss(&mut self, now: Instant, is_meant: impl Fn(Seat) -> bool) -> Vec<(Audience, Vec<u8>)> {
        let Some((Copy { memento, .. }, _)) = &self.copy else { return Vec::new() };
        let of_kind = |kind| move |id: ParticipantId| (seat_of(id), kind);
        let standing =
            memento.talkers().map(of_kind(Kind::Revoke)).chain(memento.queued().map(of_kind(Kind::Deny)));
        let mut messages = Vec::new();
        for (seat, kind) in standing.filter(|(seat, _)| self.members.contains_key(seat) && is_meant(*seat)) {
            if self.unanswered.get(&seat).is_none_or(|it| it.is_request) {
                let datagram = Message::new(Kind::Release, 0).encode().unwrap_or_default();
                self.unanswered.insert(seat, Unanswered { is_request: false, arrival: now, datagram });
                messages.extend(refusal(seat, kind));
            }
        }
        messages
    }
}

/// Floor Revoke or Floor Deny, for want of resources. The node fills in its SSRC.
pub(crate) fn refusal(seat: Seat, kind: Kind) -> Option<(Audience, Vec<u8>)> {
    let (cause, phrase) = match kind {
        Kind::Revoke => (RevokeCause::NO_RESOURCES.0, RevokeCause::NO_RESOURCES.phrase()),
        _ => (DenyCause::NO_RESOURCES.0, DenyCause::NO_RESOURCES.phrase()),
    };
    let message = Message::new(kind, 0).with(Field::RejectCause { cause, phrase: phrase?.into() });
    Some((Audience::One(participant(seat)), message.encode().ok()?))
}
