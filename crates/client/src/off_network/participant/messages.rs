//! The fields of the off-network floor messages.

use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Message, QueueInfo, QueuedUser, Urgency};
use mcptt_wire::monp::CallType;

use super::FloorParticipant;

/// What a request or a grant is worth: by urgency, then by effective priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Claim {
    pub(super) urgency: Urgency,
    pub(super) priority: u8,
}

impl Claim {
    pub(super) fn stated_in(message: &Message) -> Self {
        Self { urgency: Urgency::of(message.indicator()), priority: message.priority().unwrap_or(0) }
    }
}

/// A radio that has asked for the floor.
#[derive(Debug, Clone, Hash)]
pub(super) struct Requester {
    pub(super) ssrc: u32,
    pub(super) user: String,
    pub(super) claim: Claim,
}

impl FloorParticipant {
    /// The sender of a request. Without a User ID there is no way to answer it.
    pub(super) fn requester(&self, request: &Message) -> Option<Requester> {
        let user = request.user_id()?;
        let stated = Claim::stated_in(request);
        let claim = Claim { priority: self.config.effective_priority(user, stated.priority), ..stated };
        Some(Requester { ssrc: request.ssrc, user: user.into(), claim })
    }

    /// The queue in a Floor Granted. It has no field for urgency, so an urgent user asks again when it is passed over.
    pub(super) fn queue_in(&self, granted: &Message) -> Vec<Requester> {
        let mut queue: Vec<Requester> = Vec::new();
        for QueuedUser { ssrc, user, info } in granted.queue() {
            let is_new = ssrc != self.config.ssrc && queue.iter().all(|waiting| waiting.user != user);
            if is_new && queue.len() < self.config.depth() {
                let claim = Claim { urgency: Urgency::Normal, priority: info.priority };
                queue.push(Requester { ssrc, user, claim });
            }
        }
        queue
    }

    /// Whether a Floor Granted is for this radio. The SSRC tells two radios of one user apart.
    pub(super) fn is_granted_by(&self, granted: &Message) -> bool {
        granted.user_id() == Some(&self.config.user) && self.is_own_or_absent(granted.grantee_ssrc())
    }

    /// Whether a Floor Queue Position Info is for this radio. Parts of 7.2.3 name the queued user in User ID.
    pub(super) fn is_informed_by(&self, info: &Message) -> bool {
        info.queued_user_id().or(info.user_id()) == Some(&self.config.user)
            && self.is_own_or_absent(info.audio_ssrc())
    }

    pub(super) fn send_request(&mut self) {
        let fields = [Field::FloorPriority(self.own_claim().priority), self.own_user_id()];
        self.send(Kind::Request, fields, self.config.urgency);
    }

    pub(super) fn send_release(&mut self) {
        self.send(Kind::Release, [self.own_user_id()], self.config.urgency);
    }

    pub(super) fn send_position_request(&mut self) {
        self.transmits
            .push(Message::new(Kind::QueuePositionRequest, self.config.ssrc).with(self.own_user_id()));
    }

    /// Only the answer to a second talker has a priority.
    pub(super) fn send_taken(&mut self, priority: Option<u8>) {
        let identity = Field::GrantedPartyIdentity(self.config.user.clone());
        let fields = [identity, self.own_user_id(), Field::Ssrc(self.config.ssrc)];
        self.send(
            Kind::Taken,
            fields.into_iter().chain(priority.map(Field::FloorPriority)),
            self.config.urgency,
        );
    }

    pub(super) fn send_granted(&mut self, grantee: &Requester) {
        let mut fields = vec![
            Field::Duration(self.config.longest_burst().as_secs().try_into().unwrap_or(u16::MAX)),
            Field::Ssrc(grantee.ssrc),
            Field::FloorPriority(grantee.claim.priority),
            Field::UserId(grantee.user.clone()),
            Field::QueueSize(self.queue.len().try_into().unwrap_or(u16::MAX)),
        ];
        fields.extend((1..).zip(&self.queue).flat_map(|(position, waiting)| queued_user(waiting, position)));
        self.send(Kind::Granted, fields, grantee.claim.urgency);
    }

    pub(super) fn send_deny(&mut self, refused: Requester, cause: DenyCause) {
        let fields =
            [Field::RejectCause { cause: cause.0, phrase: String::new() }, Field::UserId(refused.user)];
        self.send(Kind::Deny, fields, self.config.urgency);
    }

    /// Tells a user its position, or that it is not queued.
    pub(super) fn send_position_info(&mut self, asking: &Requester) {
        let place = (1..).zip(&self.queue).find(|(_, waiting)| waiting.user == asking.user);
        let (position, waiting) = place.unwrap_or((QueueInfo::NOT_QUEUED, asking));
        let fields = std::iter::once(self.own_user_id()).chain(queued_user(waiting, position));
        self.send(Kind::QueuePositionInfo, fields, self.config.urgency);
    }

    fn is_own_or_absent(&self, ssrc: Option<u32>) -> bool {
        ssrc.is_none_or(|ssrc| ssrc == self.config.ssrc)
    }

    fn own_user_id(&self) -> Field {
        Field::UserId(self.config.user.clone())
    }

    fn send(&mut self, kind: Kind, fields: impl IntoIterator<Item = Field>, urgency: Urgency) {
        let mut indicator = urgency.indicator();
        if self.call_type == CallType::BROADCAST {
            indicator = indicator.difference(FloorIndicator::NORMAL) | FloorIndicator::BROADCAST;
        }
        indicator.set(FloorIndicator::QUEUEING, self.config.queueing);
        let mut message = Message::new(kind, self.config.ssrc);
        message.fields.extend(fields);
        self.transmits.push(message.with(Field::FloorIndicator(indicator)));
    }
}

fn queued_user(waiting: &Requester, position: u8) -> [Field; 3] {
    let info = QueueInfo { position, priority: waiting.claim.priority };
    QueuedUser { ssrc: waiting.ssrc, user: waiting.user.clone(), info }.fields()
}
