//! `/v1/calls/{call}/participants`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Listening, Page, Paging, Participant, ParticipantSettings, from_json};

use super::answer_put;
use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// List a call's participants
#[utoipa::path(get, path = "/v1/calls/{call}/participants", tag = "participants", params(Paging), responses(
    (status = 200, description = "A page of participants, in the order of their IDs", body = Page<Participant>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_participants(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Participant>>, Problem> {
    Ok(Json(registry.participants(&call, &paging).await?))
}

/// Read a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{id}", tag = "participants", responses(
    (status = 200, description = "The participant", body = Participant),
    (status = "default", response = Problem),
))]
pub(super) async fn get_participant(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    _: Query<Nothing>,
) -> Result<Json<Participant>, Problem> {
    Ok(Json(registry.participant(&call, &id).await?))
}

/// Join a participant, or replace its settings
///
/// With new settings it keeps its server ports, and the floor or its place in the queue.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{id}", tag = "participants",
    request_body = ParticipantSettings,
    responses(
        (status = 200, description = "The settings are replaced", body = Participant),
        (status = 201, description = "It has joined", body = Participant),
        (status = "default", response = Problem),
    ),
)]
pub(super) async fn put_participant(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<(StatusCode, Json<Participant>), Problem> {
    Ok(answer_put(registry.put_participant(&call, &id, from_json(&body)?).await?))
}

/// Remove a participant
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}", tag = "participants", responses(
    (status = 204, description = "It has left"),
    (status = "default", response = Problem),
))]
pub(super) async fn remove_participant(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.remove_participant(&call, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Report that a participant listens to a bearer
///
/// Whenever the call is mapped to that bearer, its voice, Floor Taken and Floor Idle then go only there.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{id}/listening", tag = "participants", request_body = Listening,
    responses((status = 200, description = "The participant", body = Participant), (status = "default", response = Problem)),
)]
pub(super) async fn start_listening(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<Json<Participant>, Problem> {
    Ok(Json(registry.set_listening(&call, &id, Some(from_json(&body)?)).await?))
}

/// Report that a participant listens to no bearer
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}/listening", tag = "participants", responses(
    (status = 204, description = "It is served by unicast from the next packet"),
    (status = "default", response = Problem),
))]
pub(super) async fn stop_listening(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.set_listening(&call, &id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
