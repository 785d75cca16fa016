//! A call on a participating node: its members there, the controller that the node follows, and a replica of the floor.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_controlling::{Audience, Snapshot};
use mcptt_wire::floor_kinds;
use mcptt_wire::mcpt::{DenyCause, Field, Kind, Message, RevokeCause};

use crate::link::Links;
use crate::message::{Attachment, Body, Replica, Up, Update};
use crate::names::{member_key, participant};
use crate::{Announcement, Asks, CallKey, Member, MemberKey, Owner};

/// How long a Floor Request is still passed on. After that its client has repeated the request, or has given up.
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
    members: BTreeMap<MemberKey, Member>,
    /// The members whose joining has not been answered.
    new: BTreeSet<MemberKey>,
    unanswered: BTreeMap<MemberKey, Unanswered>,
    /// The latest replica, with the time when it came.
    replica: Option<(Replica, Instant)>,
    /// The follower has attached, and has had no update since.
    awaits_update: bool,
}

impl Follower {
    pub(crate) fn start(call: CallKey, owner: Owner, members: Vec<Member>, links: &mut Links) -> Self {
        let new =
            members.iter().filter(|member| member.asks == Asks::Once).map(|member| member.seat).collect();
        let members = members.into_iter().map(|member| (member.seat, member)).collect();
        let follower = Self {
            call,
            owner,
            members,
            new,
            unanswered: BTreeMap::new(),
            replica: None,
            awaits_update: false,
        };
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

    pub(crate) fn remove(&mut self, key: MemberKey, links: &mut Links) {
        self.members.remove(&key);
        self.new.remove(&key);
        self.unanswered.remove(&key);
        self.send(Up::Leave(key), links);
    }

    /// Returns the denial of a Floor Request that no controller will hear.
    pub(crate) fn handle_floor(
        &mut self,
        key: MemberKey,
        arrival: Instant,
        datagram: Vec<u8>,
        is_abandoned: bool,
        links: &mut Links,
    ) -> Option<Announcement> {
        self.members.get(&key)?;
        let kinds = floor_kinds(&datagram).filter(|kind| matches!(kind, Kind::Request | Kind::Release));
        let Some(kind) = kinds.last() else {
            self.send(Up::Floor(key, datagram), links);
            return None;
        };
        let is_request = kind == Kind::Request;
        if is_request && is_abandoned {
            let messages = refusal(key, Kind::Deny).into_iter().collect();
            return Some(Announcement { messages, ..Announcement::default() });
        }
        if !is_request || links.now < arrival + REQUEST_LIFE {
            self.unanswered.insert(key, Unanswered { is_request, arrival, datagram: datagram.clone() });
            self.send(Up::Floor(key, datagram), links);
        }
        None
    }

    /// In a handover the follower changes over at the claim, like all others. But a claim may have come before the
    /// follower started.
    pub(crate) fn redirect(&mut self, owner: Owner, hands_over: bool, links: &mut Links) {
        let was_claimed = self.awaits_update || self.replica.is_some();
        if !was_claimed || !hands_over {
            self.owner = owner;
        }
        if !was_claimed {
            self.send(Up::Hello, links);
        }
    }

    /// Answers a claim, and from then on listens to this controller alone.
    pub(crate) fn attach(&mut self, owner: Owner, links: &mut Links) {
        let now = links.now;
        self.owner = owner;
        self.awaits_update = true;
        self.unanswered.retain(|_, it| !it.is_request || now < it.arrival + REQUEST_LIFE);
        let member = |member: &Member| match member.asks {
            Asks::Once if !self.new.contains(&member.seat) => Member { asks: Asks::Never, ..member.clone() },
            _ => member.clone(),
        };
        let mut unanswered: Vec<_> = self.unanswered.iter().collect();
        unanswered.sort_by_key(|(_, it)| it.arrival);
        let attachment = Attachment {
            members: self.members.values().map(member).collect(),
            replica: self
                .replica
                .clone()
                .map(|(replica, came)| (replica, now.saturating_duration_since(came))),
            unanswered: unanswered.into_iter().map(|(key, it)| (*key, it.datagram.clone())).collect(),
        };
        self.send(Up::Attach(attachment.into()), links);
    }

    pub(crate) fn handle_update(&mut self, now: Instant, update: Update) -> Announcement {
        let Update { replica, messages, pauses } = update;
        let standing: BTreeSet<_> =
            replica.snapshot.talkers().chain(replica.snapshot.queued()).map(member_key).collect();
        let mut announcement =
            Announcement { urgency: replica.snapshot.urgency(), ..Announcement::default() };
        // The controller may have dropped talkers and queued members while it could not tell them.
        if std::mem::take(&mut self.awaits_update) {
            announcement.messages = self.dismiss(now, |key| !standing.contains(&key));
        }
        for (audience, datagram) in &messages {
            let Audience::One(to) = *audience else {
                self.new.retain(|key| !audience.includes(participant(*key)));
                continue;
            };
            self.new.remove(&member_key(to));
            if let Some(request) =
                self.unanswered.extract_if(member_key(to)..=member_key(to), |_, it| it.is_request).next()
            {
                let kind = floor_kinds(datagram).next();
                announcement.requested.extend((kind == Some(Kind::Granted)).then_some(request.1.arrival));
            }
        }
        let queued: BTreeSet<_> = replica.snapshot.queued().map(member_key).collect();
        self.unanswered
            .retain(|key, it| if it.is_request { !queued.contains(key) } else { standing.contains(key) });
        for (key, is_paused) in &pauses {
            self.members.entry(*key).and_modify(|member| member.is_paused = *is_paused);
        }
        self.replica = Some((replica, now));
        announcement.messages.extend(messages);
        Announcement { pauses, ..announcement }
    }

    /// Gives up on the controller: nobody can hear the talkers any more, or will grant the waiting requests.
    pub(crate) fn abandon(&mut self, links: &mut Links) -> Announcement {
        let messages = self.dismiss(links.now, |_| true);
        // If the link lasts after all, no claim will ask for these Floor Releases, so they are sent now.
        for (key, release) in self.unanswered.iter().filter(|(_, it)| !it.is_request) {
            self.send(Up::Floor(*key, release.datagram.clone()), links);
        }
        Announcement { messages, ..Announcement::default() }
    }

    /// Tells these members to stop talking or waiting, and releases in their name whatever a controller still holds.
    fn dismiss(&mut self, now: Instant, is_meant: impl Fn(MemberKey) -> bool) -> Vec<(Audience, Vec<u8>)> {
        let Some((Replica { snapshot, .. }, _)) = &self.replica else { return Vec::new() };
        let standing = dismissals(snapshot);
        let mut messages = Vec::new();
        for (key, kind) in standing.filter(|(key, _)| self.members.contains_key(key) && is_meant(*key)) {
            if self.unanswered.get(&key).is_none_or(|it| it.is_request) {
                let datagram = Message::new(Kind::Release, 0).encode().unwrap_or_default();
                self.unanswered.insert(key, Unanswered { is_request: false, arrival: now, datagram });
                messages.extend(refusal(key, kind));
            }
        }
        messages
    }
}

/// Each talker and each queued member, with the message that would end its grant or its request.
pub(crate) fn dismissals(snapshot: &Snapshot) -> impl Iterator<Item = (MemberKey, Kind)> {
    let revokes = snapshot.talkers().map(|id| (member_key(id), Kind::Revoke));
    revokes.chain(snapshot.queued().map(|id| (member_key(id), Kind::Deny)))
}

/// Floor Revoke or Floor Deny, for want of resources. The node fills in its SSRC.
pub(crate) fn refusal(key: MemberKey, kind: Kind) -> Option<(Audience, Vec<u8>)> {
    let (cause, phrase) = match kind {
        Kind::Revoke => (RevokeCause::NO_RESOURCES.0, RevokeCause::NO_RESOURCES.phrase()),
        _ => (DenyCause::NO_RESOURCES.0, DenyCause::NO_RESOURCES.phrase()),
    };
    let message = Message::new(kind, 0).with(Field::RejectCause { cause, phrase: phrase?.into() });
    Some((Audience::One(participant(key)), message.encode().ok()?))
}
