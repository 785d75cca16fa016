//! The routes. Each is declared once, for both the router and the OpenAPI document.

#![allow(clippy::unused_async, reason = "all handlers have one type")]

mod calls;
mod events;
mod floor;
mod nodes;
mod participants;
mod provisioning;
mod service;

use std::sync::Arc;

use axum::Router;
use axum::routing::{MethodFilter, on};
use mcptt_registry::Registry;
use utoipa::OpenApi;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Ref, RefOr, Required};

use crate::endpoint::{CatchUp, Endpoint, Handler, Shared};
use crate::limits::Budget;
use crate::problem::Problem;

/// Makes the OpenAPI `Document` of the handlers, and `HANDLERS`, which has each by the name of its operation.
macro_rules! handlers {
    ($($catch_up:ident: [$($module:ident::$name:ident,)*])*) => {
        #[derive(OpenApi)]
        #[openapi(
            info(
                title = "mcptt",
                description = "The calls, groups, users and MBMS bearers of an MCPTT server. One on loopback may have no token."
            ),
            paths($($($module::$name,)*)*),
            components(responses(Problem)),
            security((), ("token" = []))
        )]
        struct Document;

        const HANDLERS: &[(&str, CatchUp, Handler)] =
            &[$($((stringify!($name), CatchUp::$catch_up, |request| Box::pin($module::$name(request))),)*)*];
    };
}

handlers! {
    RequiredForChanges: [
        calls::list_calls, calls::create_call, calls::get_call, calls::patch_call, calls::release_call, calls::overview,
        participants::list_participants, participants::get_participant, participants::put_participant,
        participants::remove_participant, participants::start_listening, participants::stop_listening,
        provisioning::list_groups, provisioning::get_group, provisioning::put_group, provisioning::remove_group,
        provisioning::list_users, provisioning::get_user, provisioning::put_user, provisioning::remove_user,
        provisioning::list_bearers, provisioning::get_bearer, provisioning::put_bearer, provisioning::remove_bearer,
        nodes::list_nodes, nodes::get_node, nodes::remove_node,
        provisioning::export, provisioning::import, floor::get_trace, events::events,
    ]
    // Floor control works without etcd, and so must an operator's commands to it.
    IfPossible: [floor::get_floor, floor::revoke, floor::dequeue,]
    Never: [service::healthz, service::readyz, service::metrics, service::openapi,]
}

pub(crate) fn all(registry: Registry, metrics: prometheus::Registry, budget: Budget) -> Router {
    let mut document = Document::openapi();
    let mut endpoints = Vec::new();
    for (path, item) in &mut document.paths.paths {
        for (method, operation) in [
            (MethodFilter::GET, &mut item.get),
            (MethodFilter::PUT, &mut item.put),
            (MethodFilter::POST, &mut item.post),
            (MethodFilter::PATCH, &mut item.patch),
            (MethodFilter::DELETE, &mut item.delete),
        ] {
            let Some(operation) = operation else { continue };
            endpoints.extend(endpoint(path, operation).map(|endpoint| (path.clone(), method, endpoint)));
            complete(path, method, operation);
        }
    }
    let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", scheme);
    let document = serde_json::to_vec(&document).unwrap_or_default().into();
    let shared = Arc::new(Shared { registry, metrics, budget, document });
    endpoints.into_iter().fold(Router::new(), |router, (path, method, endpoint)| {
        let shared = Arc::clone(&shared);
        router.route(&path, on(method, move |request| endpoint.serve(shared, request)))
    })
}

/// An endpoint takes what its description declares.
fn endpoint(path: &str, operation: &Operation) -> Option<Endpoint> {
    let &(_, catch_up, handler) =
        HANDLERS.iter().find(|it| Some(it.0) == operation.operation_id.as_deref())?;
    let refuses_query = path.starts_with("/v1") && operation.parameters.is_none();
    Some(Endpoint { handler, catch_up, refuses_query, takes_body: operation.request_body.is_some() })
}

/// Adds to a description what follows from its path: the IDs in it, and that a refusal is a problem document.
fn complete(path: &str, method: MethodFilter, operation: &mut Operation) {
    for name in path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')) {
        let schema = Ref::from_schema_name(if name == "tmgi" { "Tmgi" } else { "Id" });
        let parameter = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Path);
        let parameter = parameter.required(Required::True).schema(Some(schema)).build();
        operation.parameters.get_or_insert_default().push(RefOr::T(parameter));
    }
    if path.starts_with("/v1") {
        operation.responses.responses.insert("default".into(), Ref::from_response_name("Problem").into());
    }
    // The bodies of these POSTs are optional. utoipa's macro could only make them nullable, which they are not.
    if method == MethodFilter::POST
        && path.starts_with("/v1/calls")
        && let Some(RefOr::T(body)) = &mut operation.request_body
    {
        body.required = None;
    }
}
