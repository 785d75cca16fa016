//! The keys of the configuration, and what each allows.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use mcptt_registry::Role;
use mcptt_registry::model::Policy;
use serde::Deserialize;

use super::{Fault, Settings, admin, cluster, limits, sip};
use crate::logging::Log;

const MAX_WORKERS: usize = 1024;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Keys {
    role: Role,
    data_dir: Option<PathBuf>,
    admin: admin::Keys,
    media: Media,
    limits: limits::Keys,
    policy: Policy,
    log: Log,
    sip: Option<sip::Keys>,
    cluster: Option<cluster::Keys>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
#[expect(clippy::struct_field_names, reason = "they are the keys")]
struct Media {
    bind: Option<Ip>,
    advertise: Option<Advertise>,
    ports: Option<Ports>,
    workers: Option<NonZeroUsize>,
    floor_dscp: Option<Dscp>,
    media_dscp: Option<Dscp>,
}

impl Keys {
    /// Fills in the defaults, and checks the keys against each other.
    pub(super) fn into_settings(self, mut warnings: Vec<String>) -> Result<Settings, Fault> {
        let Self { role, data_dir, admin, media: keys, limits, policy, log, sip, cluster } = self;
        let data_dir = data_dir.unwrap_or_else(|| "mcptt-data".into());
        if data_dir.as_os_str().is_empty() {
            return Err(Fault::new("data_dir", "must be the path of a folder"));
        }
        let mut media = mcptt_media::Config::default();
        media.bind = keys.bind.map_or(media.bind, |bind| bind.0);
        media.advertise = keys.advertise.map(Advertise::into_list).unwrap_or_default();
        media.ports = keys.ports.map_or(media.ports, |ports| ports.0);
        media.floor_dscp = keys.floor_dscp.map_or(media.floor_dscp, |dscp| dscp.0);
        media.media_dscp = keys.media_dscp.map_or(media.media_dscp, |dscp| dscp.0);

        let room = NonZeroUsize::new((media.ports.len() / 2).min(MAX_WORKERS)).unwrap_or(NonZeroUsize::MIN);
        media.workers = keys.workers.unwrap_or(media.workers.min(room));
        if media.workers > room {
            let problem =
                format!("must be 1 to {room}: each takes two of media.ports, and {MAX_WORKERS} is the most");
            return Err(Fault::new("media.workers", problem));
        }
        check_advertise(media.bind, &media.advertise)?;
        let mut registry = mcptt_registry::Config::default();
        (registry.role, registry.media, registry.policy) = (role, media, policy);
        let (api_limits, http_connections) = limits.apply(&mut registry)?;
        let sip = sip.map(|sip| sip.into_settings(&registry, &mut warnings)).transpose()?;
        let cluster = cluster.map(|cluster| cluster.into_settings(&mut warnings)).transpose()?;
        Ok(Settings {
            data_dir,
            admin: admin.into_settings()?,
            api_limits,
            http_connections,
            registry,
            sip,
            cluster,
            log,
            warnings,
        })
    }
}

fn check_advertise(bind: IpAddr, advertise: &[IpAddr]) -> Result<(), Fault> {
    let is_served = |ip: &IpAddr| ip.is_ipv4() == bind.is_ipv4() || bind.is_ipv6() && bind.is_unspecified();
    let problem = match advertise {
        [] if bind.is_unspecified() => {
            return Err(Fault::new(
                "media.bind",
                "a wildcard needs media.advertise, the address to give to clients",
            ));
        }
        _ if advertise.iter().any(IpAddr::is_unspecified) => "must be an address that clients can send to",
        _ if !advertise.iter().all(is_served) => {
            "must be of the IP version of media.bind; \"::\" serves both"
        }
        [] | [_] => return Ok(()),
        [first, second] if first.is_ipv4() != second.is_ipv4() => return Ok(()),
        _ => "must have at most one IPv4 and one IPv6 address",
    };
    Err(Fault::new("media.advertise", problem))
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Ip(pub(super) IpAddr);

impl TryFrom<String> for Ip {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let ip = text.parse().ok().map(|ip: IpAddr| ip.to_canonical()).filter(|ip| !ip.is_multicast());
        ip.map(Self).ok_or("must be a host's IP address without a port, such as 127.0.0.1 or ::1")
    }
}

#[derive(Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "must be an IP address without a port, or a list of one IPv4 and one IPv6 address"
)]
enum Advertise {
    One(Ip),
    Each(Vec<Ip>),
}

impl Advertise {
    fn into_list(self) -> Vec<IpAddr> {
        match self {
            Self::One(ip) => vec![ip.0],
            Self::Each(list) => list.into_iter().map(|ip| ip.0).collect(),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
struct Ports(RangeInclusive<u16>);

impl TryFrom<toml::Value> for Ports {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let ends = value.as_str().and_then(|text| text.split_once('-'));
        match ends.map(|(first, last)| (first.trim().parse(), last.trim().parse())) {
            Some((Ok(first @ 1..), Ok(last))) if first < last => Ok(Self(first..=last)),
            _ => Err("must be a range of two or more ports from 1 to 65535, such as \"20000-29999\""),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
struct Dscp(u8);

impl TryFrom<toml::Value> for Dscp {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let number = value.as_integer().and_then(|number| u8::try_from(number).ok());
        number.filter(|number| *number < 64).map(Self).ok_or("must be a number from 0 to 63")
    }
}
