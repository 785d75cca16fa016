//! The whole configuration: as it is written, and once it has been checked.

use std::path::PathBuf;

use mcptt_registry::Role;
use mcptt_registry::model::Policy;
use serde::Deserialize;

use super::admin::{self, Admin};
use super::error::{KeyError, refuse_if};
use super::{cluster, limits, media, sip};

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
    /// Settings that have no effect, or are a risk.
    pub(crate) warnings: Vec<String>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Document {
    role: Role,
    data_dir: Option<PathBuf>,
    admin: admin::Section,
    media: media::Section,
    limits: limits::Section,
    policy: Policy,
    log: Log,
    sip: Option<sip::Section>,
    cluster: Option<cluster::Section>,
}

/// `[log]`.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Log {
    pub(crate) format: Format,
    pub(crate) level: Option<Verbosity>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verbosity {
    Error,
    Warn,
    Info,
    Debug,
}

impl Document {
    /// Fills in the defaults, and checks the keys against each other.
    pub(super) fn into_settings(self, mut warnings: Vec<String>) -> Result<Settings, KeyError> {
        let Self { role, data_dir, admin, media, limits, policy, log, sip, cluster } = self;
        let data_dir = data_dir.unwrap_or_else(|| "mcptt-data".into());
        refuse_if(data_dir.as_os_str().is_empty(), "data_dir", "must be the path of a folder")?;
        let mut registry = mcptt_registry::Config::default();
        registry.role = role;
        registry.media = media.into_settings()?;
        registry.policy = policy;
        let (api_limits, http_connections) = limits.apply(&mut registry)?;
        let sip = sip.map(|sip| sip.into_settings(&registry, &mut warnings)).transpose()?;
        let cluster = cluster.map(|cluster| cluster.into_settings(&mut warnings)).transpose()?;
        let admin = admin.into_settings()?;
        Ok(Settings { data_dir, admin, api_limits, http_connections, registry, sip, cluster, log, warnings })
    }
}
