//! `[media]`: the addresses, the ports and the workers of the data plane.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

use serde::Deserialize;
use serde::de::{Deserializer, Error};

use super::address::Ip;
use super::error::{KeyError, refuse_if};

const MAX_WORKERS: usize = 1024;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    bind: Option<Ip>,
    advertise: Option<Advertise>,
    #[serde(deserialize_with = "ports")]
    ports: Option<RangeInclusive<u16>>,
    workers: Option<NonZeroUsize>,
    #[serde(deserialize_with = "dscp")]
    floor_dscp: Option<u8>,
    #[serde(deserialize_with = "dscp")]
    media_dscp: Option<u8>,
}

impl Section {
    pub(super) fn into_settings(self) -> Result<mcptt_media::Config, KeyError> {
        let mut media = mcptt_media::Config::default();
        media.bind = self.bind.map_or(media.bind, |bind| bind.0);
        media.advertise = match self.advertise {
            Some(Advertise::One(ip)) => vec![ip.0],
            Some(Advertise::Each(list)) => list.into_iter().map(|ip| ip.0).collect(),
            None => Vec::new(),
        };
        media.ports = self.ports.unwrap_or(media.ports);
        media.floor_dscp = self.floor_dscp.unwrap_or(media.floor_dscp);
        media.media_dscp = self.media_dscp.unwrap_or(media.media_dscp);

        let most = NonZeroUsize::new((media.ports.len() / 2).min(MAX_WORKERS)).unwrap_or(NonZeroUsize::MIN);
        media.workers = self.workers.unwrap_or(media.workers.min(most));
        let problem =
            format!("must be 1 to {most}: each takes two of media.ports, and {MAX_WORKERS} is the most");
        refuse_if(media.workers > most, "media.workers", &problem)?;
        check_advertise(media.bind, &media.advertise)?;
        Ok(media)
    }
}

fn check_advertise(bind: IpAddr, advertise: &[IpAddr]) -> Result<(), KeyError> {
    let is_served = |ip: &IpAddr| ip.is_ipv4() == bind.is_ipv4() || bind.is_ipv6() && bind.is_unspecified();
    let problem = "a wildcard needs media.advertise, the address to give to clients";
    refuse_if(advertise.is_empty() && bind.is_unspecified(), "media.bind", problem)?;
    let problem = match advertise {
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

fn ports<'de, D: Deserializer<'de>>(input: D) -> Result<Option<RangeInclusive<u16>>, D::Error> {
    let value = toml::Value::deserialize(input)?;
    let ends = value.as_str().and_then(|text| text.split_once('-'));
    match ends.map(|(first, last)| (first.trim().parse(), last.trim().parse())) {
        Some((Ok(first @ 1..), Ok(last))) if first < last => Ok(Some(first..=last)),
        _ => Err(Error::custom(
            "must be a range of two or more ports from 1 to 65535, such as \"20000-29999\"",
        )),
    }
}

fn dscp<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u8>, D::Error> {
    match toml::Value::deserialize(input)?.as_integer().map(u8::try_from) {
        Some(Ok(number @ ..64)) => Ok(Some(number)),
        _ => Err(Error::custom("must be a number from 0 to 63")),
    }
}
