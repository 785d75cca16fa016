//! The server's settings: a TOML file, with `MCPTT_*` variables over it.

mod admin;
mod cluster;
mod keys;
mod limits;
mod sip;
mod sources;
#[cfg(test)]
mod tests;
mod tls;

use std::path::{Path, PathBuf};

use anyhow::Context;
use mcptt_registry::model::decode_text;

use self::admin::Admin;
pub(crate) use self::admin::DEFAULT_LISTEN;
use self::sources::Sources;
use crate::logging::Log;

/// Settings that have been checked.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) data_dir: PathBuf,
    pub(crate) admin: Admin,
    pub(crate) api_limits: mcptt_admin::Limits,
    pub(crate) http_connections: usize,
    pub(crate) registry: mcptt_registry::Config,
    pub(crate) sip: Option<mcptt_sip::Config>,
    pub(crate) cluster: Option<mcptt_registry::ClusterConfig>,
    pub(crate) log: Log,
    /// What was given but has no effect, or is a risk.
    pub(crate) warnings: Vec<String>,
}

impl Settings {
    /// Reads the file, if there is one, and this process's environment.
    pub(crate) fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let name = path.map(|path| path.display().to_string()).unwrap_or_default();
        let file = path.map(std::fs::read).transpose().with_context(|| format!("cannot read {name}"))?;
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.display().to_string(), value.display().to_string()));
        Self::from_sources(&name, &file.unwrap_or_default(), variables)
    }

    pub(crate) fn from_sources(
        name: &str,
        file: &[u8],
        variables: impl Iterator<Item = (String, String)>,
    ) -> anyhow::Result<Self> {
        let text = match decode_text(file) {
            Ok(text) => text,
            Err(problem) if file.contains(&0) => anyhow::bail!("{name}: {problem}"),
            // A code page does no harm in a comment. In a value it is refused, with the line.
            Err(_) => String::from_utf8_lossy(file),
        };
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let sources = Sources::new(name, &text, variables)?;
        let settings = sources.keys().and_then(|keys| keys.into_settings(sources.warnings.clone()));
        settings.map_err(|fault| sources.locate(&fault))
    }
}

/// What is wrong with one key.
#[derive(Debug)]
struct Fault {
    key: String,
    problem: String,
}

impl Fault {
    fn new(key: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }
}
