//! Why a packet was not read, and why a message was not written.

/// Why part of a datagram yielded no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Skipped {
    /// The RTCP framing is broken. Messages read before it stand.
    #[error("broken RTCP framing")]
    Framing,
    /// An ordinary RTCP packet, such as a receiver report.
    #[error("RTCP that is not an APP packet")]
    NotApp,
    /// An APP packet of another protocol.
    #[error("unknown APP name")]
    UnknownName,
    /// A message that this release does not know (8.1.4).
    #[error("unknown subtype")]
    UnknownSubtype,
    /// The padding bit is set, and the count is zero or too large.
    #[error("impossible padding count")]
    Padding,
    /// A field that the message cannot do without is absent or broken.
    #[error("a required field is missing or broken")]
    MissingField,
}

/// Why a message cannot be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The value does not fit its length octets.
    #[error("the value of field {0} is too long")]
    TooLong(u8),
    /// The value is empty, or outside the range of its bits.
    #[error("field {0} cannot carry this value")]
    InvalidValue(u8),
    /// A receiver would discard the message for want of this field.
    #[error("the message needs field {0}")]
    MissingField(u8),
    /// This kind of message has no subtype with the ack bit.
    #[error("this message cannot ask for an acknowledgement")]
    NoAckVariant,
    /// Only a Bearer Announcement may go without an SSRC.
    #[error("this message needs an SSRC")]
    MissingSsrc,
    /// The fields together exceed the RTCP length field.
    #[error("the message is too long for one RTCP packet")]
    MessageTooLong,
    /// A time is later than [`monp::MAX_TIME`](crate::monp::MAX_TIME).
    #[error("a time does not fit its five octets")]
    TimeOutOfRange,
}
