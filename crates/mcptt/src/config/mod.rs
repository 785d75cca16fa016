//! The server's settings: a TOML file, with `MCPTT_*` variables over it.

mod keys;
mod sources;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Context;
use mcptt_registry::Role;
use mcptt_registry::model::Policy;

pub(crate) use self::keys::DEFAULT_LISTEN;
use self::sources::Sources;
use crate::logging::Log;

/// Settings that have been checked.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) role: Role,
    pub(crate) listen: SocketAddr,
    pub(crate) media: mcptt_media::Config,
    pub(crate) policy: Policy,
    pub(crate) log: Log,
    /// What was given but has no effect.
    pub(crate) warnings: Vec<String>,
}

impl Settings {
    /// Reads the file, if there is one, and this process's environment.
    pub(crate) fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let name = path.map(|path| path.display().to_string()).unwrap_or_default();
        let text =
            path.map(std::fs::read_to_string).transpose().with_context(|| format!("cannot read {name}"))?;
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.display().to_string(), value.display().to_string()));
        Self::from_sources(&name, &text.unwrap_or_default(), variables)
    }

    fn from_sources(
        name: &str,
        text: &str,
        variables: impl Iterator<Item = (String, String)>,
    ) -> anyhow::Result<Self> {
        let sources = Sources::new(name, text, variables)?;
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
