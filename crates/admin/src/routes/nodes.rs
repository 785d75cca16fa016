//! `/v1/nodes`.

use mcptt_registry::model::{Node, Page, Paging};

use crate::endpoint::{Answer, Request, json, no_content, query};

/// List the nodes of the cluster
#[utoipa::path(get, path = "/v1/nodes", tag = "nodes", params(Paging), responses(
    (status = 200, description = "A page of nodes, in the order of their names; none without a cluster", body = Page<Node>),
))]
pub(super) async fn list_nodes(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.nodes(&query(&uri)?))
}

/// Read a node
#[utoipa::path(get, path = "/v1/nodes/{id}", tag = "nodes", responses(
    (status = 200, description = "The node", body = Node),
))]
pub(super) async fn get_node(Request { registry, id, .. }: Request) -> Answer {
    json(&registry.node(&id)?)
}

/// Remove a node that will not come back
///
/// The node's participants leave their calls. While the node is up, the answer is 409.
#[utoipa::path(delete, path = "/v1/nodes/{id}", tag = "nodes", responses((status = 204, description = "It is removed")))]
pub(super) async fn remove_node(Request { registry, id, .. }: Request) -> Answer {
    no_content(registry.remove_node(&id).await)
}
