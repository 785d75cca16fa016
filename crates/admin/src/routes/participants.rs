//! `/v1/calls/{call}/participants`.

use mcptt_registry::model::{Listening, Page, Paging, Participant, ParticipantSettings, from_json};

use crate::endpoint::{Answer, Request, json, no_content, put, query};

/// List a call's participants
#[utoipa::path(get, path = "/v1/calls/{call}/participants", tag = "participants", params(Paging), responses(
    (status = 200, description = "A page of participants, in the order of their IDs", body = Page<Participant>),
))]
pub(super) async fn list_participants(Request { registry, call, uri, .. }: Request) -> Answer {
    json(&registry.participants(&call, &query(&uri)?).await?)
}

/// Read a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{id}", tag = "participants", responses(
    (status = 200, description = "The participant", body = Participant),
))]
pub(super) async fn get_participant(Request { registry, call, id, .. }: Request) -> Answer {
    json(&registry.participant(&call, &id).await?)
}

/// Join a participant, or replace its settings
///
/// With new settings it keeps its server ports, and the floor or its place in the queue.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{id}", tag = "participants",
    request_body = ParticipantSettings,
    responses(
        (status = 200, description = "The settings are replaced", body = Participant),
        (status = 201, description = "It has joined", body = Participant),
    ),
)]
pub(super) async fn put_participant(Request { registry, call, id, body, .. }: Request) -> Answer {
    put(registry.put_participant(&call, &id, from_json(&body)?).await?)
}

/// Remove a participant
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}", tag = "participants", responses(
    (status = 204, description = "It has left"),
))]
pub(super) async fn remove_participant(Request { registry, call, id, .. }: Request) -> Answer {
    no_content(registry.remove_participant(&call, &id).await)
}

/// Report that a participant listens to a bearer
///
/// Whenever the call is mapped to that bearer, its voice, Floor Taken and Floor Idle then go only there.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{id}/listening", tag = "participants", request_body = Listening,
    responses((status = 200, description = "The participant", body = Participant)),
)]
pub(super) async fn start_listening(Request { registry, call, id, body, .. }: Request) -> Answer {
    json(&registry.set_listening(&call, &id, Some(from_json(&body)?)).await?)
}

/// Report that a participant listens to no bearer
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}/listening", tag = "participants", responses(
    (status = 204, description = "It is served by unicast from the next packet"),
))]
pub(super) async fn stop_listening(Request { registry, call, id, .. }: Request) -> Answer {
    no_content(registry.set_listening(&call, &id, None).await)
}
