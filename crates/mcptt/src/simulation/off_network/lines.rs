//! The wording of an off-network radio's output. Text from the wire is quoted and escaped.

use std::net::SocketAddr;

use mcptt_client::Notification;
use mcptt_client::off_network::{Call, CallState, Counts, Ignored, Message};
use mcptt_wire::mcpt::Urgency;
use mcptt_wire::mcrk::{self, Entry, Primitive};
use mcptt_wire::monp;
use serde_json::json;

use crate::simulation::line::{Direction, Line, hex, with_details};

/// `None` for a message that only keeps the radios in touch.
pub(super) fn message(direction: Direction, message: &Message) -> Option<Line> {
    let (text, object) = match message {
        Message::Floor(message) => return Some(Line::floor(direction, message)),
        Message::Call(monp::Message::Probe { .. }) if direction == Direction::In => return None,
        Message::Call(message) => (with_details(message.name(), call_details(message)), message.to_json()),
        Message::Ranked(message) => (
            with_details(message.primitive.name(), ranked_details(message)?),
            mcptt_wire::Message::Ranked(message.clone()).to_json(),
        ),
        _ => return None,
    };
    Some(Line { direction, text, object })
}

fn call_details(message: &monp::Message) -> Vec<String> {
    use monp::Message as M;
    let of = |id: u16, user: &str| format!("call {id} of {user:?}");
    match message {
        M::Announcement { call, probe_response, .. } => {
            let answer = probe_response.then(|| "answers a probe".into());
            std::iter::once(of(call.id, &call.originator)).chain(answer).collect()
        }
        M::Accept { id, sender, .. } => vec![format!("call {id}"), format!("by {sender:?}")],
        M::Broadcast { call, .. } | M::BroadcastEnd(call) => vec![of(call.id, &call.originator)],
        M::PrivateSetupRequest { call, .. }
        | M::PrivateAccept { call, .. }
        | M::PrivateAcceptAck(call)
        | M::PrivateRelease(call)
        | M::PrivateReleaseAck(call) => vec![of(call.id, &call.caller)],
        _ => Vec::new(),
    }
}

fn ranked_details(message: &mcrk::Message) -> Option<Vec<String>> {
    let number = |request: &mcrk::Request| format!("#{} of {}", request.number, hex(message.sender.id));
    match &message.primitive {
        Primitive::FloorRequest(request) => {
            let urgency = match request.urgency {
                Urgency::Normal => None,
                Urgency::ImminentPeril => Some("imminent peril".into()),
                Urgency::Emergency => Some("emergency".into()),
            };
            Some(
                [number(request), format!("priority {}", request.priority)]
                    .into_iter()
                    .chain(urgency)
                    .collect(),
            )
        }
        Primitive::FloorRelease(request) => Some(vec![number(request)]),
        Primitive::Error(code) => Some(vec![format!("code {}", code.0)]),
        primitive => primitive.list().map(list_details),
    }
}

/// The talker and the queue. Finished requests are left out.
pub(super) fn list_details(list: &[Entry]) -> Vec<String> {
    let detail = |entry: &Entry| match entry.state {
        mcrk::State::Granted => Some(format!("granted {}", hex(entry.id))),
        mcrk::State::Queued => Some(format!("queued {}", hex(entry.id))),
        mcrk::State::Denied | mcrk::State::Ended => None,
    };
    Some(list.iter().filter_map(detail).collect::<Vec<_>>())
        .filter(|details| !details.is_empty())
        .unwrap_or_else(|| vec!["no requests".into()])
}

/// `own` is the radio's SSRC.
pub(super) fn notification(notification: &Notification, own: u32) -> Option<Line> {
    let plain = |name: &str, text: &str| Line::told(text, json!({"message": name}));
    let with_cause = |name: &str, cause: u16, phrase: Option<&str>| {
        let details = std::iter::once(format!("cause {cause}")).chain(phrase.map(Into::into));
        Line::told(with_details(name, details), json!({"message": name, "cause": cause}))
    };
    let radio = |radio: &mcrk::Radio| format!("{} (rank {})", hex(radio.id), radio.rank);
    Some(match notification {
        Notification::Granted => plain("granted", "granted: this radio has the floor"),
        Notification::Denied(cause) => with_cause("denied", cause.0, cause.phrase()),
        Notification::Revoked(cause) => with_cause("revoked", cause.0, cause.phrase()),
        Notification::Queued(position) => Line::told(
            format!("queued (position {position})"),
            json!({"message": "queued", "position": position}),
        ),
        Notification::Taken(user) => Line::told(
            format!("taken by {}", user.as_ref().map_or("another radio".into(), |user| format!("{user:?}"))),
            json!({"message": "taken", "user": user}),
        ),
        Notification::Idle => plain("idle", "idle: nobody talks"),
        Notification::Warning => {
            plain("warning", "warning: the burst has lasted for T206, and is about to end")
        }
        Notification::Interrupted => {
            plain("interrupted", "interrupted: the call has moved, so the radio asks again")
        }
        Notification::TimedOut => plain("timeout", "no answer from the other radios"),
        Notification::Inactive => plain("inactive", "inactive: nobody has talked for T230"),
        Notification::Arbitrator(arbitrator) => {
            let is_own = arbitrator.is_some_and(|it| it.id == own);
            let text = match arbitrator {
                Some(it) if is_own => format!("arbitrator: this radio, {}", radio(it)),
                Some(it) => format!("arbitrator: {}", radio(it)),
                None => "the arbitrator has fallen silent".into(),
            };
            let ssrc = arbitrator.map(|it| hex(it.id));
            let rank = arbitrator.map(|it| it.rank);
            Line::told(text, json!({"message": "arbitrator", "ssrc": ssrc, "rank": rank, "own": is_own}))
        }
        Notification::Neighbour(it) => Line::told(
            format!("neighbour: {}", radio(it)),
            json!({"message": "neighbour", "ssrc": hex(it.id), "rank": it.rank}),
        ),
        _ => return None,
    })
}

/// What has become of the radio's call. That it looks for one shows in its messages.
pub(super) fn call(before: &CallState, now: &CallState) -> Option<Line> {
    let is_group_call =
        |call: &Call| ![monp::CallType::BROADCAST, monp::CallType::PRIVATE].contains(&call.call_type);
    let (change, text, call) = match (before, now) {
        (CallState::InCall(old), CallState::InCall(new))
            if old.id != new.id && is_group_call(old) && is_group_call(new) =>
        {
            ("merged", "merged into", new)
        }
        (CallState::InCall(old), CallState::InCall(new)) if !is_group_call(old) && is_group_call(new) => {
            ("resumed", "back in", new)
        }
        (_, CallState::InCall(new)) if new.is_own => ("started", "started", new),
        (_, CallState::InCall(new)) => ("joined", "joined", new),
        (CallState::InCall(old), _) => ("left", "left", old),
        (CallState::Calling, CallState::Idle) => {
            return Some(Line::told(
                "the call is not answered",
                json!({"message": "call", "change": "unanswered"}),
            ));
        }
        _ => return None,
    };
    let Call { id, call_type, originator, ports, .. } = call;
    let kind = call_type.phrase().unwrap_or("call").to_lowercase();
    let object = json!({
        "message": "call", "change": change, "call_id": id, "call_type": call_type.0, "originator": originator,
        "media_port": ports.media, "floor_port": ports.floor,
    });
    Some(Line::told(format!("{text} {kind} {id} of {originator:?}"), object))
}

pub(super) fn ignored(reason: Ignored, from: SocketAddr) -> Line {
    let object = json!({"message": "ignored", "reason": reason.to_string(), "from": from});
    Line { direction: Direction::In, text: format!("ignored a datagram from {from}: {reason}"), object }
}

pub(super) fn network_error(error: &str) -> Line {
    Line::told(format!("network error: {error}"), json!({"message": "network_error", "reason": error}))
}

pub(super) fn counts(Counts { malformed, foreign, refused, relayed, .. }: Counts) -> Line {
    Line::told(
        format!("datagrams: {malformed} malformed, {foreign} foreign, {refused} refused, {relayed} relayed"),
        json!({"message": "counts", "malformed": malformed, "foreign": foreign, "refused": refused, "relayed": relayed}),
    )
}
