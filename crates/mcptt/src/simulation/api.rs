//! A client of the server's HTTP API.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use mcptt_registry::model::Secret;
use serde_json::Value;
use ureq::http::{Request, StatusCode};
use ureq::tls::{PemItem, RootCerts};

use crate::config::token;

/// The limit on an answer's size, which the largest call fits.
const MAX_ANSWER: u64 = 64 << 20;

/// The server has answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
pub(crate) struct Refusal(StatusCode, String);

type Answer = anyhow::Result<Value>;

/// Turns a refusal with this status into an empty answer.
pub(crate) fn tolerate(status: StatusCode, answer: Answer) -> Answer {
    let is_fine = |error: &anyhow::Error| error.downcast_ref().is_some_and(|it: &Refusal| it.0 == status);
    answer.or_else(|error| if is_fine(&error) { Ok(Value::Null) } else { Err(error) })
}

/// The options for a server that has a token or TLS.
#[derive(Debug, clap::Args)]
pub(crate) struct Credentials {
    /// A file with the API's token; without it, the token is that in MCPTT_ADMIN__TOKEN
    #[arg(long, value_name = "FILE")]
    #[expect(clippy::doc_markdown, reason = "it is the text of --help")]
    token_file: Option<PathBuf>,
    /// For HTTPS, a PEM file of the certificates to trust in place of the public authorities
    #[arg(long, value_name = "FILE")]
    ca_cert: Option<PathBuf>,
}

impl Credentials {
    pub(crate) fn api(&self, server: &str) -> anyhow::Result<Api> {
        let token = match (&self.token_file, std::env::var("MCPTT_ADMIN__TOKEN")) {
            (Some(path), _) => Some(token::read(path).context("--token-file")?),
            (None, Ok(text)) => {
                Some(token::checked(&text).map_err(anyhow::Error::msg).context("MCPTT_ADMIN__TOKEN")?)
            }
            (None, Err(_)) => None,
        };
        let mut roots = RootCerts::WebPki;
        if let Some(path) = &self.ca_cert {
            let file = std::fs::read(path).context("--ca-cert")?;
            let certificate = |item| if let Ok(PemItem::Certificate(it)) = item { Some(it) } else { None };
            let trusted: Vec<_> = ureq::tls::parse_pem(&file).filter_map(certificate).collect();
            anyhow::ensure!(!trusted.is_empty(), "--ca-cert: must be a PEM file of certificates");
            roots = RootCerts::new_with_certs(&trusted);
        }
        Ok(Api::new(server, token, roots))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Api {
    agent: ureq::Agent,
    base: String,
    token: Option<Secret>,
}

impl Api {
    /// `server` is a URL, or just a host and a port.
    pub(crate) fn new(server: &str, token: Option<Secret>, roots: RootCerts) -> Self {
        let agent = crate::http::agent(Duration::from_secs(10), Some(roots));
        let scheme = if server.contains("://") { "" } else { "http://" };
        Self { agent, base: format!("{scheme}{}", server.trim_end_matches('/')), token }
    }

    /// Returns the answer's body, as a string if it is not JSON. An error status becomes a [`Refusal`] with the server's
    /// explanation.
    pub(crate) async fn call(&self, method: &'static str, path: &str, body: Option<Value>) -> Answer {
        let this = self.clone();
        let path = path.to_owned();
        tokio::task::spawn_blocking(move || this.exchange(method, &path, body.as_ref())).await?
    }

    fn exchange(&self, method: &str, path: &str, body: Option<&Value>) -> Answer {
        let url = format!("{}{path}", self.base);
        let mut request =
            Request::builder().method(method).uri(&url).header("content-type", "application/json");
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {}", token.expose()));
        }
        let exchange = || {
            let request = request.body(body.map(Value::to_string).unwrap_or_default())?;
            let mut response = self.agent.run(request)?;
            let text = response.body_mut().with_config().limit(MAX_ANSWER).read_to_string()?;
            anyhow::Ok((response.status(), text))
        };
        let (status, body) = exchange().with_context(|| format!("no answer from {url}"))?;
        let body = serde_json::from_str(&body).unwrap_or(Value::String(body));
        if status.is_success() {
            return Ok(body);
        }
        let detail = body["detail"].as_str().unwrap_or_default().replace(char::is_control, " ");
        Err(Refusal(status, format!("{method} {url}: {status}: {detail}")).into())
    }
}

impl mcptt_load::Api for Api {
    fn request(&self, method: &str, path: &str, body: Option<&Value>) -> io::Result<Value> {
        self.exchange(method, path, body).map_err(|error| {
            let is_missing = matches!(error.downcast_ref(), Some(Refusal(StatusCode::NOT_FOUND, _)));
            let kind = if is_missing { io::ErrorKind::NotFound } else { io::ErrorKind::Other };
            io::Error::new(kind, format!("{error:#}"))
        })
    }
}
