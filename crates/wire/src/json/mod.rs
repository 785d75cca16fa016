//! Messages as JSON, for people and for tools.

mod off_network;

use serde_json::{Value, json};

use crate::framing::ACK_BIT;
use crate::mcpt::Location;
use crate::{Message, Plmn, mcmc, mcpc, mcpt};

impl Message {
    /// The message as `{"app", "subtype", "message", "ack_required", "ssrc", "fields"}`, with each
    /// field as `{"id", "name", "value"}`. Identifiers that are bit patterns are in hex. The ranked
    /// arbitrator's fields have no `id`.
    pub fn to_json(&self) -> Value {
        match self {
            Self::Floor(message) => {
                let id = |field: &mcpt::Field| field.early_id().filter(|_| message.early_ids);
                let fields =
                    message.fields.iter().map(|it| entry(id(it).unwrap_or(it.id()), floor_field(it)));
                let mcpt::Message { kind, ack_required, ssrc, .. } = *message;
                object(*mcpt::NAME, kind.subtype(), kind.name(), ack_required, Some(ssrc), &fields.collect())
            }
            Self::Session(message) => {
                let fields = message.fields.iter().map(|it| entry(it.id(), session_field(it)));
                let mcpc::Message { kind, ack_required, ssrc, .. } = *message;
                object(*mcpc::NAME, kind.subtype(), kind.name(), ack_required, Some(ssrc), &fields.collect())
            }
            Self::Mbms(message @ mcmc::Message { kind, ssrc, .. }) => {
                let id = |field: &mcmc::Field| field.early_id().filter(|_| message.early_ids);
                let fields = message.fields.iter().map(|it| entry(id(it).unwrap_or(it.id()), mbms_field(it)));
                object(message.name(), kind.subtype(), kind.name(), false, *ssrc, &fields.collect())
            }
            Self::Ranked(message) => off_network::ranked(message),
        }
    }
}

fn object(app: [u8; 4], subtype: u8, name: &str, ack: bool, ssrc: Option<u32>, fields: &Value) -> Value {
    json!({
        "app": String::from_utf8_lossy(&app),
        "subtype": if ack { subtype | ACK_BIT } else { subtype },
        "message": name,
        "ack_required": ack,
        "ssrc": ssrc.as_ref().map(word),
        "fields": fields,
    })
}

fn entry(id: u8, (name, value): (&str, Value)) -> Value {
    json!({"id": id, "name": name, "value": value})
}

fn floor_field(field: &mcpt::Field) -> (&'static str, Value) {
    use mcpt::Field;
    match field {
        Field::FloorPriority(priority) => ("floor_priority", json!(priority)),
        Field::Duration(seconds) => ("duration", json!(seconds)),
        Field::RejectCause { cause, phrase } => {
            ("reject_cause", json!({"cause": cause, "phrase": (!phrase.is_empty()).then_some(phrase)}))
        }
        Field::QueueInfo(info) => {
            ("queue_info", json!({"position": info.position, "priority": info.priority}))
        }
        Field::GrantedPartyIdentity(uri) => ("granted_party_identity", json!(uri)),
        Field::PermissionToRequest(permitted) => ("permission_to_request", json!(u8::from(*permitted))),
        Field::UserId(uri) => ("user_id", json!(uri)),
        Field::QueueSize(size) => ("queue_size", json!(size)),
        Field::MessageSequenceNumber(number) => ("message_sequence_number", json!(number)),
        Field::QueuedUserId(uri) => ("queued_user_id", json!(uri)),
        Field::Source(source) => ("source", json!(source.0)),
        Field::TrackInfo(track) => (
            "track_info",
            json!({
                "queueing_capability": u8::from(track.queueing),
                "participant_type": track.participant_type,
                "references": track.references.iter().map(word).collect::<Value>(),
            }),
        ),
        Field::MessageType { subtype, ack_bit } => {
            ("message_type", json!({"type": subtype, "ack_bit": ack_bit}))
        }
        Field::FloorIndicator(indicator) => {
            let flags: Value = indicator.iter_names().map(|(name, _)| name.to_lowercase()).collect();
            ("floor_indicator", json!({"bits": octets(&indicator.bits().to_be_bytes()), "flags": flags}))
        }
        Field::Ssrc(ssrc) => ("ssrc", json!(word(ssrc))),
        Field::GrantedUsers(uris) => ("granted_users", json!(uris)),
        Field::SsrcList(ssrcs) => ("ssrc_list", ssrcs.iter().map(word).collect()),
        Field::FunctionalAlias(uri) => ("functional_alias", json!(uri)),
        Field::FunctionalAliases(uris) => ("functional_aliases", json!(uris)),
        Field::Location(place) => ("location", location(*place)),
        Field::Locations(places) => ("locations", places.iter().copied().map(location).collect()),
        Field::QueuedRequestsPurpose(purpose) => ("queued_requests_purpose", json!(purpose.0)),
        Field::QueuedUsers(uris) => ("queued_users", json!(uris)),
        Field::QueuedRequestsResult(result) => ("queued_requests_result", json!(result)),
        Field::MediaFlow { resume } => ("media_flow", json!({"resume": resume})),
        Field::RevokeRequestUserId(uri) => ("revoke_request_user_id", json!(uri)),
    }
}

fn location(location: Location) -> Value {
    let code = location.type_code();
    match location {
        Location::NotProvided => json!({"type": code}),
        Location::Ecgi { plmn, eci } => {
            in_network(json!({"type": code, "eci": format!("{eci:#09x}")}), Some(plmn))
        }
        Location::TrackingArea { plmn, tac } => in_network(json!({"type": code, "tac": tac}), Some(plmn)),
        Location::Plmn(plmn) => in_network(json!({"type": code}), Some(plmn)),
        Location::MbmsServiceArea(area) => json!({"type": code, "mbms_service_area": area}),
        Location::MbsfnArea(area) => json!({"type": code, "mbsfn_area_id": area}),
        Location::Coordinates { latitude, longitude } => {
            json!({"type": code, "latitude_raw": octets(&latitude), "longitude_raw": octets(&longitude)})
        }
        Location::Altitude(raw) => json!({"type": code, "altitude_raw": octets(&raw.to_be_bytes())}),
    }
}

fn session_field(field: &mcpc::Field) -> (&'static str, Value) {
    use mcpc::Field;
    match field {
        Field::MediaStreams { audio_m_line, control_m_line } => {
            ("media_streams", json!({"audio_m_line": audio_m_line, "control_m_line": control_m_line}))
        }
        Field::SessionIdentity { session_type, uri } => {
            ("session_identity", json!({"session_type": session_type.0, "uri": uri}))
        }
        Field::WarningText(text) => ("warning_text", json!(text)),
        Field::GroupIdentity(uri) => ("group_identity", json!(uri)),
        Field::AnswerState { confirmed } => ("answer_state", json!(u8::from(*confirmed))),
        Field::InvitingUser(uri) => ("inviting_user", json!(uri)),
        Field::ReasonCode(code) => ("reason_code", json!(code.0)),
        Field::ReasonCause(cause) => ("reason_cause", json!(cause.0)),
        Field::InvitedUser(uri) => ("invited_user", json!(uri)),
        Field::PckIMessage(message) => ("pck_i_message", json!(hex::encode(message))),
    }
}

fn mbms_field(field: &mcmc::Field) -> (&'static str, Value) {
    use mcmc::Field;
    match field {
        Field::Subchannel(subchannel) => (
            "mbms_subchannel",
            json!({
                "audio_m_line": subchannel.audio_m_line,
                "floor_m_line": subchannel.floor.map_or(0, |(m_line, _)| m_line),
                "floor_port": subchannel.floor.map(|(_, port)| port),
                "media_port": subchannel.media_port,
                "address": subchannel.address,
            }),
        ),
        Field::Tmgi(tmgi) => ("tmgi", in_network(json!({"service_id": octets(&tmgi.service_id)}), tmgi.plmn)),
        Field::GroupId(uri) => ("group_id", json!(uri)),
        Field::MonitoringState { active } => ("monitoring_state", json!(u8::from(*active))),
    }
}

fn in_network(mut object: Value, plmn: Option<Plmn>) -> Value {
    if let Some(plmn) = plmn {
        object["mcc"] = plmn.mcc().into();
        object["mnc"] = plmn.mnc().into();
    }
    object
}

#[expect(clippy::trivially_copy_pass_by_ref, reason = "it maps over slices")]
fn word(word: &u32) -> String {
    format!("{word:#010x}")
}

fn octets(octets: &[u8]) -> String {
    format!("0x{}", hex::encode(octets))
}
