//! The server's settings: a TOML file, with `MCPTT_*` variables over it.

mod address;
mod admin;
mod cluster;
mod error;
mod limits;
mod media;
mod settings;
mod sip;
mod sources;
#[cfg(test)]
mod tests;
mod tls;
pub(crate) mod token;

use std::path::Path;

use anyhow::Context;
use mcptt_registry::model::decode_text;

pub(crate) use self::admin::DEFAULT_LISTEN;
pub(crate) use self::settings::{Format, Settings, Verbosity};
use self::sources::Sources;

impl Settings {
    /// Reads the file, if there is one, and this process's environment.
    pub(crate) fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        let name = path.map(|path| path.display().to_string()).unwrap_or_default();
        let file = path.map(std::fs::read).transpose().with_context(|| format!("cannot read {name}"))?;
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.display().to_string(), value.display().to_string()));
        Self::from_sources(&name, &file.unwrap_or_default(), variables.collect())
    }

    pub(crate) fn from_sources(
        name: &str,
        file: &[u8],
        variables: Vec<(String, String)>,
    ) -> anyhow::Result<Self> {
        let text = match decode_text(file) {
            Ok(text) => text,
            Err(problem) if file.contains(&0) => anyhow::bail!("{name}: {problem}"),
            // Text in a legacy code page does no harm in a comment. In a value it is refused later, with its line.
            Err(_) => String::from_utf8_lossy(file),
        };
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let sources = Sources::new(name, &text, variables)?;
        let settings =
            sources.document().and_then(|document| document.into_settings(sources.warnings.clone()));
        settings.map_err(|error| sources.locate(&error))
    }
}
