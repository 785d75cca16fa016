//! Pre-established session call control messages (8.3): the APP name `MCPC`.

use crate::codes::{codes, kinds};
use crate::tlv::{self, BadValue, Fields, Raw, first_missing, fixed, number, optional_text, text};
use crate::{EncodeError, Skipped, framing};

pub(crate) const NAME: &[u8; 4] = b"MCPC";

kinds! {
    Connect = 0, "Connect", ack: true, requires: [1];
    Disconnect = 1, "Disconnect", ack: true, requires: [1];
    Acknowledgement = 2, "Acknowledgement", ack: false, requires: [6];
}

codes! {
    /// The kind of call that a session identity names.
    SessionType(u8) {
        NONE = 0, "No session type";
        PRIVATE = 1, "Private call";
        PREARRANGED = 3, "Prearranged group call";
        CHAT = 4, "Chat group call";
    }
}

codes! {
    /// A client's answer to Connect or Disconnect.
    ReasonCode(u16) {
        ACCEPTED = 0, "Accepted";
        BUSY = 1, "Busy";
        NOT_ACCEPTED = 2, "Not accepted";
        AUTHENTICATION_FAILED = 3, "MIKEY-SAKKE authentication failed";
        INTEGRITY_CHECK_FAILED = 4, "Integrity check failed";
        DECRYPTION_FAILED = 5, "XML decryption failed";
    }
}

codes! {
    /// Why a call is disconnected.
    ReasonCause(u16) {
        BUSY = 0, "Busy";
        AUTHENTICATION_FAILED = 1, "MIKEY-SAKKE authentication failed";
        INTEGRITY_CHECK_FAILED = 2, "Integrity check failed";
        DECRYPTION_FAILED = 3, "Decryption failed";
        INACTIVITY = 4, "Inactivity";
        TOO_FEW_PARTICIPANTS = 5, "One or no participant left";
        TOO_FEW_AFFILIATED = 6, "Too few affiliated members";
        GROUP_CALL_TIMER = 7, "Group call timer expired";
        PRIVATE_CALL_TIME_LIMIT = 8, "Private call time limit reached";
        BEARER_FAILED_CALL_ENDED = 9, "Bearer failed and the call ended";
        BEARER_FAILED_CALL_GOES_ON = 10, "Bearer failed and the call goes on";
    }
}

/// One field of a pre-established session message. Each variant's text starts with its ID.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// 0: which of the session's streams the call uses.
    MediaStreams {
        /// The number of the audio m-line.
        audio_m_line: u8,
        /// The number of the floor control m-line; 0 for no floor control.
        control_m_line: u8,
    },
    /// 1: the call.
    SessionIdentity {
        /// The kind of call.
        session_type: SessionType,
        /// The call's URI.
        uri: String,
    },
    /// 2: the text of a SIP Warning.
    WarningText(String),
    /// 3: the MCPTT group ID.
    GroupIdentity(String),
    /// 4: the state of the callee's answer.
    AnswerState {
        /// Whether the callee itself has answered.
        confirmed: bool,
    },
    /// 5: the caller's MCPTT ID.
    InvitingUser(String),
    /// 6: the client's answer.
    ReasonCode(ReasonCode),
    /// 7: why the call ends.
    ReasonCause(ReasonCause),
    /// 8: the callee's MCPTT ID.
    InvitedUser(String),
    /// 192: the MIKEY-SAKKE message with a private call's key.
    PckIMessage(Vec<u8>),
}

impl Field {
    /// The field's ID.
    pub fn id(&self) -> u8 {
        match self {
            Self::MediaStreams { .. } => 0,
            Self::SessionIdentity { .. } => 1,
            Self::WarningText(_) => 2,
            Self::GroupIdentity(_) => 3,
            Self::AnswerState { .. } => 4,
            Self::InvitingUser(_) => 5,
            Self::ReasonCode(_) => 6,
            Self::ReasonCause(_) => 7,
            Self::InvitedUser(_) => 8,
            Self::PckIMessage(_) => 192,
        }
    }

    fn read(&Raw { id, value, .. }: &Raw<'_>) -> Option<Self> {
        Some(match id {
            0 => fixed(value)
                .map(|[audio_m_line, control_m_line]| Self::MediaStreams { audio_m_line, control_m_line })?,
            1 => {
                let (session_type, uri) = value.split_first()?;
                Self::SessionIdentity { session_type: SessionType(*session_type), uri: optional_text(uri)? }
            }
            2 => Self::WarningText(text(value)?),
            3 => Self::GroupIdentity(text(value)?),
            4 => Self::AnswerState { confirmed: number(value)? != 0 },
            5 => Self::InvitingUser(text(value)?),
            6 => Self::ReasonCode(ReasonCode(number(value)?)),
            7 => Self::ReasonCause(ReasonCause(number(value)?)),
            8 => Self::InvitedUser(text(value)?),
            192 if !value.is_empty() => Self::PckIMessage(value.to_vec()),
            _ => return None,
        })
    }

    fn write_value(&self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        match self {
            Self::MediaStreams { audio_m_line, control_m_line } => out.extend([audio_m_line, control_m_line]),
            Self::SessionIdentity { session_type, uri } => {
                out.push(session_type.0);
                tlv::write_text(out, uri)?;
            }
            Self::WarningText(text)
            | Self::GroupIdentity(text)
            | Self::InvitingUser(text)
            | Self::InvitedUser(text) => {
                tlv::write_text(out, text)?;
            }
            Self::AnswerState { confirmed } => out.extend([0, (*confirmed).into()]),
            Self::ReasonCode(ReasonCode(number)) | Self::ReasonCause(ReasonCause(number)) => {
                out.extend(number.to_be_bytes());
            }
            Self::PckIMessage(message) => out.extend(message),
        }
        Ok(())
    }
}

/// One pre-established session message.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Message {
    /// Which message it is.
    pub kind: Kind,
    /// Whether the sender asks for an Acknowledgement.
    pub ack_required: bool,
    /// The sender's SSRC.
    pub ssrc: u32,
    /// The fields, in wire order.
    pub fields: Vec<Field>,
}

impl Message {
    /// A message that asks for no acknowledgement.
    pub fn new(kind: Kind, ssrc: u32, fields: Vec<Field>) -> Self {
        Self { kind, ack_required: false, ssrc, fields }
    }

    /// The message as one RTCP APP packet, with the fields in their order here.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        if let Some(id) = self.missing_field() {
            return Err(EncodeError::MissingField(id));
        }
        framing::write_packet(self.kind.write(self.ack_required)?, Some(self.ssrc), *NAME, |packet| {
            self.fields
                .iter()
                .try_for_each(|field| tlv::write(packet, field.id(), |out| field.write_value(out)))
        })
    }

    pub(crate) fn read(subtype: u8, ssrc: u32, fields: &[u8]) -> Result<Self, Skipped> {
        let (kind, ack_required) = Kind::read(subtype)?;
        let mut message = Self { kind, ack_required, ssrc, fields: Vec::new() };
        for field in Fields::new(fields).flatten().filter_map(|raw| Field::read(&raw)) {
            if message.fields.iter().all(|earlier| earlier.id() != field.id()) {
                message.fields.push(field);
            }
        }
        message.missing_field().map_or(Ok(message), |_| Err(Skipped::MissingField))
    }

    fn missing_field(&self) -> Option<u8> {
        first_missing(self.kind.required_fields(), &self.fields.iter().map(Field::id))
    }
}
