//! The off-network messages as JSON. Their values have a fixed order and no IDs.

use serde_json::{Value, json};

use super::{object, word};
use crate::mcrk::{self, Primitive};
use crate::monp;

pub(super) fn ranked(mcrk::Message { sender, sequence, primitive }: &mcrk::Message) -> Value {
    let request = |request: &mcrk::Request| {
        let urgency = ["normal", "imminent_peril", "emergency"][request.urgency as usize];
        json!({"request_number": request.number, "urgency": urgency, "priority": request.priority})
    };
    let entry = |entry: &mcrk::Entry| {
        let state = format!("{:?}", entry.state).to_lowercase();
        joined([json!({"id": word(&entry.id), "state": state}), request(&entry.request)])
    };
    let body = match primitive {
        Primitive::Beacon { key_id, group, neighbours } => {
            let neighbours =
                neighbours.iter().map(|radio| json!({"id": word(&radio.id), "rank": radio.rank}));
            json!({"key_id": word(key_id), "group": group, "neighbours": neighbours.collect::<Value>()})
        }
        Primitive::FloorRequest(asked) | Primitive::FloorRelease(asked) => request(asked),
        Primitive::Error(code) => json!({"code": code.0}),
        _ => primitive
            .list()
            .map_or(Value::Null, |list| json!({"list": list.iter().map(entry).collect::<Value>()})),
    };
    let values = joined([json!({"sequence_number": sequence, "rank": sender.rank}), body]);
    object(*mcrk::NAME, primitive.number(), primitive.name(), false, Some(sender.id), &fields(values))
}

impl monp::Message {
    /// The message in the shape of [`Message::to_json`](crate::Message::to_json). `app` is `MONP`, and `subtype` is the
    /// message type.
    pub fn to_json(&self) -> Value {
        let broadcast = |call: &monp::BroadcastCall| json!({"call_id": call.id, "group": call.group, "originator": call.originator});
        let private = |call: &monp::PrivateCall| json!({"call_id": call.id, "caller": call.caller, "callee": call.callee});
        let values = match self {
            Self::Probe { group } => json!({"group": group}),
            Self::Announcement { call, confirm_mode, probe_response } => json!({
                "call_id": call.id,
                "call_type": call.call_type.0,
                "refresh_interval": call.refresh_interval,
                "start_time": call.start_time,
                "type_change_time": call.type_change_time,
                "group": call.group,
                "sdp": call.sdp,
                "originator": call.originator,
                "type_changer": call.type_changer,
                "confirm_mode": confirm_mode,
                "probe_response": probe_response,
            }),
            Self::Accept { id, call_type, group, sender } => {
                json!({"call_id": id, "call_type": call_type.0, "group": group, "sender": sender})
            }
            Self::Broadcast { call, call_type, sdp } => {
                joined([broadcast(call), json!({"call_type": call_type.0, "sdp": sdp})])
            }
            Self::BroadcastEnd(call) => broadcast(call),
            Self::PrivateSetupRequest { call, is_manual, call_type, sdp } => {
                joined([private(call), json!({"manual": is_manual, "call_type": call_type.0, "sdp": sdp})])
            }
            Self::PrivateAccept { call, sdp } => joined([private(call), json!({"sdp": sdp})]),
            Self::PrivateRelease(call) | Self::PrivateReleaseAck(call) | Self::PrivateAcceptAck(call) => {
                private(call)
            }
        };
        object(*b"MONP", self.message_type(), self.name(), false, None, &fields(values))
    }
}

fn members(object: Value) -> serde_json::Map<String, Value> {
    if let Value::Object(members) = object { members } else { serde_json::Map::new() }
}

/// One object with the members of both.
fn joined(objects: [Value; 2]) -> Value {
    objects.into_iter().flat_map(members).collect()
}

fn fields(values: Value) -> Value {
    members(values).into_iter().map(|(name, value)| json!({"name": name, "value": value})).collect()
}
