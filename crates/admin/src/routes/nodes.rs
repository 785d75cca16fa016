//! `/v1/nodes`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Node, Page, Paging};

use crate::extract::{Nothing, Path, Query};
use crate::problem::Problem;

/// List the nodes of the cluster
#[utoipa::path(get, path = "/v1/nodes", tag = "nodes", params(Paging), responses(
    (status = 200, description = "A page of nodes, in the order of their names; none without a cluster", body = Page<Node>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_nodes(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<Node>> {
    Json(registry.nodes(&paging))
}

/// Read a node
#[utoipa::path(get, path = "/v1/nodes/{id}", tag = "nodes", responses(
    (status = 200, description = "The node", body = Node),
    (status = "default", response = Problem),
))]
pub(super) async fn get_node(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<Node>, Problem> {
    Ok(Json(registry.node(&id)?))
}

/// Remove a node that will not come back
///
/// Its participants leave their calls. While it is up, the answer is 409.
#[utoipa::path(delete, path = "/v1/nodes/{id}", tag = "nodes", responses(
    (status = 204, description = "It is removed"),
    (status = "default", response = Problem),
))]
pub(super) async fn remove_node(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.remove_node(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
