//! `/v1/export` and `/v1/import`.

use axum::Json;
use axum::extract::State;
use mcptt_registry::Registry;
use mcptt_registry::model::{Imported, Provisioning, from_json};

use crate::extract::{Body, Nothing, Query};
use crate::problem::Problem;

/// Export the provisioning
#[utoipa::path(get, path = "/v1/export", tag = "provisioning", responses(
    (status = 200, description = "Every group, user and bearer, without the passwords and the keys", body = Provisioning),
    (status = "default", response = Problem),
))]
pub(super) async fn export(State(registry): State<Registry>, _: Query<Nothing>) -> Json<Provisioning> {
    Json(registry.export().await)
}

/// Import provisioning
///
/// Each entry is put as by its own route, all or none. Nothing is removed.
#[utoipa::path(post, path = "/v1/import", tag = "provisioning", request_body = Provisioning, responses(
    (status = 200, description = "All are added or replaced", body = Imported),
    (status = "default", response = Problem),
))]
pub(super) async fn import(
    State(registry): State<Registry>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<Json<Imported>, Problem> {
    Ok(Json(registry.import(from_json(&body)?).await?))
}
