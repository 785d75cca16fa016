//! `/v1/export` and `/v1/import`.

use mcptt_registry::model::{Imported, Provisioning, from_json};

use crate::endpoint::{Answer, Request, json};

/// Export the provisioning
#[utoipa::path(get, path = "/v1/export", tag = "provisioning", responses(
    (status = 200, description = "Every group, user and bearer, without the passwords and the keys", body = Provisioning),
))]
pub(super) async fn export(Request { registry, .. }: Request) -> Answer {
    json(&registry.export().await)
}

/// Import provisioning
///
/// Each entry is put as by its own route, all or none. Nothing is removed.
#[utoipa::path(post, path = "/v1/import", tag = "provisioning", request_body = Provisioning, responses(
    (status = 200, description = "All are added or replaced", body = Imported),
))]
pub(super) async fn import(Request { registry, body, .. }: Request) -> Answer {
    json(&registry.import(from_json(&body)?).await?)
}
