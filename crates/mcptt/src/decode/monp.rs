//! Tells MONP from other UDP. It has no magic number, and radios may use any port for it.

use mcptt_wire::monp::{Message, PORT};
use mcptt_wire::rtp::Datagram;

/// Whether the octets are one message and nothing more. Other traffic hardly ever passes for that.
pub(super) fn is_exact(octets: &[u8]) -> bool {
    plausible(octets).is_some_and(|message| message.encode().is_ok_and(|it| it == octets))
}

/// Whether a payload that is no tunnel is to be read as MONP, although it is not exact. It may have optional elements, or
/// be broken. `port` is its destination, if the input has that.
pub(super) fn is_likely(octets: &[u8], port: Option<u16>) -> bool {
    match port {
        Some(PORT) => is_unclassified(octets),
        Some(_) => plausible(octets).is_some_and(|message| has_sdp(&message)),
        None => plausible(octets).is_some(),
    }
}

/// It is neither RTP nor RTCP, nor a keep-alive such as STUN.
fn is_unclassified(octets: &[u8]) -> bool {
    Datagram::classify(octets) == Datagram::Malformed
}

/// The message, if its group or its caller has a letter or a digit. A small number followed by zeros parses, with empty IDs.
fn plausible(octets: &[u8]) -> Option<Message> {
    let message = Message::decode(octets).ok().filter(|_| is_unclassified(octets))?;
    let id = match &message {
        Message::Probe { group } | Message::Accept { group, .. } => group,
        Message::Announcement { call, .. } => &call.group,
        Message::Broadcast { call, .. } | Message::BroadcastEnd(call) => &call.group,
        Message::PrivateSetupRequest { call, .. }
        | Message::PrivateAccept { call, .. }
        | Message::PrivateRelease(call)
        | Message::PrivateReleaseAck(call)
        | Message::PrivateAcceptAck(call) => &call.caller,
        _ => return None,
    };
    id.contains(char::is_alphanumeric).then_some(message)
}

fn has_sdp(message: &Message) -> bool {
    let sdp = match message {
        Message::Announcement { call, .. } => &call.sdp,
        Message::Broadcast { sdp, .. }
        | Message::PrivateSetupRequest { sdp, .. }
        | Message::PrivateAccept { sdp, .. } => sdp,
        _ => return false,
    };
    sdp.starts_with("v=0")
}
