//! A running `mcptt serve`, and its HTTP API.

use std::time::Instant;

use serde_json::{Value, json};
use ureq::http::{Request, Response};

use super::{Client, PATIENCE, Process, mcptt, no_timers};

pub(crate) struct Server {
    pub(crate) process: Process,
    pub(crate) url: String,
    agent: ureq::Agent,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with(&[])
    }

    /// With more settings, as variables less their `MCPTT_`.
    pub(crate) fn with(settings: &[(&str, &str)]) -> Self {
        let mut command = mcptt(&["serve"]);
        command
            .env("MCPTT_LOG__FORMAT", "json")
            .envs(settings.iter().map(|(key, value)| (format!("MCPTT_{key}"), value)));
        let mut process = Process::start(&mut command);
        let listening: Value = serde_json::from_str(&process.line_with(r#""message":"listening""#)).unwrap();
        let config = ureq::config::Config::builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_recv_response(Some(PATIENCE)).build().new_agent();
        Self { process, url: format!("http://{}", listening["admin"].as_str().unwrap()), agent }
    }

    /// `route` is a method and a path.
    pub(crate) fn raw(&self, route: &str, headers: &[(&str, &str)], body: &str) -> Response<ureq::Body> {
        let (method, path) = route.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        self.agent.run(request.body(body).unwrap()).unwrap()
    }

    /// Sends JSON, checks the status, and returns the answer. An error must be a problem document.
    #[track_caller]
    pub(crate) fn expect(&self, status: u16, route: &str, body: impl std::fmt::Display) -> Value {
        let mut response = self.raw(route, &[("content-type", "application/json")], &body.to_string());
        let text = response.body_mut().read_to_string().unwrap();
        assert_eq!(response.status(), status, "{route}: {text}");
        let answer: Value = serde_json::from_str(&text).unwrap_or_default();
        if status >= 400 {
            assert_eq!(response.headers()["content-type"], "application/problem+json");
            assert!(
                answer["status"] == status && answer["title"].is_string() && answer["detail"].is_string()
            );
        }
        answer
    }

    #[track_caller]
    pub(crate) fn get(&self, path: &str) -> Value {
        self.expect(200, &format!("GET {path}"), "")
    }

    /// Creates a call in which no timer expires.
    pub(crate) fn create(&self, call: &str) {
        self.expect(201, "POST /v1/calls", json!({"id": call, "policy": no_timers()}));
    }

    /// Joins a new client on IPv4, with `more` settings. The first floor message is still to be read.
    pub(crate) fn join(&self, call: &str, id: &str, more: &Value) -> Client {
        let client = Client::new(id, "127.0.0.1");
        self.put(201, call, &client, more);
        client
    }

    #[track_caller]
    pub(crate) fn put(&self, status: u16, call: &str, client: &Client, more: &Value) -> Value {
        let route = format!("PUT /v1/calls/{call}/participants/{}", client.id);
        let answer = self.expect(status, &route, client.settings(more));
        if status < 400 {
            client.point_at(&answer["server"]);
        }
        answer
    }

    pub(crate) fn metrics(&self) -> String {
        self.raw("GET /metrics", &[], "").body_mut().read_to_string().unwrap()
    }

    /// Waits until the series, named less its `mcptt_`, has this value. Counting follows sending.
    #[track_caller]
    pub(crate) fn await_metric(&self, series: &str, value: usize) {
        let (start, wanted) = (Instant::now(), format!("mcptt_{series} {value}"));
        loop {
            let metrics = self.metrics();
            if metrics.lines().any(|line| line == wanted) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "no `{wanted}` in\n{metrics}");
        }
    }
}
