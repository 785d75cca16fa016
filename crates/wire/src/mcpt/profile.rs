//! What a client of an early release can be sent.
//!
//! Such clients discard a whole message for one field that they do not know, whatever 8.1.4 says.

use serde::{Deserialize, Serialize};

use super::{Field, FloorIndicator, Kind, Message};

/// The release whose messages and fields a client knows, newest first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Profile {
    /// Everything.
    #[default]
    Rel19,
    /// Only the messages and fields of Release 13.
    Rel13,
    /// The messages and fields of Release 13, with the field IDs from 102, as in V13.0.
    Rel13_0,
}

impl Profile {
    /// Every profile, at the index `profile as usize`.
    pub const ALL: [Self; 3] = [Self::Rel19, Self::Rel13, Self::Rel13_0];

    /// A server's message as a client with this profile can read it, or `None` if the profile has no such message.
    pub fn adapt(self, mut message: Message) -> Option<Message> {
        if self == Self::Rel19 {
            return Some(message);
        }
        let known: &[u8] = match message.kind {
            Kind::Granted => &[0, 1, 11, 13],
            Kind::Taken => &[4, 5, 8, 11, 13, 14],
            Kind::Idle => &[8, 11, 13],
            Kind::Deny | Kind::Revoke => &[2, 11],
            Kind::QueuePositionInfo => &[3, 11, 13],
            Kind::Ack => &[10, 11, 12],
            _ => return None,
        };
        // Granted Party's Identity names the latest of several talkers, so its SSRC goes with it.
        if let (None, Some(&[.., latest])) = (message.audio_ssrc(), message.ssrc_list()) {
            message.fields.push(Field::Ssrc(latest));
        }
        message.fields.retain(|field| known.contains(&field.id()));
        for field in &mut message.fields {
            if let Field::FloorIndicator(bits) = field {
                bits.remove(FloorIndicator::MULTI_TALKER);
            }
        }
        message.early_ids = self == Self::Rel13_0;
        Some(message)
    }

    /// [Adapts](Self::adapt) a datagram. For an early release only the floor messages are kept, which may be none.
    pub fn adapt_datagram(self, datagram: &[u8]) -> std::borrow::Cow<'_, [u8]> {
        if self == Self::Rel19 {
            return datagram.into();
        }
        let adapted = crate::decode(datagram).filter_map(|message| match message {
            Ok(crate::Message::Floor(message)) => self.adapt(message)?.encode().ok(),
            _ => None,
        });
        adapted.flatten().collect()
    }
}
