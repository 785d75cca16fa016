//! `[media]`: the addresses, the ports and the workers of the data plane.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

use serde::Deserialize;

use super::address::Ip;
use super::error::KeyError;

const MAX_WORKERS: usize = 1024;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    bind: Option<Ip>,
    advertise: Option<Advertise>,
    ports: Option<Ports>,
    workers: Option<NonZeroUsize>,
    floor_dscp: Option<Dscp>,
    media_dscp: Option<Dscp>,
}

impl Section {
    pub(super) fn into_settings(self) -> Result<mcptt_media::Config, KeyError> {
        let mut media = mcptt_media::Config::default();
        media.bind = self.bind.map_or(media.bind, |bind| bind.0);
        media.advertise = self.advertise.map(Advertise::into_list).unwrap_or_default();
        media.ports = self.ports.map_or(media.ports, |ports| ports.0);
        media.floor_dscp = self.floor_dscp.map_or(media.floor_dscp, |dscp| dscp.0);
        media.media_dscp = self.media_dscp.map_or(media.media_dscp, |dscp| dscp.0);

        let most = NonZeroUsize::new((media.ports.len() / 2).min(MAX_WORKERS)).unwrap_or(NonZeroUsize::MIN);
        media.workers = self.workers.unwrap_or(media.workers.min(most));
        if media.workers > most {
            let problem =
                format!("must be 1 to {most}: each takes two of media.ports, and {MAX_WORKERS} is the most");
            return Err(KeyError::new("media.workers", problem));
        }
        check_advertise(media.bind, &media.advertise)?;
        Ok(media)
    }
}

fn check_advertise(bind: IpAddr, advertise: &[IpAddr]) -> Result<(), KeyError> {
    let is_served = |ip: &IpAddr| ip.is_ipv4() == bind.is_ipv4() || bind.is_ipv6() && bind.is_unspecified();
    let problem = match advertise {
        [] if bind.is_unspecified() => {
            let problem = "a wildcard needs media.advertise, the address to give to clients";
            return Err(KeyError::new("media.bind", problem));
        }
        _ if advertise.iter().any(IpAddr::is_unspecified) => "must be an address that clients can send to",
        _ if !advertise.iter().all(is_served) => {
            "must be of the IP version of media.bind; \"::\" serves both"
        }
        [] | [_] => return Ok(()),
        [first, second] if first.is_ipv4() != second.is_ipv4() => return Ok(()),
        _ => "must have at most one IPv4 and one IPv6 address",
    };
    Err(KeyError::new("media.advertise", problem))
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
