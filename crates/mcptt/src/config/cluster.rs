//! `[cluster]`: the node's name, its trunk, and how it reaches etcd.

use std::path::PathBuf;

use mcptt_etcd::Endpoint;
use mcptt_registry::ClusterConfig;
use mcptt_registry::model::{Id, Secret, decode_text};
use serde::Deserialize;

use super::address::{Ip, Listen};
use super::error::KeyError;
use super::tls;

/// A shorter secret gets a warning: whoever records one trunk datagram can try guesses offline.
const SHORTEST_SECRET: usize = 16;

/// Every key in etcd starts with the prefix, and a transaction's size is limited.
const LONGEST_PREFIX: usize = 200;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    etcd: Option<Endpoints>,
    node: Option<Id>,
    listen: Option<Listen>,
    advertise: Option<Ip>,
    secret: Option<Secret>,
    secret_file: Option<PathBuf>,
    prefix: Option<String>,
    etcd_user: Option<String>,
    etcd_password: Option<Secret>,
    etcd_password_file: Option<PathBuf>,
    etcd_ca: Option<PathBuf>,
    etcd_cert: Option<PathBuf>,
    etcd_key: Option<PathBuf>,
}

impl Section {
    pub(super) fn into_settings(self, warnings: &mut Vec<String>) -> Result<ClusterConfig, KeyError> {
        let needed =
            |key: &str, what: &str| KeyError::new(format!("cluster.{key}"), format!("is needed: {what}"));
        let Endpoints(endpoints) = self.etcd.ok_or_else(|| needed("etcd", "the URLs of etcd's members"))?;
        let node = self.node.ok_or_else(|| needed("node", "a name that this node keeps across restarts"))?;
        let secret = one_secret("cluster.secret", self.secret, self.secret_file)?;
        let secret = secret.ok_or_else(|| needed("secret", "a random text that all nodes have"))?;
        if secret.expose().chars().count() < SHORTEST_SECRET {
            warnings.push(format!(
                "cluster.secret can be guessed: it has fewer than {SHORTEST_SECRET} characters"
            ));
        }
        let mut config = ClusterConfig::new(node, secret);
        config.listen = self.listen.map_or(config.listen, |listen| listen.0);
        config.advertise = self.advertise.map(|advertise| advertise.0);
        let reached = config.advertise.unwrap_or(config.listen.ip());
        if reached.is_unspecified() || reached.is_multicast() {
            let key = if config.advertise.is_some() { "cluster.advertise" } else { "cluster.listen" };
            let problem = "other nodes need an address to send to; with a wildcard, set cluster.advertise";
            return Err(KeyError::new(key, problem));
        } else if reached.is_ipv4() != config.listen.is_ipv4()
            && config.listen.ip() != std::net::Ipv6Addr::UNSPECIFIED
        {
            return Err(KeyError::new("cluster.advertise", "must be of the IP version of cluster.listen"));
        }
        if let Some(prefix) = self.prefix {
            if !(1..=LONGEST_PREFIX).contains(&prefix.len()) {
                return Err(KeyError::new("cluster.prefix", format!("must be 1 to {LONGEST_PREFIX} octets")));
            }
            config.prefix = format!("{}/", prefix.trim_end_matches('/'));
        }

        let password = one_secret("cluster.etcd_password", self.etcd_password, self.etcd_password_file)?;
        config.etcd.credentials = match (self.etcd_user, password) {
            (Some(user), Some(password)) => Some((user, password.expose().into())),
            (Some(_), None) => return Err(KeyError::new("cluster.etcd_user", "needs cluster.etcd_password")),
            (None, Some(_)) => return Err(KeyError::new("cluster.etcd_password", "needs cluster.etcd_user")),
            (None, None) => None,
        };
        let identity =
            tls::identity(("cluster.etcd_cert", self.etcd_cert), ("cluster.etcd_key", self.etcd_key))?;
        let has_tls = endpoints.iter().filter(|endpoint| endpoint.is_tls()).count();
        config.etcd.tls = match self.etcd_ca {
            _ if has_tls == 0 && identity.is_some() => {
                return Err(KeyError::new("cluster.etcd_cert", "needs https in cluster.etcd"));
            }
            Some(_) if has_tls < endpoints.len() => {
                return Err(KeyError::new("cluster.etcd_ca", "needs https for all of cluster.etcd"));
            }
            Some(path) => Some(tls::client(("cluster.etcd_ca", path), identity, "cluster.etcd_key")?),
            None if has_tls > 0 => {
                let problem = "https needs cluster.etcd_ca, which has signed etcd's certificates";
                return Err(KeyError::new("cluster.etcd", problem));
            }
            None => None,
        };
        config.etcd.endpoints = endpoints;
        Ok(config)
    }
}

fn one_secret(key: &str, text: Option<Secret>, file: Option<PathBuf>) -> Result<Option<Secret>, KeyError> {
    let file_error = |problem: &str| KeyError::new(format!("{key}_file"), problem);
    let Some(path) = file else { return Ok(text) };
    if text.is_some() {
        return Err(file_error(&format!("cannot be set together with {key}")));
    }
    // The error leaves out the path, which may be the secret itself, put under the wrong key.
    let octets = std::fs::read(path).map_err(|error| file_error(&format!("cannot be read: {error}")))?;
    let text = decode_text(&octets).map_err(file_error)?;
    Secret::try_from(text.trim().to_owned()).map(Some).map_err(file_error)
}

/// A list of URLs, or one text with commas, which is easier to put in a variable.
#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
struct Endpoints(Vec<Endpoint>);

impl TryFrom<toml::Value> for Endpoints {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        const FORM: &str = "must be a list of URLs, such as [\"http://127.0.0.1:2379\"]";
        let texts: Option<Vec<_>> = match &value {
            toml::Value::String(text) => Some(text.split(',').collect()),
            toml::Value::Array(items) => items.iter().map(toml::Value::as_str).collect(),
            _ => None,
        };
        let texts = texts.filter(|texts| !texts.is_empty()).ok_or(FORM)?;
        texts.into_iter().map(|text| text.trim().parse()).collect::<Result<_, _>>().map(Self)
    }
}
