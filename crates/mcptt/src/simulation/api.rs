//! A client of the server's HTTP API.

use std::time::Duration;

use anyhow::Context;
use serde_json::Value;
use ureq::http::{Request, StatusCode};

/// The server has answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Refusal(String);

#[derive(Debug, Clone)]
pub(crate) struct Api {
    agent: ureq::Agent,
    base: String,
}

impl Api {
    /// `server` is a URL, or just a host and a port.
    pub(crate) fn new(server: &str) -> Self {
        let config = ureq::config::Config::builder().http_status_as_error(false).proxy(None).max_redirects(0);
        let agent = config.timeout_global(Some(Duration::from_secs(10))).build().new_agent();
        let scheme = if server.contains("://") { "" } else { "http://" };
        Self { agent, base: format!("{scheme}{}", server.trim_end_matches('/')) }
    }

    /// Returns the answer's body. A refusal is an error with the server's words, unless its status is `fine`.
    pub(crate) async fn call(
        &self,
        method: &'static str,
        path: &str,
        body: Option<Value>,
        fine: Option<StatusCode>,
    ) -> anyhow::Result<Value> {
        let (agent, url) = (self.agent.clone(), format!("{}{path}", self.base));
        let request = Request::builder().method(method).uri(&url).header("content-type", "application/json");
        let request = request.body(body.map(|body| body.to_string()).unwrap_or_default());
        let exchange = tokio::task::spawn_blocking(move || {
            let mut response = agent.run(request?)?;
            anyhow::Ok((response.status(), response.body_mut().read_to_vec()?))
        });
        let (status, body) = exchange.await?.with_context(|| format!("no answer from {url}"))?;
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status.is_success() || Some(status) == fine {
            return Ok(body);
        }
        let detail = body["detail"].as_str().unwrap_or_default().replace(char::is_control, " ");
        Err(Refusal(format!("{method} {url}: {status}: {detail}")).into())
    }
}
