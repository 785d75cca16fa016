//! Floor control messages (8.2.2, 8.2.4 to 8.2.17).

use super::field::{QUEUE_SIZE, QUEUED_USERS, TRACK_INFO};
use super::{Field, FloorIndicator, Location, NAME, Purpose, QueueInfo, Source, TrackInfo};
use crate::codes::kinds;
use crate::tlv::{Fields, first_missing};
use crate::{EncodeError, Skipped, framing};

kinds! {
    Request = 0, "Floor Request", ack: false, requires: [];
    Granted = 1, "Floor Granted", ack: true, requires: [];
    Taken = 2, "Floor Taken", ack: true, requires: [];
    Deny = 3, "Floor Deny", ack: true, requires: [2];
    Release = 4, "Floor Release", ack: true, requires: [];
    Idle = 5, "Floor Idle", ack: true, requires: [];
    Revoke = 6, "Floor Revoke", ack: false, requires: [2];
    RevokeRequest = 7, "Floor Revoke Request", ack: false, requires: [25];
    QueuePositionRequest = 8, "Floor Queue Position Request", ack: false, requires: [];
    QueuePositionInfo = 9, "Floor Queue Position Info", ack: true, requires: [3];
    Ack = 10, "Floor Ack", ack: false, requires: [10, 12];
    UnicastMediaFlowControl = 11, "Unicast Media Flow Control", ack: true, requires: [24];
    QueuedFloorRequests = 14, "Queued Floor Requests", ack: true, requires: [21];
    ReleaseMultiTalker = 15, "Floor Release Multi Talker", ack: false, requires: [6];
}

/// Off-network, Floor Granted repeats Queue Info, Queued User ID and SSRC for each queued user.
pub(super) const REPEATED_PER_QUEUED_USER: [u8; 3] = [3, 9, 14];

/// One floor control message.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Message {
    /// Which message it is.
    pub kind: Kind,
    /// Whether the sender asks for a Floor Ack.
    pub ack_required: bool,
    /// The sender's SSRC. In a server's message it does not name the talker; [`Field::Ssrc`] does.
    pub ssrc: u32,
    /// The fields, in wire order.
    pub fields: Vec<Field>,
    /// The fields are numbered from 102, as in V13.0. Encoding then leaves out those that came later.
    pub early_ids: bool,
}

/// For each line, a getter for the first field that matches the pattern.
macro_rules! getters {
    ($($(#[$doc:meta])* $name:ident: $pattern:pat => $value:expr, $type:ty;)+) => {$(
        $(#[$doc])*
        pub fn $name(&self) -> Option<$type> {
            self.fields.iter().find_map(|field| if let $pattern = field { Some($value) } else { None })
        }
    )+};
}

impl Message {
    /// A message without fields that asks for no acknowledgement.
    pub fn new(kind: Kind, ssrc: u32) -> Self {
        Self { kind, ack_required: false, ssrc, fields: Vec::new(), early_ids: false }
    }

    /// The message with one more field.
    #[must_use]
    pub fn with(mut self, field: Field) -> Self {
        self.fields.push(field);
        self
    }

    /// The Floor Ack for this message, if it asks for one (8.2.13). `ack_bit` repeats the bit in Message Type,
    /// as releases before 19 do.
    pub fn ack(&self, source: Source, ssrc: u32, ack_bit: bool) -> Option<Self> {
        let mut ack = self.ack_required.then(|| {
            Self::new(Kind::Ack, ssrc)
                .with(Field::Source(source))
                .with(Field::MessageType { subtype: self.kind.subtype(), ack_bit })
        })?;
        ack.fields.extend(self.track_info().cloned().map(Field::TrackInfo));
        Some(ack)
    }

    /// Whether the message has a Floor Indicator with any of these bits.
    pub fn indicates(&self, bits: FloorIndicator) -> bool {
        self.indicator().is_some_and(|indicator| indicator.intersects(bits))
    }

    getters! {
        /// The Floor Priority.
        priority: Field::FloorPriority(priority) => *priority, u8;
        /// The Duration, in seconds.
        duration: Field::Duration(seconds) => *seconds, u16;
        /// The number in Reject Cause.
        cause: Field::RejectCause { cause, .. } => *cause, u16;
        /// The Queue Info.
        queue_info: Field::QueueInfo(info) => *info, QueueInfo;
        /// The Granted Party's Identity.
        granted_party: Field::GrantedPartyIdentity(uri) => uri.as_str(), &str;
        /// The Message Sequence Number.
        sequence_number: Field::MessageSequenceNumber(number) => *number, u16;
        /// The Floor Indicator.
        indicator: Field::FloorIndicator(indicator) => *indicator, FloorIndicator;
        /// The SSRC of the talker's voice.
        audio_ssrc: Field::Ssrc(ssrc) => *ssrc, u32;
        /// The User ID.
        user_id: Field::UserId(uri) => uri.as_str(), &str;
        /// The Queue Size.
        queue_size: Field::QueueSize(size) => *size, u16;
        /// The Queued User ID. A Floor Granted has one for each user in its [`queue`](Self::queue).
        queued_user_id: Field::QueuedUserId(uri) => uri.as_str(), &str;
        /// The subtype in Message Type, without its ack bit.
        acknowledged: Field::MessageType { subtype, .. } => *subtype, u8;
        /// The Track Info.
        track_info: Field::TrackInfo(track) => track, &TrackInfo;
        /// The List of Granted Users.
        granted_users: Field::GrantedUsers(list) => list.as_slice(), &[String];
        /// The List of SSRCs.
        ssrc_list: Field::SsrcList(list) => list.as_slice(), &[u32];
        /// The Functional Alias.
        functional_alias: Field::FunctionalAlias(uri) => uri.as_str(), &str;
        /// The Location.
        location: Field::Location(location) => *location, Location;
        /// What a Queued Floor Requests message is for.
        purpose: Field::QueuedRequestsPurpose(purpose) => *purpose, Purpose;
        /// The List of Queued Users.
        queued_users: Field::QueuedUsers(list) => list.as_slice(), &[String];
        /// Whether the Media Flow Control Indicator says to resume.
        resumes_media: Field::MediaFlow { resume } => *resume, bool;
        /// The Floor Revoke Request User ID.
        revoke_target: Field::RevokeRequestUserId(uri) => uri.as_str(), &str;
    }

    /// The message as one RTCP APP packet, with the fields in their order here.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let id = |field: &Field| if self.early_ids { field.early_id() } else { Some(field.id()) };
        let sent = self.fields.iter().filter_map(|field| Some((field, id(field)?)));
        if let Some(id) =
            first_missing(self.kind.required_fields(), &sent.clone().map(|(field, _)| field.id()))
        {
            return Err(EncodeError::MissingField(id));
        }
        framing::write_packet(self.kind.write(self.ack_required)?, Some(self.ssrc), *NAME, |packet| {
            sent.into_iter().try_for_each(|(field, id)| field.write(packet, id))
        })
    }

    pub(crate) fn skipped(&self, fields: &[u8]) -> Vec<u8> {
        Fields::sized_by(fields, value_size).skipped(self.fields.iter().map(Field::id), Field::current_id)
    }

    pub(crate) fn read(subtype: u8, ssrc: u32, fields: &[u8]) -> Result<Self, Skipped> {
        let (kind, ack_required) = Kind::read(subtype)?;
        let mut message = Self { ack_required, ..Self::new(kind, ssrc) };
        let mut seen = SeenIds::default();
        let mut list_may_be_lost = false;
        for raw in Fields::sized_by(fields, value_size) {
            let Ok(raw) = raw else {
                list_may_be_lost = true;
                break;
            };
            let Some(field) = Field::read(&raw) else {
                list_may_be_lost |= raw.id == QUEUED_USERS;
                continue;
            };
            let repeats = kind == Kind::Granted
                && seen.has(QUEUE_SIZE)
                && REPEATED_PER_QUEUED_USER.contains(&field.id());
            if repeats || !seen.has(field.id()) {
                seen.add(field.id());
                message.early_ids |= raw.id != field.id();
                message.fields.push(field);
            }
        }
        // Without its list, a cancel request would mean "cancel everyone".
        let list_lost = kind == Kind::QueuedFloorRequests && list_may_be_lost && !seen.has(QUEUED_USERS);
        if list_lost || !kind.required_fields().iter().all(|id| seen.has(*id)) {
            return Err(Skipped::MissingField);
        }
        Ok(message)
    }
}

fn value_size(id: u8, stated: usize, value: &[u8]) -> usize {
    if Field::current_id(id) == TRACK_INFO { TrackInfo::true_size(stated, value) } else { stated }
}

/// A set of current field IDs, which are all below 64.
#[derive(Default)]
struct SeenIds(u64);

impl SeenIds {
    fn add(&mut self, id: u8) {
        self.0 |= 1 << id;
    }

    fn has(&self, id: u8) -> bool {
        self.0 & 1 << id != 0
    }
}
