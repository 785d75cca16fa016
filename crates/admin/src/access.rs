//! Who may use the API, and the log of what they change.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use mcptt_registry::model::Secret;
use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;

use crate::problem::Problem;

/// The rule that each request is held to.
#[derive(Debug, Clone)]
pub struct Access(Option<Arc<Tokens>>);

/// The tokens' digests. All have one length, so comparing them does not give away a token's length.
struct Tokens {
    full: Digest,
    read: Option<Digest>,
}

impl std::fmt::Debug for Tokens {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Tokens").finish_non_exhaustive()
    }
}

impl Access {
    /// For a server on loopback: any program on this host, but no web page from elsewhere.
    pub fn local() -> Self {
        Self(None)
    }

    /// Everything under `/v1` needs the `full` token, or for GET and HEAD the `read` token.
    pub fn tokens(full: &Secret, read: Option<&Secret>) -> Self {
        let hash = |token: &Secret| digest(&SHA256, token.expose().as_bytes());
        Self(Some(Arc::new(Tokens { full: hash(full), read: read.map(hash) })))
    }

    fn check(&self, request: &Request) -> Result<(), Problem> {
        let Some(tokens) = &self.0 else { return check_local(request) };
        if !request.uri().path().starts_with("/v1") {
            return Ok(());
        }
        let unauthorised = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let given =
            bearer_token(request).ok_or_else(|| unauthorised("Authorization: must be Bearer and a token"))?;
        let given = digest(&SHA256, given.as_bytes());
        let is = |token: &Digest| bool::from(token.as_ref().ct_eq(given.as_ref()));
        match (is(&tokens.full), tokens.read.as_ref().is_some_and(is)) {
            (true, _) => Ok(()),
            (false, true) if only_reads(request.method()) => Ok(()),
            (false, true) => {
                Err(Problem::new(StatusCode::FORBIDDEN, "Authorization: this token may only read"))
            }
            (false, false) => Err(unauthorised("Authorization: the token is wrong")),
        }
    }
}

fn only_reads(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD)
}

fn bearer_token(request: &Request) -> Option<&str> {
    let (scheme, token) = request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

/// Refuses web pages from other hosts. Such a page can reach loopback under its own name (DNS rebinding), which shows in
/// `Host`, or under ours, which shows in `Origin`.
fn check_local(request: &Request) -> Result<(), Problem> {
    let refuse = |detail| Err(Problem::new(StatusCode::FORBIDDEN, detail));
    let values = |name| request.headers().get_all(name).into_iter().map(HeaderValue::as_bytes);
    let hosts: Vec<_> = values(header::HOST).map(|host| Authority::try_from(host).ok()).collect();
    if !hosts.iter().all(|host| host.as_ref().is_some_and(is_loopback)) {
        return refuse("Host: must be localhost or a loopback address, since the server has no token");
    }
    let port = hosts.iter().flatten().next().and_then(Authority::port_u16);
    let is_own = |origin: &[u8]| {
        let origin = Uri::try_from(origin).ok().filter(|origin| origin.scheme().is_some());
        origin.as_ref().and_then(Uri::authority).is_some_and(|it| is_loopback(it) && it.port_u16() == port)
    };
    if !values(header::ORIGIN).all(is_own) {
        return refuse("Origin: must be the server's own, since it has no token");
    }
    Ok(())
}

fn is_loopback(authority: &Authority) -> bool {
    let host = authority.host();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}

/// Refuses a request, or has it served and logs what it has changed. The body and the query are never logged.
pub(crate) async fn guard(State(access): State<Access>, request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let path = request.uri().path().to_owned();
    let peer =
        request.extensions().get::<ConnectInfo<SocketAddr>>().map(|peer| tracing::field::display(peer.0));
    if let Err(problem) = access.check(&request) {
        tracing::debug!(%method, path, peer, "refused");
        return problem.into_response();
    }
    if only_reads(&method) {
        return next.run(request).await;
    }
    // A change runs to its end even if the client hangs up, and so must its logging.
    let served = tokio::spawn(async move {
        let response = next.run(request).await;
        if response.status().is_success() {
            let path =
                response.headers().get(header::LOCATION).and_then(|it| it.to_str().ok()).unwrap_or(&path);
            tracing::info!(%method, path, status = response.status().as_u16(), peer, "changed");
        }
        response
    });
    served.await.unwrap_or_else(|_| {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, "server: it is shutting down").into_response()
    })
}
