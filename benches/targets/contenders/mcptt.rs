//! Our server, as it ships.

use std::io;
use std::net::TcpListener;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mcptt_load::Api;
use serde_json::Value;
use tempfile::TempDir;
use ureq::http::Request;

use super::{LOOPBACK, TIMEOUT, until_up};
use crate::machine::{Machine, Process};

pub(crate) struct Mcptt {
    pub(crate) process: Process,
    pub(crate) url: String,
    agent: ureq::Agent,
    _data_dir: TempDir,
}

impl Mcptt {
    /// The binary, with none of the caller's settings.
    pub(crate) fn command(name: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mcptt"));
        command.arg(name).env_clear();
        command
    }

    /// Starts a server, which on its one core has one worker. `settings` are further variables.
    pub(crate) fn start(machine: &Machine, settings: &[(&str, &str)]) -> anyhow::Result<Self> {
        let (data_dir, listen) = (TempDir::new()?, TcpListener::bind((LOOPBACK, 0))?.local_addr()?);
        let mut command = Self::command("serve");
        command.env("MCPTT_DATA_DIR", data_dir.path()).env("MCPTT_ADMIN__LISTEN", listen.to_string());
        let mut process =
            machine.start(command.env("MCPTT_LOG__LEVEL", "warn").envs(settings.iter().copied()))?;
        let config = ureq::config::Config::builder().proxy(None).timeout_global(Some(TIMEOUT));
        let (agent, url) = (
            config.max_idle_connections(16).max_idle_connections_per_host(16).build().new_agent(),
            format!("http://{listen}"),
        );
        until_up(&mut process, || Ok(agent.get(format!("{url}/readyz")).call()?))
            .context("mcptt has not started")?;
        Ok(Self { process, url, agent, _data_dir: data_dir })
    }

    pub(crate) fn metric(&self, series: &str) -> anyhow::Result<u64> {
        let metrics = self.send("GET", "/metrics", "")?;
        Ok(metrics
            .lines()
            .find_map(|line| line.strip_prefix(series))
            .context("no such series")?
            .trim()
            .parse()?)
    }

    pub(crate) fn await_metric(&self, series: &str, value: u64) -> anyhow::Result<()> {
        let start = Instant::now();
        while self.metric(series)? != value {
            ensure!(start.elapsed() < TIMEOUT, "{series} has not come to {value}");
            // Each answer takes the servers' core for a while.
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    /// Returns the answer unparsed, so that a timed request has little of the client in it.
    pub(crate) fn send(&self, method: &str, path: &str, body: &str) -> Result<String, ureq::Error> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let mut response = self.agent.run(request.header("content-type", "application/json").body(body)?)?;
        response.body_mut().with_config().limit(u64::MAX).read_to_string()
    }
}

impl Api for Mcptt {
    fn request(&self, method: &str, path: &str, body: Option<&Value>) -> io::Result<Value> {
        match self.send(method, path, &body.map(Value::to_string).unwrap_or_default()) {
            Ok(text) => Ok(serde_json::from_str(&text).unwrap_or(Value::String(text))),
            Err(ureq::Error::StatusCode(404)) => Err(io::ErrorKind::NotFound.into()),
            Err(error) => Err(io::Error::other(format!("{method} {path}: {error}"))),
        }
    }
}
