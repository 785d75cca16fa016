//! `[cluster]`: the node's name, its trunk, and how it reaches etcd.

use std::net::Ipv6Addr;
use std::path::PathBuf;

use mcptt_etcd::Endpoint;
use mcptt_registry::ClusterConfig;
use mcptt_registry::model::{Id, Secret, decode_text};
use serde::Deserialize;
use serde::de::{Deserializer, Error};

use super::address::{Ip, Listen};
use super::error::{KeyError, refuse_if};
use super::tls;

/// A shorter secret gets a warning: whoever records one trunk datagram can try guesses offline.
const SHORTEST_SECRET: usize = 16;

/// Every key in etcd starts with the prefix, and a transaction's size is limited.
const LONGEST_PREFIX: usize = 200;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    #[serde(deserialize_with = "endpoints")]
    etcd: Option<Vec<Endpoint>>,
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
        let endpoints = self.etcd.ok_or_else(|| needed("etcd", "the URLs of etcd's members"))?;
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
        let key = if config.advertise.is_some() { "cluster.advertise" } else { "cluster.listen" };
        let problem = "other nodes need an address to send to; with a wildcard, set cluster.advertise";
        refuse_if(reached.is_unspecified() || reached.is_multicast(), key, problem)?;
        let is_served =
            reached.is_ipv4() == config.listen.is_ipv4() || config.listen.ip() == Ipv6Addr::UNSPECIFIED;
        refuse_if(!is_served, "cluster.advertise", "must be of the IP version of cluster.listen")?;
        if let Some(prefix) = self.prefix {
            let problem = format!("must be 1 to {LONGEST_PREFIX} octets");
            refuse_if(!(1..=LONGEST_PREFIX).contains(&prefix.len()), "cluster.prefix", &problem)?;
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
        refuse_if(has_tls == 0 && identity.is_some(), "cluster.etcd_cert", "needs https in cluster.etcd")?;
        if let Some(path) = self.etcd_ca {
            refuse_if(has_tls < endpoints.len(), "cluster.etcd_ca", "needs https for all of cluster.etcd")?;
            config.etcd.tls = Some(tls::client(("cluster.etcd_ca", path), identity, "cluster.etcd_key")?);
        } else {
            let problem = "https needs cluster.etcd_ca, which has signed etcd's certificates";
            refuse_if(has_tls > 0, "cluster.etcd", problem)?;
        }
        config.etcd.endpoints = endpoints;
        Ok(config)
    }
}

fn one_secret(key: &str, text: Option<Secret>, file: Option<PathBuf>) -> Result<Option<Secret>, KeyError> {
    let file_key = &format!("{key}_file");
    let Some(path) = file else { return Ok(text) };
    refuse_if(text.is_some(), file_key, &format!("cannot be set together with {key}"))?;
    let secret = decode_text(&tls::file(file_key, path)?).and_then(|text| text.trim().to_owned().try_into());
    secret.map(Some).map_err(|problem| KeyError::new(file_key, problem))
}

/// A list of URLs, or one text with commas, which is easier to put in a variable.
fn endpoints<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<Endpoint>>, D::Error> {
    const FORM: &str = "must be a list of URLs, such as [\"http://127.0.0.1:2379\"]";
    let value = toml::Value::deserialize(input)?;
    let texts: Option<Vec<_>> = match &value {
        toml::Value::String(text) => Some(text.split(',').collect()),
        toml::Value::Array(items) => items.iter().map(toml::Value::as_str).collect(),
        _ => None,
    };
    let texts = texts.filter(|texts| !texts.is_empty()).ok_or_else(|| Error::custom(FORM))?;
    texts.into_iter().map(|text| text.trim().parse().map(Some).map_err(Error::custom)).collect()
}
